import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_mixgraph.noise import ChannelNoise, estimate_from_blocks
from napari_mixgraph.noise.estimate import _spectrum

CAMERA = data.camera().astype(float)


@pytest.fixture
def no_headroom(monkeypatch):
    """Give a spectrum as it was measured, without the margin that a model has."""
    monkeypatch.setattr(_spectrum, "_HEADROOM", 0)


def estimate(image):
    return estimate_from_blocks([image[None]]).channel(0)


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def smeared(shape, kernel, axes):
    noise = normal(shape)
    for axis in axes:
        noise = ndimage.convolve1d(noise, kernel / np.linalg.norm(kernel), axis, mode="wrap")
    return noise


def spots(count, shape=(384, 384), width=2.0):
    rng = np.random.default_rng(1)
    image = np.zeros(shape)
    image[tuple(rng.integers(0, size, count) for size in shape)] = 1
    return ndimage.gaussian_filter(image, width) * 2 * np.pi * width**2


def assert_white(noise, sigma, tolerance=0.03):
    assert (noise.gain, noise.correlation) == (0, ())
    assert noise.sigma == pytest.approx(sigma, rel=tolerance)


@pytest.mark.parametrize("name", ["camera", "brick", "coins", "moon", "text"])
@pytest.mark.parametrize(("sigma", "tolerance"), [(5, 0.1), (15, 0.03), (50, 0.02)])
def test_texture_gives_neither_gain_nor_correlation(name, sigma, tolerance):
    image = getattr(data, name)()
    assert_white(estimate(image + sigma * normal(image.shape)), sigma, tolerance)


@pytest.mark.parametrize("name", ["gravel", "grass"])
def test_texture_with_no_flat_area_raises_sigma_only_a_little(name):
    image = getattr(data, name)()
    assert_white(estimate(image + 25 * normal(image.shape)), 25, 0.08)


@pytest.mark.parametrize("width", [2, 4])
def test_smooth_random_structure_is_not_correlated_noise(width):
    structure = ndimage.gaussian_filter(normal((256, 256), 1), width)
    assert_white(estimate(20 * structure / structure.std() + normal((256, 256))), 1, 0.05)


@pytest.mark.parametrize(
    ("peak", "background", "read"), [(3, 0, 0), (3, 0.02, 0), (5, 0.5, 0), (40, 2, 2), (500, 20, 2)]
)
def test_sparse_fluorescence(peak, background, read):
    photons = peak * spots(500) + background
    counts = np.random.default_rng(2).poisson(photons) + read * normal(photons.shape)
    noise = estimate(100 + 4 * counts)
    levels = background + peak * np.array([0.1, 0.5])
    assert noise.is_white
    np.testing.assert_allclose(noise.variance(100 + 4 * levels), 16 * (levels + read**2), rtol=0.12)


def test_read_noise_and_offset_are_told_from_shot_noise():
    photons = CAMERA / 255 * 30
    noise = estimate(100 + 2 * (np.random.default_rng(0).poisson(photons) + 2 * normal((512, 512))))
    assert noise.gain == pytest.approx(2, rel=0.05)
    assert noise.sigma == pytest.approx(4, rel=0.15)
    assert noise.baseline == pytest.approx(100, abs=2)


def test_the_shot_noise_goes_on_below_the_darkest_cells():
    light = np.linspace(10, 40, 384) * np.exp(-3 * spots(1500, width=1))
    noise = estimate(np.random.default_rng(0).poisson(light))
    assert noise.variance(1) < 2.5


def test_photomultiplier_pulses_of_random_height():
    rng = np.random.default_rng(0)
    photons = CAMERA / 255 * 4
    # Exponential heights double the variance of the counts.
    assert estimate(rng.gamma(rng.poisson(photons), 10)).gain == pytest.approx(20, rel=0.12)


@pytest.mark.parametrize("image", [CAMERA, 200 * spots(500)], ids=["photograph", "dark"])
@pytest.mark.parametrize("sigma", [15, 50])
def test_the_variance_falls_where_8_bits_clip_it(image, sigma):
    def recorded(clean):
        return np.clip(clean + sigma * normal(clean.shape), 0, 255).round().astype(np.uint8)

    noise = estimate(recorded(image))
    for level in np.quantile(image, [0.1, 0.6, 0.95]):
        flat = recorded(np.full((200, 200), level))
        assert noise.variance(flat.mean()) ** 0.5 == pytest.approx(flat.std(), rel=0.1)


@pytest.mark.parametrize("sigma", [0.7, 2])
def test_rounding_counts_as_noise(sigma):
    noisy = np.round(CAMERA / 40 + sigma * normal(CAMERA.shape))
    assert_white(estimate(noisy), np.sqrt(sigma**2 + 1 / 12))


@pytest.mark.parametrize(
    ("kernel", "axes"),
    [([1, 2, 1], (0, 1)), ([1, 6, 1], (0, 1)), ([8, 4, 2, 1], (1,)), ([1, 1], (0,))],
)
@pytest.mark.parametrize("shot", [False, True])
@pytest.mark.usefixtures("no_headroom")
def test_correlation_along_either_axis_or_both(kernel, axes, shot):
    variance = 100 + 2 * CAMERA * shot
    noise = estimate(CAMERA + np.sqrt(variance) * smeared(CAMERA.shape, kernel, axes))
    nearest = np.dot(kernel[1:], kernel[:-1]) / np.dot(kernel, kernel)
    for axis, lags in enumerate(noise.correlation):
        # The estimate takes only the smear that it is sure of, so it errs on the low side.
        assert lags[:1] == (pytest.approx((nearest - 0.04,), abs=0.06) if axis in axes else ())
    assert len(noise.correlation) == 2
    ratios = noise.variance(CAMERA) / variance
    assert ratios.max() < 1.35
    # Widely smeared noise on a sharp picture is much like texture, so a part of it may be kept.
    assert ratios.mean() > (0.35 if kernel == [1, 2, 1] else 0.7) or noise.kept_grain


@pytest.mark.parametrize("axes", [(), (0,), (2,), (0, 1, 2)])
@pytest.mark.usefixtures("no_headroom")
def test_volumes(axes):
    volume = 2000 * spots(60, (16, 96, 96), 3)
    noise = estimate(volume + 10 * smeared(volume.shape, [1, 2, 1], axes))
    assert np.sqrt(noise.variance(volume).mean()) == pytest.approx(10, rel=0.1)
    # Along each axis, the filter [1, 2, 1] gives neighbours a correlation of 4 / 6.
    neighbours = noise.covariance((2, 2, 2))[0, [4, 2, 1]]
    assert neighbours == pytest.approx([2 / 3 * (axis in axes) for axis in range(3)], abs=0.12)


def test_a_pattern_that_every_plane_shares_is_not_correlation():
    assert estimate(normal((64, 64), 1) + normal((12, 64, 64))).is_white


def scattered(share):
    return np.random.default_rng(3).random(CAMERA.shape) < share


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda image: np.pad(image, 100), id="padding"),
        pytest.param(lambda image: np.pad(image[:96, :96], 3), id="thin padding"),
        pytest.param(lambda image: np.pad(image, 100, "edge"), id="repeated edge"),
        pytest.param(lambda image: np.pad(image - CAMERA, 100), id="padding at the mean"),
        pytest.param(lambda image: np.pad(image[:128, :128], 900), id="mostly padding"),
        pytest.param(lambda image: np.minimum(image, 90), id="saturation"),
        pytest.param(lambda image: image * (spots(40, (512, 512), 9) > 0.3), id="mask"),
        pytest.param(lambda image: np.where(CAMERA > 160, np.nan, image), id="NaN area"),
        pytest.param(lambda image: np.where(scattered(0.1), np.nan, image), id="10% NaN"),
        pytest.param(lambda image: np.where(scattered(0.5), np.nan, image), id="50% NaN"),
        pytest.param(lambda image: np.where(scattered(0.01), np.inf, image), id="infinity"),
        pytest.param(lambda image: np.where(scattered(0.001), 1e30, image), id="hot pixels"),
    ],
)
def test_unusable_areas_have_no_effect(spoil):
    assert_white(estimate(spoil(CAMERA + 10 * normal(CAMERA.shape))), 10, 0.04)


def test_padding_is_found_among_scattered_gaps():
    image = np.pad((CAMERA + 10 * normal(CAMERA.shape))[:312, :312], 100)
    assert_white(estimate(np.where(scattered(0.3), np.nan, image)), 10, 0.04)


def test_padding_beside_the_dark_of_photon_counts():
    frame = 100.0 + 3 * np.random.default_rng(0).poisson(3 * spots(300) + 0.02)
    noise = estimate(np.pad(frame, 40))
    assert noise.gain == pytest.approx(3, rel=0.05)
    assert noise.baseline == pytest.approx(100, abs=0.1)


def estimate_mosaic(image):
    colour = np.add.outer(np.arange(image.shape[1]) % 2, np.arange(image.shape[2]) % 2)
    model = estimate_from_blocks([np.where(colour == np.arange(3)[:, None, None], image, np.nan)])
    return [model.channel(index) for index in range(3)]


@pytest.mark.parametrize("sigmas", [(15, 15, 15), (10, 15, 20), (20, 10, 16)])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_each_colour_of_a_mosaic_has_its_own_white_noise(sigmas, gaps):
    image = np.moveaxis(data.astronaut()[:255, :301], -1, 0)
    noisy = image + np.reshape(sigmas, (3, 1, 1)) * normal(image.shape)
    noisy[:, scattered(gaps)[:255, :301]] = np.nan
    for noise, sigma in zip(estimate_mosaic(noisy), sigmas, strict=True):
        assert_white(noise, sigma, 0.06)


def test_texture_that_a_colours_lattice_folds_is_not_noise():
    image = data.gravel() * np.reshape([0.7, 1, 0.5], (3, 1, 1))
    for noise in estimate_mosaic(image + 10 * normal(image.shape)):
        assert_white(noise, 10, 0.12)


def test_a_mosaics_fine_texture_is_not_taken_for_a_gain():
    tissue = data.immunohistochemistry()[128:384, 128:384]
    noisy = tissue + 8 * np.random.default_rng(0).standard_normal((256, 256, 1))
    rows, columns = np.indices((256, 256, 1))[:2]
    mosaic = np.where(np.arange(3) == rows % 2 + columns % 2, noisy, np.nan)
    model = estimate_from_blocks([np.moveaxis(mosaic, -1, 0)])
    for colour in range(3):
        assert model.channel(colour).variance([60, 230]) ** 0.5 == pytest.approx(8, rel=0.15)


def test_a_mosaic_of_one_colour_has_no_noise():
    image = np.ones((3, 33, 40)) * np.reshape([200.3, 90, 10], (3, 1, 1))
    assert all(noise.is_silent for noise in estimate_mosaic(image))


@pytest.mark.parametrize(
    "shape", [(8, 8), (5, 7), (1, 300), (300, 1), (2, 40), (16, 16), (30, 3, 3)]
)
def test_tiny_images_are_right_on_average(shape):
    variances = [estimate(10 * normal(shape, seed)).variance(0) for seed in range(30)]
    assert np.sqrt(np.mean(variances)) == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize(
    "image",
    [
        np.zeros((40, 40)),
        np.full((4, 700, 700), 3.3),
        np.full((20, 20), np.nan),
        np.ones((1, 1)),
        np.ones((0, 5)),
        np.add.outer(np.arange(99.0), np.arange(99.0)) / 7,
        np.pad([[1.0]], 30),
        np.eye(200),
        data.shepp_logan_phantom(),
        data.checkerboard(),
        data.horse(),
    ],
)
def test_constants_and_drawings_have_no_noise(image):
    assert estimate(image) == ChannelNoise(0)


@pytest.mark.parametrize("image", [CAMERA, data.brick(), 255 * spots(60)])
def test_clean_images_have_under_one_grey_level(image):
    assert estimate(image).variance(image).mean() < 1


@pytest.mark.parametrize("kind", ["white", "photons", "correlated", "gaps"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-20, 0), (257, -3e4), (1, 1e7), (1e150, 1e150)])
def test_the_estimate_scales_and_shifts_with_the_image(kind, scale, shift):
    clean = CAMERA[:200, 100:300]
    image = {
        "white": np.round(clean + 10 * normal(clean.shape)),
        "photons": np.random.default_rng(0).poisson(clean / 50),
        "correlated": clean + 20 * smeared(clean.shape, [1, 2, 1], (0, 1)),
        "gaps": np.where(scattered(0.1)[:200, :200], np.nan, clean + 9 * normal(clean.shape)),
    }[kind]
    plain, moved = estimate(image), estimate(image * float(scale) + shift)
    levels = np.linspace(np.nanmin(image), np.nanmax(image), 5)
    np.testing.assert_allclose(
        moved.variance(levels * scale + shift) / scale**2, plain.variance(levels), 1e-4, 1e-6
    )
    np.testing.assert_allclose(moved.autocorrelation(2), plain.autocorrelation(2), atol=1e-4)


def test_blocks_of_any_size_share_one_estimate():
    blocks = [5 * normal((1, *shape)) for shape in [(100, 90), (5, 300), (700, 700), (9, 9)]]
    assert_white(estimate_from_blocks(blocks).channel(0), 5)


@pytest.mark.parametrize(
    "shapes", [[], [(9, 9)], [(1, 9, 9), (2, 9, 9)], [(1, 9, 9), (1, 2, 9, 9)]]
)
def test_blocks_that_do_not_belong_together_are_refused(shapes):
    with pytest.raises(ValueError, match="same channels"):
        estimate_from_blocks([np.zeros(shape) for shape in shapes])


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    shape=st.lists(st.integers(1, 45), min_size=2, max_size=3),
    dtype=st.sampled_from(["bool", "uint8", "int16", "float16", "float32", "float64"]),
    photons=st.sampled_from([0.003, 0.1, 3, 100]),
    gaps=st.sampled_from([0, 0.1, 0.6, 0.98]),
    repeat=st.sampled_from([1, 1, 2, 5]),
)
def test_any_input_gives_a_model_of_a_sensible_size(shape, dtype, photons, gaps, repeat):
    rng = np.random.default_rng(0)
    image = rng.poisson(photons, shape).repeat(repeat, -1).astype(dtype)
    span = float(image.max()) - float(image.min())
    level = image.mean(dtype=float)
    if image.dtype.kind == "f":
        image[rng.random(image.shape) < gaps] = np.nan
    image.flags.writeable = False
    assert estimate(image).variance(level) <= 2 * span**2


def test_frequent_hot_pixels_on_a_picture_are_not_its_photons():
    noisy = CAMERA + 5 * normal(CAMERA.shape) + 2000 * scattered(0.01)
    assert estimate(noisy).variance(130) ** 0.5 == pytest.approx(5, rel=0.15)


def test_frequent_spikes_on_an_empty_frame_are_its_photons():
    frame = 30 * np.random.default_rng(0).poisson(0.02, (256, 256)) + normal((256, 256))
    # The true variance is 19, and that of the read noise alone is 1.
    assert estimate(frame).variance(0.6) > 5


def test_a_few_specks_beside_a_long_edge_leave_the_padding_what_it_is():
    noisy = (100 + 10 * normal(CAMERA.shape)) * (np.arange(512) % 64 < 16)
    noisy[10::16, 40] = 20
    assert_white(estimate(noisy), 10, 0.05)


def test_planes_differ_if_only_one_has_shot_noise():
    rng, light = np.random.default_rng(0), np.linspace(10, 200, 192) * np.ones((192, 1))
    planes = [rng.poisson(light), rng.normal(light, light.mean() ** 0.5)]
    assert estimate_from_blocks([1.0 * plane[None] for plane in planes], (0, 1)).per_plane


def test_noise_with_many_gaps_is_not_uneven_since_no_factor_can_be_measured():
    noisy = normal(CAMERA.shape) * np.linspace(2, 12, 512)
    assert estimate(noisy).uneven
    assert not estimate(np.where(scattered(0.2), np.nan, noisy)).uneven


def test_texture_that_colours_share_is_not_shared_noise():
    noisy = data.gravel()[:256, :256] + 3.5 * normal((3, 256, 256))
    assert not estimate_from_blocks([noisy]).components
