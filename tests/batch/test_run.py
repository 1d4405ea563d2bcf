"""What a batch does with its files: naming, resuming, failing and running on a cluster."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from distributed import LocalCluster

import napari_mixgraph as mg
from napari_mixgraph.cli import main
from napari_mixgraph.io.images import _tiff_output, read_images


@pytest.fixture
def inputs(run, noisy):
    for name in "abc":
        tifffile.imwrite(f"{name}.tif", noisy(10, 12))
    return ["a.tif", "b.tif", "c.tif"]


def outputs():
    return sorted(os.listdir("out"))


def test_unreadable_files_are_named_and_the_others_go_on(run, inputs, capsys):
    Path("b.tif").write_text("not an image")
    Path("empty.png").touch()
    assert run("gone.tif", "empty.png", *inputs) == 1
    printed = capsys.readouterr()
    for name in ("b.tif", "empty.png", "gone.tif"):
        assert f"{name}: cannot be read" in printed.err
    assert "100%|" in printed.err
    assert printed.out == "2 written, 0 already done, 3 failed\n"
    assert outputs() == ["a.ome.tif", "c.ome.tif"]


def test_a_damaged_chunk_leaves_no_output(run, noisy, any_size):
    zarr.create_array("a.zarr", data=noisy(6, 16, 16), chunks=(1, 16, 16))
    Path("a.zarr/c/3/0/0").write_bytes(b"damaged")
    assert run("a.zarr") == 1
    assert outputs() == []


def test_an_interrupted_batch_resumes(run, inputs, monkeypatch, capsys):
    write_tiff = _tiff_output.write_ome_tiff

    def interrupted(path, *rest):
        write_tiff(path, *rest)
        if "a.ome.tif" in outputs():
            assert "b.ome.tif" not in outputs()
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_tiff_output, "write_ome_tiff", interrupted)
        assert run(*inputs) == 130
    assert outputs() == ["a.ome.tif"]
    first = os.stat("out/a.ome.tif")
    Path("out/.b.ome.tif.partial-killed/draft").mkdir(parents=True)

    assert run(*inputs) == 0
    assert capsys.readouterr().out == "2 written, 1 already done, 0 failed\n"
    assert outputs() == ["a.ome.tif", "b.ome.tif", "c.ome.tif"]
    assert os.stat("out/a.ome.tif").st_mtime_ns == first.st_mtime_ns


@pytest.mark.parametrize("file_format", ["tiff", "zarr"])
def test_another_recipes_output_is_replaced_only_when_asked(run, inputs, capsys, file_format):
    def shape():
        return read_images(Path("out", *outputs()))[0].data.shape

    arguments = ("a.tif", "--format", file_format)
    assert run(*arguments, fill=np.nan) == 0
    assert run(*arguments, fill=np.nan) == 0
    assert run(*arguments, transform=mg.Zoom(2)) == 1
    assert "not made with this recipe" in capsys.readouterr().err
    assert shape() == (10, 12)
    assert run(*arguments, "--overwrite", transform=mg.Zoom(2)) == 0
    assert shape() == (20, 24)


def test_a_file_that_appears_meanwhile_is_kept(run, inputs, monkeypatch):
    def overtaken(path, *rest):
        path.touch()
        Path("out/a.ome.tif").write_text("theirs")

    monkeypatch.setattr(_tiff_output, "write_ome_tiff", overtaken)
    assert run("a.tif") == 1
    assert Path("out/a.ome.tif").read_text() == "theirs"


@pytest.mark.parametrize(
    ("other", "message"),
    [("A.png", "would both be written"), ("out/z.ome.tif", "one of the inputs")],
)
def test_names_that_clash_stop_the_batch_before_any_work(run, inputs, capsys, other, message):
    assert run(*inputs, other, "--overwrite") == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize("arguments", [["."], ["*.tif"], [".", "./a.tif"]])
def test_folders_and_patterns_are_expanded(run, inputs, arguments):
    Path("._a.tif").write_text("what macOS leaves on a shared drive")
    assert run(*arguments) == 0
    assert outputs() == ["a.ome.tif", "b.ome.tif", "c.ome.tif"]


@pytest.mark.parametrize("name", ["version-1.ome.tif", "version-1.ome.zarr"])
def test_an_output_of_the_first_release_opens_and_serves_as_a_recipe(inputs, name):
    # Users keep results for years. Never write these files again: add new ones.
    stored = Path(__file__).parent / "outputs" / name
    (image,) = read_images(stored)
    assert (image.axes, image.data.shape) == ("CYX", (2, 6, 8))
    assert image.spacing("YX") == pytest.approx((0.25, 0.125))
    np.testing.assert_array_equal(image.data[1:, :, :], 200)
    assert main(["run", str(stored), "a.tif", "--output", "out"]) == 0
    assert tifffile.imread("out/a.ome.tif").shape == (20, 24)


def test_a_cluster_gives_the_same_results_and_reports_failures(run, noisy, capsys):
    stack = noisy(5, 16, 16)
    tifffile.imwrite("a.tif", stack, compression="zlib")
    for name in ("b.zarr", "damaged.zarr"):
        zarr.create_array(name, data=stack, chunks=(1, 16, 16))
    Path("damaged.zarr/c/3/0/0").write_bytes(b"damaged")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        address = cluster.scheduler_address
        assert run("a.tif", "damaged.zarr", "b.zarr", "--scheduler", address) == 1
        assert cluster.scheduler.n_tasks >= 2 * len(stack)
    assert "damaged.zarr: failed" in capsys.readouterr().err
    wanted = mg.Recipe.load("recipe.json").run(stack)
    np.testing.assert_allclose(tifffile.imread("out/a.ome.tif"), wanted, atol=1e-3)
    np.testing.assert_allclose(zarr.open("out/b.ome.zarr/0", mode="r")[...], wanted, atol=1e-3)
