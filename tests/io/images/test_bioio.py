import sys
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest

from napari_mixgraph.io.images import AxisStep, ChannelDisplay, read_images


@pytest.mark.parametrize(
    ("name", "extra"), [("a.czi", "czi"), ("a.ND2", "bioio"), ("a.lif", "bioio")]
)
def test_the_extra_is_named_where_it_is_missing(monkeypatch, name, extra):
    monkeypatch.setitem(sys.modules, "bioio", None)
    Path(name).write_bytes(b"ZISRAWFILE")
    with pytest.raises(ValueError, match=rf"napari-mixgraph\[{extra}\]"):
        read_images(Path(name))


class FakeBioImage:
    """What is used of bioio's BioImage, which the tests do not require. Pixels hold the scene."""

    scenes = ("left", "right")
    dims = SimpleNamespace(order="TCZYX", shape=(3, 2, 1, 6, 8))
    physical_pixel_sizes = SimpleNamespace(Z=None, Y=0.2, X=0.1)
    time_interval = timedelta(milliseconds=500)
    channel_names = ("DAPI", "GFP")

    def __init__(self, path, reader):
        self.reader = self

    def set_scene(self, index):
        self.current_scene, self.dask_data = self.scenes[index], da.full(self.dims.shape, index)


def test_each_scene_is_an_image_with_its_calibration(monkeypatch):
    monkeypatch.setitem(sys.modules, "bioio", SimpleNamespace(BioImage=FakeBioImage))
    monkeypatch.setitem(sys.modules, "bioio_nd2", SimpleNamespace(Reader=None))
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    left, right = read_images(Path("a.nd2"))
    assert (left.name, right.name, right.axes) == ("left", "right", "TCYX")
    assert (right.spacing("YX"), right.steps["T"]) == ((0.2, 0.1), AxisStep(0.5, "second"))
    assert right.channels == (ChannelDisplay("DAPI"), ChannelDisplay("GFP"))
    np.testing.assert_array_equal(right.data[1:, :, :, 2:], np.ones((2, 2, 6, 6)))


def write_czi(scenes):
    pytest.importorskip("bioio_czi")
    from pylibCZIrw import czi

    with czi.create_czi("a.czi") as file:
        for scene, z in np.ndindex(scenes.shape[:2]):
            plane = scenes[scene, z, ..., ::-1].copy()  # A CZI stores blue first.
            file.write(plane, location=(100 * scene, 0), plane={"Z": z}, scene=scene)
        file.write_metadata(scale_x=1e-7, scale_y=2e-7, scale_z=5e-7)


@pytest.mark.parametrize("samples", [1, 3])
def test_a_real_czi(pixels, read, samples):
    write_czi(pixels(1, 3, 6, 8, samples))
    image, values = read("a.czi")
    assert image.spacing("ZYX") == pytest.approx((0.5, 0.2, 0.1))
    np.testing.assert_array_equal(values, pixels(1, 3, 6, 8, samples).squeeze())


def test_scenes_that_bioio_would_leave_out_are_not_lost_in_silence(pixels):
    write_czi(pixels(2, 3, 6, 8, 1))
    with pytest.raises(ValueError, match="scenes that its metadata does not list"):
        read_images(Path("a.czi"))
