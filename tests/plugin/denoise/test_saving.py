"""Where results are proposed to go, replacing them, and folders of numbered files."""

from pathlib import Path

import numpy as np
import pint
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog, QMessageBox

import napari_mixgraph as mg
from napari_mixgraph.io.images import read_images


@pytest.fixture
def raw(open_file, noisy, tmp_path):
    """A folder of three numbered planes, the first of them open."""
    (folder := tmp_path / "raw").mkdir()
    for number in (1, 2, 10):
        tifffile.imwrite(folder / f"cell.{number}.tif", noisy[:16, :16] + number)
    open_file(folder / "cell.1.tif")
    return folder


def press(button, widget, wait):
    button.native.click()
    wait(lambda: not widget.job.running)


@pytest.mark.parametrize("accepted", [False, True])
def test_save_proposes_the_folder_of_results(quick, raw, run, wait, monkeypatch, accepted):
    def answer(parent, title, start, kinds):
        proposed.append((start, Path(start).parent.is_dir()))
        return start * accepted, kinds.partition(";;")[0]

    proposed, results = [], raw.with_name("raw_denoised")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", answer)
    run()
    press(quick.results.save_button, quick, wait)
    assert proposed == [(str(results / "cell.1_denoised"), True)]
    assert results.exists() == (results / "cell.1_denoised.ome.tif").exists() == accepted


@pytest.mark.parametrize(("kind", "name"), [("OME-TIFF", "b.ome.tif"), ("Zarr", "b.ome.zarr")])
def test_saving_again_offers_to_replace(
    quick, raw, run, wait, choose_file, monkeypatch, kind, name
):
    choose_file(raw.parent / "b", kind)
    result = run()[0]
    press(quick.results.save_button, quick, wait)
    result.data = np.zeros_like(result.data)
    for answer, replaced in (("No", False), ("Yes", True)):
        button = getattr(QMessageBox.StandardButton, answer)
        monkeypatch.setattr(QMessageBox, "question", lambda *_, button=button: button)
        press(quick.results.save_button, quick, wait)
        assert read_images(raw.parent / name)[0].data[:, :].any() != replaced


def test_a_folder_is_run_again_by_the_control_that_its_message_names(quick, raw, wait, choose_file):
    choose_file(raw)
    quick.folder.choose_input()
    press(quick.folder.start_button, quick, wait)
    quick.transform.value = mg.Zoom(2)
    press(quick.folder.start_button, quick, wait)
    assert f"replace it with “{quick.folder.overwrite.text}”" in quick.folder.problems.value
    assert "--" not in quick.folder.problems.value.replace(str(raw.parent), "")
    quick.folder.overwrite.native.click()
    press(quick.folder.start_button, quick, wait)
    assert tifffile.imread(raw.parent / "raw_denoised/cell.2.ome.tif").shape == (32, 32)


def test_numbered_files_can_be_one_time_lapse(quick, raw, wait, choose_file):
    choose_file(raw)
    quick.folder.choose_input()
    quick.folder.stack.native.setCurrentText("Frames of a time-lapse")
    press(quick.folder.start_button, quick, wait)
    (image,) = read_images(raw.parent / "raw_denoised/raw.ome.tif")
    means = image.data[:, :, :].mean(axis=(1, 2))
    assert (image.axes, (means - means[0]).round().tolist()) == ("TYX", [0, 1, 9])
    assert "missing between cell.2.tif and cell.10.tif" in quick.folder.problems.value


def test_units_of_another_registry_do_not_stop_the_widget(viewer, quick, run, noisy):
    units = [pint.UnitRegistry().micrometer] * 3
    viewer.add_image(noisy[:, :16].reshape(8, 8, 16), scale=(0.4, 0.2, 0.2), units=units)
    quick.transform.kind.value = "Make isotropic"
    result = run()[0]
    assert (result.data.shape, str(result.units[0])) == ((16, 8, 16), "micrometer")
