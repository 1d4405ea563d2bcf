"""Process folder…"""

import threading

import numpy as np
import pytest
import tifffile

import napari_mixgraph as mg
from napari_mixgraph.batch import BatchEntry, Status
from napari_mixgraph.plugin.denoise import _folder


@pytest.fixture
def raw(open_file, quick, noisy, tmp_path, choose_file):
    """A folder of two stacks with different z steps, the first of them open, and a broken file."""
    (folder := tmp_path / "raw").mkdir()
    volume = noisy[:, :16].reshape(8, 8, 16)
    for name, step in (("a", 0.4), ("b", 0.6)):
        metadata = {"axes": "ZYX", "spacing": step, "unit": "um"}
        options = {"imagej": True, "resolution": (5, 5), "metadata": metadata}
        tifffile.imwrite(folder / f"{name}.tif", volume, **options)
    (folder / "c.tif").write_text("no image")
    open_file(folder / "a.tif")
    choose_file(folder)
    quick.menu.folder.trigger()
    return volume


def start(widget, wait):
    widget.folder.start_button.native.click()
    wait(lambda: not widget.job.running)


def test_each_file_is_made_isotropic_by_its_own_sizes(quick, raw, wait, tmp_path):
    quick.transform.kind.value = "Make isotropic"
    start(quick, wait)
    for name, factor in (("a", 2), ("b", 3)):
        expected = mg.denoise_interpolate(raw, mg.Zoom((factor, 1, 1)), mg.Gaussian())
        (saved,) = (tmp_path / "raw_denoised").glob(f"{name}*")
        np.testing.assert_allclose(tifffile.imread(saved), expected, atol=1e-2)
    assert "1 failed" in quick.job.status.value
    assert "c.tif" in quick.folder.problems.value


def test_failures_head_the_list_and_each_file_is_named_once(tmp_path):
    outcomes = [
        BatchEntry(tmp_path / name, str(tmp_path / name), None, status, messages)
        for name, status, messages in [
            ("a", Status.DONE, ("filled",)),
            ("b", Status.IN_DOUBT, ("noise", "filled")),
            ("c", Status.DONE, ()),
            ("d", Status.FAILED, ("broken",)),
        ]
    ]
    assert _folder._problems(outcomes, tmp_path) == "d: broken\n\nb: noise\nfilled\n\na: filled"


def test_cancel_keeps_what_is_done_and_resume_does_the_rest(
    quick, raw, wait, tmp_path, monkeypatch
):
    go_on, real = threading.Event(), _folder._Tally.start

    def held_at_the_second_file(tally, index, *others):
        real(tally, index, *others)
        if index == 1:
            go_on.wait()

    monkeypatch.setattr(_folder._Tally, "start", held_at_the_second_file)
    try:
        quick.folder.start_button.native.click()
        wait(lambda: "File 2 of 3: b.tif" in quick.job.status.value)
        quick.job.cancel_button.native.click()
        (first,) = (tmp_path / "raw_denoised").iterdir()
    finally:
        go_on.set()
    written = first.stat().st_mtime_ns
    assert quick.folder.start_button.text == "Resume"
    start(quick, wait)
    assert "1 already done" in quick.folder.summary.value
    assert (len(list(first.parent.iterdir())), first.stat().st_mtime_ns) == (2, written)


def test_stacks_that_are_treated_as_a_time_lapse_are_so_in_the_folder(quick, raw, wait, tmp_path):
    quick.scope.dimensions.value = "a time-lapse"
    start(quick, wait)
    expected = mg.denoise_interpolate(raw, None, mg.Gaussian(), time_axis=0)
    (saved,) = (tmp_path / "raw_denoised").glob("b*")
    np.testing.assert_allclose(tifffile.imread(saved), expected, atol=1e-2)
