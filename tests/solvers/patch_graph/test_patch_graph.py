"""What PatchGraph does for whole images."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, restoration

import napari_mixgraph as mg

METHODS = ("separable", "joint", "sequential")
TURN = mg.Rotate(20, resize=False)


def noisy(clean, sigma, seed=0):
    return (clean + sigma * np.random.default_rng(seed).normal(size=clean.shape)).astype("f4")


def psnr(result, truth):
    return 10 * np.log10(255**2 / np.nanmean((result - truth) ** 2))


def score(clean, transform=None, **keywords):
    result = mg.denoise_interpolate(noisy(clean, 25), transform, noise=25, **keywords)
    return psnr(result, mg.interpolate(clean, transform or mg.Zoom(1), fill=np.nan))


@pytest.fixture(scope="module")
def colours():
    return data.astronaut()[40:168, 160:288].astype(np.float32)


def test_each_effort_beats_the_one_before_and_all_beat_non_local_means(photograph):
    peer = restoration.denoise_nl_means(noisy(photograph, 25), 5, 6, h=15, sigma=25)
    fast, balanced, best = (
        score(photograph, denoiser=mg.PatchGraph(effort)) for effort in ("fast", "balanced", "best")
    )
    assert psnr(peer, photograph) + 0.5 < fast < balanced < best


@pytest.mark.parametrize(("transform", "gain"), [(TURN, 0.15), (mg.Zoom(2), 1.0)])
def test_joint_beats_sequential(photograph, transform, gain):
    joint, sequential = (score(photograph, transform, method=m) for m in ("joint", "sequential"))
    assert joint > sequential + gain


def test_joint_follows_the_noise_under_a_warp(photograph):
    warp = mg.Homography([[1, 0, 0], [0, 1, 0], [0, -0.002, 1]])
    joint, separable = (score(photograph, warp, method=m) for m in ("joint", "separable"))
    assert joint > separable - 0.4


@pytest.mark.parametrize("photons", [2, 10, 100])
@pytest.mark.parametrize("strength", [1, 1.5])
def test_mean_intensity_is_kept(photons, strength):
    counts = np.random.default_rng(0).poisson(photons, (192, 192))
    result = mg.denoise_interpolate(counts, strength=strength)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert result.std() < 0.15 * counts.std()


def test_faint_spots_survive():
    spots = np.zeros((160, 160))
    places = tuple(np.random.default_rng(0).integers(8, 152, (2, 12)))
    spots[places] = 1
    spots = ndimage.gaussian_filter(spots, 1)
    spots *= 4 / np.median(spots[places])
    result = mg.denoise_interpolate(noisy(spots, 1), noise=1)
    around = ndimage.maximum_filter(spots, 5) > 0.4
    assert result[around].sum() > 0.7 * spots.sum()
    assert np.percentile(result[places], 25) > 1.5 * result[~around].max()


@pytest.mark.parametrize("peak", [0.5, 3])
def test_a_frame_of_few_photons_keeps_up_with_the_best_blur(peak):
    clean = peak * data.cell()[250:506, 280:536] / 255
    counts = np.random.default_rng(0).poisson(clean).astype(float)
    blur = max(psnr(ndimage.gaussian_filter(counts, width), clean) for width in (2, 3, 4, 6, 8))
    assert psnr(mg.denoise_interpolate(counts), clean) > blur - 0.5


def test_knowing_the_correlation_pays(photograph):
    grain = ndimage.uniform_filter(noisy(np.zeros(photograph.shape), 40), 2)
    models = mg.NoiseModel(20, correlation=((0.5,), (0.5,))), mg.NoiseModel(20)
    known, white = (mg.denoise_interpolate(photograph + grain, noise=model) for model in models)
    assert psnr(known, photograph) > psnr(white, photograph) + 1


def test_colours_gain_from_each_other(colours):
    together = mg.denoise_interpolate(noisy(colours, 25), noise=25, channel_axis=-1)
    apart = mg.denoise_interpolate(noisy(colours, 25).transpose(2, 0, 1), noise=25)
    assert psnr(together, colours) > psnr(apart.transpose(1, 2, 0), colours) + 1.5


@pytest.mark.parametrize("count", [2, 3, 7])
def test_no_structure_leaks_between_channels(photograph, count):
    clean = np.full((count, *photograph.shape), 100.0)
    clean[0] = photograph
    result = mg.denoise_interpolate(noisy(clean, 20), noise=20, channel_axis=0)
    detail = photograph - ndimage.gaussian_filter(photograph, 3)
    for flat in result[1:] - 100:
        assert abs(np.vdot(flat, detail) / np.vdot(detail, detail)) < 0.01
        assert flat.std() < 2.5


def test_a_volume_gains_from_its_third_axis():
    clean = ndimage.gaussian_filter(noisy(np.zeros((24, 48, 48)), 600), 2)
    whole, planes = (
        mg.denoise_interpolate(noisy(clean, 25, 1), noise=25, spatial_ndim=n) for n in (3, 2)
    )
    assert psnr(whole, clean) > psnr(planes, clean) + 1


@pytest.mark.parametrize("method", ["separable", "joint"])
def test_missing_samples_cost_little(photograph, method):
    missing = np.random.default_rng(1).random(photograph.shape) < 0.1
    whole, holed = (score(photograph, TURN, method=method, missing=m) for m in (None, missing))
    assert whole - 0.7 < holed < whole


def test_demosaicing_in_the_solve_beats_demosaicing_first(colours):
    rows, columns = np.indices(colours.shape[:2])
    raw = noisy(colours[rows, columns, rows % 2 + columns % 2], 15)
    solved, sequential = (
        psnr(mg.denoise_interpolate(raw, mg.Demosaic(), noise=15, method=method), colours)
        for method in ("auto", "sequential")
    )
    assert solved - 0.5 > sequential > psnr(mg.interpolate(raw, mg.Demosaic()), colours) + 3


@pytest.mark.parametrize("method", METHODS)
def test_threads_do_not_change_the_result(photograph, method):
    one, three = (
        mg.denoise_interpolate(noisy(photograph, 25), TURN, method=method, threads=count)
        for count in (1, 3)
    )
    np.testing.assert_array_equal(one, three)


def test_a_hot_pixel_does_not_spread(photograph):
    image = noisy(photograph, 10)
    usual = mg.denoise_interpolate(image, noise=10)
    image[80, 100] = 65535
    far = ndimage.distance_transform_edt(image < 65535) > 2
    assert abs(mg.denoise_interpolate(image, noise=10) - usual)[far].max() < 30


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"patch_size": 12}, "at most 11"), ({"patch_size": 6, "overlap": 6}, "overlap")],
)
def test_a_layout_that_cannot_work_is_refused(photograph, keywords, message):
    with pytest.raises(ValueError, match=message):
        mg.denoise_interpolate(photograph, **keywords)


def test_patch_size_and_overlap_take_effect(photograph):
    small, dense = (score(photograph, patch_size=3, overlap=overlap) for overlap in (0, 2))
    assert small < dense
    assert score(photograph, patch_size=2) < score(photograph) - 0.1


@pytest.mark.parametrize(("transform", "order"), [(TURN, 0), (mg.Zoom(12), 3)])
@pytest.mark.filterwarnings("ignore:Noise is left")  # Repeated pixels are hardly filtered.
def test_joint_stays_in_range_where_output_pixels_repeat(transform, order):
    image = noisy(np.full((7, 7), 64.0), 8)
    result = mg.denoise_interpolate(image, transform, method="joint", noise=8, order=order, fill=64)
    assert abs(result - 64).max() < 1.2 * abs(image - 64).max()


def test_correlated_noise_leaves_no_ripples():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 1)
    result = mg.denoise_interpolate(noise / noise.std(), grain="noise")
    assert np.std(result - ndimage.gaussian_filter(result, 2)) < 0.035


@pytest.mark.parametrize("kappa", [1e-36, 1e-40, 1e-300])
@pytest.mark.filterwarnings("ignore:Noise is left")  # That is what such a prior does.
def test_a_vanishing_prior_leaves_the_interpolated_image(photograph, kappa):
    image = noisy(photograph[:64, :64], 10)
    result = mg.denoise_interpolate(image, TURN, noise=10, weights=mg.Weights(kappa=kappa))
    assert np.std(result - mg.interpolate(image, TURN)) < 3


def test_an_overwhelming_prior_gives_a_finite_image(photograph):
    image = noisy(photograph[:64, :64], 10)
    result = mg.denoise_interpolate(image, TURN, noise=10, weights=mg.Weights(kappa=1e40), fill=99)
    assert image.min() < result.min() <= result.max() < image.max()
