"""What the command says of a result, and the drift that it writes beside it."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_mixgraph as mg
from napari_mixgraph.io.images import read_images

SHIFTS = [(0, 0), (2, -1), (3, 3), (1, 4), (-2, 2)]


@pytest.fixture
def frames(photograph):
    clean = np.array([photograph[30 - y : 94 - y, 60 - x : 124 - x] for y, x in SHIFTS])
    return np.random.default_rng(0).normal(clean, 10).astype(np.float32)


def stabilise(run, frames):
    tifffile.imwrite("a.tif", frames, imagej=True, metadata={"axes": "TYX"})
    return run("a.tif", transform=mg.Stabilise(), time_axis=0)


def test_the_drift_is_written_as_a_table_and_again_if_it_is_lost(run, frames, any_size):
    table = Path("out/a.drift.csv")
    assert stabilise(run, frames) == 0
    found = np.loadtxt(table, delimiter=",", skiprows=1)
    np.testing.assert_allclose(found[:, 1:3], SHIFTS, atol=0.2)
    text = table.read_text()
    table.unlink()
    assert stabilise(run, frames) == 0
    assert table.read_text() == text


def test_a_frame_that_cannot_be_registered_is_named_on_every_run(run, frames, capsys, any_size):
    frames[3] = np.random.default_rng(1).normal(100, 10, frames[3].shape)
    for summary in ("1 of those written in doubt", "1 already done"):
        assert stabilise(run, frames) == 0
        printed = capsys.readouterr()
        assert printed.err.count("in doubt: The drift could not be measured in frame 3") == 1
        assert summary in printed.out


def test_somebody_elses_table_is_kept(run, frames, capsys):
    Path("out").mkdir()
    Path("out/a.drift.csv").write_text("mine")
    assert stabilise(run, frames) == 0
    assert "a.drift.csv holds something else" in capsys.readouterr().err
    assert Path("out/a.drift.csv").read_text() == "mine"


@pytest.mark.parametrize("file_format", ["tiff", "zarr"])
def test_outliers_are_counted_in_the_output_and_the_record(
    run, noisy, capsys, any_size, file_format
):
    image = noisy(2, 48, 48)
    image[0, 10, 20] = image[1, 30, 7] = image[1, 5, 40] = 60000
    tifffile.imwrite("a.tif", image)
    assert run("a.tif", "--format", file_format) == 0
    printed = capsys.readouterr()
    assert "a.tif: 3 outliers were filled" in printed.err
    assert printed.out == "1 written, 0 already done, 0 failed\n"
    (result,) = read_images(next(Path("out").iterdir()))
    assert (result.record["report"]["outliers"], result.record["report"]["doubts"]) == (3, [])
    assert result.data[:, :, :].max() < 200


def test_a_doubt_is_printed_and_recorded(run, noisy, capsys, any_size):
    tifffile.imwrite("a.tif", noisy(128, 128))
    assert run("a.tif", noise=2) == 0
    printed = capsys.readouterr()
    (doubt,) = read_images(Path("out/a.ome.tif"))[0].record["report"]["doubts"]
    assert doubt.startswith("Noise is left")
    assert f"a.tif: in doubt: {doubt}" in printed.err
    assert printed.out.endswith("0 failed; 1 of those written in doubt\n")
