"""Time-lapses, drift and chains of transforms in the widget."""

import numpy as np
import pytest
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.plugin.denoise._widget import DenoiseWidget

PATH = np.array([(0, 0), (1, 2), (3, 1), (4, -2), (2, -3)])


@pytest.fixture
def frames():
    moved = [data.camera()[100 - y : 164 - y, 200 - x : 264 - x] for y, x in PATH]
    return np.random.default_rng(0).normal(moved, 5).astype(np.float32)


def test_only_a_known_time_axis_starts_as_a_time_lapse(viewer, quick, run, frames):
    drift_box = quick.transform.drift.box.native
    viewer.add_image(frames)
    assert quick.request().settings.time_axis is None
    assert "a time-lapse" in quick.scope.dimensions.choices
    assert not drift_box.isVisibleTo(quick.native)
    viewer.add_image(frames, axis_labels=list("tyx"))
    assert quick.scope.dimensions.choices == ("separate planes (2-D)", "a time-lapse")
    assert drift_box.isVisibleTo(quick.native)
    expected = mg.denoise_interpolate(frames, None, mg.Gaussian(), time_axis=0)
    np.testing.assert_array_equal(run()[0].data, expected)
    viewer.add_image(np.zeros((3, 4, 2, 8, 8)), axis_labels=list("tzcyx"))
    settings = quick.request().settings
    assert (settings.time_axis, settings.spatial_ndim, settings.channel_axis) == (0, 3, -3)


def test_the_drift_is_plotted_exported_previewed_and_run(
    viewer, quick, run, wait, frames, choose_file, tmp_path
):
    viewer.add_image(frames, axis_labels=list("tyx"))
    viewer.dims.set_current_step(0, 3)
    quick.transform.drift.box.native.click()
    quick.transform.kind.value = "Rotate"
    quick.transform.add_button.native.click()
    quick.transform.second.kind.value = "Zoom"
    quick.preview.box.native.click()
    viewer.scene.camera.zoom = 1
    wait(lambda: "up to date" in quick.preview.note.value)
    x, y = (line.get_ydata() for line in quick.drift.plot.figure.axes[0].lines)
    np.testing.assert_allclose(np.column_stack([y, x]), PATH, atol=0.1)
    choose_file(tmp_path / "path")
    quick.drift.export_button.native.click()
    table = np.loadtxt(tmp_path / "path.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 1:3], PATH, atol=0.1)
    previewed = quick.preview.layers[0].data
    chain = [mg.Stabilise(), mg.Rotate(20), mg.Zoom(2)]
    expected = mg.denoise_interpolate(frames, chain, mg.Gaussian(), time_axis=0)
    np.testing.assert_allclose(run()[0].data, expected, atol=1e-2)
    np.testing.assert_allclose(previewed[0], expected[3], atol=1e-2)
    quick.transform.drift.box.native.click()
    wait(quick.drift.view.native.isHidden)


def test_a_frame_that_failed_is_named(viewer, quick, wait, frames):
    frames[2] = 0
    viewer.add_image(frames, axis_labels=list("tyx"))
    quick.transform.drift.box.native.click()
    wait(lambda: quick.drift.found is not None)
    assert "in frame 2 " in quick.drift.failures.value


def test_new_pixels_are_measured_again(viewer, quick, wait, frames):
    layer = viewer.add_image(frames, axis_labels=list("tyx"))
    quick.noise.origin.value, quick.transform.drift.box.value = "typed", True
    wait(lambda: quick.drift.found is not None)
    layer.data = frames[::-1]
    wait(lambda: quick.drift.found is not None)
    np.testing.assert_allclose(quick.drift.found.shifts, PATH[::-1] - PATH[-1], atol=0.1)


def test_a_stack_of_matrices_is_a_drift_until_one_is_typed(
    viewer, quick, run, frames, choose_file, tmp_path, qtbot
):
    np.save(path := tmp_path / "stack.npy", [[[1, 0, x], [0, 1, y], [0, 0, 1]] for y, x in PATH])
    viewer.add_image(frames)
    quick.transform.kind.value, quick.noise.strength.value = "Matrix or homography", 0
    choose_file(path)
    quick.transform.page.open_button.native.click()
    assert quick.scope.dimensions.value == "a time-lapse"
    np.testing.assert_array_equal(run()[0].data[2, :-3, :-1], frames[2, 3:, 1:])
    drift = quick.transform.value
    quick.native.setStyleSheet("* { font-size: 20px; }")  # As napari's themes do. It is no edit.
    quick.native.grab()
    quick.close()
    qtbot.addWidget((reopened := DenoiseWidget(viewer)).native)
    assert reopened.transform.value == drift
    reopened.transform.page.rows.native.insertPlainText("1 0 7\n0 1 0")
    assert reopened.transform.value == mg.Registration([[1, 0, 0], [0, 1, 7]])  # In x, y order.
    reopened.close()
