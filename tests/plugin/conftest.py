import threading

import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtWidgets import QMessageBox
from skimage import data


@pytest.fixture
def viewer(qtbot):
    """A viewer with no window, which is all that the widgets need."""
    model = ViewerModel()
    yield model
    model.layers.clear()


@pytest.fixture(autouse=True)
def _nothing_remembered(monkeypatch, tmp_path_factory):
    """Keep the dock's remembered settings away from the user's, and from other tests'."""
    path = tmp_path_factory.mktemp("settings") / "widget.json"
    monkeypatch.setattr("napari_mixgraph.plugin.controls._memory.settings_file", lambda: path)


@pytest.fixture
def clean():
    return data.camera()[100:164, 200:272].astype(np.float32)


@pytest.fixture
def noisy(clean):
    return clean + np.random.default_rng(0).normal(0, 20, clean.shape).astype(np.float32)


@pytest.fixture
def widget(viewer, qtbot):
    """The main widget on `viewer`. No thread of its own outlives the test."""
    from napari_mixgraph.plugin.denoise._widget import DenoiseWidget

    panel = DenoiseWidget(viewer)
    qtbot.addWidget(panel.native)
    yield panel
    panel.close()
    for thread in threading.enumerate():
        if thread.name == "mixgraph-task":
            thread.join()


@pytest.fixture
def wait(qtbot):
    """Wait for a condition, for as long as a first compilation on a busy machine may take."""
    return lambda condition: qtbot.waitUntil(condition, timeout=300_000)


@pytest.fixture
def run(widget, viewer, wait):
    """Press Run, wait, and return the new layers."""

    def press():
        before = set(viewer.layers)
        widget.run_button.native.click()
        wait(lambda: not widget.job.running)
        return [layer for layer in viewer.layers if layer not in before]

    return press


@pytest.fixture(autouse=True)
def _nothing_replaced(monkeypatch):
    """Answer No where a dialog asks whether to replace a file."""
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
