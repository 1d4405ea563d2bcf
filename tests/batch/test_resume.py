"""An output is skipped only if this recipe made it from this input."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_mixgraph as mg
from napari_mixgraph.batch._resume import input_record
from napari_mixgraph.cli import main
from napari_mixgraph.io.images import AxisStep, ChannelDisplay, Image, read_images, write_image
from napari_mixgraph.runtime import software_version

STORED = Path(__file__).parent / "outputs"


@pytest.fixture
def first_day(run, noisy, capsys):
    for day in ("day1", "day2"):
        Path(day).mkdir()
    tifffile.imwrite("day1/a.tif", noisy(10, 12))
    assert run("day1") == 0
    capsys.readouterr()


@pytest.mark.parametrize("change", [0, 1])
def test_another_file_of_the_same_name_is_noticed(run, noisy, first_day, capsys, change):
    before = Path("out/a.ome.tif").read_bytes()
    tifffile.imwrite("day2/a.tif", noisy(10, 12) + change)
    assert run("day2") == 1
    assert f"made from another input, {Path('day1/a.tif').resolve()}" in capsys.readouterr().err
    assert Path("out/a.ome.tif").read_bytes() == before


@pytest.mark.parametrize("recalibrated", [False, True])
def test_a_changed_input_is_noticed(run, noisy, first_day, capsys, recalibrated):
    image = noisy(10, 12)
    image[9, 11] += not recalibrated
    tifffile.imwrite(
        "day1/a.tif", image, resolution=(5, 5), resolutionunit=3 if recalibrated else 1
    )
    assert run("day1") == 1
    assert "its input has changed" in capsys.readouterr().err


def test_a_moved_input_or_a_copied_project_still_resumes(run, first_day, capsys, monkeypatch):
    for folder in ("day1", "out"):
        shutil.copytree(folder, f"copy/{folder}")
    Path("day1").rename("archive")
    assert run("archive") == 0
    monkeypatch.chdir("copy")
    assert run("day1") == 0
    assert capsys.readouterr().out == "0 written, 1 already done, 0 failed\n" * 2


def test_fingerprints_stay_what_stored_outputs_hold():
    data = (np.arange(40 * 3 * 1100) % 251).astype(">u2").reshape(40, 3, 1100)
    image = Image(data, "TYX", {"X": AxisStep(0.5, "micrometer")})
    found = input_record(Path("raw/a.tif"), image, Path("out"))
    assert found == {"path": "../raw/a.tif", "fingerprint": "3d1d7579cf82eab0972657ba90ca632b"}


@pytest.mark.parametrize("name", ["version-1.ome.tif", "version-1.ome.zarr"])
def test_an_output_of_the_first_release_opens_and_serves_as_a_recipe(run, noisy, name):
    # Users keep results for years. Never write these files again: add new ones.
    stored = STORED / name
    (image,) = read_images(stored)
    assert (image.axes, image.data.shape) == ("CYX", (2, 6, 8))
    assert image.spacing("YX") == pytest.approx((0.25, 0.125))
    np.testing.assert_array_equal(image.data[1:, :, :], 200)
    tifffile.imwrite("a.tif", noisy(10, 12))
    assert main(["run", str(stored), "a.tif", "--output", "out"]) == 0
    assert tifffile.imread("out/a.ome.tif").shape == (20, 24)


@pytest.mark.parametrize(
    ("width", "status", "said"), [(4, 0, "does not record its input"), (5, 1, "another input")]
)
def test_a_batch_of_the_first_release_resumes_with_a_warning(
    run, noisy, capsys, width, status, said
):
    Path("out").mkdir()
    shutil.copy(STORED / "version-1.ome.tif", "out/a.ome.tif")
    tifffile.imwrite("a.tif", noisy(2, 3, width), imagej=True, metadata={"axes": "CYX"})
    assert main(["run", "out/a.ome.tif", "a.tif", "--output", "out"]) == status
    assert said in capsys.readouterr().err
    assert Path("out/a.ome.tif").read_bytes() == (STORED / "version-1.ome.tif").read_bytes()


def second_releases_input():
    """Return the image that the files named version-2 were made from."""
    t, c, y, x = np.indices((3, 2, 6, 8))
    steps = {
        "T": AxisStep(2.5, "second"),
        "Y": AxisStep(0.5, "micrometer", -3),
        "X": AxisStep(0.25, "micrometer", 10),
    }
    channels = ChannelDisplay("DAPI", "0000FF"), ChannelDisplay("β-actin", "FF8000")
    return Image((1000 * c + 100 * t + 10 * y + x).astype("u2"), "TCYX", steps, channels)


SECOND = {"tiff": "version-2.ome.tif", "zarr": "version-2.ome.zarr", "imagej": "version-2.tif"}


@pytest.mark.parametrize("name", SECOND.values())
def test_an_output_of_the_second_release_opens_whole(name):
    source, (image,) = second_releases_input(), read_images(STORED / name)
    assert (image.axes, image.steps, image.notes) == ("TCYX", source.steps, ())
    assert [one[:2] for one in image.channels] == [one[:2] for one in source.channels]
    expected = np.zeros_like(source.data)
    for frame, (y, x) in enumerate([(0, 0), (1, 0), (0, 2)]):
        expected[frame, :, : 6 - y, : 8 - x] = source.data[frame, :, y:, x:]
    np.testing.assert_array_equal(image.data[:, :, :, :], expected)
    assert (image.record["recipe"]["version"], image.record["software"]) == (2, "0.1.0")
    drift = mg.read_transform(STORED / "version-2.drift.csv")
    assert (drift.shifts.tolist(), drift.failed) == ([[0, 0], [1, 0], [0, 2]], (2,))
    for key in ("recipe", "resolved"):
        recipe = mg.Recipe.from_dict(image.record[key])
        np.testing.assert_array_equal(recipe.transform.shifts, drift.shifts)
        assert (recipe.order, recipe.time_axis) == (1, 0)


@pytest.mark.parametrize("file_format", SECOND)
def test_a_batch_of_the_second_release_resumes_and_names_both_versions(run, capsys, file_format):
    shutil.copytree(STORED, "out")
    write_image(Path("version-2.ome.tiff"), second_releases_input())
    arguments = ["run", f"out/{SECOND[file_format]}", "version-2.ome.tiff", "-o", "out"]
    assert main([*arguments, "--format", file_format]) == 0
    printed = capsys.readouterr()
    assert printed.out == "0 written, 1 already done, 0 failed\n"
    assert f"made by version 0.1.0, and this is {software_version()}" in printed.err
    assert "something else than this drift" not in printed.err


def test_an_output_records_the_version_and_resumes_without_a_word(run, first_day, capsys):
    assert read_images(Path("out/a.ome.tif"))[0].record["software"].startswith("0.2")
    assert run("day1") == 0
    assert "warning" not in capsys.readouterr().err
