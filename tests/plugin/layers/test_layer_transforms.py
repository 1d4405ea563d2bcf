"""Beads must land where the geometry, worked out here in world coordinates, puts them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.layers import Image
from skimage.transform import estimate_transform

import napari_mixgraph as mg
from napari_mixgraph.plugin import FourCorners, Isotropic, OntoLayer, run_on_layer
from napari_mixgraph.plugin.layers._world import Placement

# The beads are clean, and are given a noise only to go through the filter.
pytestmark = pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
PLANE = {"scale": (0.3, 0.2), "translate": (7, -11), "units": "um"}
VOLUME = {"scale": (0.5, 0.3, 0.2), "translate": (2, 7, -11), "units": "um"}


def add_bead(viewer, shape, **placed):
    """Add a layer with one bead, off the centre, and return it with the bead's index."""
    at = np.array(shape) * [0.43, 0.41, 0.57][-len(shape) :]
    distance = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - at, axis=-1)
    return viewer.add_image(1000 * np.exp(-(distance**2) / 8), **placed), at


def assert_lands(viewer, source, transform, world, **keywords):
    result = run_on_layer(
        viewer, source, transform, mg.Gaussian(0.5), noise=1, removed_noise=False, **keywords
    )[0]
    found = np.average(np.indices(result.data.shape).reshape(result.ndim, -1), 1, result.data.flat)
    np.testing.assert_allclose(found, result.world_to_data(world), atol=0.05)
    return result


def turned(layer, at, degrees, plane):
    centre = np.array(layer.data_to_world((np.array(layer.data.shape) - 1) / 2))
    offset = layer.data_to_world(at) - centre
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    down, right = offset[plane]
    offset[plane] = cos * down - sin * right, sin * down + cos * right
    return centre + offset


@pytest.mark.parametrize("transform", [None, mg.Zoom(2), mg.Zoom((0.7, 1.9)), Isotropic()])
@pytest.mark.parametrize(
    "moved", [{}, {"rotate": 25, "shear": [0.3], "affine": [[1, 0.2, 4], [0, 2, 1], [0, 0, 1]]}]
)
def test_a_zoomed_result_overlays_its_source(viewer, transform, moved):
    source, at = add_bead(viewer, (40, 50), **PLANE, **moved)
    assert_lands(viewer, source, transform, source.data_to_world(at))


@pytest.mark.parametrize("method", ["joint", "sequential", "separable"])
@pytest.mark.parametrize("resize", [True, False])
def test_rotation_is_about_the_centre_in_physical_space(viewer, resize, method):
    source, at = add_bead(viewer, (40, 50), **PLANE, rotate=10)
    world = turned(source, at, 35, [0, 1])
    result = assert_lands(viewer, source, mg.Rotate(35, resize), world, method=method)
    np.testing.assert_allclose(result.scale, source.scale)


@pytest.mark.parametrize("plane", [[0, 1], [0, 2], [1, 2]])
def test_a_volume_turns_in_any_plane(viewer, plane):
    source, at = add_bead(viewer, (20, 24, 28), **VOLUME)
    assert_lands(viewer, source, mg.Rotate(-30, axes=plane), turned(source, at, -30, plane))


def test_isotropic_compares_axes_in_one_unit(viewer):
    source, at = add_bead(viewer, (20, 24, 28), scale=(0.5, 250, 250), units=("um", "nm", "nm"))
    result = assert_lands(viewer, source, Isotropic(), source.data_to_world(at))
    np.testing.assert_allclose(result.scale, (0.25, 250, 250))
    with pytest.raises(ValueError, match="already the same size"):
        run_on_layer(viewer, result, Isotropic())


@pytest.mark.parametrize(("angle", "unit"), [(30, 1), (-30, 1), (140, 1000)])
def test_deskew_puts_each_plane_where_the_stage_had_it(viewer, angle, unit):
    source, at = add_bead(viewer, (20, 24, 28), **VOLUME)
    travel, radians = at[0] * 0.5, np.radians(abs(angle))
    world = np.array(source.data_to_world((0, *at[1:])))
    world += travel * np.array([np.sin(radians), 0, np.sign(angle) * np.cos(radians)])
    assert_lands(viewer, source, mg.Deskew(angle, source.scale * unit), world)


@pytest.mark.parametrize("kind", [mg.Affine, mg.Homography])
def test_a_matrix_moves_the_picture_over_the_grid_of_an_uncalibrated_layer(viewer, kind):
    source, at = add_bead(viewer, (40, 50), translate=(7, -11))
    matrix = np.array([[1.1, 0.1, -3], [-0.1, 0.9, 2], [5e-4 * (kind is mg.Homography), 0, 1]])
    moved = matrix @ [*at, 1]
    assert_lands(viewer, source, kind(matrix), source.data_to_world(moved[:2] / moved[2]))


def test_a_matrix_that_enlarges_gives_smaller_pixels_and_one_that_shifts_shows_its_shift(viewer):
    source, at = add_bead(viewer, (40, 50), scale=(0.5, 0.5), units="um")
    enlarging = mg.Affine(np.diag([2, 2, 1]), shape=(80, 100))
    result = assert_lands(viewer, source, enlarging, source.data_to_world(at))
    np.testing.assert_allclose(result.scale, 0.25)
    shifting = mg.Affine([[1, 0, 3], [0, 1, -2], [0, 0, 1]])
    assert_lands(viewer, source, shifting, source.data_to_world(np.add(at, (3, -2))))


def test_each_step_of_a_list_sees_the_layer_as_the_steps_before_leave_it(viewer):
    source, at = add_bead(viewer, (20, 24, 28), **VOLUME)
    turn = mg.Rotate(25, axes=(0, 2))
    for steps in ([Isotropic(), turn], [turn, Isotropic()]):
        result = assert_lands(viewer, source, steps, turned(source, at, 25, [0, 2]))
        np.testing.assert_allclose(result.scale, 0.2)
    deskewed = run_on_layer(viewer, source, [mg.Deskew(30, source.scale), Isotropic()], noise=0)[0]
    assert deskewed.data.shape[0] == 25  # 20 planes, 0.5 sin 30° apart, on steps of 0.2.


def test_corners_move_with_the_steps_before_them(viewer, noisy):
    source = viewer.add_image(noisy)
    marks = viewer.add_points([[4, 6], [4, 36], [24, 6], [24, 36]])
    result = run_on_layer(viewer, source, [mg.Rotate(90), FourCorners(marks)], noise=0)[0]
    np.testing.assert_allclose(result.data, np.rot90(noisy[4:25, 6:37]), atol=1e-3)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_moved_layer_is_resampled_onto_the_reference(viewer, unit):
    grid = {"scale": np.array([0.25, 0.22]) * unit, "translate": np.array([5, -9]) * unit}
    reference = viewer.add_labels(
        np.zeros((60, 70), np.uint8), units="um" if unit == 1 else "nm", **grid
    )
    source, at = add_bead(
        viewer, (40, 50), **PLANE, affine=[[0.98, 0.1, 1], [-0.1, 1, 2], [0, 0, 1]]
    )
    world = np.array(source.data_to_world(at)) * unit
    result = assert_lands(viewer, source, OntoLayer(reference), world)
    assert (result.data.shape, result.units) == ((60, 70), reference.units)
    np.testing.assert_allclose(Placement.of(result).matrix, Placement.of(reference).matrix)


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_a_tilted_volume_goes_onto_a_reference_only_as_a_volume(viewer):
    reference = viewer.add_image(
        np.zeros((30, 30, 30)), scale=[0.4] * 3, translate=(1, 4, -13), units="um"
    )
    tilt = [[1, 0, 0.1, 1], [0, 1, 0, 0], [-0.1, 0, 1, 0], [0, 0, 0, 1]]
    source, at = add_bead(viewer, (20, 24, 28), **VOLUME, affine=tilt)
    assert_lands(viewer, source, OntoLayer(reference), source.data_to_world(at))
    with pytest.raises(ValueError, match="as one volume"):
        run_on_layer(viewer, source, OntoLayer(reference), spatial_ndim=2)


def test_a_time_series_goes_onto_a_plane_frame_by_frame(viewer, noisy):
    reference = viewer.add_image(noisy)
    source = viewer.add_image(np.stack([noisy] * 2), scale=(9, 1, 1), translate=(4, 3, -2))
    result = run_on_layer(viewer, source, OntoLayer(reference), noise=0)[0]
    np.testing.assert_array_equal(result.data[1, 3:, :-2], noisy[:-3, 2:])
    assert result.data_to_world((1, 0, 0)) == (13, 0, 0)
    source.translate = (0, 500, 0)
    with pytest.raises(ValueError, match="does not overlap"):
        run_on_layer(viewer, source, OntoLayer(reference))


def test_a_rectified_rectangle_overlays_its_source(viewer):
    source, at = add_bead(viewer, (40, 50), **PLANE)
    corners = [source.data_to_world(p) for p in itertools.product((3.3, 33), (10, 44.6))]
    marks = viewer.add_points(corners, units="um")
    assert_lands(viewer, source, FourCorners(marks), source.data_to_world(at))


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
@pytest.mark.parametrize("kind", ["points", "shapes"])
def test_corners_in_any_order_give_the_homography_of_scikit_image(viewer, kind, order):
    source, at = add_bead(viewer, (40, 50), **PLANE)
    corners = np.array([[3, 5], [4, 45], [36, 46], [35, 4]])
    clicks = np.array([source.data_to_world(corner) for corner in corners])[order] / 2
    marks = getattr(viewer, f"add_{kind}")(
        clicks, scale=(2, 2), units="um", **({"shape_type": "path"} if kind == "shapes" else {})
    )
    result = run_on_layer(viewer, source, FourCorners(marks), noise=0)[0]
    height, width = np.array(result.data.shape) - 1
    square = np.array([[0, 0], [0, width], [height, width], [height, 0]])
    landed = estimate_transform("projective", corners, square)(at)[0]
    assert_lands(viewer, source, FourCorners(marks), result.data_to_world(landed))


def test_among_many_points_the_selected_four_count(viewer, noisy):
    source = viewer.add_image(noisy)
    marks = viewer.add_points([[9, 9], [0, 0], [0, 30], [20, 0], [20, 30]])
    with pytest.raises(ValueError, match="marks 5 corners"):
        run_on_layer(viewer, source, FourCorners(marks))
    marks.selected_data = {1, 2, 3, 4}
    result = run_on_layer(viewer, source, FourCorners(marks), noise=0)[0]
    np.testing.assert_allclose(result.data, noisy[:21, :31], atol=1e-3)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.floats(0.2, 5), min_size=7, max_size=7))
def test_the_world_matrix_is_naparis(numbers):
    placed = {"scale": numbers[:2], "translate": numbers[2:4], "shear": numbers[4:5]}
    affine = [[1, numbers[5], 0], [0, 1, 3], [0, 0, 1]]
    layer = Image(np.zeros((3, 3)), rotate=50 * numbers[6], affine=affine, **placed)
    np.testing.assert_allclose(
        (Placement.of(layer).matrix @ [2, 5, 1])[:2], layer.data_to_world((2, 5))
    )
