import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManifest


@pytest.fixture
def viewer():
    """A viewer that needs no Qt."""
    return ViewerModel()


@pytest.fixture
def plugins(npe2pm):
    """napari's own readers and writers, and this plugin's."""
    for name in ("napari", "napari-mixgraph"):
        npe2pm.register(PluginManifest.from_distribution(name))


@pytest.fixture
def stack_file(tmp_path):
    """Write an ImageJ stack with steps of 0.3 µm and pixels of 0.1 µm, and return its path."""

    def write(axes="ZCYX", shape=(7, 2, 12, 16), **metadata):
        counts = np.random.default_rng(0).poisson(50, shape).astype(np.uint16)
        metadata = {"axes": axes, "spacing": 0.3, "unit": "um", **metadata}
        path = tmp_path / f"{axes}_stack.tif"
        tifffile.imwrite(path, counts, imagej=True, resolution=(10, 10), metadata=metadata)
        return path

    return write
