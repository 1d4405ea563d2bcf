"""What may happen while work runs in the background."""

import gc
import os
import subprocess
import sys
import threading
import weakref

import numba
import pytest

from napari_mixgraph.plugin.controls import _job
from napari_mixgraph.plugin.controls._time_left import TimeLeft
from napari_mixgraph.plugin.denoise import _widget
from napari_mixgraph.plugin.layers._run import compute_run


class Gate:
    """Holds the widget's run halfway, reporting progress, until it is opened or cancelled."""

    def __init__(self):
        self.opened, self.left, self.completed = threading.Event(), threading.Event(), False

    def __call__(self, run, progress):
        try:
            while not self.opened.wait(0.002):
                progress(0.5)
            self.completed = True
            return compute_run(run, progress)
        finally:
            self.left.set()


@pytest.fixture
def gate(monkeypatch):
    monkeypatch.setattr(_widget, "compute_run", gate := Gate())
    yield gate
    gate.opened.set()


def start(widget, wait):
    widget.run_button.native.click()
    wait(lambda: widget.job.bar.value == widget.job.bar.max / 2)
    assert not widget.run_button.enabled


def test_cancel_stops_the_work_and_leaves_no_layer(viewer, widget, gate, wait, run, noisy):
    viewer.add_image(noisy)
    start(widget, wait)
    widget.job.cancel_button.native.click()
    wait(gate.left.is_set)
    assert not gate.completed
    assert (len(viewer.layers), widget.job.status.value) == (1, "Cancelled.")
    gate.opened.set()
    assert len(run()) == 2


def test_deleting_the_layer_cancels_and_frees_it(viewer, widget, gate, wait, noisy):
    layer = weakref.ref(viewer.add_image(noisy.copy(), name="doomed"))
    pixels = weakref.ref(layer().data)
    start(widget, wait)
    viewer.layers.pop()
    wait(gate.left.is_set)
    assert "“doomed” was deleted" in widget.job.status.value
    wait(lambda: not any(thread.name == "mixgraph-task" for thread in threading.enumerate()))
    viewer.add_points()  # napari itself remembers the layer that was selected last.
    gc.collect()
    assert (layer(), pixels(), len(viewer.layers)) == (None, None, 1)


def test_renaming_the_layer_or_selecting_another_does_no_harm(viewer, widget, gate, wait, noisy):
    source = viewer.add_image(noisy)
    start(widget, wait)
    source.name = "renamed"
    viewer.add_points()
    gate.opened.set()
    wait(lambda: not widget.job.running)
    assert viewer.layers[2].data.std() < noisy.std()
    assert widget.selected.images == [source]


@pytest.mark.parametrize("what", ["dock", "viewer"])
def test_closing_during_a_run(make_napari_viewer, gate, wait, qtbot, noisy, what):
    viewer = make_napari_viewer()
    viewer.add_image(noisy)
    widget = _widget.DenoiseWidget(viewer)
    dock = viewer.window.add_dock_widget(widget)
    start(widget, wait)
    widget.preview.box.value = True
    wait(lambda: len(viewer.layers) == 2)
    if what == "dock":
        dock.destroyOnClose()
    else:
        viewer.close()
    wait(gate.left.is_set)
    gone = weakref.ref(widget)
    del widget, dock
    qtbot.wait(50)
    gc.collect()
    assert not gate.completed
    assert len(viewer.layers) == (what == "dock")
    assert gone() is None


def test_a_fault_in_the_work_is_reported_and_frees_the_button(
    viewer, widget, run, noisy, monkeypatch
):
    def fail(*_, **__):
        raise RuntimeError("broken")

    reported = []
    monkeypatch.setattr(_widget, "compute_run", fail)
    monkeypatch.setattr(_job.notification_manager, "receive_error", lambda *a: reported.append(a))
    viewer.add_image(noisy)
    assert run() == []
    assert "RuntimeError: broken" in widget.job.status.value
    assert len(reported) == 1
    assert widget.run_button.enabled


def test_a_result_that_was_overtaken_is_dropped(widget, wait):
    results, made = [], threading.Event()

    def stale(progress):
        yield "stale"
        made.set()

    widget.job.start(stale, results.append)
    made.wait()
    widget.job.start(lambda _: "fresh", results.append)
    wait(lambda: not widget.job.running)
    assert results == ["fresh"]


def test_the_status_line_says_when_a_kernel_is_being_compiled(widget, wait):
    seen = threading.Event()

    def slow_to_compile():
        """A function whose typing lasts until the status line has been read."""

    @numba.extending.overload(slow_to_compile)
    def _():
        seen.wait()
        return lambda: 7

    def ours():
        return slow_to_compile()

    ours.__module__ = _job.__name__
    results = []
    widget.job.start(lambda _: numba.njit(ours)(), results.append)
    try:
        wait(lambda: widget.job.status.value == _job.COMPILING)
    finally:
        seen.set()
    wait(lambda: not widget.job.running)
    assert (results, widget.job.status.value) == ([7], "")


def test_the_time_left_follows_the_pace_and_leaves_out_the_start():
    clock = TimeLeft()
    assert [clock.words(0, now) for now in (0, 100)] + [clock.words(0.1, 100)] == ["", "", ""]
    assert clock.words(0.2, 105) == "About 40 s left."
    assert clock.words(0.3, 300) == "About 23 min left."
    clock.words(0.301, 600)
    assert clock.words(0.302, 900) == "About 58.2 h left."


def test_a_long_run_shows_the_time_left(viewer, widget, gate, wait, noisy, monkeypatch):
    monkeypatch.setattr(TimeLeft, "words", lambda _, share, now: f"{share} left.")
    viewer.add_image(noisy)
    start(widget, wait)
    assert widget.job.status.value == "Working… 0.5 left."
    widget.job.cancel()


TWO_RUNS = """
import sys, numba, numpy as np
import napari_mixgraph.plugin
assert "qtpy.QtWidgets" not in sys.modules, "run_on_layer must need no Qt"
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication
from napari_mixgraph.plugin.denoise._widget import DenoiseWidget

app, viewer = QApplication([]), ViewerModel()
widgets = [DenoiseWidget(viewer), DenoiseWidget(viewer)]
labels = np.arange(64 * 64).reshape(64, 64)
viewer.add_labels(labels)  # napari compiles its own parallel kernel now, not during the runs.
viewer.add_image(np.random.default_rng(0).normal(100, 20, (160, 160)))
for widget in widgets:
    widget.run_button.native.click()
while any(widget.job.running for widget in widgets):
    viewer.layers.remove(viewer.add_labels(labels))
    app.processEvents()
first, second = (layer.data for layer in viewer.layers if "denoised" in layer.name)
assert numba.threading_layer() == "workqueue"
assert (first == second).all() and first.std() < 10
"""


def test_two_runs_at_once_while_labels_are_added_on_the_workqueue_layer():
    environment = os.environ | {
        "NUMBA_THREADING_LAYER": "workqueue",
        "QT_QPA_PLATFORM": "offscreen",
    }
    subprocess.run([sys.executable, "-c", TWO_RUNS], env=environment, check=True)
