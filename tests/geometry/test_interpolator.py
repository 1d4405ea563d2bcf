import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data, transform

from napari_mixgraph.geometry import (
    Affine,
    CoordinateMap,
    Deskew,
    Homography,
    Interpolator,
    Rectify,
    Rotate,
    Zoom,
    resolve,
    shape_of,
    whole,
)

PLANE, VOLUME = (23, 30), (7, 10, 12)
CASES = [
    (Rotate(33), PLANE),
    (Zoom((0.3, 2)), PLANE),
    (Zoom(2), PLANE),
    (Affine([[0.4, 0.3, 2], [-0.9, 1.1, 7]]), PLANE),
    (Homography([[1, 0.2, 0], [0.1, 1, 0], [0.02, 0.03, 1]]), PLANE),
    (Rectify([(2, 3), (20, 28), (1, 22), (15, 1)], shape=(9, 8)), PLANE),
    (CoordinateMap(np.mgrid[:9, :11] ** 1.5 - 2), PLANE),
    (Deskew(30, (2, 1, 1)), VOLUME),
    (Rotate(25, axes=(0, 2), spacing=(3, 1, 1)), VOLUME),
    (Zoom((2, 0.5, 0.7)), VOLUME),
]


def apply(image, change, order=3):
    return Interpolator(resolve(change, image.shape), order).apply(image[None])[0]


def random(shape):
    return np.random.default_rng(0).random(shape)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("resize", [False, True])
@pytest.mark.parametrize("angle", [20, -131.5])
def test_rotation_matches_scikit_image(order, resize, angle):
    image = data.camera()[100:230, 150:331] / 255
    expected = transform.rotate(image, angle, resize, order=order, mode="edge", clip=False)
    interpolator = Interpolator(resolve(Rotate(angle, resize), image.shape), order)
    result = interpolator.apply(image[None].astype(np.float32))[0]
    assert np.abs(result - expected)[interpolator.inside()].max() < 1e-6


@pytest.mark.parametrize("order", [0, 1, 3])
def test_moves_by_whole_pixels_are_exact(order):
    image, volume = random(PLANE), random(VOLUME)
    for turns in range(-1, 5):
        assert np.array_equal(apply(image, Rotate(90 * turns), order), np.rot90(image, turns))
    assert np.array_equal(
        apply(volume, Rotate(90, axes=(0, 2)), order), np.rot90(volume, 1, (0, 2))
    )
    assert np.array_equal(
        apply(image, Affine([[1, 0, 3], [0, 1, -2]]), order)[3:, :-2], image[:-3, 2:]
    )
    assert np.array_equal(apply(image, Rectify([(0, 0), (22, 29), (0, 29), (22, 0)]), order), image)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("shape", [PLANE, VOLUME])
def test_a_coordinate_map_matches_scipy(order, shape):
    coordinates = np.indices(shape) * 0.83 + 0.05 * random((len(shape), *shape)) - 0.3
    expected = ndimage.map_coordinates(random(shape), coordinates, order=order, mode="nearest")
    np.testing.assert_allclose(apply(random(shape), CoordinateMap(coordinates), order), expected)


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize(("change", "shape"), CASES)
def test_the_dense_matrix_is_the_operator_and_keeps_a_constant(change, shape, order):
    image, interpolator = random(shape), Interpolator(resolve(change, shape), order)
    matrix, window = interpolator.matrix(whole(interpolator.grid.output_shape))
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    np.testing.assert_allclose(matrix @ image[window].ravel(), apply(image, change, order).ravel())


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.sampled_from(CASES), st.sampled_from([0, 1, 3]), st.data())
def test_a_window_needs_only_its_source_window(case, order, draws):
    change, shape = case
    image, grid = random(shape), resolve(change, shape)
    starts = [draws.draw(st.integers(0, size - 2)) for size in grid.output_shape]
    window = tuple(
        slice(start, draws.draw(st.integers(start + 1, size)))
        for start, size in zip(starts, grid.output_shape, strict=True)
    )
    interpolator = Interpolator(grid, order)
    inside, source = interpolator.inside()[window], interpolator.source_window(window)
    if source is None:
        assert not inside.any()
        return
    cropped = Interpolator(grid.crop(window, source), order)
    assert cropped.grid.input_shape == shape_of(source)
    assert np.array_equal(cropped.inside(), inside)
    result = cropped.apply(image[source][None])[0]
    np.testing.assert_allclose(result[inside], apply(image, change, order)[window][inside])


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize(
    "change",
    [
        Zoom(0.25),
        Affine([[0.2, 0.15, 0], [-0.15, 0.2, 20]], shape=(40, 40)),
        Homography([[0.25, 0, 0], [0, 0.25, 0], [0.001, 0, 1]], shape=(30, 30)),
        CoordinateMap(np.mgrid[:30, :30] * 4.0),
    ],
)
def test_shrinking_removes_detail_that_would_alias(change, order):
    stripes = np.cos(np.arange(128) * np.pi / 2 + 0.3) * np.ones((128, 1))
    grid = resolve(change, stripes.shape)
    core = ndimage.binary_erosion(Interpolator(grid, order).inside(), iterations=3)
    smooth, aliased = (
        Interpolator(grid, order, on).apply(stripes[None])[0] for on in (True, False)
    )
    assert np.sqrt(np.mean(smooth[core] ** 2)) < 0.3 * np.sqrt(np.mean(aliased[core] ** 2))


@pytest.mark.parametrize(("change", "shape"), [*CASES, (Affine([[0, 1, 4], [-1, 0, 9]]), PLANE)])
def test_inside_is_where_positions_fall_on_a_pixel(change, shape):
    grid = resolve(change, shape)
    gaps = np.abs(grid.coordinates().T - (np.array(shape) - 1) / 2)
    assert np.array_equal(
        Interpolator(grid, 1).inside(), (gaps <= np.divide(shape, 2) + 1e-9).all(-1).T
    )


def test_halving_at_order_zero_is_binning():
    image = random((8, 12))
    np.testing.assert_allclose(apply(image, Zoom(0.5), 0), image.reshape(4, 2, 6, 2).mean((1, 3)))


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("factor", [0.9, 0.73, 0.37])
def test_shrinking_keeps_a_ramp_straight(order, factor):
    ramp = np.arange(60.0) * np.ones((5, 1))
    result = apply(ramp, Zoom(factor), order)[0]
    np.testing.assert_allclose(result[2:-3], ((np.arange(len(result)) + 0.5) / factor - 0.5)[2:-3])


def test_a_shear_does_not_blur():
    volume = random(VOLUME)
    result = apply(volume, Deskew(60, (6, 1, 1)))
    for plane in range(len(volume)):
        assert np.array_equal(result[plane, :, 3 * plane : 3 * plane + 12], volume[plane])


def test_a_seam_in_a_map_is_not_taken_for_a_shrink():
    image = random(PLANE)
    rolled = CoordinateMap(np.roll(np.indices(PLANE), 11, axis=2))
    assert np.array_equal(apply(image, rolled), np.roll(image, 11, axis=1))


def test_points_behind_the_horizon_are_off_the_image():
    change = Homography([[1, 0, 0], [0, 1, 0], [0.05, 0, 1]], shape=(60, 30))
    interpolator = Interpolator(resolve(change, PLANE), 3)
    assert interpolator.inside()[:10].any()
    assert not interpolator.inside()[12:].any()
    assert np.isfinite(interpolator.apply(random((1, *PLANE)))).all()
