import pytest
import tifffile
from napari.layers._source import layer_source
from qtpy.QtWidgets import QFileDialog


@pytest.fixture
def choose_file(monkeypatch):
    """Answer every file dialog with a path, and with the kind of file whose title has `kind`."""

    def choose(path, kind=""):
        def answer(parent, title, start, kinds):
            return str(path), next(each for each in kinds.split(";;") if kind in each)

        monkeypatch.setattr(QFileDialog, "getOpenFileName", answer)
        monkeypatch.setattr(QFileDialog, "getSaveFileName", answer)
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return choose


@pytest.fixture
def open_file(viewer):
    """Add a TIFF as napari's own reader does: its pixels and its path, and nothing else."""

    def opened(path):
        with layer_source(path=str(path), reader_plugin="napari"):
            return viewer.add_image(tifffile.imread(path))

    return opened


@pytest.fixture
def quick(widget):
    """The main widget with the cheapest filter, for tests that are not about the filter."""
    widget.denoiser.kind.value = "Gaussian"
    return widget
