import os
import tempfile

import numpy as np
import pytest
from skimage import data

from napari_mixgraph.pipeline import _tiling

# napari's own fixtures reset its settings, which must not be the developer's real ones.
_SETTINGS = tempfile.TemporaryDirectory()
os.environ["NAPARI_CONFIG"] = os.path.join(_SETTINGS.name, "settings.yaml")


def pytest_unconfigure():
    _SETTINGS.cleanup()


@pytest.fixture(scope="session")
def photograph():
    """A clean, read-only 160 x 200 picture with values from 0 to 255."""
    image = data.camera()[60:220, 150:350].astype(np.float32)
    image.flags.writeable = False
    return image


@pytest.fixture
def small_tiles(monkeypatch):
    """Cut results into tiles of about 64 x 64, so that a small image has many."""
    monkeypatch.setattr(_tiling, "TILE_PIXELS", {2: 64 * 64, 3: 16**3})
