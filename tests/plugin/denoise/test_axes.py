"""The axes and pixel sizes that the widget shows, takes and asks about."""

import numpy as np
import pytest
import tifffile

import napari_mixgraph as mg
from napari_mixgraph.io.images import describe_file


@pytest.fixture
def stack(open_file, noisy, tmp_path):
    """A layer that napari's own reader has opened, and so stripped of its calibration."""
    metadata = {"axes": "ZYX", "spacing": 0.6, "unit": "um"}
    volume = noisy[:, :16].reshape(8, 8, 16)
    tifffile.imwrite(tmp_path / "a.tif", volume, imagej=True, resolution=(5, 5), metadata=metadata)
    return open_file(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("kind", "name"), [("OME-TIFF", "b.ome.tif"), ("Zarr", "b.ome.zarr"), ("ImageJ", "b.tif")]
)
def test_a_files_sizes_reach_the_saved_result(
    quick, stack, run, wait, choose_file, tmp_path, kind, name
):
    assert "Z 0.6 µm, Y 0.2 µm, X 0.2 µm, from the file" in quick.scope.calibration.summary.value
    quick.transform.kind.value = "Make isotropic"
    result = run()[0]
    choose_file(tmp_path / "b", kind)
    quick.results.save_button.native.click()
    wait(lambda: not quick.job.running)
    assert f"Saved {name}" in quick.job.status.value
    assert result.data.shape == (24, 8, 16)
    assert describe_file(tmp_path / name, (24, 8, 16)).spacing("ZYX") == pytest.approx([0.2] * 3)
    quick.results.save_button.native.click()  # The dialog did not ask about the completed name.
    assert "exists" in quick.job.status.value


def test_typed_sizes_win_and_one_click_puts_them_on_the_layer(viewer, quick, stack, noisy):
    form = quick.scope.calibration
    quick.transform.kind.value = "Make isotropic"
    form.steps["Z"].value, form.steps["X"].value = "400 nm", "0,1"
    assert "from your entries" in form.summary.value
    assert quick.request().settings.transform.factor == pytest.approx((4, 1, 1))
    assert tuple(stack.scale) == (1, 1, 1)
    viewer.add_image(noisy)
    assert "No pixel size" in form.summary.value
    viewer.layers.selection.active = stack
    viewer.layers.pop()
    form.put_button.native.click()
    assert (tuple(stack.scale), stack.axis_labels) == ((400, 0.1, 0.1), ("z", "y", "x"))
    assert [f"{unit:~P}" for unit in stack.units] == ["nm", "µm", "µm"]
    assert "from the layer" in form.summary.value
    assert not form.put_button.enabled


def test_a_bad_entry_is_explained_and_stops_the_run(viewer, quick, run):
    viewer.add_image(np.zeros((9, 8, 8)))
    form = quick.scope.calibration
    for field, text, message in [
        (form.axes, "ZYXX", "3 different letters"),
        (form.steps["X"], "2 s", "Pixel width"),
        (form.steps["X"], "0", "Pixel width"),
        (form.steps["X"], "1 zorkmid", "Pixel width"),
        (form.steps["Z"], "0.5 um", "“Pixel width” too"),
    ]:
        field.value = text
        assert run() == []
        assert message in quick.job.status.value
        assert message in form.summary.value
        field.value = ""
    form.steps["Z"].value = "2"
    viewer.add_image(np.zeros((9, 4, 4)))
    viewer.layers.select_all()
    assert run() == []
    assert "different shapes" in quick.job.status.value


@pytest.mark.parametrize(
    ("answer", "shape"), [("channels_button", (16, 2, 8, 8)), ("depth_button", (8, 4, 8, 8))]
)
def test_it_asks_before_resampling_what_may_be_channels(viewer, quick, run, noisy, answer, shape):
    viewer.add_image(noisy[:, :16].reshape(8, 2, 8, 8), scale=(2, 2, 1, 1))
    quick.transform.kind.value = "Make isotropic"
    assert quick.scope.question.native.isVisibleTo(quick.native)
    assert run() == []
    assert "channels or planes" in quick.job.status.value
    getattr(quick.scope, answer).native.click()
    assert not quick.scope.question.native.isVisibleTo(quick.native)
    assert run()[0].data.shape == shape


def test_deskew_onto_the_coverslip_takes_the_files_sizes_and_is_seen(viewer, quick, stack, run):
    quick.transform.kind.value = "Deskew (light sheet)"
    quick.transform.page.coverslip.native.click()
    assert quick.request().settings.transform == mg.Deskew(30, (0.6, 0.2, 0.2), coverslip=True)
    viewer.dims.set_current_step(0, 7)
    result = run()[0]
    assert result.world_to_data(viewer.dims.point)[0] == pytest.approx(len(result.data) / 2, abs=1)
    quick.results.flip_button.native.click()
    assert 0 <= stack.world_to_data(viewer.dims.point)[0] <= 7


def test_a_recipe_names_an_inner_axis_as_time(viewer, widget):
    viewer.add_image(np.zeros((7, 9, 8, 8)))
    widget.load(mg.Recipe(time_axis=1))
    assert widget.request().settings.time_axis == 1


def test_an_itk_file_is_read_with_the_layers_pixel_sizes(viewer, quick, choose_file, tmp_path):
    viewer.add_image(np.zeros((8, 8)), scale=(0.5, 0.25))
    quick.transform.kind.value = "Matrix or homography"
    choose_file(path := tmp_path / "shift.tfm")
    path.write_text(
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_2_2\n"
        "Parameters: 1 0 0 1 1 2\nFixedParameters: 0 0\n"
    )
    quick.transform.page.open_button.native.click()
    assert quick.transform.value == mg.Registration([[1, 0, -4], [0, 1, -4]])
    quick.transform.page._itk_sizes.value = "1"
    assert quick.transform.value == mg.Registration([[1, 0, -2], [0, 1, -1]])
    assert quick.transform.page.rows.value == "1  0  -2\n0  1  -1\n0  0  1"
    quick.transform.page.rows.value = "1 0 7\n0 1 0"  # What is typed replaces the file.
    assert quick.transform.value == mg.Registration([[1, 0, 7], [0, 1, 0]])
