import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, special
from skimage import data, draw

from napari_mixgraph.noise import find_markers, find_outliers


def counts(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(float)


def found_in(image):
    """Return where an image of photon counts has outliers."""
    return find_outliers(image, np.maximum(image, 0), gain=1)[0]


@pytest.mark.parametrize("place", [(20, 30), (0, 0), (63, 17), (5, 63)])
@pytest.mark.parametrize(("level", "value"), [(10, 120), (10, 6e4), (0.05, 500), (2000, 0)])
def test_one_hot_or_dead_pixel_and_nothing_else(place, level, value):
    image = counts(np.full((64, 64), level))
    image[place] = value
    found, backgrounds = find_outliers(image, image, gain=1)
    assert np.argwhere(found).tolist() == [list(place)]
    assert backgrounds[0] == pytest.approx(level, abs=level**0.5 + 0.5)


@pytest.mark.parametrize("end", [(30, 42), (39, 39), (41, 33), (31, 31)])
def test_a_cosmic_ray_is_found_along_its_whole_track(end):
    image, track = counts(np.full((64, 64), 20)), draw.line(30, 30, *end)
    image[track] += np.random.default_rng(1).uniform(800, 3000, len(track[0]))
    assert sorted(np.argwhere(found_in(image)).tolist()) == sorted(np.transpose(track).tolist())


@pytest.mark.parametrize("end", [(5, 60), (60, 60), (60, 20)])
def test_a_long_sharp_line_is_structure(end):
    image = counts(np.full((64, 64), 20))
    image[draw.line(5, 5, *end)] += 2000
    assert not found_in(image).any()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    width=st.floats(0.6, 2),
    centre=st.tuples(st.floats(15, 16), st.floats(15, 16)),
    height=st.sampled_from([20, 100, 1000, 60_000]),
    background=st.sampled_from([0, 1, 30]),
    seed=st.integers(0, 99),
)
def test_a_bead_is_never_an_outlier(width, centre, height, background, seed):
    distances = ((np.indices((32, 32)).T - centre).T ** 2).sum(axis=0)
    light = background + height * np.exp(-distances / 2 / width**2)
    assert not found_in(counts(light, seed)).any()


@pytest.mark.parametrize("rate", [0.002, 0.05, 1, 300])
def test_shot_noise_has_none(rate):
    assert not found_in(counts(np.full((300, 300), rate))).any()


def test_a_mosaics_own_colours_are_not_outliers():
    raw = counts(np.tile([[900, 100], [100, 10]], (20, 20)))
    raw[11, 21] = 700
    assert np.argwhere(find_outliers(raw, raw, 1, mosaic=True)[0]).tolist() == [[11, 21]]


@pytest.mark.parametrize(
    ("dtype", "marker"), [("u4", 2**32 - 1), ("i4", -(2**31)), ("f4", -3.4e38), ("f8", 1e30)]
)
def test_markers_of_any_extent(dtype, marker):
    image = counts(np.full((40, 40), 50))
    image[:30] = marker
    assert np.array_equal(find_markers(image, np.dtype(dtype)), image == marker)


@pytest.mark.parametrize("scale", [1, 1e9, 1e30])
def test_large_values_are_no_markers(scale):
    assert find_markers(scale * counts(np.full((40, 40), 2)), np.dtype(float)) is None


def test_a_hot_pixel_at_the_edge_of_a_bright_area_goes_alone():
    image = counts(np.where(np.arange(64) > 30, 300, 10) * np.ones((64, 1)))
    image[20, 30] = 5000
    assert np.argwhere(found_in(image)).tolist() == [[20, 30]]


def test_a_hot_pixel_beside_a_filament_goes_alone():
    image = counts(np.where(np.arange(64) == 31, 300, 10) * np.ones((64, 1)))
    image[20, 30] = 9000
    assert np.argwhere(found_in(image)).tolist() == [[20, 30]]


def test_the_faint_tail_of_a_cosmic_ray_goes_with_it():
    image = counts(np.full((64, 64), 20))
    image[30, 30:32] += [3000, 150]
    assert np.argwhere(found_in(image)).tolist() == [[30, 30], [30, 31]]


def stars(width):
    """Return 400 bright stars that are `width` pixels wide at half height."""
    places = np.mgrid[10:250:12, 10:250:12].reshape(2, -1, 1)
    places = places + np.random.default_rng(0).uniform(-0.5, 0.5, places.shape)
    down, across = np.diff(special.ndtr((np.arange(257) - 0.5 - places) * 2.355 / width))
    return counts(100 + 1e5 * down.T @ across)


def test_bright_stars_that_are_a_little_too_sharp_are_mostly_spared():
    assert ndimage.label(found_in(stars(0.9)))[1] < 8


def test_a_missing_neighbour_does_not_make_a_star_an_outlier():
    image = stars(1.2)
    image[np.random.default_rng(1).random(image.shape) < 0.1] = np.nan
    assert not found_in(image).any()


def test_texture_that_is_stronger_than_the_noise_has_none():
    assert not found_in(counts(20.0 * data.grass())).any()
