"""Lists of transforms, points that follow them, and the deskew onto the coverslip."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_mixgraph.geometry import (
    Affine,
    CoordinateMap,
    Demosaic,
    Deskew,
    Homography,
    Interpolator,
    Rectify,
    Rotate,
    Transform,
    Zoom,
    as_transform,
    mosaic_of,
    resolve,
    transform_points,
)

SHAPE, BEAD = (60, 72), np.array([27.3, 39.6])
ROWS, COLUMNS = np.indices(SHAPE, float)
STEPS = [
    Rotate(25),
    Rotate(-10, resize=False),
    Zoom((1.3, 0.9)),
    Affine([[1, 0.1, -2], [0, 1, 3]]),
    Homography([[1, 0, 1], [0, 1, 0], [4e-4, 2e-4, 1]]),
    Rectify([(4, 8), (2, 60), (54, 64), (50, 3)]),
    CoordinateMap([ROWS + 2 * np.sin(COLUMNS / 25), COLUMNS + np.cos(ROWS / 20)]),
]


def apply(image, change):
    interpolator = Interpolator(resolve(as_transform(change), image.shape), 3)
    return interpolator.apply(image[None])[0] * interpolator.inside()


def bead(positions, centre, width):
    return np.exp(-0.5 * (((positions.T - centre) / width) ** 2).sum(axis=-1)).T


@dataclass(frozen=True)
class Creep(Transform):
    """A drift of one column a frame."""

    per_frame = True

    def at_frame(self, frame):
        return Affine([[1, 0, 0], [0, 1, -frame]])

    def _grid(self, shape):
        return resolve(None, shape)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=3))
def test_a_chain_gives_what_its_steps_give_in_turn_and_points_follow(steps):
    image = in_turn = bead(np.indices(SHAPE), BEAD, 2)
    for step in steps:
        in_turn = apply(in_turn, step)
    once = apply(image, steps)
    np.testing.assert_allclose(once, in_turn, atol=0.04)
    expected = ndimage.center_of_mass(once**4)  # Near the peak, where a warp is nearly linear.
    np.testing.assert_allclose(transform_points(BEAD, steps, SHAPE), expected, atol=0.05)


def test_steps_that_cancel_neither_blur_nor_crop():
    image = np.random.default_rng(0).random(SHAPE)
    there_and_back = [Rotate(33, resize=False), Rotate(-33, resize=False)]
    np.testing.assert_array_equal(apply(image, there_and_back), image)


def test_a_coordinate_map_gives_nothing_beyond_its_edge():
    crop = CoordinateMap(np.indices((20, 20)) + 10.0)
    moved = apply(np.ones(SHAPE), [crop, Affine([[1, 0, 5], [0, 1, 0]])])
    np.testing.assert_allclose(moved[:, 0], [0] * 5 + [1] * 15)
    found = transform_points([(12.5, 29.25), (5, 12), (np.nan, 3)], crop, SHAPE)
    np.testing.assert_allclose(found, [(2.5, 19.25), (np.nan,) * 2, (np.nan,) * 2], atol=1e-5)


def test_each_step_gets_the_pixel_sizes_that_reach_it():
    chain = as_transform([Rotate(10), Zoom((4, 1)), Rotate(20), Zoom((1, 2)), Rotate(30)])
    sized = chain.with_spacing((2, 1))
    assert [step.spacing for step in sized.steps[::2]] == [(2, 1), (0.5, 1), None]
    assert sized.output_spacing((2, 1), SHAPE) == pytest.approx((0.5, 0.5))


def test_a_deskew_hands_its_pixel_sizes_to_a_rotation():
    deskew, shape = Deskew(30, (1, 0.2, 0.2)), (9, 8, 30)
    told = Rotate(30, axes=(0, 2), spacing=(0.5, 0.2, 0.2))
    found, expected = (
        resolve(as_transform([deskew, turn]), shape) for turn in (Rotate(30, axes=(0, 2)), told)
    )
    np.testing.assert_allclose(found.matrix, expected.matrix)


def test_lists_are_flattened_and_a_mosaic_is_found():
    assert as_transform([]) is None
    assert as_transform([None, [Zoom(2)]]) == Zoom(2)
    chain = as_transform([Demosaic("BGGR"), [Zoom(2), Rotate(3)]])
    assert chain.steps == (Demosaic("BGGR"), Zoom(2), Rotate(3))
    assert mosaic_of(chain) == mosaic_of(Demosaic("BGGR")) == Demosaic("BGGR")
    assert mosaic_of(Zoom(2)) is mosaic_of(None) is None


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([Zoom(2), Demosaic()], "must come first"),
        ([Demosaic(), Demosaic()], "only once"),
        ([Demosaic(), Deskew(30, (1, 1, 1))], "Demosaic acts on 2 .* Deskew on 3"),
        ([[1, 0], [0, 1]], "use Affine"),
    ],
)
def test_a_bad_list_is_refused(steps, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_transform(steps)


def test_points_keep_their_leading_columns_and_follow_their_own_frame():
    points = np.array([(0, 5, 5), (3, 5, 8)])
    np.testing.assert_allclose(
        transform_points(points, [Creep(), Zoom(2)], (4, *SHAPE)),
        [(0, 10.5, 10.5), (3, 10.5, 10.5)],
    )
    np.testing.assert_allclose(
        transform_points([7, 2, 5, 8], Creep(), SHAPE, time_axis=1), [7, 2, 5, 6]
    )
    np.testing.assert_allclose(transform_points(points, Zoom(3), (4, *SHAPE))[:, 0], [0, 3])
    in_depth = transform_points(points, Zoom(3), (4, *SHAPE), spatial_ndim=3)
    np.testing.assert_allclose(in_depth[:, 0], [1, 10])
    assert transform_points([], Zoom(2), SHAPE).shape == (0, 2)
    np.testing.assert_array_equal(transform_points(points, None, SHAPE), points)


def test_a_point_behind_the_horizon_has_no_place():
    tilt = Homography([[1, 0, 0], [0, 1, 0], [0.01, 0, 1]])
    found = transform_points([(100, 50), (-200, 0)], tilt, SHAPE)
    np.testing.assert_allclose(found, [(50, 25), (np.nan, np.nan)])


@pytest.mark.parametrize(
    ("points", "change", "shape", "message"),
    [
        ([(1, 2)], Zoom(2), (8, 8, 3), "Leave the channel axis out"),
        ([(1, 2)], Creep(), SHAPE, "each point's frame"),
        ([(-1, 1, 2)], Creep(), SHAPE, "counted from 0"),
        ([(1, 2)], Deskew(30, (1, 1, 1)), SHAPE, "3 or more"),
        ([("a", "b")], None, SHAPE, "real numbers"),
        ([(1, 2)], "rotate", SHAPE, "only transforms"),
        ([(1, 2)], np.eye(3), SHAPE, "use Affine"),
    ],
)
def test_bad_points_are_refused(points, change, shape, message):
    with pytest.raises((TypeError, ValueError), match=message):
        transform_points(points, change, shape)


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("angle", [30, -30, 150, 58])
def test_on_the_coverslip_a_sphere_is_round_and_z_is_its_height(angle, axis):
    step, pixel, tilt = 0.3, 0.2, np.radians(min(abs(angle), 180 - abs(angle)))
    plane, across, along = np.indices((50, 30, 70))
    height = (69 - along) * pixel * np.sin(tilt)
    scan = plane * step + along * pixel * np.cos(tilt)
    stack = bead(np.array([height, across * pixel, scan]), (3.5, 3, 12), 0.7)
    stack = stack if 0 < angle < 90 else stack[::-1]
    deskew = Deskew(angle, (step, pixel, pixel), True, axis=axis)
    found = apply(stack.swapaxes(axis, -1), deskew).swapaxes(axis, -1)
    assert deskew.output_spacing((1, 1, 1), stack.shape) == (pixel,) * 3
    expected = bead(np.indices(found.shape) * pixel, (3.5, 3, 12), 0.7)
    np.testing.assert_allclose(found, expected, atol=0.01)
