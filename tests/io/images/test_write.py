import errno
import os
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
import yaozarrs

from napari_mixgraph.io.images import (
    AxisStep,
    ChannelDisplay,
    Image,
    _chunks,
    _tiff_output,
    write_image,
)

NAMES = ["a.ome.tif", "a.ome.zarr", "a.tif"]
STEPS = {
    "T": AxisStep(2.5, "minute"),
    "Z": AxisStep(0.4, "micrometer", 7),
    "Y": AxisStep(0.2, "micrometer", -3),
    "X": AxisStep(0.125, "micrometer", 10),
}
CHANNELS = (ChannelDisplay("DAPI", "0000FF"), ChannelDisplay("β-actin", "FF8000"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("lazy", [False, True])
def test_everything_comes_back_whatever_the_axis_order(pixels, read, name, lazy):
    data, shares = pixels(3, 6, 4, 8, 2), []
    given = da.from_array(data, chunks=(1, 4, 3, 5, 2)) if lazy else data
    image = Image(given, "TYZXC", STEPS, CHANNELS, record={"level": np.int64(1), "fill": np.nan})
    assert write_image(Path(name), image, progress=shares.append) == ()
    found, values = read(name)
    np.testing.assert_array_equal(values.transpose([found.axes.index(a) for a in "TYZXC"]), data)
    assert found.steps == STEPS
    assert [channel[:2] for channel in found.channels] == [channel[:2] for channel in CHANNELS]
    assert (found.record, found.notes) == ({"level": 1, "fill": "nan"}, ())
    assert shares == sorted(shares)
    assert (shares[0], shares[-1], len(set(shares)) > 5) == (0, 1, True)
    assert os.listdir() == [name]


@pytest.mark.parametrize("name", NAMES)
def test_one_channel_keeps_its_name_and_an_unknown_step_stays_unknown(pixels, read, name):
    steps = {axis: STEPS[axis] for axis in "YX"}
    write_image(Path(name), Image(pixels(5, 6, 8), "?YX", steps, (ChannelDisplay("DAPI"),)))
    found = read(name)[0]
    assert (found.axes, found.channels[0].name, found.steps) == ("ZYX", "DAPI", steps)
    if name.endswith("zarr"):
        yaozarrs.validate_zarr_store(name)


@pytest.mark.parametrize(
    ("given", "axes", "stored", "lossy"),
    [
        ("uint8", "ZYXS", "uint8", False),
        ("uint16", "ZCYX", "uint16", False),
        ("float16", "ZCYX", "float32", False),
        ("int8", "ZCYX", "int16", False),
        ("float64", "ZCYX", "float32", True),
        ("int32", "ZCYX", "float32", True),
    ],
)
def test_colour_is_written_as_imagej_can_open_it(pixels, given, axes, stored, lossy):
    data = (pixels(2, 6, 8, 3, dtype="u1") // 2).astype(given)
    assert bool(write_image(Path("a.tif"), Image(data, "ZYXS"))) == lossy
    with tifffile.TiffFile("a.tif") as file:
        (series,) = file.series
        assert (series.kind, series.axes, series.dtype) == ("imagej", axes, stored)
        np.testing.assert_array_equal(np.moveaxis(file.asarray(), series.shape.index(3), -1), data)
        if "C" in axes:
            assert file.imagej_metadata["mode"] == "composite"
            ends = np.array(file.imagej_metadata["LUTs"])[..., -1]
            np.testing.assert_array_equal(ends, 255 * np.eye(3))


@pytest.mark.parametrize("name", NAMES)
def test_the_record_is_taken_after_lazy_pixels_are_computed(read, name):
    done = []
    data = da.ones((4, 6, 8), chunks=(1, 6, 8)).map_blocks(
        lambda b: done.append(1) or b, meta=np.ones(0)
    )
    write_image(Path(name), Image(data, "TYX"), final_record=lambda: {"planes": len(done)})
    assert read(name)[0].record == {"planes": 4}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("after", [0.3, 0.85, 0.97])
def test_cancelling_leaves_nothing_and_keeps_the_earlier_file(read, name, after):
    def cancel(done):
        if done > after:
            raise InterruptedError

    write_image(Path(name), Image(np.zeros((6, 8), "u1"), "YX"))
    image = Image(da.ones((9, 6, 8), chunks=(1, 6, 8)), "TYX")
    with pytest.raises(InterruptedError):
        write_image(Path(name), image, overwrite=True, progress=cancel)
    assert os.listdir() == [name]
    assert read(name)[1].shape == (6, 8)


def test_a_full_disk_is_named_and_no_late_chunk_brings_the_folder_back(monkeypatch):
    put, calls = _chunks._put, []

    def filling(path, *arguments, **keywords):
        if path.name != "zarr.json":
            calls.append(path)
            if len(calls) == 1:
                raise OSError(errno.ENOSPC, "No space left on device")
            time.sleep(0.05)
        return put(path, *arguments, **keywords)

    monkeypatch.setattr(_chunks, "_put", filling)
    with pytest.raises(OSError, match=r"The disk is full: there is no space for a\.zarr"):
        write_image(Path("a.zarr"), Image(da.ones((4, 6, 8), chunks=-1), "CYX"))
    time.sleep(0.2)
    assert os.listdir() == []


@pytest.mark.parametrize(("name", "needs"), [("a.ome.tif", "8.0"), ("a.ome.zarr", "5.3")])
def test_what_cannot_fit_is_refused_before_it_is_computed(monkeypatch, name, needs):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=10**6))
    data = da.ones((1000, 2000), dtype="u2").map_blocks(pytest.fail, meta=np.ones(0, "u2"))
    with pytest.raises(OSError, match=rf"disk is full.*needs {needs} MB"):
        write_image(Path(name), Image(data, "YX"))
    assert os.listdir() == []


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(read, name):
    given = ['5" <b> &amp; {0}', "a\x07b\nc\udc80", "007", "{record}"]
    record = {"note": '"<&amp;>" {name}'}
    channels = tuple(map(ChannelDisplay, given))
    write_image(Path(name), Image(np.ones((4, 6, 8), "u1"), "CYX", {}, channels, record=record))
    image = read(name)[0]
    assert [channel.name for channel in image.channels] == [given[0], "a b c ", *given[2:]]
    assert image.record == record


def test_nothing_is_replaced_unasked_and_never_a_folder_of_other_files():
    image = Image(np.zeros((6, 8)), "YX")
    Path("a.zarr").mkdir()
    Path("a.zarr/thesis.tex").write_text("mine")
    for overwrite in (False, True):
        with pytest.raises(FileExistsError, match="was kept"):
            write_image(Path("a.zarr"), image, overwrite=overwrite)
    assert os.listdir("a.zarr") == ["thesis.tex"]
    with pytest.raises(ValueError, match="gives no format"):
        write_image(Path("a.png"), image)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_imagej_finds_a_single_channels_colour_in_the_palette(pixels, read, dtype):
    data = pixels(2, 6, 8, dtype="u1").astype(dtype)
    write_image(Path("a.tif"), Image(data, "ZYX", channels=CHANNELS[1:]))
    with tifffile.TiffFile("a.tif") as file:
        assert (file.pages.first.colormap[:, -1] >> 8).tolist() == [255, 128, 0]
    image, values = read("a.tif")
    assert image.channels[0][:2] == CHANNELS[1][:2]
    np.testing.assert_array_equal(values, data)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif"])
def test_a_tiff_beyond_four_gigabytes_takes_the_layout_that_its_readers_know(
    pixels, read, monkeypatch, name
):
    monkeypatch.setattr(_tiff_output, "_BIG_FROM", 0)
    write_image(Path(name), Image(pixels(5, 2, 6, 8), "ZCYX"))
    np.testing.assert_array_equal(read(name)[1], pixels(5, 2, 6, 8))
    with tifffile.TiffFile(name) as file:
        assert (file.is_bigtiff, len(file.pages)) == ((True, 10) if "ome" in name else (False, 1))
