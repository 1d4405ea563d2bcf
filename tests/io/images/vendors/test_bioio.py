"""Formats that only a reader of bioio's opens, and the extras that the others need."""

import sys
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest

from napari_mixgraph.io.images import AxisStep, ChannelDisplay, read_images


@pytest.mark.parametrize(
    ("name", "library", "extra"),
    [("a.czi", "pylibCZIrw.czi", "czi"), ("a.ND2", "nd2", "bioio"), ("a.lif", "liffile", "bioio")],
)
def test_the_extra_is_named_where_it_is_missing(monkeypatch, name, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    Path(name).write_bytes(b"ZISRAWFILE")
    with pytest.raises(ValueError, match=rf"napari-mixgraph\[{extra}\]"):
        read_images(Path(name))


class Unsupported(Exception):
    pass


class FakeBioImage:
    """What is used of bioio, with a reader for .oir alone. Pixels hold their scene and tile."""

    scenes = ("left", "right")
    dims = SimpleNamespace(order="MTCZYX")
    physical_pixel_sizes = SimpleNamespace(Z=None, Y=0.2, X=0.1)
    time_interval = timedelta(milliseconds=500)
    channel_names = ("DAPI", "GFP")

    def __init__(self, path):
        if path.suffix != ".oir":
            raise Unsupported
        self.reader = self

    def set_scene(self, index):
        self.current_scene = self.scenes[index]
        self.dask_data = da.stack([da.full((3, 2, 1, 6, 8), 10 * index + m) for m in range(2)])


@pytest.fixture
def _bioio(monkeypatch):
    errors = SimpleNamespace(UnsupportedFileFormatError=Unsupported)
    monkeypatch.setitem(sys.modules, "bioio", SimpleNamespace(BioImage=FakeBioImage))
    monkeypatch.setitem(sys.modules, "bioio_base.exceptions", errors)


@pytest.mark.usefixtures("_bioio")
def test_any_installed_reader_serves_and_no_tile_is_stitched():
    Path("a.oir").write_bytes(b"OLYMPUS")
    *others, last = read_images(Path("a.oir"))
    assert (len(others), last.name, last.axes) == (3, "right, M 2", "TCYX")
    assert (last.spacing("YX"), last.steps["T"]) == ((0.2, 0.1), AxisStep(0.5, "second"))
    assert last.channels == (ChannelDisplay("DAPI"), ChannelDisplay("GFP"))
    np.testing.assert_array_equal(last.data[1:, :, :, 2:], np.full((2, 2, 6, 6), 11))


@pytest.mark.usefixtures("_bioio")
def test_a_format_without_a_reader_gets_the_ways_out():
    Path("a.xyz").write_bytes(b"unknown")
    with pytest.raises(ValueError, match="Install a bioio reader for its format, or convert"):
        read_images(Path("a.xyz"))
