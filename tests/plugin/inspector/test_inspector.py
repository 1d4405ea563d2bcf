import gc
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from napari.utils.interactions import (
    mouse_move_callbacks,
    mouse_press_callbacks,
    mouse_release_callbacks,
)
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow

import napari_mixgraph as mg
from napari_mixgraph.evaluation import inspect_pixel
from napari_mixgraph.plugin import run_on_layer
from napari_mixgraph.plugin.inspector._widget import InspectorWidget

GRAPH = ["denoising edges", "interpolation edges", "input pixels", "output pixels"]


@pytest.fixture
def panel(viewer, qtbot):
    made = InspectorWidget(viewer)
    qtbot.addWidget(made.native)
    made.native.show()
    qtbot.waitUntil(lambda: not made.native.visibleRegion().isEmpty())
    yield made
    made.close()


@pytest.fixture
def click(viewer, panel, wait):
    """Press and release on a pixel of a layer, through napari's own dispatch."""

    class Event(SimpleNamespace):
        @property
        def __wrapped__(self):
            return self

        @__wrapped__.setter
        def __wrapped__(self, later):
            vars(self).update(vars(later))

    def at(layer, pixel, *, dragged=0, cell=(0, 0), waiting=True):
        common = {"position": layer.data_to_world(pixel), "button": 1, "viewbox": cell}
        common |= {"modifiers": (), "is_dragging": True}
        mouse_press_callbacks(viewer, Event(type="mouse_press", pos=np.zeros(2), **common))
        common["pos"] = np.full(2, dragged)
        mouse_move_callbacks(viewer, Event(type="mouse_move", **common))
        mouse_release_callbacks(viewer, Event(type="mouse_release", **common))
        if waiting:
            wait(lambda: not panel.job.running)
        return panel.job.status.value

    return at


@pytest.fixture
def result(viewer, noisy):
    viewer.add_image(noisy, scale=(0.5, 0.5), translate=(7, -3), units=("um", "um"))
    return _run(viewer, mg.Rotate(20), mg.Bilateral())


def _run(viewer, *arguments, **keywords):
    usual = {"method": "joint", "noise": 20, "removed_noise": False}
    return run_on_layer(viewer, None, *arguments, **usual | keywords)[0]


def _names(viewer):
    return [layer.name for layer in viewer.layers]


def test_clicks_draw_the_solvers_graph_on_the_result(viewer, panel, click, result, noisy):
    for pixel in ((40, 45), (22, 50)):
        assert click(result, pixel) == ""
        assert _names(viewer)[2:] == GRAPH
        graph = inspect_pixel(noisy, pixel, mg.Rotate(20), mg.Bilateral(), method="joint", noise=20)
        lines, arrows, inputs, outputs = viewer.layers[2:]
        np.testing.assert_array_equal(outputs.data, graph.output_points)
        assert outputs.data_to_world(pixel) == result.data_to_world(pixel)
        assert outputs.size.argmax() == graph.index
        rows = {tuple(point): row for row, point in enumerate(graph.output_points)}
        drawn = [graph.undirected[rows[*start], rows[*start + step]] for start, step in lines.data]
        np.testing.assert_allclose(lines.features["weight"], drawn)
        strongest = np.sort(abs(np.triu(graph.undirected)), axis=None)[-panel.lines.value :]
        np.testing.assert_allclose(np.abs(drawn), strongest)
        negative = arrows.features["weight"].to_numpy() < 0
        assert negative.any()
        np.testing.assert_array_equal(arrows.edge_color[:, 2] > arrows.edge_color[:, 0], negative)
        for axes, weights in zip(panel.plot.figure.axes, graph.weights.values(), strict=False):
            np.testing.assert_allclose(axes.images[0].get_array().ravel(), weights)
    panel.view.value = "pixel"
    assert len(arrows.data) == 16
    assert arrows.features["weight"].sum() == pytest.approx(1)
    assert {*map(tuple, arrows.data[:, 0])} <= {*map(tuple, inputs.data)}


def test_the_group_of_a_colour(viewer, panel, click, noisy):
    viewer.add_image(np.dstack([noisy, noisy + 500, noisy])[:40, :40], rgb=True)
    result = _run(viewer, mg.Rotate(20), method="separable")
    click(result, (25, 25))
    assert "is separable" in panel.remark.value
    # The denoiser's edges join input pixels, which lie between those of the rotated result.
    starts, inputs = viewer.layers["denoising edges"].data[:, 0], viewer.layers["input pixels"].data
    assert {*map(tuple, starts)} <= {*map(tuple, inputs)}
    sources = mg.transform_points(panel.drawing.graph.denoised_points, mg.Rotate(20), (40, 40))
    np.testing.assert_allclose(inputs[: len(sources)], sources, atol=1e-6)
    panel.view.value = "group"
    corners = mg.transform_points(panel.drawing.graph.group - 0.5, mg.Rotate(20), (40, 40))
    drawn = [shape[0] for shape in viewer.layers["similar patches"].data]
    np.testing.assert_allclose(drawn[::-1], corners, atol=1e-4)
    red = panel.drawing.graph.estimate
    panel.channel.value = 1
    assert panel.job.running
    click(result, (25, 25))
    assert panel.drawing.graph.estimate == pytest.approx(red + 500, abs=20)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_stack_is_inspected_at_the_slice_that_was_clicked(viewer, panel, click, noisy, ndim):
    stack = noisy[:16, :16] + 1000 * np.arange(7)[:, None, None]
    viewer.add_image(stack)
    result = _run(viewer, None, mg.Gaussian(), spatial_ndim=ndim)
    assert click(result, (3, 8, 9)) == ""
    graph = panel.drawing.graph
    assert viewer.layers["output pixels"].data[graph.index].tolist() == [3, 8, 9]
    assert graph.estimate == pytest.approx(result.data[3, 8, 9], abs=100)


def test_a_click_in_the_grid_takes_that_cell_and_clear_goes_back(viewer, panel, click, result):
    above = _run(viewer, mg.Rotate(20), mg.Gaussian())
    grid = viewer.canvas.grid
    grid.enabled = True
    click(result, (40, 45), cell=grid.position(1, viewer.layers))
    assert result.name in panel.heading.value
    assert (grid.enabled, above.visible) == (False, False)
    panel.clear_button.native.click()
    assert (grid.enabled, above.visible, len(viewer.layers)) == (True, True, 3)


def test_it_says_what_to_do(viewer, panel, click, result):
    assert "Click on a result" in panel.heading.value
    assert click(result, (40, 45), dragged=30) == ""
    assert "no result here" in click(result, (-20, -20))
    assert "off the image" in click(result, (0, 0))
    del viewer.layers[0]
    assert "has gone. Run again" in click(result, (40, 45))
    assert list(viewer.layers) == [result]
    viewer.layers.clear()
    assert "Make a result" in panel.heading.value


@pytest.mark.parametrize("waiting", [True, False])
def test_closing_leaves_no_layer_and_no_callback(viewer, panel, click, result, qtbot, waiting):
    before = _names(viewer)
    click(result, (40, 45), waiting=waiting)
    panel.close()
    click(result, (40, 45))
    qtbot.wait(100)
    assert _names(viewer) == before
    assert not any("Inspector" in repr(callback) for callback in viewer.mouse_drag_callbacks)


@pytest.mark.parametrize("everything", [False, True])
def test_the_graph_goes_with_its_result(viewer, panel, click, noisy, wait, everything):
    viewer.add_image(noisy)
    result = weakref.ref(_run(viewer, None, mg.Gaussian()))
    click(result(), (40, 45))
    viewer.layers.selection.active = result()
    if everything:
        viewer.layers.select_all()
    viewer.layers.remove_selected()
    wait(lambda: len(viewer.layers) == (not everything))
    viewer.layers.selection.clear()  # napari's selection remembers the last layer that it deleted.
    gc.collect()
    assert result() is None


def test_a_second_dock_becomes_a_tab_of_the_first(viewer, qtbot):
    window, panels = QMainWindow(), [InspectorWidget(viewer) for _ in range(2)]
    qtbot.addWidget(window)
    window.show()
    docks = [QDockWidget() for _ in panels]
    for dock, panel in zip(docks, panels, strict=True):
        dock.setWidget(panel.native)
        window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
    qtbot.waitUntil(lambda: window.tabifiedDockWidgets(docks[0]) == docks[1:])
    for panel in panels:
        panel.close()
