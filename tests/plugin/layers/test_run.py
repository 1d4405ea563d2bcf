import json

import dask.array as da
import numpy as np
import pytest
import zarr
from napari.utils._proxies import PublicOnlyProxy
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.plugin import run_on_layer
from napari_mixgraph.plugin.layers._request import request_of

BLUR = {"denoiser": mg.Gaussian(1.0), "noise": 20}


def rms(error):
    return np.sqrt(np.mean(np.square(error, dtype=float)))


def test_result_and_removed_noise_add_up_to_plain_interpolation(viewer, noisy, clean):
    noisy.flags.writeable = False
    source = viewer.add_image(noisy, name="cells")
    result, removed = run_on_layer(PublicOnlyProxy(viewer), transform=mg.Rotate(20))
    assert list(viewer.layers) == [source, result, removed]
    assert (result.name, removed.name) == ("cells denoised, rotated 20°", "cells removed noise")
    assert viewer.layers.selection.active is source
    np.testing.assert_array_equal(result.data, mg.denoise_interpolate(noisy, mg.Rotate(20)))
    plain, truth = (mg.interpolate(image, mg.Rotate(20)) for image in (noisy, clean))
    np.testing.assert_allclose(result.data + removed.data, plain, atol=1e-3)
    assert rms(result.data - truth) < 0.7 * rms(plain - truth)
    low, high = removed.contrast_limits
    assert low == -high
    assert 20 < high < 80
    cold, zero, warm = removed.colormap.map(np.array([0, 0.5, 1]))
    assert cold[2] > cold[0] < zero.min() > warm[2] < warm[0]


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_in_noise_units_the_removed_noise_is_as_grainy_in_the_dark_as_in_the_light(viewer, wrap):
    photons = np.repeat([10, 400], 48) * np.ones((96, 1))
    viewer.add_image(wrap(np.random.default_rng(0).poisson(photons)))
    removed = run_on_layer(viewer, noise_units=True)[1]
    dark, light = rms(np.asarray(removed.data)[:, :44]), rms(np.asarray(removed.data)[:, 52:])
    assert (dark, light) == pytest.approx((1, 1), abs=0.15)
    assert removed.contrast_limits == [-3, 3]


def test_doubts_are_warned_of_and_kept_with_the_count_of_outliers(viewer, noisy):
    noisy[20, 30] = 1e6
    good, doubted = viewer.add_image(noisy, name="good"), viewer.add_image(noisy * 4, name="loud")
    with pytest.warns(mg.NoiseWarning, match="“loud”: Noise is left") as caught:
        results = run_on_layer(viewer, [good, doubted], noise=20, removed_noise=False)
    reports = [result.metadata["mixgraph"]["report"] for result in results]
    assert (reports[0]["outliers"], reports[0]["doubts"]) == (1, [])
    assert len(reports[1]["doubts"]) == len(caught) == 1


def test_a_hot_pixel_does_not_leave_the_result_black(viewer, noisy):
    noisy[20, 30] = 6e4
    source = viewer.add_image(noisy)
    result = run_on_layer(viewer, **BLUR)[0]
    assert result.contrast_limits == [result.data.min(), result.data.max()]
    source.contrast_limits = (0, 5000)
    assert run_on_layer(viewer, **BLUR)[0].contrast_limits == [0, 5000]


def test_calibration_and_display_are_carried_over(viewer, noisy):
    shown = {"gamma": 0.7, "opacity": 0.8, "blending": "additive", "interpolation2d": "linear"}
    shown |= {"contrast_limits": [10, 200], "axis_labels": ("row", "column")}
    placed = {"scale": (0.5, 0.25), "translate": (3, -4), "rotate": 15, "shear": [0.2]}
    affine = [[1, 0.1, 5], [0, 2, 1], [0, 0, 1]]
    source = viewer.add_image(noisy, colormap="green", units="um", affine=affine, **shown, **placed)
    source.contrast_limits_range = (-50, 400)
    result, removed = run_on_layer(viewer, **BLUR)
    for name in [*shown, "units", "colormap", "contrast_limits_range"]:
        assert getattr(result, name) == getattr(source, name)
    for layer in (result, removed):
        assert layer.units == source.units
        for name in placed:
            np.testing.assert_allclose(getattr(layer, name), getattr(source, name))
        np.testing.assert_allclose(layer.affine.affine_matrix, affine)


def test_metadata_repeats_the_run_and_names_the_method_that_auto_chose(viewer, noisy):
    viewer.add_image(noisy)
    result = run_on_layer(viewer, transform=mg.Zoom(1.5), strength=1.2)[0]
    record = json.loads(json.dumps(result.metadata))["mixgraph"]
    assert record["recipe"]["method"] == "auto"
    np.testing.assert_array_equal(mg.Recipe.from_dict(record["recipe"]).run(noisy), result.data)
    chosen = mg.denoise_interpolate(noisy, mg.Zoom(1.5), strength=1.2, method=record["method"])
    np.testing.assert_array_equal(chosen, result.data)
    assert record["method"] != "auto"


def test_a_result_leads_back_to_its_request(viewer, noisy):
    source = viewer.add_image(np.stack([noisy, noisy[::-1]]), name="stack")
    viewer.dims.set_current_step(0, 1)
    halves = mg.CoordinateMap(np.indices((20, 20)) * 1.5)
    result = run_on_layer(viewer, transform=halves, current_slice=True, **BLUR)[0]
    assert result.metadata["mixgraph"]["recipe"] is None
    np.testing.assert_array_equal(request_of(viewer, result).plan().run(), result.data)
    viewer.layers.remove(source)
    with pytest.raises(ValueError, match="“stack”, which has gone"):
        request_of(viewer, result)


@pytest.mark.parametrize("on_result_grid", [False, True])
def test_the_other_two_maps(viewer, noisy, clean, on_result_grid):
    zoom = mg.Zoom(2)
    truth = mg.interpolate(clean, zoom)
    reference = viewer.add_image(truth if on_result_grid else clean)
    source = viewer.add_image(noisy)
    maps = {"removed_noise": False, "joint_minus_sequential": True, "reference": reference}
    result, gap, error = run_on_layer(viewer, source, zoom, **maps, **BLUR)
    joint, sequential = (
        mg.denoise_interpolate(noisy, zoom, method=method, **BLUR)
        for method in ("joint", "sequential")
    )
    np.testing.assert_allclose(gap.data, joint - sequential, atol=1e-4)
    np.testing.assert_allclose(error.data, result.data - truth, atol=1e-4)


@pytest.mark.parametrize("dtype", ["uint8", ">u2", "int16", "float16", "bool"])
@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_any_dtype_gives_the_result_of_its_values(viewer, noisy, dtype):
    image = (noisy > 100 if dtype == "bool" else noisy.clip(0, 255)).astype(dtype)[::2, ::2]
    viewer.add_image(image)
    expected = mg.denoise_interpolate(image.astype(np.float32), **BLUR)
    np.testing.assert_allclose(run_on_layer(viewer, **BLUR)[0].data, expected, atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (5, 4), (1, 12, 12)])
def test_tiny_constant_layers(viewer, shape):
    viewer.add_image(np.full(shape, 7.0))
    result, removed = run_on_layer(viewer, transform=mg.Zoom(2))
    np.testing.assert_allclose(result.data, 7)
    assert not removed.data.any()


def test_nan_stays_outside_and_out_of_the_contrast_limits(viewer, noisy):
    noisy[20, 20] = np.nan
    viewer.add_image(noisy)
    result, removed = run_on_layer(viewer, transform=mg.Rotate(30), fill=np.nan, **BLUR)
    assert np.isnan(result.data[0, 0])
    assert np.isfinite(result.data[30:-30, 30:-30]).all()
    assert np.isfinite(removed.contrast_limits).all()


def test_rgba_keeps_its_colours_its_dtype_and_a_sharp_alpha(viewer):
    colours = data.astronaut()[100:148, 200:248]
    grainy = np.random.default_rng(0).normal(colours, 15).clip(0, 255)
    alpha = np.random.default_rng(1).integers(0, 256, (48, 48))
    viewer.add_image(np.dstack([grainy, alpha]).astype(np.uint8), rgb=True)
    result, removed = run_on_layer(viewer, transform=mg.Rotate(90))
    assert (result.rgb, result.data.dtype) == (True, np.uint8)
    np.testing.assert_array_equal(result.data[..., 3], np.rot90(alpha))
    assert rms(result.data[..., :3] - np.rot90(colours).astype(float)) < 9
    assert (removed.rgb, removed.data.shape) == (False, (48, 48))


def test_rgb_is_decided_by_the_layer_and_never_by_the_shape(viewer):
    stack = np.random.default_rng(0).normal(100, 20, (34, 34, 3))
    viewer.add_image(stack, rgb=False)
    result = run_on_layer(viewer, **BLUR)[0]
    assert not result.rgb
    np.testing.assert_allclose(result.data[5], mg.denoise_interpolate(stack[5], **BLUR))


def test_demosaic_gives_an_rgb_layer(viewer):
    rows, columns = np.indices((33, 35))
    viewer.add_image(np.array([200, 120, 40], np.uint8)[rows % 2 + columns % 2], scale=(2, 2))
    result = run_on_layer(viewer, transform=mg.Demosaic("RGGB"))[0]
    assert (result.rgb, result.ndim, list(result.scale)) == (True, 2, [2, 2])
    assert (result.data == [200, 120, 40]).all()


def test_this_slice_keeps_its_channels_and_its_place(viewer, noisy):
    stack = np.array([[noisy * (1 + t + 10 * c) for c in range(2)] for t in range(4)])
    viewer.add_image(stack, axis_labels=list("tcyx"), scale=(5, 1, 1, 1), translate=(10, 0, 0, 0))
    viewer.dims.set_point(0, 20)
    result = run_on_layer(viewer, current_slice=True, denoiser=mg.Gaussian())[0]
    expected = mg.denoise_interpolate(stack[2], None, mg.Gaussian(), channel_axis=0)
    np.testing.assert_allclose(result.data, expected[None], rtol=1e-5)
    assert result.data_to_world((0, 1, 0, 0)) == (20, 1, 0, 0)
    viewer.dims.ndisplay, viewer.dims.order = 3, (1, 0, 2, 3)
    with pytest.raises(ValueError, match="process all slices"):
        run_on_layer(viewer, current_slice=True)


@pytest.mark.parametrize(
    ("shape", "placed", "paint"),
    [
        ((64, 72), {"scale": (2, 2)}, np.s_[30, 10:50]),
        ((80, 90), {"scale": (2, 2), "translate": (-10, -6)}, np.s_[35, 13:53]),
        ((192, 216), {"scale": (2 / 3, 2 / 3)}, np.s_[91, 30:149]),
    ],
)
def test_painted_labels_are_filled_in_wherever_their_grid_lies(viewer, noisy, shape, placed, paint):
    mask = np.zeros(noisy.shape, bool)
    mask[30, 10:50] = True
    source = viewer.add_image(np.stack([np.where(mask, 1e4, noisy)] * 2), scale=(1, 2, 2))
    labels = viewer.add_labels(np.zeros(shape, np.uint8), **placed)
    labels.data[paint] = 3
    result = run_on_layer(viewer, source, missing=labels, **BLUR)[0]
    np.testing.assert_allclose(
        result.data[1], mg.denoise_interpolate(noisy, missing=mask, **BLUR), atol=1e-3
    )
    assert result.data.max() < 300


@pytest.mark.parametrize("painted", [False, True])
def test_a_mask_of_the_whole_stack_is_cut_to_this_slice(viewer, noisy, painted):
    stack = np.stack([noisy] * 3)
    stack[2, 9, 9] = 1e5
    source = viewer.add_image(stack)
    missing = viewer.add_labels((stack > 1e4).astype(np.uint8)) if painted else stack > 1e4
    viewer.dims.set_point(0, 2)
    result = run_on_layer(viewer, source, missing=missing, current_slice=True, **BLUR)[0]
    assert result.data.max() < 300


@pytest.mark.parametrize("wrap", [da.from_array, zarr.array])
def test_a_lazy_layer_gives_lazy_layers(viewer, noisy, wrap):
    stack = np.stack([noisy, noisy[::-1]])
    viewer.add_image(wrap(stack))
    result, removed = run_on_layer(viewer, transform=mg.Rotate(20), **BLUR)
    assert isinstance(result.data, da.Array)
    assert isinstance(removed.data, da.Array)
    expected = mg.denoise_interpolate(stack, mg.Rotate(20), **BLUR)
    np.testing.assert_allclose(result.data.compute(), expected, atol=1e-3)
    assert removed.contrast_limits == [-60, 60]


def test_a_multiscale_layer_gives_a_pyramid_from_the_chosen_level(viewer, noisy):
    half = noisy.reshape(32, 2, 36, 2).mean(axis=(1, 3))
    source = viewer.add_image([noisy, half], scale=(3, 3))
    result, removed = run_on_layer(viewer, transform=mg.Zoom(2), **BLUR)
    assert [level.shape for level in result.data] == [(128, 144), (64, 72)]
    assert removed.data.shapes == result.data.shapes
    expected = mg.denoise_interpolate(noisy, mg.Zoom(2), **BLUR)
    np.testing.assert_allclose(result.data[0], expected, atol=1e-3)
    coarse = run_on_layer(viewer, level=1, **BLUR)[0]
    np.testing.assert_allclose(coarse.data, mg.denoise_interpolate(half, **BLUR), atol=1e-3)
    assert coarse.data_to_world((0, 0)) == source.data_to_world((0.5, 0.5))
    assert list(coarse.scale) == [6, 6]


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"layer": np.zeros((4, 4))}, TypeError, "use napari_mixgraph.denoise_interpolate"),
        ({"sigma": 3}, TypeError, "no setting 'sigma'"),
        ({"level": 1}, ValueError, "level must be from 0 to 0"),
        ({"channel_axis": 4}, ValueError, "no channel_axis 4"),
        ({"transform": mg.Deskew(30, (1, 1, 1))}, ValueError, "Choose a stack"),
        ({"transform": mg.Zoom(1e5)}, ValueError, "too large for memory"),
        ({"transform": "rotate"}, TypeError, "transform must be"),
    ],
)
def test_bad_arguments_are_refused_and_add_nothing(viewer, noisy, keywords, error, message):
    viewer.add_image(noisy)
    with pytest.raises(error, match=message):
        run_on_layer(viewer, **keywords)
    assert len(viewer.layers) == 1


def test_a_reference_of_another_shape_is_refused(viewer, noisy):
    reference, source = viewer.add_image(noisy[:9]), viewer.add_image(noisy)
    with pytest.raises(ValueError, match=r"shape \(9, 72\)"):
        run_on_layer(viewer, source, reference=reference)


def test_progress_rises_to_one(viewer, noisy):
    viewer.add_image(noisy)
    seen = []
    run_on_layer(viewer, joint_minus_sequential=True, progress=seen.append, **BLUR)
    assert np.diff(seen).min() > -1e-9
    assert (seen[0], seen[-1]) == (0, pytest.approx(1))
