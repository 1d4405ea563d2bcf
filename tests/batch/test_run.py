"""What a batch does with its files: naming, resuming, failing and running on a cluster."""

import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr
from distributed import LocalCluster

import napari_mixgraph as mg
from napari_mixgraph.batch import BatchEntry, Status, process_files
from napari_mixgraph.batch._apply import FittedRecipe
from napari_mixgraph.io.images import _chunks, _tiff_output, read_images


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
        return []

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


def test_cancelling_is_no_failure_and_calling_again_resumes(inputs):
    def cancel(done):
        if done > 0.5:
            raise ValueError("Cancelled")

    recipe, seen = mg.Recipe(denoiser=mg.Gaussian(), noise=10), []
    with pytest.raises(ValueError, match="Cancelled"):
        process_files(recipe, inputs, "out", progress=cancel, finished=seen.append)
    assert outputs() == ["a.ome.tif"]
    assert seen == [BatchEntry(Path("a.tif"), "a.tif", Path("out/a.ome.tif"), Status.DONE)]
    again = process_files(recipe, inputs, "out")
    assert [outcome.status for outcome in again] == [Status.SKIPPED, Status.DONE, Status.DONE]


def test_a_recipe_can_be_adapted_to_each_image(inputs):
    def adapt(recipe, image):
        if image.size("Y") == 7:
            raise ValueError("Too low.")
        return replace(recipe, transform=mg.Zoom(20 / image.size("Y")))

    tifffile.imwrite("b.tif", np.zeros((7, 7), np.uint8))
    done, failed = process_files(mg.Recipe(noise=0), inputs[:2], "out", adapt=adapt)
    assert tifffile.imread(done.output).shape == (20, 24)
    assert (failed.status, failed.messages) == (Status.FAILED, ("failed: Too low.",))


def test_a_numbered_series_never_replaces_another_inputs_result(run, noisy, capsys):
    with tifffile.TiffWriter("a.ome.tif") as writer:
        for width in (8, 9):
            writer.write(noisy(8, width))
    tifffile.imwrite("a.series1.tif", noisy(5, 5))
    assert run("a.ome.tif", "a.series1.tif", "--overwrite") == 1
    assert "would both be written" in capsys.readouterr().err
    assert tifffile.imread("out/a.series1.ome.tif").shape == (8, 8)


def test_a_cluster_gives_the_same_results_and_reports_failures(run, noisy, capsys):
    stack = noisy(5, 16, 16)
    stack[[0, 4], 8, 8] = 5000
    tifffile.imwrite("a.tif", stack, compression="zlib")
    for name in ("b.zarr", "damaged.zarr"):
        zarr.create_array(name, data=stack, chunks=(1, 16, 16))
    Path("damaged.zarr/c/3/0/0").write_bytes(b"damaged")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        address = cluster.scheduler_address
        assert run("a.tif", "damaged.zarr", "b.zarr", "--scheduler", address) == 1
        assert cluster.scheduler.n_tasks >= 2 * len(stack)
    said = capsys.readouterr().err
    assert "damaged.zarr: failed" in said
    assert "a.tif: 2 outliers were filled" in said
    assert "b.zarr: 2 outliers were filled" in said
    wanted = mg.Recipe.load("recipe.json").run(stack)
    np.testing.assert_allclose(tifffile.imread("out/a.ome.tif"), wanted, atol=1e-3)
    np.testing.assert_allclose(zarr.open("out/b.ome.zarr/0", mode="r")[...], wanted, atol=1e-3)


@pytest.mark.parametrize("file_format", ["tiff", "zarr"])
def test_a_result_that_cannot_fit_is_not_computed(run, inputs, monkeypatch, capsys, file_format):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=100))
    monkeypatch.setattr(FittedRecipe, "run", pytest.fail)
    assert run("a.tif", "--format", file_format) == 1
    assert "there is no space for" in capsys.readouterr().err


def test_sigterm_ends_a_run_and_leaves_nothing(run, monkeypatch):
    def terminating(path, content):
        put(path, content)
        if path.name != "zarr.json" and not sent:
            sent.append(True)
            signal.raise_signal(signal.SIGTERM)

    put, sent = _chunks._put, []
    zarr.create_array("a.zarr", data=np.ones((200, 16, 16)))
    monkeypatch.setattr(_chunks, "_put", terminating)
    assert run("a.zarr", noise=0) == 130
    assert outputs() == []


def test_an_earlier_result_among_the_inputs_is_pointed_out(run, inputs, capsys):
    assert run("a.tif") == 0
    shutil.copy("out/a.ome.tif", "saved.ome.tif")
    assert run("saved.ome.tif") == 0
    assert "saved.ome.tif: warning: It is a result of napari-mixgraph" in capsys.readouterr().err
