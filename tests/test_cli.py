import subprocess
import sys

import numpy as np
import pytest
import tifffile
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.cli import main


def test_the_command_imports_neither_qt_nor_napari(tmp_path):
    mg.Recipe(mg.Zoom(2), noise=0).save(tmp_path / "recipe.json")
    tifffile.imwrite(tmp_path / "a.tif", np.full((8, 8), 7, np.uint8))
    script = """
import sys
from importlib.metadata import entry_points
sys.modules.update(dict.fromkeys(["napari", "magicgui", "qtpy", "PyQt6", "PySide6"]))
(command,) = entry_points(group="console_scripts", name="napari-mixgraph")
sys.exit(command.load()())
"""
    arguments = ["run", "recipe.json", "a.tif", "--output", "out"]
    subprocess.run([sys.executable, "-c", script, *arguments], cwd=tmp_path, check=True)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out/a.ome.tif"), np.full((16, 16), 7))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "gone.json", "a.tif"], "gone.json"),
        (["run", "newer.json", "a.tif"], "newer.json: The recipe has format version 9"),
        (["run", "a.tif", "good.json"], "a.tif is an image with no recipe"),
        (["run", "good.json", "a.tif", "--scheduler", "nonsense://"], "No dask scheduler answers"),
        (["paper", "gone.png", "a.tif"], "gone.png"),
    ],
)
def test_what_cannot_start_gets_one_line(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mg.Recipe().save("good.json")
    (tmp_path / "newer.json").write_text('{"version": 9}')
    tifffile.imwrite("a.tif", np.zeros((32, 32), np.uint8))
    assert main([*arguments, "--output", "out"]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not list(tmp_path.glob("out/*"))


def test_paper_writes_its_figure_and_replaces_it_only_when_asked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", data.camera()[100:164, 200:264])
    arguments = ["paper", "a.tif", "a.tif", "--output", "out"]
    (tmp_path / "out").mkdir()
    (tmp_path / "out/figure2.csv").write_text("mine")
    assert main(arguments) == 2
    assert (tmp_path / "out/figure2.csv").read_text() == "mine"
    assert main([*arguments, "--overwrite"]) == 0
    figure, table = (tmp_path / line for line in capsys.readouterr().out.splitlines())
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert "paper_joint" in table.read_text(encoding="utf-8")
