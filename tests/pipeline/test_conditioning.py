"""Blind runs on images that are no raw camera frames, each against its truth."""

import io

import dask.array as da
import numpy as np
import PIL.Image
import pytest
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings, plan

pytestmark = pytest.mark.filterwarnings("error::napari_mixgraph.NoiseWarning")
SIDE = 192


@pytest.fixture(scope="module")
def cells():
    """Filaments and blobs on a dim background, from about 0.05 to 1."""
    rng = np.random.default_rng(7)
    field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 9)
    blobs = ndimage.gaussian_filter(1.0 * (rng.random(field.shape) < 0.001), 3)
    return 0.05 + 0.6 * np.exp(-((field / field.std() / 0.2) ** 2)) + 0.6 * blobs / blobs.max()


def counts(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(float)


def psnr(image, truth):
    return 10 * np.log10(np.ptp(truth) ** 2 / np.mean((image - truth) ** 2))


def raw_score(light):
    """Return what the denoiser reaches on a raw frame when it is told the noise."""
    return psnr(mg.denoise_interpolate(counts(light), noise=mg.NoiseModel(0, gain=1)), light)


def best_blur(noisy, truth, axes=(-2, -1)):
    blurs = (ndimage.gaussian_filter(noisy, width, axes=axes) for width in (0.5, 0.7, 1, 1.4, 2, 3))
    return max(psnr(blur, truth) for blur in blurs)


@pytest.mark.parametrize(
    ("change", "slope"),
    [(lambda a: 200 - a, lambda a: 1), (np.log, lambda a: 1 / a), (np.square, lambda a: 2 * a)],
    ids=["inverted", "logarithm", "square"],
)
def test_any_curve_of_the_variance(cells, change, slope):
    light = 20 + 100 * cells
    noise = mg.estimate_noise(change(counts(light))).channel(0)
    levels = np.quantile(light, [0.2, 0.7, 0.9])
    deviations = noise.variance(change(levels)) ** 0.5
    np.testing.assert_allclose(deviations, levels**0.5 * slope(levels), rtol=0.12)


def test_a_photomultipliers_gain_beside_an_empty_background(cells):
    rng, light = np.random.default_rng(0), 6 * cells * (np.arange(SIDE) > 110)
    pulses = rng.gamma(4 * rng.poisson(light), 7.5) + rng.normal(3, 0.9, light.shape)
    noise = mg.estimate_noise(np.rint(pulses).clip(0, 255)).channel(0)
    # Pulses of mean 30 and shape 4 have the gain 30 * (1 + 1 / 4).
    assert noise.variance(63) == pytest.approx(37.5 * 60, rel=0.25)
    assert noise.variance(2.9) < 4


SHADES = {
    "vignette": np.outer(*[np.exp(-0.5 * np.linspace(-1.4, 1.4, SIDE) ** 2)] * 2),
    "stitch": np.kron([[1, 0.2], [0.4, 0.1]], np.ones((SIDE // 2,) * 2)),
}


@pytest.mark.parametrize("shade", SHADES.values(), ids=SHADES)
def test_noise_that_changes_across_the_field(cells, shade):
    light = 60 * cells + 5
    noisy = counts(light * shade) / shade
    made = plan(noisy, Settings())
    result = made.run()
    assert psnr(result, light) > best_blur(noisy, light) + 1
    # What was removed is about one deviation everywhere, though the noise varies threefold.
    removed = made.removed_noise(noisy, result).reshape(4, SIDE // 4, 4, SIDE // 4)
    np.testing.assert_allclose(removed.std(axis=(1, 3)), 0.95, atol=0.2)


@pytest.fixture(scope="module")
def tissue():
    """A stained section, which has texture everywhere, from 0 to about 1."""
    stain = ndimage.gaussian_filter(255.0 - data.immunohistochemistry()[200:392, 40:232, 2], 1)
    return (stain - stain.min()) / np.ptp(stain)


@pytest.mark.parametrize("photons", [100, 250])
@pytest.mark.parametrize("shade", SHADES.values(), ids=SHADES)
def test_uneven_noise_is_found_under_texture(tissue, shade, photons):
    light = photons * tissue
    noisy = counts(light * shade) / shade
    assert psnr(mg.denoise_interpolate(noisy), light) > best_blur(noisy, light)


@pytest.mark.parametrize("shade", SHADES.values(), ids=SHADES)
def test_uneven_noise_is_found_after_it_was_smeared(cells, shade):
    light = 20 * cells + 2
    noisy, truth = (ndimage.gaussian_filter(a, 0.6) for a in (counts(light * shade) / shade, light))
    assert psnr(mg.denoise_interpolate(noisy), truth) > best_blur(noisy, truth) + 0.5


@pytest.mark.parametrize("smear", [0, 0.6])
@pytest.mark.parametrize("name", ["camera", "coffee", "chelsea"])
def test_patchy_fine_texture_is_not_taken_for_uneven_noise(name, smear):
    clean = np.atleast_3d(getattr(data, name)())[..., 0]
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=clean.shape), smear)
    assert not mg.estimate_noise(clean + 4 * noise / noise.std()).uneven


def test_noise_that_grows_with_depth(cells):
    light = np.array([60 * cells[:96, :96] + 5] * 8)
    shade = np.geomspace(1, 0.08, 8)[:, None, None]
    noisy = counts(light * shade) / shade
    result = mg.denoise_interpolate(noisy, spatial_ndim=3)
    assert np.std((result - light)[-1]) < 0.25 * np.std((noisy - light)[-1])


def test_unlike_planes_do_as_well_as_each_alone(cells):
    rng, light = np.random.default_rng(0), 100 * cells[:128, :128]
    smeared = ndimage.gaussian_filter(rng.normal(0, 12, light.shape), 0.6)
    stack = np.array(
        [light + rng.normal(0, 2, light.shape), 9 * counts(light / 9), light + smeared]
    )
    alone = [mg.denoise_interpolate(plane) for plane in stack]
    np.testing.assert_allclose(mg.denoise_interpolate(stack), alone, atol=1e-3)
    np.testing.assert_allclose(mg.denoise_interpolate(da.from_array(stack, 64)), alone, atol=1e-3)


def test_a_steady_series_has_one_model_even_as_it_bleaches(cells):
    model = mg.estimate_noise(counts(np.linspace(60, 30, 6)[:, None, None] * cells))
    assert not model.per_plane
    assert not model.uneven
    assert model.gain == pytest.approx(1, rel=0.06)


@pytest.mark.parametrize(
    "change",
    [
        lambda a: ndimage.shift(a, (0.5, 0.3), order=1, mode="nearest"),
        lambda a: ndimage.rotate(a, 3, reshape=False, order=1, mode="nearest"),
        lambda a: a[::2, ::2].repeat(2, 0).repeat(2, 1),
        lambda a: ndimage.zoom(a[::2, ::2], 2),
        lambda a: ndimage.gaussian_filter(a, 0.8),
    ],
    ids=["shifted", "turned", "doubled", "zoomed", "smoothed"],
)
def test_noise_that_resampling_has_smeared(cells, change):
    noisy, truth = change(counts(20 * cells)), change(20 * cells)
    assert psnr(mg.denoise_interpolate(noisy), truth) > best_blur(noisy, truth) + 0.5


def test_a_jpeg():
    truth, file = data.chelsea()[40:232, 100:292].astype(float), io.BytesIO()
    noisy = np.random.default_rng(0).normal(truth, 14).round().clip(0, 255).astype(np.uint8)
    PIL.Image.fromarray(noisy).save(file, "JPEG", quality=80)
    stored = np.asarray(PIL.Image.open(file), float)
    result = mg.denoise_interpolate(stored, channel_axis=-1)
    assert psnr(result, truth) > best_blur(stored, truth, (0, 1)) + 0.5


def test_grey_stored_as_rgba_equals_grey(cells):
    grey = counts(30 * cells)
    stored = np.dstack([grey, grey, grey, cells])
    result = mg.denoise_interpolate(stored, channel_axis=-1, alpha=True)
    expected = mg.denoise_interpolate(grey)
    assert np.abs(result[..., :3] - expected[..., None]).std() < 0.02
    np.testing.assert_array_equal(result[..., 3], cells)


def test_independent_channels_are_not_mixed(cells):
    assert not mg.estimate_noise(counts([900 * cells, 500 * cells]), channel_axis=0).components


def test_stripes_are_measured_and_taken_off(cells):
    rng, light = np.random.default_rng(1), 30 * cells
    noisy = counts(light) + rng.normal(0, 2, (SIDE, 1)) + rng.normal(0, 1, SIDE)
    model = mg.estimate_noise(noisy)
    assert (model.row_stripes, model.column_stripes) == pytest.approx((2, 1), rel=0.25)
    error = mg.denoise_interpolate(noisy) - light
    assert np.diff(error.mean(axis=1)).std() < 0.15 * 2 * 2**0.5


@pytest.mark.parametrize("stripes", [0, 1])
def test_straight_structures_are_not_stripes(cells, stripes):
    lines = np.zeros((SIDE, 1))
    lines[20::37] = 1
    lines = ndimage.gaussian_filter(lines, 0.7)
    light = 5 + 10 * cells + 40 * lines / lines.max()
    noisy = counts(light) + np.random.default_rng(1).normal(0, stripes, (SIDE, 1))
    assert bool(mg.estimate_noise(noisy).row_stripes) == bool(stripes)
    assert (mg.denoise_interpolate(noisy) - light)[20::37].mean() == pytest.approx(0, abs=2)


def test_a_grating_is_not_stripes():
    light = 40 + 30 * np.sin(np.arange(SIDE) * 1.1) * np.ones((SIDE, 1))
    assert mg.estimate_noise(counts(light)).column_stripes == 0


@pytest.mark.parametrize(("dtype", "value"), [("u2", 60_014), ("u4", 2**32 - 1), ("f4", -3.4e38)])
def test_outliers_are_filled_and_counted_or_else_kept(cells, dtype, value):
    light, places = 30 * cells, ([3, 90, 150], [100, 91, 7])
    noisy = counts(light).astype(dtype)
    noisy[places] = value
    made = plan(noisy, Settings())
    result = made.run()
    assert made.report.outliers == 3
    assert psnr(result, light) > raw_score(light) - 0.3
    kept = mg.denoise_interpolate(noisy, hot_pixels=False)
    np.testing.assert_allclose(kept[places], value, rtol=1e-6)
    kept[places] = result[places]
    np.testing.assert_allclose(kept, result, atol=1e-3)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("transform", [None, mg.Rotate(30), mg.Zoom(0.6)])
def test_tiles_count_each_outlier_once(cells, transform):
    noisy = counts(30 * cells[:130, :130])
    noisy[5::20, 7::19] = 5000
    made = plan(noisy, Settings(transform, mg.Gaussian()))
    made.run()
    made.run()
    assert made.report.outliers == noisy[5::20, 7::19].size


@pytest.mark.parametrize("height", [300, 20_000])
def test_beads_of_0_6_pixels_keep_their_height(height):
    rng = np.random.default_rng(0)
    centres = np.mgrid[12:128:21, 12:128:21].reshape(2, -1).T + rng.uniform(-0.5, 0.5, (36, 2))
    light = 20 + sum(
        height * np.exp(-((np.indices((132, 132)).T - c).T ** 2).sum(0) / 0.72) for c in centres
    )
    peaks = tuple(np.rint(centres).astype(int).T)
    made = plan(counts(light), Settings())
    assert np.mean((made.run()[peaks] - 20) / (light[peaks] - 20)) > 0.95
    assert made.report.outliers == 0


def test_noise_with_a_fine_part_and_a_wide_one_is_measured_in_both(monkeypatch):
    """A colour camera's demosaicing leaves such noise, since it smooths the colour differences."""
    monkeypatch.setattr("napari_mixgraph.noise.estimate._spectrum._HEADROOM", 0)
    fine, wide = np.random.default_rng(0).normal(size=(2, 384, 384))
    grain = 4 * ndimage.gaussian_filter(fine, 0.5) + 10 * ndimage.gaussian_filter(wide, 1.5)
    slope = np.linspace(50, 80, 384)
    noise = mg.estimate_noise(slope + grain, grain="noise").channel(0)
    assert noise.variance(65) == pytest.approx(grain.var(), rel=0.15)
    two_apart = np.mean(grain[2:] * grain[:-2]) / grain.var()
    assert noise.correlation_2d[2][0] == pytest.approx(two_apart, abs=0.08)


def crowd(area, width, seed=0):
    """Return bright spots, one in `area` pixels, some of them centred beyond the borders."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-2, 161, (2, 160**2 // area, 1))
    down, across = np.exp(-((np.arange(160) - centres) ** 2) / 2 / width**2)
    return 20 + (down.T * rng.uniform(2500, 5000, len(down))) @ across


@pytest.mark.parametrize(("area", "width"), [(150, 0.6), (150, 1.4), (60, 0.9), (25, 0.9)])
def test_a_crowd_of_bright_spots_is_neither_smeared_noise_nor_outliers(area, width):
    light = crowd(area, width)
    made = plan(counts(light), Settings())
    assert psnr(made.run(), light) > psnr(counts(light), light) - 0.5
    assert made.noise.channel(0).is_white


def test_a_crowd_too_dense_to_resolve_is_kept_with_a_doubt():
    light = crowd(10, 1.4)
    with pytest.warns(mg.NoiseWarning, match="An even grain was kept"):
        assert psnr(mg.denoise_interpolate(counts(light)), light) > psnr(counts(light), light)


@pytest.mark.parametrize("place", [(0, 0), (0, 70), (90, SIDE - 1)])
def test_a_hot_pixel_on_the_border_is_filled(cells, place):
    noisy = counts(30 * cells)
    noisy[place] = 4000
    assert mg.denoise_interpolate(noisy).max() < 50


@pytest.mark.parametrize("rate", [0.0005, 0.002, 0.01, 0.05])
def test_lone_photons_are_no_outliers_and_keep_their_light(rate):
    noisy = counts(np.full((256, 256), rate))
    result = mg.denoise_interpolate(noisy)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.01)
    assert result.max() < 0.3


@pytest.mark.parametrize("method", ["separable", "joint", "sequential"])
@pytest.mark.parametrize("offset", [100, 8])
@pytest.mark.parametrize("shape", [(128, 128), (10, 64, 64)])
def test_padding_stays_zero_and_the_edge_stays_exact(cells, shape, offset, method):
    *outer, columns = np.indices(shape)
    measured = columns > 12 + outer[0] * (0.25 if len(shape) == 2 else 2)
    light = (offset + 10 * cells[: shape[-2], : shape[-1]]) * measured
    result = mg.denoise_interpolate(counts(light), method=method, spatial_ndim=len(shape))
    assert not result[~measured].any()
    edge = measured & ~ndimage.binary_erosion(measured, border_value=1)
    errors = [np.sqrt(np.mean((result - light)[at] ** 2)) for at in (edge, measured & ~edge)]
    assert errors[0] < 2 * errors[1]


def test_padding_under_a_transform_is_resampled_like_any_edge(cells):
    light = (100 + 10 * cells) * (np.arange(SIDE) > 50)
    result = mg.denoise_interpolate(counts(light), mg.Rotate(20))
    expected = mg.interpolate(light, mg.Rotate(20))
    assert not result[expected == 0].any()
    assert np.abs(result - expected).max() < 12


def test_tiles_agree_with_the_whole_on_uneven_striped_noise(cells, monkeypatch):
    from napari_mixgraph.pipeline import _tiling

    light, shade = np.tile(60 * cells + 5, (1, 2)), np.tile(SHADES["vignette"], (1, 2))
    noisy = counts(light * shade) / shade + np.random.default_rng(0).normal(0, 3, (SIDE, 1))
    model = mg.estimate_noise(noisy)
    assert model.uneven
    assert model.row_stripes
    whole = mg.denoise_interpolate(noisy)
    monkeypatch.setattr(_tiling, "TILE_PIXELS", {2: SIDE * 128})
    tiled = mg.denoise_interpolate(da.from_array(noisy, 100))
    assert tiled.npartitions > 1
    assert np.std(tiled.compute() - whole) < 0.03 * np.std(whole - light)
