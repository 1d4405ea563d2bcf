import numpy as np
import pytest
from napari.components import ViewerModel
from skimage import data


@pytest.fixture
def viewer(qtbot):
    """A viewer with no window, which is all that the widgets need."""
    model = ViewerModel()
    yield model
    model.layers.clear()


@pytest.fixture
def clean():
    return data.camera()[100:164, 200:272].astype(np.float32)


@pytest.fixture
def noisy(clean):
    return clean + np.random.default_rng(0).normal(0, 20, clean.shape).astype(np.float32)
