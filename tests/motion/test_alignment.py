import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.motion import _search
from napari_mixgraph.pipeline import Picture, _align, _binned, measure_alignment


def view(specimen, degrees=0, scale=1.0, shift=(0, 0), shape=(96, 96)):
    """Return the middle of a specimen, turned and scaled, and its matrix to the specimen."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    linear = np.array([[cos, -sin], [sin, cos]]) @ np.diag(np.broadcast_to(scale, 2))
    offset = np.subtract(specimen.shape, 1) / 2 + shift - linear @ np.subtract(shape, 1) / 2
    matrix = np.vstack([np.column_stack([linear, offset]), [0, 0, 1]])
    return ndimage.affine_transform(specimen, linear, offset, shape).clip(0), matrix


def miss(alignment, truth, shape):
    """Return the largest error at the image's corners, in the reference's pixels."""
    corners = [[0, 0, shape[0] - 1, shape[0] - 1], [0, shape[1] - 1] * 2, [1] * 4]
    return np.abs((np.array(alignment.matrix) - truth) @ corners).max()


@pytest.mark.parametrize(
    ("motion", "degrees", "scale", "shape", "limit"),
    [
        ("shift", 0, 1, (48, 60), 0.1),
        ("rigid", 137, 1, (96, 96), 0.2),
        ("affine", -71, (1.2, 1.12), (80, 96), 0.4),
        ("similarity", 20, 2, (64, 64), 0.4),
    ],
)
def test_any_turn_shape_and_pixel_size_is_found(stage, motion, degrees, scale, shape, limit):
    specimen = 30 * stage.specimen((200, 200), 2.5)
    reference, placed = view(specimen, shape=(112, 128))
    image, moved = view(specimen, degrees, scale, (9.3, -7.6), shape)
    found = mg.estimate_alignment(stage.counts(image), stage.counts(reference), motion=motion)
    error = miss(found, np.linalg.inv(placed) @ moved, shape)
    assert error < limit
    assert error / 6 < found.error < limit
    assert mg.interpolate(image, found).shape == reference.shape


@pytest.mark.parametrize("contrast", ["inverted", "folded", "patchy", "mask"])
def test_the_contrast_may_differ(stage, contrast):
    specimen = stage.specimen(width=2.5)
    other = {
        "inverted": 1 / (0.5 + specimen),
        "folded": np.abs(np.log(2 * specimen)),  # Dark and bright both turn bright.
        "patchy": (2 * specimen) ** np.sign(np.sin(np.arange(160) / 4)) / 2,
        "mask": 1.0 * (specimen > 0.6),
    }
    (reference, placed), (image, moved) = view(specimen), view(other[contrast], 100, 1, (3, 2))
    found = mg.estimate_alignment(stage.counts(300 * image), stage.counts(100 * reference))
    assert miss(found, np.linalg.inv(placed) @ moved, image.shape) < (
        1 if contrast == "patchy" else 0.5
    )


def test_a_colour_image_is_aligned_to_a_grey_volume(stage):
    shifts = [(0, 0, 0), (1.4, -3.2, 5.5)]
    reference, image = 40 * stage.frames(shifts, (14, 48, 48), stage.specimen((24, 64, 64)))
    colour = stage.counts(np.stack([np.rot90(image, axes=(1, 2))] * 3, axis=-1))
    found = mg.estimate_alignment(colour, stage.counts(reference), channel_axis=-1, spatial_ndim=3)
    middle = mg.transform_points([7, 47 - 30, 20], found, image.shape)
    np.testing.assert_allclose(middle, np.subtract((7, 20, 30), shifts[1]), atol=0.1)


def test_lazy_and_multiscale_images_are_read_in_pieces_and_binned(stage, monkeypatch):
    monkeypatch.setitem(_align._MOST_PIXELS, 2, 64 * 64)
    monkeypatch.setattr(_binned, "_PIECE_PIXELS", 50 * 50)
    reference, image = stage.frames([(0, 0), (6.5, -9)], (150, 150), stage.specimen(width=4))
    unread = da.map_blocks(lambda: 1 / 0, chunks=((150,), (150,)), meta=reference)
    levels = [unread, reference.reshape(75, 2, 75, 2).mean(axis=(1, 3))]
    found = mg.estimate_alignment(da.from_array(image, 40), levels, motion="shift")
    assert found.shape == (150, 150)
    np.testing.assert_allclose(np.array(found.matrix)[:2, 2], (-6.5, 9), atol=0.1)


def test_a_start_gives_the_pixel_size_and_decides_among_repeats(stage):
    tile = stage.specimen((40, 40), 3)
    reference = np.tile(tile, (4, 4))
    image, start = reference[:96:2, :96:2], np.array([[2, 0, 43], [0, 2, 38], [0, 0, 1]])
    fractions = []
    found = measure_alignment(Picture(image), Picture(reference), "shift", start, fractions.append)
    np.testing.assert_allclose(found.matrix[:2], [(2, 0, 40), (0, 2, 40)], atol=0.1)
    assert "Another position" in found.doubts[0]
    assert found.describe(start).startswith("Moved 3")
    assert fractions == sorted(fractions)


def test_a_nearly_symmetric_specimen_is_doubted(stage):
    specimen = stage.specimen(width=2.5)
    specimen += 0.5 * specimen[::-1, ::-1]
    (reference, placed), (image, moved) = view(specimen), view(specimen, 90)
    with pytest.warns(mg.NoiseWarning, match="Another position"):
        found = mg.estimate_alignment(image, reference, motion="similarity")
    assert miss(found, np.linalg.inv(placed) @ moved, image.shape) < 0.2


@pytest.mark.filterwarnings("ignore:The match is weak")
def test_a_texture_too_fine_for_the_smallest_copy_is_found(stage):
    texture = ndimage.gaussian_filter(stage.rng.normal(size=(300, 300)), 0.8)
    texture -= ndimage.gaussian_filter(texture, 1.2)
    texture = 10 + 3 * texture / texture.std()
    reference, placed = view(texture, shape=(240, 240))
    image, moved = view(texture, 8, 1, (5, 3), (240, 240))
    found = mg.estimate_alignment(stage.counts(image), stage.counts(reference))
    assert miss(found, np.linalg.inv(placed) @ moved, image.shape) < 0.3


def test_a_volume_is_found_many_planes_away(stage):
    shifts = [(0, 0, 0), (7, 3, 2)]
    volumes = stage.counts(20 * stage.frames(shifts, (30, 40, 40), stage.specimen((48, 48, 48))))
    found = mg.estimate_alignment(*volumes, motion="shift", spatial_ndim=3)
    np.testing.assert_allclose(np.array(found.matrix)[:3, 3], shifts[1], atol=0.1)


def test_a_much_coarser_image_is_compared_at_its_own_pixel_size(stage):
    specimen = stage.specimen((256, 256), 8)
    image = stage.counts(100 * specimen.reshape(32, 8, 32, 8).mean(axis=(1, 3)))
    truth = np.array([[8, 0, 3.5], [0, 8, 3.5], [0, 0, 1]])
    pictures = Picture(image), Picture(stage.counts(2 * specimen))
    found = measure_alignment(*pictures, "shift", truth + 5 * np.eye(3, k=2))
    assert miss(found, truth, image.shape) < 0.5


def test_a_small_image_is_refined_on_its_own_part_of_the_reference(stage, monkeypatch):
    sizes, refine = [], _search.refine
    monkeypatch.setattr(_search, "refine", lambda a, *b: sizes.append(a.size) or refine(a, *b))
    reference = stage.specimen()
    found = mg.estimate_alignment(reference[90:140, 20:70], reference, motion="shift")
    np.testing.assert_allclose(np.array(found.matrix)[:2, 2], (90, 20), atol=0.05)
    assert max(sizes) < reference.size / 4


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_dim_smooth_images_are_refined_no_finer_than_their_noise_allows(stage):
    misses = []
    for _ in range(4):
        shifts = stage.path(2)
        pair = stage.counts(stage.frames(shifts, (256, 256), stage.specimen((280, 280), 8)) / 2)
        found = mg.estimate_alignment(*pair, motion="shift")
        misses.append(np.array(found.matrix)[:2, 2] - shifts[1])
    assert np.sqrt(np.mean(np.square(misses))) < 0.185


def test_unrelated_images_are_refused_or_doubted(stage):
    with pytest.raises(ValueError, match="No match"):
        mg.estimate_alignment(stage.specimen((64, 64)), stage.specimen((64, 64)))
    # A few round things can always be laid on a few others.
    coins = data.coins()[::2, ::2]
    with pytest.warns(mg.NoiseWarning, match="chance|Another position"):
        mg.estimate_alignment(coins[:75, :96], coins[76:, 96:])


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (20, 20)])
def test_images_that_hold_nothing_are_refused(shape):
    for image in (np.ones(shape), np.full(shape, np.nan)):
        with pytest.raises(ValueError, match="No match"):
            mg.estimate_alignment(image, np.ones(shape), motion="affine")
