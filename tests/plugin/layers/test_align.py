"""Aligning layers and channels from a script, checked by world positions and pixels."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_mixgraph as mg
from napari_mixgraph.plugin import AlignTo, _samples, run_on_layer
from napari_mixgraph.plugin.layers._request import request_of
from napari_mixgraph.plugin.layers._writer import saving

SCENE = ndimage.gaussian_filter(np.random.default_rng(0).normal(128, 200, (200, 200)), 2.5)
PLAIN = {"strength": 0, "removed_noise": False}
INNER = np.s_[..., 16:-16, 16:-16]
OFFSETS = [(2, -3), (0, 0), (-1, 4)]


def view(y=0, x=0, side=96):
    return SCENE[40 + y : 40 + y + side, 40 + x : 40 + x + side]


def assert_shows(layer, expected, within=1.0):
    assert np.abs(np.asarray(layer.data) - expected)[INNER].mean() < within


def test_a_layer_with_other_pixels_lands_on_the_reference_and_saves_beside_it(viewer, tmp_path):
    fixed = viewer.add_image(view(), scale=(0.2, 0.2), translate=(3, 5), units="um")
    coarse = np.rot90(SCENE[30:158:2, 36:164:2])
    moved = viewer.add_image(coarse, scale=(400, 400), units="nm")
    spots = viewer.add_points([[63 - 20, 25]], scale=(400, 400), units="nm")
    result, carried = run_on_layer(viewer, moved, AlignTo(fixed), carry=spots, **PLAIN)
    assert_shows(result, fixed.data)
    # The spot is at (80, 76) of the scene, which is (40, 36) of the reference.
    np.testing.assert_allclose(carried.data_to_world(carried.data[0]), (11, 12.2), atol=0.02)
    np.testing.assert_allclose(result.extent.world, fixed.extent.world)
    kept = mg.Recipe.from_dict(result.metadata["mixgraph"]["recipe"]).transform
    assert 0 < kept.error < 0.2
    np.testing.assert_array_equal(mg.interpolate(coarse, kept), result.data)
    saving(tmp_path / "both.ome.tif", [fixed, result])(lambda _: None)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "both.ome.tif")[1], result.data)


def test_it_starts_from_where_the_layer_was_dragged(viewer):
    fixed, mirrored = viewer.add_image(view()), viewer.add_image(view(3, -2)[:, ::-1])
    mirrored.affine = [[1, 0, 0], [0, -1, 95], [0, 0, 1]]
    assert_shows(run_on_layer(viewer, mirrored, AlignTo(fixed, "shift"), **PLAIN)[0], fixed.data)


@pytest.mark.parametrize("before", [mg.Rotate(90), mg.Zoom(2)], ids=repr)
def test_it_is_measured_after_the_steps_before_it_and_other_layers_follow(viewer, before):
    fixed = viewer.add_image(np.dstack([view()] * 3) / 255, rgb=True)
    picture = np.rot90(view(4, 2), -isinstance(before, mg.Rotate))
    layers = [viewer.add_image(picture), viewer.add_image(255 - picture)]
    first, second = run_on_layer(viewer, layers, [before, AlignTo(fixed, "shift")], **PLAIN)
    assert_shows(first, view())
    assert_shows(second, 255 - view())


def test_a_drifting_series_is_aligned_by_its_first_frame(viewer):
    fixed = viewer.add_image(view())
    series = viewer.add_image(
        np.array([view(2 + 3 * t, t) for t in range(3)]), axis_labels=[*"tyx"]
    )
    (result,) = run_on_layer(viewer, series, [AlignTo(fixed, "shift"), mg.Stabilise()], **PLAIN)
    assert_shows(result, view())


def test_volumes_are_aligned_along_z_and_a_slice_to_the_same_slice(viewer):
    volume = 255 * ndimage.gaussian_filter(np.random.default_rng(0).random((20, 70, 70)), 1.5)
    fixed = viewer.add_image(volume[:16, :64, :64], axis_labels=[*"zyx"])
    deeper = viewer.add_image(volume[2:18, 3:67, 1:65], axis_labels=[*"zyx"])
    (result,) = run_on_layer(viewer, deeper, AlignTo(fixed, "shift"), **PLAIN)
    assert np.abs(result.data - fixed.data)[3:][INNER].mean() < 0.2
    fixed = viewer.add_image(np.array([view(), view(20, 20)]))
    moved = viewer.add_image(np.array([view(), view(23, 18)]))
    viewer.dims.set_point(0, 1)
    (result,) = run_on_layer(viewer, moved, AlignTo(fixed, "shift"), current_slice=True, **PLAIN)
    assert_shows(result, view(20, 20))


def test_channels_are_aligned_alike_in_one_layer_and_in_several(viewer):
    channels = np.array([view(*offset) for offset in OFFSETS])
    (whole,) = run_on_layer(
        viewer, viewer.add_image(channels), mg.AlignChannels(1), channel_axis=0, **PLAIN
    )
    assert_shows(whole, view())
    layers, spots = viewer.add_image(channels, channel_axis=0), viewer.add_points([[30, 40]])
    steps = [mg.Rotate(90), mg.AlignChannels(1)]
    *apart, carried = run_on_layer(viewer, layers, steps, carry=spots, **PLAIN)
    for layer, expected in zip(apart, whole.data, strict=True):
        assert_shows(layer, np.rot90(expected), within=0.01)
    np.testing.assert_allclose(carried.data, [[55, 30]], atol=1e-9)
    np.testing.assert_array_equal(request_of(viewer, apart[2]).plan().run(), apart[2].data)


def test_what_cannot_be_aligned_is_refused_and_adds_nothing(viewer):
    fixed, small = viewer.add_image(view()), viewer.add_image(view(side=64))
    noise = viewer.add_image(np.random.default_rng(0).random((96, 96)))
    for layers, transform, words in [
        (noise, AlignTo(fixed, "shift"), "No match"),
        ([noise, fixed], AlignTo(fixed), "is the reference"),
        (small, [AlignTo(fixed), AlignTo(noise)], "twice"),
        (fixed, mg.AlignChannels(), "has one channel"),
        ([fixed, small], mg.AlignChannels(), "not channels of one image"),
        ([fixed, noise], mg.ChannelOffsets([np.eye(3)] * 3), "3 channels, but there are 2"),
    ]:
        with pytest.raises(ValueError, match=words):
            run_on_layer(viewer, layers, transform)
    stack = viewer.add_image(np.ones((8, 2, 16, 16)), axis_labels=[*"zcyx"])
    with pytest.raises(ValueError, match="has channels or time where"):
        run_on_layer(viewer, viewer.add_image(stack.data[:, 0]), AlignTo(stack), spatial_ndim=3)
    assert len(viewer.layers) == 5


def test_the_sample_is_turned_by_fourteen_degrees(viewer):
    first, second = (viewer.add_image(image, **how) for image, how, _ in _samples.rounds())
    (result,) = run_on_layer(viewer, second, AlignTo(first), **PLAIN)
    (a, b, _), *_ = mg.Recipe.from_dict(result.metadata["mixgraph"]["recipe"]).transform.matrix
    assert np.degrees(np.arctan2(b, a)) == pytest.approx(14, abs=0.3)
    assert np.hypot(a, b) == pytest.approx(1.25)
