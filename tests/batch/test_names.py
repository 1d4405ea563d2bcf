import os
from pathlib import Path

import pytest
import tifffile

from napari_mixgraph.batch import find_inputs
from napari_mixgraph.batch._names import Names
from napari_mixgraph.cli import main
from napari_mixgraph.io.images import Image


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ("a.OME.TIFF b.1.png c.jpg d.czi e.lsm", "a b.1 c d e.lsm"),
        ("a.tif a.jpg A.czi", "a a.jpg A.czi"),
        ("set.companion.ome set.ome.tif", "set set"),
    ],
)
def test_an_output_drops_its_inputs_ending_unless_that_tells_it_apart(inputs, outputs):
    sources = [Path(name) for name in inputs.split()]
    names = Names(sources, Path("out"), None)
    found = [names.outputs(source, [Image(None, "YX")])[0].path.name for source in sources]
    assert found == [f"{stem}.ome.tif" for stem in outputs.split()]


@pytest.mark.parametrize("file_format", ["tiff", "zarr", "imagej"])
def test_the_drifts_table_is_named_after_the_output(file_format):
    names = Names([Path("a.lif")], Path("out"), file_format)
    _, second = names.outputs(Path("a.lif"), [Image(None, "YX")] * 2)
    assert second.drift_table == Path("out/a.series2.drift.csv")


def test_an_input_is_safe_where_names_ignore_case(run, noisy, capsys):
    Path("out").mkdir()
    tifffile.imwrite("out/y.TIF", noisy(10, 12))
    before = Path("out/y.TIF").read_bytes()
    if not Path("out/y.tif").exists():  # One file under both names, as on Windows and macOS.
        os.link("out/y.TIF", "out/y.tif")
    assert run("out/y.TIF", "--format", "imagej", "--overwrite") == 2
    assert "is one of the inputs" in capsys.readouterr().err
    assert Path("out/y.tif").read_bytes() == before


def test_an_output_never_replaces_the_folder_that_an_input_lies_in():
    with pytest.raises(ValueError, match="one of the inputs"):
        Names([Path("a.tif"), Path("out/a.ome.zarr/0")], Path("out"), "zarr")


def test_names_that_macos_takes_for_the_same_clash():
    with pytest.raises(ValueError, match="would both be written"):
        Names([Path("a/\u00e9.tif"), Path("b/e\u0301.tif")], Path("out"), None)


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("run [1]/*.tif", ["run [1]/a1.tif", "run [1]/a2.tif"]),
        ("run [1]/a[2-9].tif", ["run [1]/a2.tif"]),
        ("run [1]*/a1*", ["run [1]/a1.tif"]),
        ("run ?", ["run 1/a1.tif", "run 1/a2.tif"]),
        ("run [2]/*.tif", ["run [2]/*.tif"]),
    ],
)
def test_wildcards_work_beside_brackets_and_match_folders(tmp_path, pattern, expected):
    for folder in ("run [1]", "run 1"):
        (tmp_path / folder).mkdir()
        for name in ("a1.tif", "a2.tif"):
            (tmp_path / folder / name).touch()
    assert find_inputs([tmp_path / pattern]) == [tmp_path / name for name in expected]


def test_a_url_is_refused_as_an_input_a_recipe_and_an_output(run, capsys):
    url = "unknown://bucket/a.ome.zarr"
    assert run(url) == 1
    assert main(["run", url, "a.tif", "-o", "out"]) == 2
    assert main(["run", "recipe.json", "a.tif", "-o", url]) == 2
    assert capsys.readouterr().err.count("is a URL") == 3
    assert sorted(os.listdir()) == ["out", "recipe.json"]
