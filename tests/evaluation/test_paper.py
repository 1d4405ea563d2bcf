"""Redrawing the paper's Figure 2."""

import csv

import numpy as np
import pytest
from skimage import data, io

from napari_mixgraph.evaluation import PRESETS, redraw_figure
from napari_mixgraph.evaluation._paper import measure_panel


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    io.imsave(folder / "grey.png", data.camera()[100:164, 200:264])
    io.imsave(folder / "colour.png", data.astronaut()[80:146, 180:244])
    return folder / "grey.png", folder / "colour.png"


def test_the_presets_hold_the_gains_that_the_papers_text_gives():
    gains = [max(np.subtract(p.paper_joint, p.paper_sequential)) for p in PRESETS]
    assert gains == pytest.approx([1.35, 0.77, 1.05, 1.14], abs=0.005)


def test_the_figure_and_the_table_hold_every_point(images, tmp_path):
    shares = []
    figure, table = redraw_figure(*images, tmp_path / "new", progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert io.imread(figure).std() > 10
    with table.open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["panel"], float(row["variance"]), float(row["paper_joint"])) for row in rows] == [
        (preset.panel, *point)
        for preset in PRESETS
        for point in zip(preset.variances, preset.paper_joint, strict=True)
    ]
    published, joint, sequential = (
        np.array([float(row[name]) for row in rows if row["panel"] == "a"])
        for name in ("published", "joint", "sequential")
    )
    assert sequential[0] > sequential[-1] + 1
    assert np.mean(published - sequential) > 5 * np.mean(joint - sequential) > 0


def test_a_panels_scores_are_those_of_the_first_release():
    curves = measure_panel(data.camera()[100:175, 200:283] / 255, PRESETS[0])
    first = [curves[name][0] for name in ("published", "joint", "sequential")]
    assert first == pytest.approx([16.065628, 16.334136, 16.324870], abs=1e-5)


def test_it_does_not_overwrite_unasked(images, tmp_path):
    (tmp_path / "figure2.csv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"figure2\.csv"):
        redraw_figure(*images, tmp_path)
    assert (tmp_path / "figure2.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.zeros((5, 20), np.uint8), "at least 64 x 64"),
        (np.full((64, 64), 3, np.float32), "from 0 to 1"),
        (b"text", "cannot be read"),
    ],
)
def test_an_unusable_file_is_named(images, tmp_path, content, message):
    path = tmp_path / "bad.tif"
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        io.imsave(path, content, check_contrast=False)
    with pytest.raises(ValueError, match=f"bad.tif.*{message}"):
        redraw_figure(images[0], path, tmp_path / "out")
    assert not (tmp_path / "out").exists()
