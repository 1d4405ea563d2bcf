"""A gate holds the source's chunks back, so a viewer that waited for them would never return."""

import gc
import threading
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.settings import get_settings
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QPushButton

import napari_mixgraph as mg
from napari_mixgraph.plugin import run_on_layer
from napari_mixgraph.plugin.background import _chunks, _napari, _slicing, with_dialog
from napari_mixgraph.plugin.layers._writer import saving

PLAIN = {"noise": 0, "removed_noise": False}


class Gated:
    """A lazy stack that notes which planes are read, and gives them only while it is open."""

    def __init__(self, stack):
        self.stack, self.reads, self.gate, self.error = stack, [], threading.Event(), None
        self.entered = threading.Event()
        chunks = ((1,) * len(stack), *((size,) for size in stack.shape[1:]))
        self.lazy = da.map_blocks(
            self.read, chunks=chunks, meta=stack[:0], name=f"gated-{id(self)}"
        )

    def read(self, block_id=None):
        self.entered.set()
        assert self.gate.wait(60), "The interface's thread waited for a chunk."
        if self.error:
            raise self.error
        self.reads.append(block_id[0])
        return self.stack[block_id[0]][None]


@pytest.fixture
def gated(noisy):
    source = Gated(np.stack([noisy + 10 * plane for plane in range(6)]))
    yield source
    source.gate.set()
    for thread in threading.enumerate():
        if thread.name == "mixgraph-task":
            thread.join()


def run(viewer, data, **keywords):
    source = viewer.add_image(data, visible=False, contrast_limits=(0, 255))
    viewer.dims.set_current_step(0, 0)
    return run_on_layer(viewer, source, mg.Rotate(90), **{**PLAIN, **keywords})


def drawn(layer):
    return layer._slice.image.raw


def assert_draws(layer, plane, wait):
    wait(lambda: layer.loaded and np.isfinite(drawn(layer)).all() and drawn(layer).any())
    np.testing.assert_allclose(drawn(layer), np.rot90(plane), atol=1e-3)


def test_the_viewer_never_waits_and_draws_the_last_plane_asked_for(viewer, gated, wait):
    (result,) = run(viewer, gated.lazy)
    wait(gated.entered.is_set)
    for plane in range(1, 6):
        viewer.dims.set_current_step(0, plane)
    assert not result.loaded
    assert np.isnan(drawn(result)).all()
    gated.gate.set()
    assert_draws(result, gated.stack[5], wait)
    assert gated.reads == [0, 5]  # The planes that the slider only passed were given up.


def test_what_was_computed_is_kept_and_shared_with_the_map(viewer, gated, wait):
    gated.gate.set()
    result, removed = run(viewer, gated.lazy, denoiser=mg.Gaussian(), noise=20, removed_noise=True)
    for plane in (0, 1):
        viewer.dims.set_current_step(0, plane)
        wait(lambda: result.loaded)
    gated.reads.clear()
    viewer.dims.set_current_step(0, 0)
    assert result.loaded
    assert not gated.reads
    np.testing.assert_array_equal(drawn(result), result.data[0])
    result.visible = False
    viewer.dims.set_current_step(0, 4)
    removed.visible = True
    wait(lambda: removed.loaded)
    result.visible = True
    assert result.loaded


def test_saving_computes_only_what_was_not_viewed(viewer, gated, wait, tmp_path):
    gated.gate.set()
    (result,) = run(viewer, gated.lazy)
    wait(lambda: result.loaded)
    gated.reads.clear()
    saving(tmp_path / "a.ome.tif", [result])(lambda share: None)
    assert set(gated.reads) == {1, 2, 3, 4, 5}
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.ome.tif"), result.data)


def test_scripts_get_true_pixels_while_the_canvas_is_still_blank(viewer, gated):
    (result,) = run(viewer, gated.lazy)
    assert isinstance(result.data, da.Array)
    assert not result.loaded
    threading.Timer(0.05, gated.gate.set).start()
    assert result.get_value((0, 5, 7)) == pytest.approx(np.rot90(gated.stack[0])[5, 7], abs=1e-3)
    np.testing.assert_allclose(np.asarray(result.data), np.rot90(gated.stack, 1, (1, 2)), atol=1e-3)


def test_the_cache_is_bounded_and_a_larger_view_is_still_finished(viewer, gated, wait, monkeypatch):
    cache = _chunks.ChunkCache(2 * gated.stack[0].nbytes)
    for module in (_chunks, _slicing):
        monkeypatch.setattr(module, "CACHE", cache)
    gated.gate.set()
    viewer.dims.ndisplay = 3
    run(viewer, gated.lazy)
    wait(lambda: viewer.layers[-1].loaded)
    expected = np.rot90(gated.stack, 1, (1, 2))
    np.testing.assert_allclose(drawn(viewer.layers[-1]), expected, atol=1e-3)
    assert cache.size == cache.limit
    viewer.layers.pop()
    wait(lambda: gc.collect() >= 0 and cache.size == 0)


@pytest.mark.parametrize("leave", ["hide", "remove"])
def test_a_layer_that_is_not_seen_is_not_computed(viewer, gated, wait, leave):
    viewer.dims.ndisplay = 3
    (result,) = run(viewer, gated.lazy)
    wait(gated.entered.is_set)
    if leave == "hide":
        result.visible = False
    else:
        viewer.layers.remove(result)
    gated.gate.set()
    for thread in threading.enumerate():
        if thread.name == "mixgraph-task":
            thread.join()
    assert len(gated.reads) == 1


def test_a_multiscale_plane_is_not_waited_for(viewer, gated, wait):
    levels = [gated.lazy[0], gated.lazy[0, ::2, ::2]]
    (result,) = run(viewer, levels)
    assert not result.loaded
    gated.gate.set()
    assert_draws(result, gated.stack[0, ::2, ::2], wait)


def test_a_chunk_that_fails_is_reported(viewer, gated, wait, monkeypatch):
    errors = []
    manager = type(_slicing.notification_manager)
    monkeypatch.setattr(manager, "receive_error", lambda _, *details: errors.append(details[1]))
    gated.error = OSError("The disk has gone.")
    (result,) = run(viewer, gated.lazy)
    gated.gate.set()
    wait(lambda: bool(errors))
    assert errors == [gated.error]
    assert result.get_value((0, 5, 7)) is None


@pytest.mark.parametrize("experimental", [False, True])
def test_a_window_gets_the_plane_and_its_screenshot_waits_for_it(
    make_napari_viewer, gated, wait, experimental
):
    viewer = make_napari_viewer(show=True)
    get_settings().experimental.async_ = experimental
    (result,) = run(viewer, gated.lazy)
    viewer.dims.set_current_step(0, 2)
    threading.Timer(0.05, gated.gate.set).start()
    assert viewer.screenshot(flash=False)[..., :3].mean() > 10
    viewer.dims.set_current_step(0, 3)
    wait(lambda: result.loaded and np.allclose(drawn(result), np.rot90(gated.stack[3]), atol=1e-3))


def test_the_dialog_of_a_long_save_can_cancel_it(qtbot):
    def endless(progress):
        while True:
            progress(0.5)
            threading.Event().wait(0.01)

    QTimer.singleShot(0, lambda: QApplication.activeModalWidget().findChild(QPushButton).click())
    with pytest.raises(InterruptedError, match="Cancelled"):
        with_dialog(endless, "Saving…")
    assert with_dialog(lambda progress: threading.Event().wait(0.2) or 7, "Saving…") == 7


@pytest.mark.parametrize("dtype", ["", "uint8"])
def test_the_source_stays_in_view_until_the_tiles_arrive(viewer, widget, gated, wait, dtype):
    gated.gate.set()
    source = viewer.add_image(gated.lazy, contrast_limits=(0, 255))
    widget.denoiser.kind.value, widget.advanced.dtype.value = "Gaussian", dtype
    viewer.layers.events.inserted.connect(lambda _: gated.gate.clear())
    widget.run_button.native.click()
    wait(lambda: "Computing what is on screen… 0%" in widget.job.status.value)
    result = viewer.layers[1]
    assert source.visible
    assert result.opacity == 0 if dtype else np.isnan(drawn(result)).all()
    gated.gate.set()
    wait(lambda: "computed as you browse" in widget.job.status.value)
    assert (source.visible, result.opacity) == (False, 1)
    assert drawn(result).std() > 10


def test_resetting_the_contrast_waits_for_the_pixels(viewer, gated):
    (result,) = run(viewer, gated.lazy)
    threading.Timer(0.05, gated.gate.set).start()
    result.reset_contrast_limits()
    assert result.contrast_limits == pytest.approx(
        [gated.stack[0].min(), gated.stack[0].max()], 1e-3
    )


def test_pictures_of_a_multiscale_result_show_it(make_napari_viewer):
    viewer = make_napari_viewer(show=True)
    flat = da.full((1200, 1200), 200, dtype="float32", chunks=400)
    source = viewer.add_image([flat, flat[::4, ::4]], visible=False, contrast_limits=(0, 255))
    run_on_layer(viewer, source, **PLAIN)
    roi = np.array([[10, 10], [10, 60], [60, 60], [60, 10]])
    pictures = viewer.export_rois([roi])
    viewer.scene.camera.center, viewer.scene.camera.zoom = (1100, 1100), 8
    pictures += [viewer.screenshot(flash=False), viewer.export_figure(flash=False)]
    for picture in pictures:
        assert np.mean(picture[..., :3] == 200) > 0.9


@pytest.mark.parametrize(
    ("members", "at"),
    [
        (members, at)
        for members in ("LAYER_MEMBERS", "WINDOW_MEMBERS", "REQUEST_FIELDS")
        for at in range(len(getattr(_napari, members)))
    ],
)
def test_without_a_private_member_of_napari_the_layer_is_plain_dask(
    viewer, gated, monkeypatch, members, at
):
    names = list(getattr(_napari, members))
    names[at] += "_renamed"
    monkeypatch.setattr(_napari, members, tuple(names))
    if members == "WINDOW_MEMBERS":
        window = SimpleNamespace(
            _qt_viewer=SimpleNamespace(canvas=SimpleNamespace(screenshot=print))
        )
        monkeypatch.setattr(type(viewer), "window", window, raising=False)
    gated.gate.set()
    (result,) = run(viewer, gated.lazy)
    assert result.loaded
    np.testing.assert_allclose(drawn(result), np.rot90(gated.stack[0]), atol=1e-3)
