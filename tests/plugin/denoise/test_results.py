"""Several layers in one run, and what the widget offers afterwards."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.plugin.controls._bayer import bayer_patterns
from napari_mixgraph.plugin.denoise._widget import DenoiseWidget


def visible(viewer):
    return [layer for layer in viewer.layers if layer.visible]


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_channels_and_annotations_go_through_one_run_and_into_one_file(
    viewer, quick, run, wait, noisy, choose_file, tmp_path
):
    channels = viewer.add_image(np.stack([noisy, noisy[::-1]]), channel_axis=0, name=["a", "b"])
    labels = viewer.add_labels((noisy > 150).astype(np.uint8) * 7)
    viewer.add_points([[0, 0]], name="spot")
    viewer.layers.select_all()
    assert "Carried" not in quick.heading.value
    quick.transform.value = mg.Rotate(90)
    assert f"Carried along: {labels.name}, spot" in quick.heading.value
    for strength in (1, 2):  # The second run starts from the same four layers.
        quick.noise.strength.value = strength
        *results, turned, spot = new = run()
        for source, result in zip(channels, results, strict=True):
            expected = mg.denoise_interpolate(
                source.data, mg.Rotate(90), mg.Gaussian(), strength=strength
            )
            np.testing.assert_array_equal(result.data, expected)
        np.testing.assert_array_equal(turned.data, np.rot90(labels.data))
        np.testing.assert_allclose(spot.data, [[71, 0]], atol=1e-6)
        assert (visible(viewer), viewer.layers.selection) == (new, set(results))
    choose_file(path := tmp_path / "both.ome.tif")
    quick.results.save_button.native.click()
    wait(lambda: not quick.job.running)
    np.testing.assert_array_equal(tifffile.imread(path), [result.data for result in results])


def test_the_layer_list_moves_to_the_results(viewer, quick, run, noisy):
    viewer.add_image(np.stack([noisy, noisy]), channel_axis=0)
    viewer.layers.select_all()
    results = run()
    # napari's list keeps its current row in view.
    assert (viewer.layers.selection._current, viewer.layers.selection) == (results[-1], {*results})


def test_hot_pixels_are_counted_or_kept_and_doubts_stay_in_sight(viewer, widget, run, noisy):
    noisy[20, 30] = 60_000
    viewer.add_image(noisy)
    assert run()[0].data.max() < 300
    (change,) = viewer.layers[1].metadata["mixgraph"]["report"]["changes"]
    assert change in widget.job.status.value
    assert widget.results.doubts.value == ""
    widget.advanced.inputs["hot_pixels"].native.click()
    widget.noise.strength.value = 0.3
    assert run()[0].data[20, 30] > 50_000
    assert change not in widget.job.status.value
    widget.noise.strength.value = 1
    assert "Noise is left" in widget.results.doubts.value


def test_a_result_can_be_processed_again_on_request(viewer, quick, run, noisy):
    viewer.add_image(noisy)
    quick.transform.value = mg.Zoom(2)
    run()
    quick.takes_results.native.click()
    assert run()[0].data.shape == (256, 288)


def test_a_click_or_a_key_flips_between_source_and_result(make_napari_viewer, qtbot, wait, noisy):
    viewer = make_napari_viewer()
    source, widget = viewer.add_image(noisy), DenoiseWidget(viewer)
    viewer.window.add_dock_widget(widget)
    widget.denoiser.kind.value = "Gaussian"
    assert widget.results.buttons.native.isHidden()
    widget.run_button.native.click()
    wait(lambda: not widget.job.running)
    widget.results.flip_button.native.click()
    assert visible(viewer) == [source]
    qtbot.keyClick(widget.run_button.native, Qt.Key.Key_W)
    assert visible(viewer) == [viewer.layers[1]]


def test_the_profile_follows_the_same_pixels_through_a_turn(viewer, quick, run, wait, noisy):
    viewer.add_image(np.stack([-noisy, noisy]), scale=(1, 0.5, 0.5), units="um")
    viewer.dims.set_current_step(0, 1)
    quick.transform.value = mg.Rotate(90)
    result, _ = run()
    profile = quick.results.profile
    profile.button.native.click()
    assert profile.line is None  # napari may compile for a minute, so it is made in the background.
    wait(lambda: profile.line is not None)
    profile.line.data = [np.array([[10, 5], [10, 25]])]
    wait(lambda: [len(curve.source) for curve in profile.curves] == [21])
    (curve,) = profile.curves
    np.testing.assert_array_equal(curve.source, np.rot90(noisy)[10, 5:26])
    np.testing.assert_array_equal(curve.result, result.data[1, 10, 5:26])
    assert (curve.distance[-1], curve.unit) == (10, "µm")
    assert quick.run_button.enabled
    viewer.theme = "light"
    assert all(max(line.get_color()) < 0.6 for line in profile.plot.figure.axes[0].get_lines())
    profile.line.data = [np.array([[-50, 5], [-50, 25]])]
    wait(lambda: "off the result" in profile.note.value)
    viewer.layers.remove(result)
    wait(lambda: profile.line is None)
    assert len(viewer.layers) == 2


def test_rectify_takes_the_only_points_layer(viewer, quick, run, noisy):
    image = viewer.add_image(noisy)
    quick.transform.kind.value = "Rectify from four corners"
    viewer.add_points([[0, 0], [30, 40], [0, 40], [30, 0]])
    viewer.layers.selection.active = image
    assert run()[0].data.shape == (31, 41)


def mosaic(picture, shift=(0, 0)):
    rows, columns = np.indices(picture.shape[:2])
    sensor = picture[rows, columns, (rows + shift[0]) % 2 + (columns + shift[1]) % 2]
    return np.random.default_rng(0).normal(sensor, 10)


def test_a_mosaic_gets_a_hint_until_it_is_demosaiced(viewer, quick, wait):
    viewer.add_image(mosaic(data.chelsea()[100:196, 100:196]))
    wait(lambda: "RGGB or BGGR" in quick.estimate.hint.value)
    quick.transform.value = mg.Demosaic()
    wait(lambda: "Red" in quick.noise.estimate.value)
    assert quick.estimate.hint.value == ""


@pytest.mark.parametrize("name", ["astronaut", "coffee", "immunohistochemistry", "rocket"])
def test_mosaics_are_told_from_grey_images(name):
    picture = getattr(data, name)()[:400, :400]
    assert "RGGB" in bayer_patterns(mosaic(picture))
    assert "GRBG" in bayer_patterns(mosaic(picture, (0, 1)))
    grey = np.random.default_rng(0).normal(picture.mean(axis=-1), 10)
    striped = grey + 20 * (np.arange(400) % 2)
    doubled = grey.repeat(2, 0).repeat(2, 1)
    assert [bayer_patterns(each) for each in (grey, striped, striped.T, doubled)] == [()] * 4


def test_with_a_preview_the_key_flips_that_and_the_older_result_is_not_saved(
    viewer, quick, run, wait, noisy
):
    source = viewer.add_image(noisy)
    older = run()[0]
    quick.preview.box.value = True
    wait(lambda: bool(quick.preview.layers))
    assert not quick.results.save_button.native.isVisibleTo(quick.native)
    quick.results.flip_button.native.click()
    assert visible(viewer) == [source]
    quick.results.flip_button.native.click()
    assert visible(viewer) == [older, *quick.preview.layers]
    assert quick.job.status.value == "After: the preview."


def test_a_turned_result_is_seen_whole_unless_the_user_has_zoomed_in(viewer, quick, run, noisy):
    viewer.add_image(noisy)
    camera = viewer.scene.camera
    for angle, zoomed_in in ((45, False), (30, True)):
        quick.transform.value = mg.Rotate(angle)
        camera.zoom = before = camera.zoom * (5 if zoomed_in else 1)
        size = np.ptp(run()[0].extent.world, axis=0)
        assert camera.zoom == before if zoomed_in else all(size * camera.zoom < viewer.canvas.size)


def test_one_click_on_the_doubt_removes_the_grain_of_that_image_only(
    viewer, quick, run, wait, noisy
):
    tissue = data.immunohistochemistry()[100:292, 100:292, 0]
    other, _ = viewer.add_image(noisy), viewer.add_image(tissue, name="tissue")
    button = quick.results.grain_button.native
    assert button.isHidden()
    kept = run()[0]
    assert not button.isHidden()
    viewer.layers.selection.active = other
    button.click()
    wait(lambda: not quick.job.running)
    (result,) = viewer.layers.selection
    assert result.name.endswith("grain removed")
    assert np.std(result.data - tissue) > 2 * np.std(kept.data - tissue)
    assert button.isHidden()
    viewer.layers.selection.active = other
    assert quick.request().settings.grain == "auto"


def test_a_plane_that_grows_is_fitted_into_view_while_a_stack_is_open(viewer, widget, run, noisy):
    viewer.add_image(np.ones((3, 4, 4)))
    viewer.add_image(noisy)
    viewer.reset_view()
    zoom, widget.transform.value = viewer.scene.camera.zoom, mg.Rotate(45)
    run()
    assert widget.job.status.value.startswith("Added")
    assert viewer.scene.camera.zoom < zoom
