from pathlib import Path

import numpy as np
import pytest

from napari_mixgraph.io.images import read_images


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pixels():
    """Return a function that gives seeded values of a shape, over the whole range of a type."""

    def pixels(*shape, dtype="uint16"):
        return np.random.default_rng(0).integers(np.iinfo(dtype).max + 1, size=shape, dtype=dtype)

    return pixels


@pytest.fixture
def read():
    """Return a function that gives a file's one image and its pixels.

    It also checks that a window, which is read in another way, agrees with the whole.
    """

    def read(name):
        (image,) = read_images(Path(name))
        whole = np.asarray(image.data[(slice(None),) * len(image.axes)])
        assert (whole.shape, whole.dtype) == (image.data.shape, image.data.dtype)
        window = tuple(slice(size // 2, size // 2 + 3) for size in whole.shape)
        np.testing.assert_array_equal(image.data[window], whole[window])
        return image, whole

    return read
