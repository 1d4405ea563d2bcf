"""Aligning layers and channels in the widget."""

import re
import threading
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_mixgraph as mg
from napari_mixgraph.plugin.layers import _align

SCENE = ndimage.gaussian_filter(np.random.default_rng(0).normal(128, 200, (100, 100)), 2)
INNER = np.s_[..., 8:-8, 8:-8]


def view(y=0, x=0):
    return SCENE[16 + y : 80 + y, 16 + x : 80 + x].astype(np.float32)


def said_motion(widget):
    words = r"moved (\S+) px down and (\S+) px left, to within about"
    return list(map(float, re.search(words, widget.job.status.value).groups()))


@pytest.fixture
def pair(viewer, quick):
    """Two layers, with the second selected and to be aligned to the first."""
    fixed = viewer.add_image(view(), name="fixed", scale=(0.5, 0.5), units="um")
    moved = viewer.add_image(view(4, -3), name="moved", scale=(0.5, 0.5), units="um")
    quick.transform.kind.value, quick.noise.strength.value = "Align to another layer", 0
    quick.transform.page.reference.layer = fixed
    quick.transform.page.motion.value = "shift"
    return fixed, moved


def test_one_measurement_serves_the_preview_the_runs_the_script_and_the_file(
    viewer, quick, run, wait, pair, monkeypatch, choose_file, tmp_path
):
    calls, measure, (fixed, moved) = [], _align.measure_alignment, pair
    monkeypatch.setattr(_align, "measure_alignment", lambda *a: calls.append(1) or measure(*a))
    moved.translate, moved.opacity = (0.5, 0), 0.5
    viewer.layers.selection = {moved, viewer.add_points([[10, 10]], units="um")}
    viewer.scene.camera.zoom = 1
    quick.preview.box.native.click()
    wait(lambda: "up to date" in quick.preview.note.value)
    np.testing.assert_allclose(quick.preview.layers[0].data[INNER], fixed.data[INNER], atol=1)
    assert [fixed.visible, moved.visible, quick.preview.layers[0].opacity] == [True, False, 0.5]
    quick.preview.stop()
    assert moved.visible
    for _ in range(2):
        result, carried, *_ = run()
        np.testing.assert_allclose(result.data[INNER], fixed.data[INNER], atol=1)
        np.testing.assert_allclose(carried.data_to_world(carried.data[0]), (11.5, 8.5), atol=0.02)
        assert said_motion(quick) == pytest.approx([3, 3], abs=0.03)
    quick.menu.copy.trigger()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_array_equal(names["result"], result.data)
    assert len(calls) == 1
    viewer.layers.selection = {fixed, result}
    choose_file(tmp_path / "both.ome.tif")
    quick.results.save_button.native.click()
    wait(lambda: not quick.job.running)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "both.ome.tif"), [view(), result.data])


def test_a_refusal_and_a_doubt_are_shown(viewer, quick, run, pair, monkeypatch):
    fixed, measure = pair[0], _align.measure_alignment
    fixed.data = np.random.default_rng(1).random((64, 64))
    assert run() == []
    assert "No match" in quick.job.status.value == quick.alignment.note.value
    monkeypatch.setattr(_align, "measure_alignment", lambda *a: replace(measure(*a), doubts=["Hm"]))
    fixed.data = view()
    assert run()
    assert "Hm" in quick.results.doubts.value


def test_cancel_stops_the_measurement(viewer, quick, pair, monkeypatch):
    began, ended = threading.Event(), threading.Event()

    def endless(*arguments):
        began.set()
        try:
            while not ended.wait(0.01):
                arguments[-1](0.5)
        finally:
            ended.set()

    monkeypatch.setattr(_align, "measure_alignment", endless)
    quick.run_button.native.click()
    assert began.wait(30)
    quick.job.cancel_button.native.click()
    assert ended.wait(30)
    assert len(viewer.layers) == 2


@pytest.mark.parametrize("apart", [False, True])
def test_the_offsets_of_channels_go_into_a_recipe_and_a_folder(
    viewer, quick, run, wait, choose_file, tmp_path, apart
):
    channels = np.array([view(2, -3), view()])
    how = {"channel_axis": 0} if apart else {"axis_labels": [*"cyx"]}
    viewer.add_image(channels, **how)
    viewer.layers.select_all()
    quick.transform.kind.value, quick.noise.strength.value = "Align channels", 0
    quick.transform.page.reference.value = 1
    aligned = np.reshape([layer.data for layer in run()[: 1 + apart]], channels.shape)
    np.testing.assert_allclose(aligned[INNER], np.array([view()] * 2)[INNER], atol=1)
    assert said_motion(quick) == pytest.approx([2, 3], abs=0.03)
    choose_file(tmp_path / "beads.json")
    quick.menu.save.trigger()
    offsets = mg.Recipe.load(tmp_path / "beads.json").transform
    np.testing.assert_allclose(offsets.shifts, [(-2, 3), (0, 0)], atol=0.02)
    (folder := tmp_path / "cells").mkdir()
    tifffile.imwrite(folder / "a.tif", channels[::-1], imagej=True, metadata={"axes": "CYX"})
    choose_file(folder)
    quick.menu.folder.trigger()
    quick.folder.output.value = str(tmp_path / "out")
    quick.folder.start_button.native.click()
    wait(lambda: not quick.job.running)
    (saved,) = (tmp_path / "out").glob("*.tif")
    np.testing.assert_allclose(tifffile.imread(saved)[0][INNER], view(-2, 3)[INNER], atol=1)
    choose_file(tmp_path / "beads.json")
    quick.menu.load.trigger()
    assert quick.transform.kind.value == "As loaded"
    np.testing.assert_array_equal(np.ravel(run()[0].data)[:4096], aligned[0].ravel())
