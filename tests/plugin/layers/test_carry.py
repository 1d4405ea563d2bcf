"""An annotation that marks a bead must mark it in the result too."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import rotate

import napari_mixgraph as mg
from napari_mixgraph.plugin import Isotropic, run_on_layer

PLAIN = {"noise": 0, "removed_noise": False}
PERSPECTIVE = mg.Homography([[1.1, 0.1, -3], [-0.1, 0.9, 2], [2e-3, 1e-3, 1]])
WARP = mg.CoordinateMap(np.indices((40, 50)) + 2 * np.sin(np.indices((40, 50))[::-1] / 9))
PATH = np.array([[0, 0], [2, -3], [5, 1]])


def bead(shape, at):
    return 1000 * np.exp(-np.sum((np.moveaxis(np.indices(shape), 0, -1) - at) ** 2, axis=-1) / 6)


def centre(image):
    return np.array(ndimage.center_of_mass(np.asarray(image, float)))


def drift():
    matrices = np.tile(np.eye(3), (len(PATH), 1, 1))
    matrices[:, :2, 2] = PATH
    return mg.Drift(matrices)


@pytest.mark.parametrize(
    "transform", [mg.Rotate(33), mg.Zoom((1.5, 2)), PERSPECTIVE, WARP, [mg.Rotate(-20), mg.Zoom(2)]]
)
def test_labels_points_and_shapes_stay_on_their_bead(viewer, transform):
    at, placed = np.array([17, 29]), {"scale": (0.3, 0.2), "translate": (7, -11)}
    source = viewer.add_image(bead((40, 50), at), **placed)
    # Each annotation has a grid of its own.
    fine = np.hypot(*(np.indices((120, 150)).T - 3 * at).T) < 10
    labels = viewer.add_labels(fine.astype(np.uint8) * 7, scale=(0.1, 0.2 / 3), translate=(7, -11))
    points = viewer.add_points([source.data_to_world(at)])
    box = at + np.array([[-2, -3], [-2, 3], [2, 3], [2, -3]])
    shapes = viewer.add_shapes([box, box], shape_type=["rectangle", "ellipse"], **placed)
    result, *moved = run_on_layer(
        viewer, source, transform, carry=[labels, points, shapes], **PLAIN
    )
    found = centre(result.data)
    assert (moved[0].data.shape, set(np.unique(moved[0].data))) == (result.data.shape, {0, 7})
    np.testing.assert_allclose(centre(moved[0].data), found, atol=0.3)
    np.testing.assert_allclose(moved[1].data[0], found, atol=0.1)
    for shape in moved[2].data:
        np.testing.assert_allclose(shape.mean(axis=0), found, atol=0.15)
    for layer in moved:
        np.testing.assert_allclose(layer.data_to_world(found), result.data_to_world(found))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_labels_are_the_nearest_ones_of_scikit_image_and_no_bit_is_lost(viewer, noisy, wrap):
    small = np.random.default_rng(0).integers(1, 50, noisy.shape)
    source = viewer.add_image(noisy)
    labels = viewer.add_labels(wrap(small.astype(np.uint64) + np.uint64(2**60)))
    moved = run_on_layer(viewer, source, mg.Rotate(20), carry=labels, **PLAIN)[1]
    assert (type(moved.data), moved.data.dtype) == (type(labels.data), np.uint64)
    expected = rotate(small, 20, resize=True, order=0, preserve_range=True).astype(np.uint64)
    np.testing.assert_array_equal(moved.data, np.where(expected, expected + np.uint64(2**60), 0))


def test_features_colours_and_sizes_come_along_as_copies(viewer, noisy):
    source = viewer.add_image(noisy)
    features = {"kind": ["a", "b"], "score": [0.5, 2.0]}
    looks = {"features": features, "face_color": ["red", "blue"], "text": "{kind}"}
    points = viewer.add_points([[5, 6], [20, 30]], size=[3, 5], symbol="star", **looks)
    lines = [[[1, 1], [9, 9]], [[2, 8], [9, 1], [4, 4]]]
    shapes = viewer.add_shapes(lines, shape_type=["line", "path"], edge_width=[1, 2], **looks)
    colours = {1: "red", 2: "blue", None: "transparent"}
    labels = viewer.add_labels((noisy > 99).astype(int), features=features, colormap=colours)
    _, *moved = run_on_layer(viewer, source, mg.Zoom(2), carry=[points, shapes, labels], **PLAIN)
    for old, new in zip((points, shapes, labels), moved, strict=True):
        assert new.features.equals(old.features)
        new.features.loc[0, "score"] = 9
        assert old.features["score"][0] == 0.5
    for old, new in zip((points, shapes), moved, strict=False):
        np.testing.assert_array_equal(new.face_color, old.face_color)
        assert list(new.text.values) == ["a", "b"]
    assert (list(moved[0].size), list(points.size)) == ([6, 10], [3, 5])
    assert (moved[1].shape_type, moved[1].edge_width) == (["line", "path"], [2, 4])
    np.testing.assert_array_equal(moved[2].get_color(1), [1, 0, 0, 1])


@pytest.mark.parametrize("channels", [False, True])
def test_under_drift_each_frames_annotations_move_with_it(viewer, channels):
    frames = np.array([bead((40, 50), np.add(shift, (17, 29))) for shift in PATH])
    image = np.stack([frames, frames], axis=1) if channels else frames
    source = viewer.add_image(image, axis_labels=list("tcyx" if channels else "tyx"))
    labels = viewer.add_labels((frames > 100).astype(np.uint8))
    track = [(frame, *np.add(shift, (17, 29))) for frame, shift in enumerate(PATH)]
    points, still = viewer.add_points(track), viewer.add_points([[17, 29]])
    shapes = viewer.add_shapes([[at, np.add(at, (0, 0, 4))] for at in track], shape_type="line")
    _, *moved = run_on_layer(
        viewer, source, drift(), carry=[labels, points, shapes, still], **PLAIN
    )
    np.testing.assert_array_equal(moved[0].data, [labels.data[0]] * 3)
    np.testing.assert_allclose(moved[1].data, [(frame, 17, 29) for frame in range(3)], atol=1e-9)
    np.testing.assert_allclose(moved[2].data[2], [(2, 17, 29), (2, 17, 33)], atol=1e-4)
    np.testing.assert_allclose(moved[3].data, [[17, 29]], atol=1e-9)


def test_a_deskewed_volume_carries_volumes_and_refuses_flat_annotations(viewer):
    source = viewer.add_image(bead((16, 20, 24), (7, 9, 12)), scale=(2, 1, 1))
    labels = viewer.add_labels((source.data > 100).astype(np.uint8), scale=(2, 1, 1))
    points, flat = viewer.add_points([[14, 9, 12]]), viewer.add_labels(labels.data[7])
    deskew = mg.Deskew(30, (2, 1, 1))
    result, volume, point = run_on_layer(viewer, source, deskew, carry=[labels, points], **PLAIN)
    np.testing.assert_allclose(centre(volume.data), centre(result.data), atol=0.3)
    np.testing.assert_allclose(point.data[0], centre(result.data), atol=0.05)
    with pytest.raises(ValueError, match="has no z axis"):
        run_on_layer(viewer, source, deskew, carry=[flat])
    kept = run_on_layer(viewer, source, [Isotropic(), mg.Rotate(90)], carry=[flat], **PLAIN)[1]
    np.testing.assert_array_equal(kept.data, np.rot90(flat.data))


def test_multiscale_labels_keep_their_levels(viewer, noisy):
    blocks = np.kron(np.arange(72).reshape(8, 9), np.ones((8, 8), int))
    source = viewer.add_image([noisy, noisy[::2, ::2]])
    labels = viewer.add_labels([blocks, blocks[::2, ::2]])
    moved = run_on_layer(viewer, source, mg.Rotate(90), carry=[labels], **PLAIN)[1]
    np.testing.assert_array_equal(moved.data[0], np.rot90(blocks))
    np.testing.assert_array_equal(moved.data[1], np.rot90(blocks[::2, ::2]))


def test_empty_layers_are_carried_and_other_kinds_are_refused(viewer, noisy):
    source = viewer.add_image(noisy)
    empty = [viewer.add_points(), viewer.add_shapes()]
    moved = run_on_layer(viewer, source, mg.Zoom(2), carry=empty, **PLAIN)[1:]
    assert [len(layer.data) for layer in moved] == [0, 0]
    count = len(viewer.layers)
    with pytest.raises(TypeError, match="carry takes Labels, Points and Shapes"):
        run_on_layer(viewer, source, mg.Zoom(2), carry=[source])
    beyond = viewer.add_points([[500, 500]])
    with pytest.raises(ValueError, match="no place in the result"):
        run_on_layer(viewer, source, WARP, carry=[beyond], **PLAIN)
    assert len(viewer.layers) == count + 1
