import itertools
import pickle

import numpy as np
import pytest
from skimage import transform

from napari_mixgraph.geometry import (
    BAYER_PATTERNS,
    Affine,
    CoordinateMap,
    Demosaic,
    Deskew,
    Homography,
    Interpolator,
    Rectify,
    Rotate,
    Zoom,
    resolve,
)

SHAPE, SPACING = (24, 48, 56), np.array([2.0, 1.0, 0.8])
BEAD = np.array([11.3, 21.6, 30.2])
CORNERS = [(4, 8), (2, 50), (44, 54), (40, 3)]


def apply(image, change, order=3):
    return Interpolator(resolve(change, image.shape), order).apply(image[None])[0]


def bead(positions, centre, width):
    return np.exp(-0.5 * (((positions.T - centre) / width) ** 2).sum(axis=-1)).T


def moments(image):
    points = np.indices(image.shape).reshape(image.ndim, -1)
    weights = image.ravel() / image.sum()
    centre = points @ weights
    return centre, (points - centre[:, None]) * weights @ (points.T - centre)


def turned(axes, degrees):
    """Where the bead goes, worked out in physical space."""
    middle = (np.array(SHAPE) - 1) / 2
    offset = (BEAD - middle) * SPACING
    # Rows run down the screen, so anticlockwise is the usual sense for right - i * down.
    point = (offset[axes[1]] - 1j * offset[axes[0]]) * np.exp(1j * np.radians(degrees))
    offset[list(axes)] = -point.imag, point.real
    return middle + offset / SPACING


MATRIX = np.array([[1, 0.1, 0, -2], [0, 0.7, 0.2, 1], [0.3, 0, 0.9, -1], [0, 0, 0, 1]])


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (Rotate(35, False, spacing=SPACING), turned((1, 2), 35)),
        (Rotate(-50, False, axes=(0, 2), spacing=SPACING), turned((0, 2), -50)),
        (Zoom.isotropic(SPACING), (BEAD + 0.5) * SPACING / 0.8 - 0.5),
        (Zoom((0.8, 0.45, 1.7)), (BEAD + 0.5) * (0.8, 0.45, 1.7) - 0.5),
        (Affine(MATRIX), (MATRIX @ [*BEAD, 1])[:3]),
        (Deskew(60, SPACING), BEAD + np.array([0, 0, BEAD[0] / 0.8])),
        (Deskew(-60, SPACING, axis=-2), BEAD + np.array([0, 23 - BEAD[0], 0])),
    ],
)
def test_a_bead_lands_where_it_belongs(change, expected, order):
    centre, _ = moments(apply(bead(np.indices(SHAPE), BEAD, 2.0), change, order))
    np.testing.assert_allclose(centre, expected, atol=0.01)


@pytest.mark.parametrize("angle", [31.8, 135])
def test_a_deskewed_sphere_is_round(angle):
    step, plane = 1.5, 0.5
    scan, y, x = np.indices((40, 40, 100))
    radians = np.radians(angle)
    sample = np.array([scan * step * np.sin(radians), y * plane, x * plane])
    sample[2] += scan * step * np.cos(radians)
    raw = bead(sample, sample[:, 20, 20, 50], 2.0)
    change = Deskew(angle, (step, plane, plane))
    sizes = change.output_spacing((step, plane, plane), raw.shape)
    _, spread = moments(apply(raw, change))
    np.testing.assert_allclose(spread * np.outer(sizes, sizes), 4 * np.eye(3), atol=0.02)


def test_output_spacing():
    assert Zoom((2, 0.5)).output_spacing((3, 1), (11, 11)) == (1.5, 2)
    assert Zoom.isotropic((3, 1, 1.5)).output_spacing((3, 1, 1.5), SHAPE) == pytest.approx(
        (1, 1, 1)
    )
    assert Rotate(20).with_spacing((3, 1)) == Rotate(20, spacing=(3, 1))
    assert Rotate(20, spacing=(3, 1)).output_spacing((3, 1), (11, 11)) == (3, 1)


def test_rectify_ignores_the_order_of_clicks():
    assert len({Rectify(order) for order in itertools.permutations(CORNERS)}) == 1
    grid = resolve(Rectify(CORNERS[::-1], shape=(20, 30)), SHAPE[1:])
    np.testing.assert_allclose(grid.coordinates()[:, [0, 0, -1, -1], [0, -1, -1, 0]].T, CORNERS)


def test_rectify_undoes_a_perspective():
    rectangle = np.array([(0, 0), (0, 29), (19, 29), (19, 0)])
    expected = transform.estimate_transform("projective", rectangle, np.array(CORNERS))([(7, 12)])[
        0
    ]
    grid = resolve(Rectify(CORNERS, shape=(20, 30)), SHAPE[1:])
    np.testing.assert_allclose(grid.coordinates()[:, 7, 12], expected)


@pytest.mark.parametrize("sign", [1, -2])
def test_from_xy_matches_scikit_image(sign):
    matrix = np.array([[1.4, 0.2, -3], [-0.1, 1.3, 2], [0.001, -0.002, 1]])
    image = np.random.default_rng(0).random((30, 40))
    expected = transform.warp(image, np.linalg.inv(matrix), order=1, mode="edge")
    np.testing.assert_allclose(apply(image, Homography.from_xy(sign * matrix), 1), expected)


def test_from_xy_takes_matlab_origin():
    assert Affine.from_xy([[2, 0, 0], [0, 1, 5]], origin=1) == Affine([[1, 0, 5], [0, 2, 1]])


def test_the_jacobian_is_the_derivative():
    grid = resolve(Rectify(CORNERS), SHAPE[1:])
    expected = np.stack(np.gradient(grid.coordinates(), axis=(1, 2)), axis=1)[..., 9, 14]
    np.testing.assert_allclose(grid.jacobian((9, 14)), expected, atol=1e-4)


@pytest.mark.parametrize("pattern", BAYER_PATTERNS)
def test_a_mosaic_observes_one_colour_a_pixel(pattern):
    observed = Demosaic(pattern.lower()).observed((5, 7))
    assert (observed.sum(axis=0) == 1).all()
    assert "".join("RGB"[c] for c in observed.argmax(axis=0)[2:4, 4:6].ravel()) == pattern
    assert np.array_equal(Demosaic(pattern).observed((4, 4), (1, 3)), observed[:, 1:, 3:])


def test_transforms_are_values():
    def make():
        return [
            Rotate(np.float32(20), axes=[2, 0], spacing=SPACING),
            Zoom([1, 2]),
            Affine(np.eye(3), shape=np.array([4, 5])),
            Homography(np.eye(3), shape=[4, 5]),
            Rectify(np.array(CORNERS)),
            Deskew(30, SPACING),
            CoordinateMap(np.indices((3, 4))),
            Demosaic(),
        ]

    assert pickle.loads(pickle.dumps(make())) == make()
    assert len({*make(), *make()}) == len(make())


def test_a_huge_grid_costs_nothing():
    grid = resolve(Rotate(45), (100_000, 100_000))
    assert grid.output_shape == (141_421, 141_421)
    assert Interpolator(grid, 3).source_window((slice(0, 512), slice(0, 512))) is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Rotate(np.nan), "angle must be finite"),
        (lambda: Rotate("20"), "real numbers"),
        (lambda: Rotate(20, "no"), "resize"),
        (lambda: Rotate(20, axes=(1, -2)), "two different axes"),
        (lambda: Rotate(20, axes=(0, 2)), "3 spatial axes"),
        (lambda: Rotate(20, spacing=(0, 1)), "positive"),
        (lambda: Zoom(0), "above 0"),
        (lambda: Zoom((1, np.inf)), "finite"),
        (lambda: Zoom(1e30), "result would be too large"),
        (lambda: CoordinateMap(np.full((2, 4, 4), 1e300)), "too large"),
        (lambda: Affine(np.diag([1e-200, 1e-200, 1])), "to nothing"),
        (lambda: Affine([[1, 2, 0], [2, 4, 0]]), "singular"),
        (lambda: Affine([[1, 0, 0], [0, 1, 0], [4, 5, 1]]), "Transpose"),
        (lambda: Affine([[1, 0], [0, 1, 0]]), "equal length"),
        (lambda: Affine(np.eye(5)), "3 x 3"),
        (lambda: Affine(np.eye(3), shape=(0, 4)), "shape"),
        (lambda: Homography(np.zeros((3, 3))), "singular"),
        (lambda: Homography([[1, 0, 1], [0, 1, 0], [1, 0, 1]]), "singular"),
        (lambda: Homography([[1, 0, 0], [0, 1, 0], [-0.1, 0, 1]]), "horizon"),
        (lambda: Rectify([(0, 0), (1, 1), (2, 2), (0, 5)]), "convex"),
        (lambda: Rectify([(0, 0), (0, 9), (9, 0), (2, 2)]), "convex"),
        (lambda: Rectify(CORNERS[:3]), "four"),
        (lambda: Rectify(np.add(CORNERS, 500)), "outside the image"),
        (lambda: Deskew(0, SPACING), "between 0 and 180"),
        (lambda: Deskew(30, (1, 1)), "step"),
        (lambda: CoordinateMap(np.zeros((3, 4, 4))), "shape"),
        (lambda: CoordinateMap(np.full((2, 4, 4), np.nan)), "finite"),
        (lambda: Demosaic("RGB"), "RGGB"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        resolve(make(), (20, 30))
