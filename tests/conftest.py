import numpy as np
import pytest
from skimage import data

from napari_mixgraph.pipeline import _tiling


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
