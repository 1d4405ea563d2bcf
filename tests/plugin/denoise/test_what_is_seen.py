"""A run follows what the user sees, and its result is shown where it belongs."""

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication

import napari_mixgraph as mg
from napari_mixgraph.io.images import describe_file
from napari_mixgraph.plugin import FourCorners, OntoLayer, run_on_layer
from napari_mixgraph.plugin.layers._calibration import calibration_of
from napari_mixgraph.plugin.layers._writer import saving

MATRIX = [[1.04, 0, -4], [0, 1.04, 3], [0, 0, 1]]
SHAPE = (40, 50)


def bead(at, shape=SHAPE, width=1.5):
    distance = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - at, axis=-1)
    return (1000 * np.exp(-((distance / width) ** 2) / 2)).astype(np.float32)


def centre(data):
    return np.average(np.indices(data.shape).reshape(data.ndim, -1), 1, data.flat)


def world(layer):
    """Where the one bead of a layer is shown."""
    return np.array(layer.data_to_world(centre(layer.data)))


def drag(layer, shift):
    """Move a layer as napari's transform mode does."""
    matrix = np.eye(layer.ndim + 1)
    matrix[-3:-1, -1] = shift
    layer.affine = matrix @ layer.affine.affine_matrix


@pytest.fixture
def plain(quick):
    quick.noise.strength.value, quick.maps.removed.value = 0, False
    return quick


@pytest.fixture
def saved(open_file, tmp_path):
    """Open an array from an OME-TIFF with these pixel sizes, as napari's own reader does."""

    def opened(name, data, sizes, **more):
        axes = "ZYX"[-data.ndim :]
        metadata = {f"PhysicalSize{axis}": size for axis, size in zip(axes, sizes, strict=True)}
        tifffile.imwrite(
            tmp_path / f"{name}.ome.tif", data, metadata={"axes": axes} | metadata | more
        )
        return open_file(tmp_path / f"{name}.ome.tif")

    return opened


def test_a_matrix_registers_and_the_two_save_as_channels(viewer, plain, run, tmp_path):
    placed = {"scale": (0.2, 0.2), "translate": (3, 4), "units": "um"}
    fixed = viewer.add_image(bead((MATRIX @ np.array([22, 30, 1]))[:2]), **placed)
    viewer.add_image(bead((22, 30)), **placed)
    plain.transform.kind.value = "Matrix or homography"
    plain.transform.page.rows.value = "1.04 0 -4\n0 1.04 3\n0 0 1"
    (result,) = run()
    np.testing.assert_allclose(world(result), world(fixed), atol=0.002)
    saving(tmp_path / "both.ome.tif", [fixed, result])(lambda _: None)
    assert describe_file(tmp_path / "both.ome.tif", (2, *SHAPE)).spacing("YX") == (0.2, 0.2)
    assert mg.Recipe.from_dict(result.metadata["mixgraph"]["recipe"]).transform == (
        mg.Registration(MATRIX)
    )
    plain.load(mg.Recipe(mg.Affine(MATRIX), strength=0))  # A released recipe keeps its meaning.
    np.testing.assert_allclose(run()[0].scale, 0.2 / 1.04)


def test_a_matrix_onto_a_reference_is_kept_in_recipes_and_scripts(viewer, plain, run):
    fixed = viewer.add_image(
        bead((36, 55), (70, 90)), scale=(200, 200), translate=(9, 9), units="nm"
    )
    source = viewer.add_image(bead((20, 26)), scale=(0.5, 0.5), units="um")
    plain.transform.value = OntoLayer(fixed, [[2, 0, -4], [0, 2, 3]])
    assert plain.transform.kind.value == "Matrix or homography"
    plain.menu.copy.trigger()
    (result,) = run()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    recipe = mg.Recipe.from_dict(result.metadata["mixgraph"]["recipe"])
    again = run_on_layer(viewer, source, recipe.transform, noise=0)[0]
    for layer, unit in ((result, 1), (names["layers"][0], 1), (again, 1000)):
        np.testing.assert_allclose(world(layer) * unit, world(fixed), atol=1)
        np.testing.assert_allclose(np.multiply(calibration_of(layer).scale, unit), 200)


def test_a_binned_file_fills_the_field_of_a_finer_one(viewer, plain, run, saved):
    fine = saved("fine", bead((30, 44), (80, 100), 3), (0.2, 0.2))
    binned = saved("binned", bead((15, 22)), (0.4, 0.4))
    plain.transform.value = OntoLayer(fine)
    for _ in range(2):
        (result,) = run()
        for layer in (result, binned, fine):
            np.testing.assert_allclose(world(layer), (6, 8.8), atol=0.01)


def test_a_file_that_was_resized_by_hand_is_taken_as_it_is_shown(viewer, saved):
    fine = saved("fine", bead((30, 44), (80, 100), 3), (0.2, 0.2))
    binned = saved("binned", bead((15, 22)), (0.4, 0.4))
    binned.affine = np.diag([2, 2, 1])
    result = run_on_layer(viewer, binned, OntoLayer(fine), noise=0)[0]
    np.testing.assert_allclose(centre(result.data), (30, 44), atol=0.02)
    assert (tuple(binned.scale), tuple(fine.scale)) == ((1, 1), (1, 1))


def test_a_run_leaves_a_stack_at_its_true_proportions(viewer, plain, run, saved):
    shape, position = (9, 20, 24), {"PositionX": [700.0] * 9, "PositionY": [-50.0] * 9}
    other = viewer.add_image(np.zeros((7, 7)))
    stack = saved("stack", bead((4, 10, 12), shape, 1), (0.6, 0.2, 0.2), Plane=position)
    mask, spot = viewer.add_image(stack.data / 2), viewer.add_points([[4, 10, 12]])
    origin = calibration_of(stack).translate
    viewer.dims.set_current_step(0, 6)
    viewer.layers.selection = {stack}
    plain.transform.kind.value = "Make isotropic"
    for said in (True, False):
        (result,) = run()
        assert ("Put the file's pixel sizes on" in plain.job.status.value) == said
        np.testing.assert_allclose(result.scale, 0.2)
        for place in (*map(world, (stack, mask, result)), spot.data_to_world(spot.data[0])):
            np.testing.assert_allclose(place, (2.4, 2, 2.4), atol=0.01)
        assert viewer.dims.point[0] == pytest.approx(3.6, abs=0.11)
        # The file still gets the stage's position, and a folder each file's own sizes.
        np.testing.assert_allclose(calibration_of(result).translate, np.add(origin, (-0.2, 0, 0)))
        assert "from the file" in plain.scope.calibration.summary.value
        assert "isotropic" in result.name
    assert tuple(other.scale) == (1, 1)


def test_square_pixels_are_left_as_they_are_shown(viewer, plain, run, saved):
    plane = saved("plane", bead((9, 9)), (0.2, 0.2))
    run()
    assert tuple(plane.scale) == (1, 1)


@pytest.mark.parametrize(
    "first", [mg.Rotate(30), mg.Homography([[1, 0, 1], [0, 1, 0], [4e-3, 0, 1]])]
)
def test_what_is_drawn_on_a_result_is_not_moved_twice(viewer, plain, run, first):
    viewer.add_image(bead((12, 36)), scale=(0.5, 0.5))
    plain.transform.value = first
    (turned,) = run()
    drag(turned, (3, -2))
    spot = viewer.add_points()
    spot.add(world(turned))
    paint = viewer.add_labels(np.zeros((90, 90), np.uint8), scale=(0.4, 0.4), translate=(-5, -5))
    paint.data_setitem(
        tuple(np.nonzero(bead(paint.world_to_data(world(turned)), (90, 90)) > 200)), 1
    )
    viewer.layers.selection = {turned, spot, paint}
    assert "as drawn on a result" in plain.heading.value
    for angle in (30, -70):
        plain.transform.value = mg.Rotate(angle)
        plain.menu.copy.trigger()
        result, points, labels = run()
        np.testing.assert_allclose(points.data_to_world(points.data[0]), world(result), atol=0.03)
        np.testing.assert_allclose(world(labels), world(result), atol=0.2)
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_array_equal(names["layers"][1].data, points.data)


def test_points_of_the_source_stay_its_own_and_carried_ones_keep_their_edits(viewer, plain, run):
    source, spot = viewer.add_image(bead((12, 36))), viewer.add_points([[12, 36]])
    viewer.layers.selection = {source}
    plain.transform.value = mg.Rotate(30)
    viewer.layers.selection = {*run(), spot}  # The points were left behind, and are added now.
    result, carried = run()
    carried.add(carried.data[0])
    plain.transform.value = mg.Rotate(-50)
    for _ in range(2):
        earlier, (result, points) = result, run()
        np.testing.assert_allclose(points.data, [centre(result.data)] * 2, atol=0.05)
        viewer.layers.remove(earlier)


def test_points_on_a_stabilised_film_go_back_with_their_own_frame(viewer, plain, run):
    shifts = [(0, 0), (3, -4), (6, 5)]
    viewer.add_image(np.stack([bead(np.add((18, 25), shift)) for shift in shifts]))
    drift = mg.Drift([[[1, 0, -y], [0, 1, -x], [0, 0, 1]] for y, x in shifts])
    plain.load(mg.Recipe(drift, strength=0, time_axis=0))
    (steady,) = run()
    spots = viewer.add_points([[frame, *centre(steady.data[frame])] for frame in range(3)])
    viewer.layers.selection = {steady, spots}
    np.testing.assert_allclose(run()[1].data, spots.data, atol=1e-6)


def test_corners_and_bad_pixels_are_marked_on_a_result(viewer, plain, run, noisy):
    noisy[10, 20] = 1e5
    viewer.add_image(noisy)
    plain.advanced.inputs["hot_pixels"].value, plain.transform.value = False, mg.Rotate(90)
    (turned,) = run()
    bad = viewer.add_labels((turned.data > 1e4).astype(np.uint8), translate=turned.translate)
    corners = [turned.data_to_world(at) for at in ([40, 2], [40, 30], [60, 2], [60, 30])]
    plain.transform.value, plain.noise.missing.layer = FourCorners(viewer.add_points(corners)), bad
    viewer.layers.selection = {turned}
    expected, found = noisy[2:31, 11:32], run()[0].data
    assert found.max() < 400
    np.testing.assert_allclose(found[expected < 1e4], expected[expected < 1e4], atol=1e-2)


@pytest.mark.parametrize(
    ("first", "before", "after"),
    [
        (None, [], []),
        (mg.Rotate(25), [], []),
        (mg.Rotate(25), [mg.Rotate(25)], []),
        (mg.Rotate(25), [mg.Zoom(2)], []),
        (None, [], [mg.Zoom(2)]),
        (None, [], [mg.Rotate(180)]),
    ],
    ids=repr,
)
def test_a_dragged_result_goes_onto_the_reference_where_it_lies(
    viewer, plain, run, first, before, after
):
    fixed = viewer.add_image(np.zeros((61, 71)), translate=(-5, -5))
    viewer.add_image(bead((12, 36)))
    plain.transform.value = first
    (moved,) = run()
    drag(moved, (7, -9))
    turned = after == [mg.Rotate(180)]
    expected = 2 * np.array((25, 30)) - world(moved) if turned else world(moved)
    plain.transform.value = [*before, OntoLayer(fixed), *after]
    for _ in range(2):  # Again, with the new result selected.
        np.testing.assert_allclose(world(run()[0]), expected, atol=0.03)


def test_points_over_two_results_belong_to_either(viewer, plain, run):
    sources = [viewer.add_image(bead((12, 36)), blending="additive") for _ in range(2)]
    plain.transform.value, results = mg.Rotate(40), []
    for source in sources:
        viewer.layers.selection = {source}
        results += run()
    spot = viewer.add_points([world(results[0])])
    viewer.layers.selection = {results[0], spot}
    result, points = run()
    np.testing.assert_allclose(points.data_to_world(points.data[0]), world(result), atol=0.03)


def test_a_film_on_the_grid_of_a_plane_keeps_its_frames(
    viewer, plain, run, saved, open_file, tmp_path
):
    fine = saved("fine", bead((30, 44), (80, 100), 3), (0.2, 0.2))
    metadata = {"axes": "TYX", "finterval": 2.5, "unit": "um"}
    frames = np.stack([bead((15, 22))] * 3)
    tifffile.imwrite(
        tmp_path / "film.tif", frames, imagej=True, resolution=(2.5, 2.5), metadata=metadata
    )
    film = open_file(tmp_path / "film.tif")
    plain.transform.value = OntoLayer(fine)
    for layer in (*run(), film):
        np.testing.assert_allclose(world(layer), (2.5, 6, 8.8), atol=0.01)
