import gc
import threading
import weakref

import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

import napari_mixgraph as mg
from napari_mixgraph import evaluation
from napari_mixgraph.plugin.compare._widget import CompareWidget
from napari_mixgraph.plugin.layers._request import request_of

METHODS = ["joint", "sequential", "separable"]


def _join_jobs():
    for thread in threading.enumerate():
        if thread.name == "mixgraph-job":
            thread.join()


@pytest.fixture
def panel(viewer, qtbot):
    made = CompareWidget(viewer)
    qtbot.addWidget(made.native)
    made.denoiser.value = mg.Gaussian()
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
        np.testing.assert_allclose(removed.data, plain - expected, atol=1e-3)
        assert grid.position(layers.index(result), layers) == (0, column)
        assert grid.position(layers.index(removed), layers) == (1, column)
        assert removed.contrast_limits == layers["joint removed"].contrast_limits
        level = evaluation.check_removed_noise(noisy, expected, mg.Rotate(20)).level
        assert panel.scores.table["Removed"][column] == f"{level:.0%}"
    layers["joint"].contrast_limits = 10, 90
    assert layers["separable"].contrast_limits == [10, 90] != source.contrast_limits
    assert panel.scores.table.row_headers == (*METHODS, "noise model")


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
    assert panel.active.layer is source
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
    panel.sweeping.value = sweeping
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
    panel.sweeping.value = True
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
