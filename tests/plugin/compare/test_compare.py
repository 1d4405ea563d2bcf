import gc
import threading
import weakref

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QFileDialog, QMainWindow

import napari_mixgraph as mg
from napari_mixgraph import evaluation
from napari_mixgraph.plugin.compare._forms import StrengthsForm
from napari_mixgraph.plugin.compare._widget import SWEEP, CompareWidget
from napari_mixgraph.plugin.layers._request import request_of

METHODS = ["joint", "sequential", "separable"]


def _join_jobs():
    for thread in threading.enumerate():
        if thread.name == "mixgraph-task":
            thread.join()


@pytest.fixture
def panel(viewer, qtbot):
    made = CompareWidget(viewer)
    qtbot.addWidget(made.native)
    made.denoiser.value, made.transform.value = mg.Gaussian(), mg.Rotate(20)
    made.varied.value = "methods"
    yield made
    made.close()
    _join_jobs()


@pytest.fixture
def compare(panel, wait):
    def press():
        panel.run_button.native.click()
        wait(lambda: not panel.job.running)
        return panel.job.status.value

    return press


def _export(panel, monkeypatch, path, kind=""):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), kind))
    panel.export_button.native.click()


def test_results_stand_above_their_maps_with_shared_contrast(viewer, panel, compare, noisy):
    source = viewer.add_image(noisy, name="a", scale=(2, 2))
    assert compare() == ""
    layers, grid = viewer.layers, viewer.canvas.grid
    plain = mg.interpolate(noisy, mg.Rotate(20))
    for column, method in enumerate(METHODS):
        result, removed = layers[method], layers[f"{method} removed"]
        expected = mg.denoise_interpolate(noisy, mg.Rotate(20), mg.Gaussian(), method=method)
        np.testing.assert_allclose(result.data, expected, atol=1e-3)
        assert np.corrcoef(removed.data.ravel(), (plain - expected).ravel())[0, 1] > 0.95
        assert grid.position(layers.index(result), layers) == (0, column)
        assert grid.position(layers.index(removed), layers) == (1, column)
        assert removed.contrast_limits == layers["joint removed"].contrast_limits
        level = evaluation.check_removed_noise(noisy, expected, mg.Rotate(20)).level
        assert panel.scores.table["Removed"][column] == f"{level:.0%}"
        assert np.sqrt(np.mean(removed.data[plain != 0] ** 2)) == pytest.approx(level, rel=0.01)
    layers["joint"].contrast_limits = 10, 90
    assert layers["separable"].contrast_limits == [10, 90] != source.contrast_limits
    assert panel.scores.table.row_headers == (*METHODS, "the noise")


def test_a_plane_is_compared_while_a_stack_is_open(viewer, compare, noisy):
    viewer.add_image(np.ones((3, 4, 4)))
    viewer.add_image(noisy)
    assert compare() == ""
    assert viewer.layers["joint"].visible


def test_it_starts_from_the_main_widget_and_sends_a_strength_back(
    viewer, widget, run, noisy, qtbot, wait
):
    viewer.add_image(noisy, name="a")
    widget.transform.value, widget.denoiser.value = mg.Zoom(1.5), mg.NonLocalMeans(5)
    widget.noise.strength.value = 2
    result = run()[0]  # It is selected now, and stands for its source.
    qtbot.addWidget((panel := CompareWidget(viewer)).native)
    panel.run_button.native.click()
    wait(lambda: not panel.job.running)
    assert panel.chosen.choices == ("strength 1.4", "strength 2", "strength 2.8")
    assert panel.chosen.value == "strength 2"
    viewer.layers.selection.active.contrast_limits = 50, 90  # The slider acts on what is seen.
    assert viewer.layers["strength 2.8"].contrast_limits == [50, 90]
    weak = mg.denoise_interpolate(noisy, mg.Zoom(1.5), mg.NonLocalMeans(5), strength=1.4)
    np.testing.assert_allclose(viewer.layers["strength 1.4"].data, weak, atol=1e-3)
    viewer.layers.selection.active = viewer.layers["strength 2.8"]
    assert panel.chosen.value == "strength 2.8"
    panel.scores.table.native.setCurrentCell(0, 1)
    panel.use_button.native.click()
    assert (widget.noise.strength.value, widget.method.choice.value) == (1.4, "auto")
    assert not viewer.canvas.grid.enabled
    assert (viewer.layers.selection.active, result.visible) == (result, True)
    np.testing.assert_allclose(run()[0].data, weak, atol=1e-3)
    panel.close()


def test_its_tab_keeps_its_edits_until_the_main_widget_changes(viewer, widget, panel, noisy, qtbot):
    viewer.add_image(noisy)
    window, docks = QMainWindow(), [QDockWidget(), QDockWidget()]
    window.show()
    for dock, inside in zip(docks, (widget, panel), strict=True):
        dock.setWidget(inside.native)
        window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
    qtbot.waitUntil(lambda: bool(window.tabifiedDockWidgets(docks[0])))

    def go_to(dock):
        dock.raise_()
        qtbot.waitUntil(lambda: not dock.visibleRegion().isEmpty())

    panel.transform.value = mg.Zoom(3)
    for dock in docks:
        go_to(dock)
    assert panel.transform.value == mg.Zoom(3)
    go_to(docks[0])
    widget.transform.value = mg.Rotate(5)
    go_to(docks[1])
    assert panel.transform.value == mg.Rotate(5)
    assert panel.method.choice.value == "auto"
    for inside in (widget, panel):
        inside.native.setParent(None)
    window.close()


def test_the_best_filter_is_offered_and_sent_back(viewer, widget, panel, compare, clean):
    viewer.add_image(clean[:32, :32], name="a")
    panel.varied.value, panel.reference.kind.value = "filters", "self"
    panel.denoiser.value = mg.Gaussian(9)
    for title, box in panel.filters.boxes.items():
        box.value = title in ("Gaussian blur", "Patches, fast")
    assert compare() == ""
    noisy, sigma = viewer.layers["a + noise"].data, panel.reference.added_noise
    expected = mg.denoise_interpolate(noisy, mg.Rotate(20), mg.Gaussian(9), noise=sigma)
    np.testing.assert_allclose(viewer.layers["Gaussian blur"].data, expected, atol=1e-3)
    assert panel.chosen.value == "Patches, fast"
    panel.use_button.native.click()
    assert (widget.denoiser.value, widget.transform.value) == (mg.PatchGraph("fast"), mg.Rotate(20))


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("2 0.5", [0.5, 2]),
        ("0.5,1,1.5", [0.5, 1, 1.5]),
        ("0,5; 1,5", [0.5, 1.5]),
        ("1, 2, 2,", [1, 2]),
        *((bad, None) for bad in ("", "a", "-1 2", "1,2,3", "1 2 3 4 5 6 7")),
    ],
)
def test_strengths_may_be_typed_in_any_usual_way(qtbot, typed, expected):
    qtbot.addWidget((form := StrengthsForm()).native)
    form.listed.value = typed
    if expected is None:
        with pytest.raises(ValueError, match="such as"):
            _ = form.candidates
    else:
        assert [run["strength"] for run in form.candidates.values()] == expected


def test_a_time_lapse_is_compared_with_its_neighbours(viewer, panel, compare, clean):
    viewer.add_image(np.stack([clean[:24, :24]] * 3), name="a", axis_labels=("t", "y", "x"))
    panel.varied.value, panel.strengths.listed.value = "strengths", "1"
    panel.reference.kind.value, panel.reference.sigma.number = "self", 7
    assert compare() == ""
    noisy, result = viewer.layers["a + noise"].data, viewer.layers["strength 1"]
    expected = mg.denoise_interpolate(noisy, mg.Rotate(20), mg.Gaussian(), noise=7, time_axis=0)
    np.testing.assert_allclose(result.data, expected, atol=1e-3)
    np.testing.assert_allclose(request_of(viewer, result).plan().run(), expected, atol=1e-3)


def test_scores_against_a_layer(viewer, panel, compare, noisy, clean, monkeypatch, tmp_path):
    on_input = viewer.add_image(clean)
    on_result = viewer.add_image(mg.interpolate(clean, mg.Rotate(20)))
    viewer.add_image(noisy, name="=a")
    panel.reference.kind.value = "layer"
    assert "Choose a “Clean layer”" in compare()
    for layer, given in ((on_input, "reference"), (on_result, "truth")):
        panel.reference.clean.layer = layer
        assert compare() == ""
        found = evaluation.compare_methods(
            noisy, mg.Rotate(20), mg.Gaussian(), **{given: layer.data}
        )
        assert panel.scores.table["PSNR (dB)"] == [f"{o.psnr:.2f}" for o in found.outcomes.values()]
        error = np.nan_to_num(found.outcomes["joint"].image - found.truth)
        np.testing.assert_allclose(viewer.layers["joint error"].data, error, atol=1e-3)
    assert len(viewer.layers) == 3 + 8  # The second comparison replaced the first.
    _export(panel, monkeypatch, tmp_path / "t.csv")
    assert '"\'=a","joint"' in (tmp_path / "t.csv").read_text("utf-8-sig")


@pytest.mark.parametrize("kind", ["stack", "channels", "rgba", "multiscale", "mosaic"])
def test_noise_is_added_to_the_slice_on_screen(viewer, panel, compare, clean, kind):
    plane = clean[:24, :24]
    stack = np.stack([plane * 0, plane])
    if kind == "rgba":
        viewer.add_image(np.dstack([plane] * 4).astype(np.uint8), name="a", rgb=True)
    elif kind == "multiscale":
        viewer.add_image([da.from_array(plane), da.from_array(plane[::2, ::2])], name="a")
    elif kind == "mosaic":
        viewer.add_image(plane, name="a")
        panel.transform.value = mg.Demosaic()
    else:
        viewer.add_image(stack, name="a", axis_labels=("t" if kind == "stack" else "c", "y", "x"))
        viewer.dims.set_point(0, 1)
        panel.scope.dimensions.value = "separate planes (2-D)"
    panel.methods.boxes["sequential"].value = panel.methods.boxes["separable"].value = False
    panel.reference.kind.value, panel.reference.sigma.number = "self", 7
    assert compare() == ""
    given = viewer.layers["a + noise"].data
    added = given[..., 0] if kind == "rgba" else given.reshape(-1, 24, 24)[-1]
    assert (added - plane).std() == pytest.approx(7, rel=0.15)
    result = viewer.layers["joint"]
    np.testing.assert_allclose(request_of(viewer, result).plan().run(), result.data, atol=1e-3)


def test_clear_restores_the_view_keeps_what_was_renamed_and_frees_the_rest(
    viewer, panel, compare, noisy
):
    source = viewer.add_image(noisy, name="a")
    viewer.scene.camera.zoom = 3
    compare()
    assert viewer.canvas.grid.enabled
    assert not source.visible
    viewer.layers.selection.active = viewer.layers["separable"]
    assert panel.selected.layer is source
    viewer.layers["joint"].name = "best"
    gone = weakref.ref(viewer.layers["sequential"])
    panel.clear_button.native.click()
    assert [layer.name for layer in viewer.layers] == ["a", "best"]
    assert (source.visible, viewer.canvas.grid.enabled, viewer.scene.camera.zoom) == (
        True,
        False,
        3,
    )
    gc.collect()
    assert gone() is None


def test_run_in_the_main_widget_ends_the_comparison(viewer, widget, run, panel, compare, noisy):
    viewer.add_image(noisy)
    widget.denoiser.kind.value = "Gaussian"
    compare()
    result, _ = run()
    assert [layer for layer in viewer.layers if layer.visible] == [result]
    assert (len(viewer.layers), viewer.canvas.grid.enabled) == (3, False)


def test_preview_ends_the_comparison(viewer, widget, panel, compare, wait, noisy):
    source = viewer.add_image(noisy)
    widget.denoiser.kind.value = "Gaussian"
    compare()
    viewer.layers.selection.active = viewer.layers["joint"]
    widget.preview.box.native.click()
    wait(lambda: bool(widget.preview.layers))
    assert list(viewer.layers) == [source, *widget.preview.layers]
    assert not viewer.canvas.grid.enabled


def test_every_channel_is_selected_again_after_a_choice(viewer, widget, panel, compare, noisy):
    channels = viewer.add_image(np.stack([noisy, noisy]), channel_axis=0)
    viewer.layers.select_all()
    compare()
    viewer.layers.selection.active = viewer.layers["joint"]
    panel.use_button.native.click()
    assert widget.selected.images == channels


def test_closing_takes_the_layers_away(viewer, panel, compare, noisy):
    source = viewer.add_image(noisy[:20, :20])
    compare()
    panel.close()
    assert list(viewer.layers) == [source]
    assert source.visible


@pytest.mark.parametrize(
    ("how", "sweeping"), [("cancel", False), ("delete", False), ("close", False), ("delete", True)]
)
def test_an_interrupted_run_adds_nothing(viewer, panel, noisy, qtbot, how, sweeping):
    source = weakref.ref(viewer.add_image(noisy))
    panel.varied.value = SWEEP if sweeping else "strengths"
    panel.run_button.native.click()
    assert panel.job.running
    actions = {"cancel": panel.job.cancel_button.native.click, "delete": viewer.layers.clear}
    actions.get(how, panel.close)()
    _join_jobs()
    qtbot.wait(60)
    assert not panel.job.running
    assert len(viewer.layers) == (how != "delete")
    if how == "delete":
        viewer.add_image(noisy)  # napari's selection holds on to its last layer.
        gc.collect()
        assert source() is None


def test_layers_come_one_at_a_time_and_closing_midway_leaves_none(viewer, panel, noisy, wait):
    source = viewer.add_image(noisy[:20, :20])
    panel.run_button.native.click()
    wait(lambda: len(viewer.layers) > 1)
    assert panel.job.running
    assert not panel.clear_button.enabled
    panel.close()
    assert list(viewer.layers) == [source]
    assert source.visible


def test_it_says_what_is_in_the_way(viewer, panel, compare, noisy):
    assert not panel.run_button.enabled
    assert "Open an image" in panel.heading.value
    viewer.add_image(noisy)
    for box in panel.methods.boxes.values():
        box.value = False
    assert compare() == "Tick at least one method."
    panel.methods.boxes["published"].value = True
    panel.transform.value = mg.Zoom(2)
    assert "enlarges the image" in compare()
    panel.denoiser.value = mg.PatchGraph()
    assert panel.methods.boxes["published"].native.isHidden()
    viewer.add_labels(np.zeros((4, 4), int))
    assert not panel.run_button.enabled


def test_the_sweep_grows_follows_the_theme_and_exports(
    viewer, panel, compare, clean, monkeypatch, tmp_path
):
    viewer.add_image(clean[:30, :30])
    panel.varied.value = SWEEP
    panel.sweep.setup.value = "a"
    panel.sweep.steps.value = 2
    counts, draw = [], evaluation.Sweep.draw

    def counted(sweep, *arguments, **keywords):
        counts.append(sum(map(len, sweep.psnr.values())))
        draw(sweep, *arguments, **keywords)

    monkeypatch.setattr(evaluation.Sweep, "draw", counted)
    assert compare() == ""
    assert counts == list(range(7))
    preset = evaluation.PRESETS[0]
    expected = evaluation.sweep_noise(clean[:30, :30], preset=preset, variances=[0.02, 0.1]).psnr
    (axes,) = panel.plot.figure.axes
    assert {line.get_label(): tuple(line.get_ydata()) for line in axes.lines} == expected
    for theme in ("light", "dark"):
        viewer.theme = theme
        paper, ink = axes.get_facecolor()[0], axes.spines["left"].get_edgecolor()[0]
        assert (paper > ink) == (theme == "light")
    _export(panel, monkeypatch, tmp_path / "s", "SVG drawing (*.svg)")
    assert "<svg" in (tmp_path / "s.svg").read_text("utf-8")
    _export(panel, monkeypatch, tmp_path / "s", "SVG drawing (*.svg)")
    assert "s.svg exists" in panel.job.status.value
    _export(panel, monkeypatch, tmp_path / "nowhere" / "s.csv")
    assert "Choose another file" in panel.job.status.value
