"""The patchwise solver against the dense theory, and as a user sees it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph import theory
from napari_mixgraph.geometry import Interpolator, grow, relative, resolve, whole
from napari_mixgraph.noise import ChannelNoise
from napari_mixgraph.runtime._threads import silent
from napari_mixgraph.solvers import ALIGN, Strategy, Tile
from napari_mixgraph.solvers.patchwise import margins, patch_operators, solve

METHODS = ["joint", "sequential", "separable"]
KERNELS = [mg.Gaussian(), mg.Bilateral(), mg.NonLocalMeans()]
ROTATION = mg.Rotate(20, resize=False)
WEIGHTS = mg.Weights(0.4, 0.7, 0.25)
WHITE = ChannelNoise(25)
CLEAN = data.camera()[60:124, 190:254].astype(float)


def with_noise(clean, sigma=25):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def tile_of(image, transform, noise=WHITE, observed=None):
    return Tile(image[None], observed, resolve(transform, image.shape), (noise,))


def psnr(result, truth):
    return 10 * np.log10(255**2 / np.mean((result - truth) ** 2))


def chain(patch):
    """A user's denoiser: smoothing along the pixels in C order."""
    steps = np.diff(np.eye(patch.size), axis=0)
    return np.linalg.inv(np.eye(patch.size) + steps.T @ steps)


@pytest.mark.parametrize("denoiser", [*KERNELS, mg.LinearDenoiser(chain)], ids=type)
def test_joint_agrees_with_the_full_system(denoiser):
    noisy = with_noise(CLEAN[:10, :10]) / 255
    transform, noise = mg.Rotate(3, resize=False), ChannelNoise(0.1)
    options = Strategy(denoiser, "joint", 1, WEIGHTS, patch_size=10)
    graph = patch_operators(tile_of(noisy, transform, noise), options, (0, 0), 0)
    full = theory.solve_full_system(
        noisy,
        theory.interpolator_to_adjacency(graph.interpolator),
        WEIGHTS.gamma,
        output_prior=WEIGHTS.kappa * theory.denoiser_to_laplacian(graph.denoiser, WEIGHTS.mu),
    )
    keywords = {"noise": 0.1, "order": 1, "weights": WEIGHTS, "patch_size": 10}
    result = mg.denoise_interpolate(noisy, transform, denoiser, method="joint", **keywords)
    assert_allclose(result.ravel(), full[100:], rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("correlation", [(), ((0.6,), (0.5, 0.1))], ids=["white", "correlated"])
@pytest.mark.parametrize(
    ("shape", "transform"),
    [
        ((7, 9), mg.Rotate(20)),
        ((4, 5), mg.Zoom(2)),
        ((11, 12), mg.Zoom(0.4)),
        ((8, 8), mg.Homography([[1, 0.1, 0], [0, 1, 0], [0.01, 0.02, 1]])),
        ((3, 4, 5), mg.Zoom((1.7, 1, 0.8))),
    ],
)
def test_each_method_is_its_dense_formula(shape, transform, correlation, order, method):
    noisy, noise = with_noise(np.zeros(shape)), ChannelNoise(25, correlation=correlation)
    tile = tile_of(noisy, transform, noise)
    impulses = np.eye(noisy.size).reshape(-1, *shape)
    interpolator = Interpolator(tile.grid, order).apply(impulses).reshape(noisy.size, -1).T
    after = chain(interpolator[:, 0])
    if method == "joint":
        dense = theory.joint_filter(interpolator, after, WEIGHTS.rho, noise.covariance(shape))
    elif method == "sequential":
        assumed = noise.covariance(tile.grid.output_shape)
        dense = theory.joint_filter(np.eye(len(after)), after, 1, assumed) @ interpolator
    else:
        before = theory.joint_filter(np.eye(noisy.size), chain(noisy), 1, noise.covariance(shape))
        dense = interpolator @ before
    options = Strategy(
        mg.LinearDenoiser(chain), method, order, WEIGHTS, 12 if len(shape) == 2 else 6
    )
    assert_allclose(solve(tile, options, silent).ravel(), dense @ noisy.ravel(), atol=1e-8)


@pytest.mark.parametrize("method", ["joint", "sequential"])
@pytest.mark.parametrize("denoiser", KERNELS, ids=type)
def test_the_inspectors_weights_give_the_solvers_result(denoiser, method):
    noisy = with_noise(CLEAN[:32, :32])
    tile, options = tile_of(noisy, ROTATION), Strategy(denoiser, method, 3, overlap=0)
    graph = patch_operators(tile, options, (13, 18), 0)
    assert tuple(graph.output_points[graph.index]) == (13, 18)
    assert_allclose(getattr(graph, method) @ noisy[*graph.input_points.T], graph.estimate)
    assert_allclose(solve(tile, options, silent)[0, *graph.output_points.T], graph.estimate)
    assert_allclose(theory.laplacian_to_denoiser(graph.laplacian, 0.3), graph.denoiser, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("denoiser", KERNELS, ids=type)
@pytest.mark.filterwarnings("ignore:Noise is left")  # The picture's own grain exceeds 0.2.
def test_the_defaults_follow_the_noise(denoiser, method):
    for sigma, least_gain in ((0.2, -0.2), (10, 1.5), (40, 6)):
        noisy, truth = with_noise(CLEAN, sigma), mg.interpolate(CLEAN, ROTATION)
        result = mg.denoise_interpolate(noisy, ROTATION, denoiser, method=method, noise=sigma)
        assert psnr(result, truth) > psnr(mg.interpolate(noisy, ROTATION), truth) + least_gain


def test_under_zoom_joint_beats_sequential_and_the_best_one_pass_bilateral():
    clean = data.camera()[40:168, 170:298].astype(float)[::2, ::2]
    noisy, truth = with_noise(clean), mg.interpolate(clean, mg.Zoom(2))

    def score(denoiser, method):
        result = mg.denoise_interpolate(noisy, mg.Zoom(2), denoiser, method=method, noise=25)
        return psnr(result, truth)

    joint = score(mg.Bilateral(), "joint")
    assert joint > score(mg.Bilateral(), "sequential") + 0.1
    widths = [(spatial, tonal) for spatial in (2.5, 4) for tonal in (55, 70, 90)]
    assert joint > max(score(mg.Bilateral(*pair), "sequential") for pair in widths) + 0.7


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.sampled_from(KERNELS),
    st.sampled_from(METHODS),
    st.lists(st.integers(1, 9), min_size=2, max_size=3),
    st.sampled_from([0.5, 1, 1.5]),
    st.integers(1, 5).flatmap(lambda size: st.tuples(st.just(size), st.integers(0, size - 1))),
)
def test_any_layout_covers_every_pixel_and_follows_the_units(denoiser, method, shape, zoom, layout):
    def run(image, sigma):
        tile = tile_of(image, mg.Zoom(zoom), ChannelNoise(sigma))
        return solve(tile, Strategy(denoiser, method, 3, None, *layout), silent)

    noisy = with_noise(np.zeros(shape))
    assert_allclose(run(np.full(shape, 7.0), 25), 7)
    assert_allclose((run(noisy * 1e-9 + 1e-6, 25e-9) - 1e-6) * 1e9, run(noisy, 25), atol=1e-5)


@pytest.mark.parametrize("zoom", [1, 2])
def test_the_default_overlap_hides_the_seams(zoom):
    noisy = with_noise(np.zeros((96 // zoom, 96 // zoom)))

    def steepest_column(overlap):
        keywords = {"method": "joint", "noise": 25, "overlap": overlap}
        result = mg.denoise_interpolate(noisy, mg.Zoom(zoom), mg.Gaussian(), **keywords)
        return abs(np.diff(result)).mean(axis=0).max() / result.std()

    assert steepest_column(None) < 0.5 < steepest_column(0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("denoiser", KERNELS[1:], ids=type)
def test_a_tile_with_its_margins_equals_the_whole(denoiser, method):
    image = tile_of(with_noise(data.camera()[:96, 200:296]), mg.Rotate(5, resize=False))
    options, wanted = Strategy(denoiser, method, 3), (slice(64, 80), slice(64, 80))
    input_margin, output_margin = margins(options, 2)
    output = grow(wanted, output_margin, (96, 96), ALIGN)
    source = grow(Interpolator(image.grid, 3).source_window(output), input_margin, (96, 96), ALIGN)
    assert source != whole((96, 96))
    origins = (tuple(part.start for part in window) for window in (output, source))
    tile = Tile(image.data[:, *source], None, image.grid.crop(output, source), (WHITE,), *origins)
    assert_allclose(
        solve(tile, options, silent)[0][relative(wanted, output)],
        solve(image, options, silent)[0][wanted],
        atol=1e-8,
    )


def test_threads_do_not_change_the_result():
    noisy, keywords = with_noise(data.camera()[:90, :90]), {"method": "joint", "noise": 25}
    one, three = (
        mg.denoise_interpolate(noisy, ROTATION, mg.Bilateral(), threads=count, **keywords)
        for count in (1, 3)
    )
    assert_array_equal(one, three)


@pytest.mark.parametrize("method", ["joint", "separable"])
def test_a_missing_sample_has_almost_no_weight(method):
    noisy, observed = with_noise(CLEAN[:16, :16]), np.ones((1, 16, 16), bool)
    observed[0, 7, 8] = False
    options = Strategy(mg.Gaussian(1), method, 3, overlap=0, patch_size=16)
    variances = np.diag(1 + 100.0 * ~observed.ravel())
    tile = tile_of(noisy, None, observed=observed)
    graph = patch_operators(tile, options, (7, 8), 0)
    assert_allclose(
        graph.joint, theory.joint_filter(np.eye(256), graph.denoiser, 1, variances), atol=1e-9
    )
    assert graph.joint[graph.index, graph.index] < 0.01
    assert graph.estimate[graph.index] == pytest.approx(
        graph.joint[graph.index] @ noisy.ravel(), abs=0.5
    )


@pytest.mark.parametrize("denoiser", KERNELS, ids=type)
def test_shot_noise_is_removed_at_every_level_and_keeps_the_mean(denoiser):
    levels = np.repeat([3.0, 300.0], 48)[:, None] * np.ones(48)
    noisy = np.random.default_rng(0).poisson(levels).astype(float)
    result = mg.denoise_interpolate(
        noisy, None, denoiser, method="joint", noise=mg.NoiseModel(0, 1)
    )
    for half in (slice(40), slice(56, None)):
        assert result[half].mean() == pytest.approx(noisy[half].mean(), rel=0.01)
        assert result[half].std() < noisy[half].std() / 2.5


@pytest.mark.parametrize("denoiser", KERNELS[1:], ids=type)
@pytest.mark.filterwarnings("ignore:About .* filled as outliers")  # The spots have hard edges.
def test_channels_help_each_other_and_do_not_leak(denoiser):
    def together(image):
        return mg.denoise_interpolate(image, None, denoiser, noise=25, channel_axis=0)

    clean = np.moveaxis(data.astronaut()[80:144, 180:244], -1, 0).astype(float)
    alone = mg.denoise_interpolate(with_noise(clean), None, denoiser, noise=25)
    assert psnr(together(with_noise(clean)), clean) > psnr(alone, clean)

    spots = ndimage.binary_dilation(np.random.default_rng(1).random((64, 64)) < 0.02)
    empty = together(with_noise(np.array([2000.0 * spots, 0 * spots])))[1]
    assert abs(empty[spots].mean()) < 2
    assert empty[spots].std() < 25 / 3


def test_a_volume_gains_from_its_third_axis():
    clean = 100 * np.sin(np.indices((15, 20, 20)).sum(axis=0) / 6)
    planes, volume = (
        mg.denoise_interpolate(with_noise(clean), None, mg.Bilateral(), noise=25, spatial_ndim=ndim)
        for ndim in (2, 3)
    )
    assert psnr(volume, clean) > psnr(planes, clean) + 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"patch_size": 33}, "at most 32"), ({"patch_size": 4, "overlap": 4}, "less than")],
)
def test_an_unusable_layout_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        mg.denoise_interpolate(CLEAN, None, mg.Gaussian(), noise=1, **keywords)


@pytest.mark.parametrize("denoiser", [mg.Gaussian(), mg.Bilateral()])
def test_a_coordinate_map_gives_what_the_same_rotation_does(denoiser):
    image = np.random.default_rng(0).normal(100, 10, (40, 40))
    turn = mg.Rotate(20, resize=False)
    mapped = mg.CoordinateMap(resolve(turn, image.shape).coordinates())
    keywords = {"method": "joint", "noise": 10, "patch_size": 8, "overlap": 3}
    results = [mg.denoise_interpolate(image, each, denoiser, **keywords) for each in (turn, mapped)]
    assert_allclose(*results, atol=1e-6)
