"""Runs on several layers, and what the layer list looks like afterwards."""

import numpy as np
import pytest
from napari.layers._layer_actions import _split_stack
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.plugin import Isotropic, run_on_layer
from napari_mixgraph.plugin.layers._request import request_of
from napari_mixgraph.plugin.layers._results import Maps
from napari_mixgraph.plugin.layers._run import compute_run, prepare_run
from napari_mixgraph.plugin.layers._script import script_of
from napari_mixgraph.plugin.layers._selection import selected_layers, source_of
from napari_mixgraph.plugin.layers._show import flip, showing
from napari_mixgraph.runtime import silent

BLUR = {"denoiser": mg.Gaussian(1.0), "noise": 20}
PLAIN = {"noise": 0, "removed_noise": False}
PATH = np.array([[0, 0], [1.5, -2], [3, 1.25], [-2, 2]])


@pytest.fixture
def channels(viewer, noisy):
    return viewer.add_image(np.stack([noisy, noisy[::-1]]), channel_axis=0, name=["red", "green"])


@pytest.fixture
def movie():
    scene = data.camera()[100:196, 200:296].astype(np.float32)
    return np.array([ndimage.shift(scene, shift)[16:80, 16:80] for shift in PATH])


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def press_run(viewer, images, transform=None, **keywords):
    run = prepare_run(viewer, images, transform, **{**BLUR, **keywords})
    return list(filter(None, showing(viewer, compute_run(run, silent))))


def test_results_come_first_then_carried_layers_then_maps(viewer, channels):
    points = viewer.add_points([[3, 4]], name="spots")
    new = run_on_layer(viewer, channels[::-1], mg.Rotate(20), carry=[points], **BLUR)
    assert [layer.name for layer in new] == [
        "green denoised (Gaussian), rotated 20°",
        "red denoised (Gaussian), rotated 20°",
        "spots, rotated 20°",
        "green removed noise",
        "red removed noise",
    ]
    for source, result in zip(channels[::-1], new, strict=False):
        expected = mg.denoise_interpolate(source.data, mg.Rotate(20), **BLUR)
        np.testing.assert_array_equal(result.data, expected)
        assert (result.colormap, source_of(viewer, result)) == (source.colormap, source)
    assert visible(viewer) == [layer.name for layer in new[:3]]
    assert viewer.layers.selection.active is points


def test_a_layer_on_another_grid_turns_about_the_first_ones_centre(viewer, noisy):
    first, part = viewer.add_image(noisy), viewer.add_image(noisy[8:40, 20:], translate=(8, 20))
    whole, turned = run_on_layer(viewer, [first, part], mg.Rotate(90), **PLAIN)
    np.testing.assert_allclose(turned.data[:52, 8:40], whole.data[:52, 8:40], atol=1e-3)
    np.testing.assert_allclose(turned.translate, whole.translate)
    zoomed = run_on_layer(viewer, [first, part], mg.Zoom(2), **PLAIN)[1]
    assert zoomed.data.shape == (64, 104)


@pytest.mark.parametrize("channel", [None, 1])
def test_all_layers_get_one_drift(viewer, movie, channel):
    # The first layer holds only noise, so it could not find the drift by itself.
    empty = np.random.default_rng(0).normal(100, 2, movie.shape).astype(np.float32)
    layers = [viewer.add_image(frames, axis_labels=list("tyx")) for frames in (empty, movie)]
    results = run_on_layer(viewer, layers, mg.Stabilise(channel=channel), **PLAIN)
    first, second = (request_of(viewer, result).settings.transform for result in results)
    np.testing.assert_array_equal(first.matrices, second.matrices)
    np.testing.assert_allclose(first.shifts, PATH, atol=0.1)
    assert np.abs(results[1].data - movie[0])[:, 6:-6, 6:-6].mean() < 2


def test_a_stabilised_layer_keeps_its_place_and_leads_back_to_its_drift(viewer, movie):
    source = viewer.add_image(movie, scale=(5, 0.2, 0.2), units=("s", "um", "um"), name="movie")
    (result,) = run_on_layer(viewer, source, [mg.Stabilise(), mg.Zoom(2)], **PLAIN)
    assert result.name == "movie denoised, stabilised, zoomed ×2"
    np.testing.assert_allclose(result.scale, (5, 0.1, 0.1))
    recipe = mg.Recipe.from_dict(result.metadata["mixgraph"]["recipe"])
    assert (recipe.transform.steps[0], recipe.time_axis) == (mg.Stabilise(), 0)
    np.testing.assert_array_equal(request_of(viewer, result).plan().run(), result.data)


def test_every_level_of_a_multiscale_series_is_stabilised(viewer, movie):
    source = viewer.add_image([movie, movie.reshape(4, 32, 2, 32, 2).mean(axis=(2, 4))])
    (result,) = run_on_layer(viewer, source, mg.Stabilise(), time_axis=0, **PLAIN)
    for levels in zip(source.data, result.data, strict=True):
        before, after = (np.std(level, axis=0)[6:-6, 6:-6].mean() for level in levels)
        assert after < 0.3 * before


def test_the_channel_of_a_split_stack_comes_first_in_its_name(viewer, noisy):
    viewer.add_image(np.stack([noisy] * 2), name="2024_cells_on_glass")
    _split_stack(viewer.layers)
    results = run_on_layer(viewer, viewer.layers.selection, **PLAIN)
    assert [layer.name for layer in results] == [
        f"layer {channel} of 2024_cells_on_glass denoised" for channel in range(2)
    ]
    (alone,) = run_on_layer(viewer, viewer.layers[1], mg.Zoom(2), **PLAIN)
    assert alone.name == "layer 1 of 2024_cells_on_glass denoised, zoomed ×2"


def test_a_second_run_is_named_by_what_differs_and_replaces_the_old_maps(viewer, channels):
    press_run(viewer, channels)
    new = press_run(viewer, channels, strength=1.5)
    assert [layer.name for layer in viewer.layers[2:]] == [
        "red denoised (Gaussian)",
        "green denoised (Gaussian)",
        "red denoised (Gaussian), strength 1.5",
        "green denoised (Gaussian), strength 1.5",
        "red removed noise",
        "green removed noise",
    ]
    assert visible(viewer) == [layer.name for layer in new[:2]]
    assert selected_layers(viewer) == (new[:2], [])


def test_flip_swaps_a_run_with_its_sources(viewer, channels, noisy):
    viewer.add_image(noisy, name="other")
    with pytest.raises(ValueError, match="no result"):
        flip(viewer)
    points = viewer.add_points([[3, 4]], name="spots")
    first = press_run(viewer, channels, mg.Zoom(2), carry=[points])
    press_run(viewer, channels, mg.Rotate(5), carry=[points])
    after = visible(viewer)
    assert flip(viewer)
    assert visible(viewer) == ["red", "green", "other", "spots"]
    assert not flip(viewer)
    assert visible(viewer) == after
    assert not flip(viewer, first[:1])
    assert visible(viewer) == ["other", *(layer.name for layer in first[:3])]


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_the_copied_script_repeats_the_run(viewer, movie):
    layers = viewer.add_image(np.stack([movie, movie[:, ::-1]]), channel_axis=0, name=["a", "b"])
    points = viewer.add_points([[2, 30, 30]])
    steps = [mg.Stabilise(channel=0), Isotropic(), mg.Rotate(10)]
    entries = {"axes": "TYX", "scale": np.array([1, 2, 1]), "units": ("s", "um", "um")}
    run = prepare_run(viewer, layers, steps, carry=[points], maps=Maps(), **entries, **BLUR)
    expected = list(filter(None, showing(viewer, compute_run(run, silent))))
    console = {"viewer": viewer}
    exec(script_of(run, steps, viewer.dims.point), console)
    assert len(expected) == 5
    for old, new in zip(expected, console["layers"], strict=True):
        np.testing.assert_array_equal(new.data, old.data)


def test_lists_that_make_no_run_are_refused(viewer, channels):
    for layers, keywords, message in [
        ([], {}, "is empty"),
        ([channels[0]] * 2, {}, "listed twice"),
        (channels, {"reference": channels[0]}, "belongs to one image"),
    ]:
        with pytest.raises(ValueError, match=message):
            run_on_layer(viewer, layers, **keywords)
    assert visible(viewer) == ["red", "green"]


def test_stabilising_several_layers_asks_for_their_time_axis(viewer, movie):
    layers = [viewer.add_image(movie), viewer.add_image(movie[::-1])]
    with pytest.raises(ValueError, match="needs a time_axis"):
        run_on_layer(viewer, layers, mg.Stabilise(), **PLAIN)
