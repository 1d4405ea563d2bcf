"""Numbered files as one image, and plates."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr

import napari_mixgraph as mg
from napari_mixgraph.io.images import AxisStep, Image, read_images, write_image


def write_files(names, shape=(6, 8), folder="raw"):
    """Write a plane for each name, whose pixels hold its place in the list."""
    Path(folder).mkdir(exist_ok=True)
    for value, name in enumerate(names.split()):
        options = {"imagej": True, "resolution": (5, 5), "metadata": {"unit": "um"}}
        tifffile.imwrite(f"{folder}/{name}.tif", np.full(shape, value, "u2"), **options)


def values_in(name):
    return np.rint(tifffile.imread(f"out/{name}.ome.tif")[:, 3, 4]).tolist()


@pytest.mark.parametrize("axis", "tz")
def test_each_folder_is_one_image_in_natural_order_and_resumes(run, capsys, any_size, axis):
    write_files("day2_8 day2_9 day2_10 day2_11")
    write_files("1 2", folder="more")
    assert run("raw", "more/*.tif", "--stack", axis, noise=0) == 0
    assert (values_in("raw"), values_in("more")) == ([0, 1, 2, 3], [0, 1])
    (image,) = read_images(Path("out/raw.ome.tif"))
    assert (image.axes, image.spacing("YX")) == (f"{axis.upper()}YX", (0.2, 0.2))
    assert "warning" not in capsys.readouterr().err
    assert run("raw", "--stack", axis, noise=0) == 0
    write_files("day2_12")
    assert run("raw", "--stack", axis, noise=0) == 1
    printed = capsys.readouterr()
    assert "1 already done" in printed.out
    assert "its input has changed" in printed.err


def test_a_stack_is_denoised_along_time_as_the_array_would_be(run, noisy):
    Path("raw").mkdir()
    for index, frame in enumerate(frames := noisy(4, 16, 16)):
        tifffile.imwrite(f"raw/{index}.tif", frame)
    assert run("raw", "--stack", "t", time_axis=0) == 0
    expected = mg.Recipe.load("recipe.json").run(frames)
    np.testing.assert_allclose(tifffile.imread("out/raw.ome.tif"), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("a_t0_c1 a_t0_c2 a_t1_c1 a_t1_c2", {"raw.a_t_c1": [0, 2], "raw.a_t_c2": [1, 3]}),
        ("dapi_1 gfp_1 dapi_2 gfp_2", {"raw.dapi": [0, 2], "raw.gfp": [1, 3]}),
        ("1_10h59 2_11h00 3_11h01", {"raw": [0, 1, 2]}),
        ("p_0 p_5 p_10", {"raw": [0, 1, 2]}),
    ],
)
def test_channels_are_never_interleaved_as_frames(run, capsys, names, expected):
    write_files(names)
    assert run("raw", "--stack", "t", noise=0) == 0
    assert {name[:-8]: values_in(name[:-8]) for name in os.listdir("out")} == expected
    assert "warning" not in capsys.readouterr().err


def test_a_gap_and_a_file_of_another_name_are_named(run, capsys):
    write_files("a1 a2 a5 overview")
    assert run("raw", "--stack", "z", noise=0) == 0
    said = capsys.readouterr().err
    assert "missing between a2.tif and a5.tif" in said
    assert "left out: overview.tif" in said
    assert values_in("raw") == [0, 1, 2]


@pytest.mark.parametrize(
    ("names", "odd", "cause"),
    [
        ("a1 a2 a4", ("a3", (6, 9)), "a3.tif holds 6 x 9 pixels"),
        ("a_1_1 a_1_2 a_2_1", ("a_2_2", (6, 8)), "which number counts along Z"),
        ("a_z1 a_z2", ("a_z01", (6, 8)), "have the same number"),
        ("a", ("b", (6, 8)), "no numbered series"),
    ],
)
def test_what_cannot_be_stacked_fails_and_says_why(run, capsys, names, odd, cause):
    write_files(names)
    write_files(*odd)
    assert run("raw", "--stack", "z") == 1
    assert cause in capsys.readouterr().err
    assert os.listdir("out") == []


@pytest.mark.parametrize(
    ("keywords", "flag"),
    [
        ({"spatial_ndim": 3}, "z"),
        ({"time_axis": 0}, "t"),
        ({"time_axis": 0, "transform": mg.Stabilise()}, "t"),
    ],
)
def test_a_recipe_that_needs_the_axis_points_to_stacking(run, capsys, keywords, flag):
    write_files("a1")
    run("raw", **keywords)
    assert f"join them with --stack {flag}" in capsys.readouterr().err


FIELDS = ["A/1/0", "A/1/1", "B/2/0"]


@pytest.fixture
def plate(run):
    """A plate in which each field's pixels hold its place in `FIELDS`."""
    wells = [{"path": f"{'AB'[at]}/{at + 1}", "rowIndex": at, "columnIndex": at} for at in (0, 1)]
    rows, columns = ([{"name": name} for name in names] for names in ("AB", "12"))
    described = {"name": "screen", "rows": rows, "columns": columns, "wells": wells}
    root = zarr.create_group("p.zarr", attributes={"ome": {"version": "0.5", "plate": described}})
    for well, count in (("A/1", 2), ("B/2", 1)):
        listed = {"images": [{"path": str(at)} for at in range(count)]}
        root.create_group(well, attributes={"ome": {"version": "0.5", "well": listed}})
    for value, field in enumerate(FIELDS):
        image = Image(np.full((6, 8), value, "u2"), "YX", {"X": AxisStep(0.5, "micrometer")})
        write_image(Path("p.zarr", field), image, file_format="zarr")


def fields_written():
    yaozarrs.validate_zarr_store("out/p.ome.zarr")
    images = read_images(Path("out/p.ome.zarr"))
    return {image.place: round(float(image.data[3:4, 4:5][0, 0])) for image in images}


def test_a_plate_stays_a_valid_plate_and_resumes_field_by_field(run, plate, capsys):
    Path("p.zarr/A/1/1/0").rename("elsewhere")
    assert run("p.zarr", noise=0) == 1
    assert "p.zarr, A/1/1: cannot be read" in capsys.readouterr().err
    assert fields_written() == {"A/1/0": 0, "B/2/0": 2}
    Path("elsewhere").rename("p.zarr/A/1/1/0")
    assert run("p.zarr", noise=0) == 0
    assert capsys.readouterr().out == "1 written, 2 already done, 0 failed\n"
    assert fields_written() == {field: value for value, field in enumerate(FIELDS)}
    assert zarr.open("out/p.ome.zarr").attrs["ome"]["plate"]["name"] == "screen"


def test_nothing_is_added_to_another_recipes_plate(run, plate, capsys):
    assert run("p.zarr", noise=0) == 0
    shutil.rmtree("out/p.ome.zarr/A/1/0")
    assert run("p.zarr", noise=1) == 1
    assert capsys.readouterr().err.count("not made with this recipe") == 1
    assert not Path("out/p.ome.zarr/A/1/0").exists()
    assert run("p.zarr", "--overwrite", noise=1) == 0
    assert len(fields_written()) == 3


def test_somebody_elses_plate_is_left_alone(run, plate, capsys):
    shutil.copytree("p.zarr", "out/p.ome.zarr")
    assert run("p.zarr", "--overwrite") == 1
    assert "is not a result of this plate" in capsys.readouterr().err
    assert read_images(Path("out/p.ome.zarr"))[0].record is None


def test_a_plate_that_fails_leaves_nothing(run, plate):
    assert run("p.zarr", spatial_ndim=3) == 1
    assert os.listdir("out") == []


def test_fields_get_names_of_their_own_as_tiff_files(run, plate):
    assert run("p.zarr", "--format", "tiff", noise=0) == 0
    assert sorted(os.listdir("out")) == [f"p.{field.replace('/', '_')}.ome.tif" for field in FIELDS]
    assert tifffile.imread("out/p.B_2_0.ome.tif").round().max() == 2
