import dask.array as da
import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.plugin import run_on_layer
from napari_mixgraph.plugin.denoise import _preview_window


@pytest.fixture
def preview(widget, wait):
    """Tick Preview if need be, and return its layer once that is up to date."""

    def settled():
        widget.preview.box.value = True
        wait(lambda: "up to date" in widget.preview.note.value)
        return widget.preview.layers[0]

    return settled


def look_at(viewer, centre, width):
    viewer.canvas.size = (400, 400)
    viewer.scene.camera.center, viewer.scene.camera.zoom = centre, 400 / width


def beneath(preview, result):
    """Return the pixels of `result` that the preview covers."""
    start = result.world_to_data(preview.data_to_world([0] * preview.ndim))
    np.testing.assert_allclose(start[-2:], np.rint(start[-2:]), atol=1e-6)
    start = np.rint(start).astype(int)
    return result.data[tuple(map(slice, start, start + preview.data.shape[: preview.ndim]))]


def test_a_draft_comes_first_and_then_what_run_would_give(viewer, widget, preview, noisy):
    viewer.add_image(noisy)
    drafts = []
    viewer.layers.events.inserted.connect(lambda event: drafts.append(event.value.data))
    np.testing.assert_array_equal(preview().data, mg.denoise_interpolate(noisy))
    np.testing.assert_array_equal(
        drafts, [mg.denoise_interpolate(noisy, None, mg.PatchGraph("fast"))]
    )


def test_it_follows_the_settings_the_slider_and_the_view(viewer, widget, preview, noisy):
    source = viewer.add_image(np.stack([noisy, -noisy]), scale=(3, 2, 1), translate=(1, 5, -9))
    widget.denoiser.value = mg.Gaussian()
    layer, sliders = preview(), viewer.dims.range[0]
    for factor in (5, 4, 3, 2):  # Each change overtakes the one before.
        widget.transform.value = mg.Zoom(factor)
    viewer.dims.set_current_step(0, 1)
    look_at(viewer, (60, 20), 30)
    assert preview() is layer
    assert layer.data.shape == (1, 31, 61)
    assert (len(viewer.layers), viewer.dims.range[0]) == (2, sliders)
    result = run_on_layer(viewer, source, mg.Zoom(2), mg.Gaussian())[0]
    np.testing.assert_allclose(layer.data, beneath(layer, result), atol=1e-2)
    source.contrast_limits = (-20, 30)
    assert layer.contrast_limits == [-20, 30]


def test_it_follows_a_matrix_as_that_is_typed(viewer, quick, preview, noisy):
    viewer.add_image(noisy)
    quick.transform.kind.value, quick.noise.strength.value = "Matrix or homography", 0
    look_at(viewer, (32, 36), 100)
    preview()
    quick.transform.page.rows.native.setPlainText("1 0 5\n0 1 0")
    np.testing.assert_array_equal(preview().data[5:], noisy[:-5])


def test_a_cut_through_a_volume(viewer, widget, preview, noisy):
    source = viewer.add_image(noisy.reshape(8, 8, 72)[..., :20], axis_labels=list("zyx"))
    widget.denoiser.value = mg.Gaussian()
    viewer.dims.order = (1, 0, 2)
    layer = preview()
    result = run_on_layer(viewer, source, None, mg.Gaussian(), spatial_ndim=3)[0]
    assert layer.data.shape == (8, 1, 20)
    np.testing.assert_allclose(layer.data, beneath(layer, result), atol=1e-2)


def test_it_never_becomes_the_input(viewer, widget, preview, run, noisy):
    source = viewer.add_image(noisy)
    widget.transform.value = mg.Zoom(2)
    layer = preview()
    assert viewer.layers.selection.active is source
    viewer.layers.selection.active = layer
    assert len(widget.maps.reference.choices) == 2
    with pytest.raises(ValueError, match="temporary"):
        run_on_layer(viewer)
    assert run()[0].data.shape == (128, 144)
    assert layer not in viewer.layers
    assert widget.selected.images == [source]


@pytest.mark.parametrize("ending", ["untick", "close", "delete preview", "delete all"])
def test_the_layer_goes_and_does_not_come_back(viewer, widget, preview, qtbot, noisy, ending):
    viewer.add_image(noisy)
    widget.denoiser.value = mg.Gaussian()
    preview()
    widget.noise.strength.value = 2
    {
        "untick": widget.preview.box.native.click,
        "close": widget.close,
        "delete preview": viewer.layers.pop,
        "delete all": viewer.layers.clear,
    }[ending]()
    qtbot.wait(300)
    assert len(viewer.layers) == (ending != "delete all")
    assert not widget.preview.box.value


def test_it_says_why_there_is_none_and_recovers(viewer, widget, preview, wait, noisy):
    viewer.add_image(noisy)
    widget.transform.value, widget.denoiser.value = mg.Zoom(2), mg.Gaussian()
    preview()
    widget.transform.page.factor.value = ""
    wait(lambda: "Type a number" in widget.preview.note.value)
    assert len(viewer.layers) == 1
    widget.transform.page.factor.value = "0.5"
    assert preview().data.shape == (32, 36)


def test_a_huge_pyramid_is_previewed_from_a_few_chunks(viewer, widget, preview, monkeypatch):
    monkeypatch.setitem(_preview_window._LONGEST_SIDE, 2, 64)
    read = []

    def level(size):
        def chunk(block_id=None):
            read.append(size)
            return np.full((1000, 1000), size, np.float32)

        chunks = ((1000,) * (size // 1000),) * 2
        return da.map_blocks(chunk, chunks=chunks, meta=np.empty((0, 0), np.float32))

    viewer.add_image([level(50_000), level(1000)], contrast_limits=(0, 1e5), cache=False)
    widget.denoiser.value = mg.Gaussian()
    widget.noise.origin.value = "typed"
    look_at(viewer, (25_500, 25_500), 50_000)
    np.testing.assert_allclose(preview().data, 1000, rtol=1e-4)
    assert "zoom in" in widget.preview.note.value
    assert 50_000 not in read
    look_at(viewer, (25_500, 25_500), 40)
    np.testing.assert_allclose(preview().data, 50_000, rtol=1e-4)
    assert read.count(50_000) <= 4


def test_each_selected_channel_is_previewed(viewer, widget, preview, wait, noisy):
    channels = viewer.add_image(np.stack([noisy, noisy[::-1]]), channel_axis=0)
    viewer.layers.select_all()
    widget.denoiser.value = mg.Gaussian()
    preview()
    for source, layer in zip(channels, widget.preview.layers, strict=True):
        expected = mg.denoise_interpolate(source.data, None, mg.Gaussian())
        np.testing.assert_allclose(layer.data, expected, atol=1e-2)
        assert layer.colormap == source.colormap
    assert [layer.blending for layer in widget.preview.layers] == ["translucent", "additive"]
    viewer.layers.pop()
    wait(lambda: list(viewer.layers) == channels)


def test_a_deskew_onto_the_coverslip_is_browsed_with_the_sources_slider(
    viewer, widget, preview, noisy
):
    volume = noisy[:, :16].reshape(8, 8, 16)
    viewer.add_image(volume, scale=(3, 1, 1))
    deskew = mg.Deskew(30, (3, 1, 1), coverslip=True)
    widget.transform.value, widget.denoiser.value = deskew, mg.Gaussian()
    look_at(viewer, (4, 16), 100)
    expected = mg.denoise_interpolate(volume, deskew, mg.Gaussian())
    for step, plane in ((0, 0), (7, -1)):
        viewer.dims.set_current_step(0, step)
        np.testing.assert_allclose(preview().data[0], expected[plane], atol=1e-2)
