"""What a measurement relies on: nothing is invented, and no light is lost."""

import numpy as np
import pytest
from scipy import ndimage

import napari_mixgraph as mg
from napari_mixgraph.pipeline import _tiling

COUNTS = mg.NoiseModel(0, gain=1)
PLANE, VOLUME = (192, 192), (32, 48, 48)
# Under the identity the three methods are one, so those on the output grid get a small turn.
TURN = mg.Rotate(3, resize=False)
CASES = [
    pytest.param(PLANE, None, "separable", id="plane"),
    pytest.param(PLANE, TURN, "joint", id="joint"),
    pytest.param(PLANE, TURN, "sequential", id="sequential"),
    pytest.param(VOLUME, None, "separable", id="volume"),
    pytest.param(VOLUME, TURN, "joint", id="joint volume"),
]
every_case = pytest.mark.parametrize(("shape", "transform", "method"), CASES)


def counts(rate, shape=None, seed=0):
    return np.random.default_rng(seed).poisson(rate, shape).astype(np.float32)


def denoise(image, transform=None, method="auto", **keywords):
    ndim = image.ndim - ("channel_axis" in keywords)
    keywords = {"noise": COUNTS, "fill": np.nan, "spatial_ndim": ndim} | keywords
    return mg.denoise_interpolate(image, transform, method=method, **keywords)


def moved(clean, transform):
    return mg.interpolate(clean, transform or mg.Zoom(1), spatial_ndim=clean.ndim, fill=np.nan)


def filaments(shape, seed=1):
    """Return curved lines from 0 to 1: the places where a smooth random field crosses zero."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 6)
    return np.exp(-np.square(field / (0.2 * field.std())))


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@every_case
def test_a_bright_channel_leaves_no_ghost_in_a_flat_one(shape, transform, method):
    image = counts([150 * filaments(shape), np.full(shape, 8)])
    together = denoise(image, transform, method, channel_axis=0)[1]
    alone = denoise(image[1], transform, method)
    assert rms(together - 8) < 1.2 * rms(alone - 8)
    assert rms(together - alone) < 0.3 * rms(alone - 8)


def test_channels_are_kept_apart_only_where_they_differ():
    lines = 30 * filaments((128, 256))
    clean = 8 + np.array([lines, np.where(np.arange(256) < 128, lines / 4, 0)])
    image = counts(clean)
    together, alone = denoise(image, channel_axis=0)[1] - clean[1], denoise(image[1]) - clean[1]
    assert rms(together[:, :100]) < 0.85 * rms(alone[:, :100])
    assert rms(together[:, 200:]) < 1.2 * rms(alone[:, 200:])


@every_case
def test_pure_noise_gives_no_spots_and_no_pattern_at_the_borders(shape, transform, method):
    shape = (512, 512) if len(shape) == 2 else (48, 64, 64)
    error = (denoise(counts(20, shape), transform, method) - 20) / 20**0.5
    assert np.nanmax(abs(error)) < 0.5
    rim = ndimage.minimum_filter(np.isfinite(error), 9, mode="constant") == 0
    assert rms(error[rim]) < 2 * rms(error[~rim])
    # A chequer or a stripe would show in the second differences.
    assert np.nanmax(abs(np.diff(error, 2))[rim[..., 1:-1]]) < 0.05


def test_a_slope_into_a_corner_gets_no_stripes():
    rows, columns = np.indices((64, 64))
    clean = 10 + 60 * np.exp(-np.hypot(rows, columns) / 12)
    for seed in range(4):
        image = counts(clean, seed=seed)
        left, given = (np.diff((x - clean)[:12, :12].mean(1), 2) for x in (denoise(image), image))
        assert rms(left) < 0.25 * rms(given)


@pytest.mark.parametrize(("width", "peak"), [(1, 4), (1, 10), (1.5, 3), (2.5, 2)])
@pytest.mark.parametrize(("shape", "transform", "method"), CASES[:4])
def test_faint_spots_keep_their_height_and_sum(shape, transform, method, width, peak):
    points = np.zeros((280, 280) if len(shape) == 2 else (24, 72, 72))
    points[(slice(20, None, 40),) * 2 if len(shape) == 2 else (slice(12, None, 24),) * 3] = 1
    clean = ndimage.gaussian_filter(points, width)
    clean *= peak / clean.max()
    image = clean + np.random.default_rng(0).normal(size=clean.shape)
    result, truth = denoise(image, transform, method, noise=1), moved(clean, transform)
    peaks = (truth == ndimage.maximum_filter(np.nan_to_num(truth), 5)) & (truth > peak / 2)
    # In a volume, the noise's own sum over a wider box would be a fifth of a faint spot's.
    around = ndimage.maximum_filter(peaks, 11 if len(shape) == 2 else 2 * int(2.5 * width) + 1)
    assert 0.7 < np.median(result[peaks] / truth[peaks]) < 1.15
    assert np.nansum(result[around]) == pytest.approx(np.nansum(truth[around]), rel=0.1)


def test_filaments_get_no_beads():
    clean = np.broadcast_to(20 + 15 * np.exp(-(((np.arange(256) % 32 - 16) / 2) ** 2)), (256, 256))
    crests = denoise(counts(clean))[:, 16::32]
    assert abs(crests - np.median(crests)).max() < 35**0.5


@pytest.mark.parametrize("rate", [0.002, 0.01, 0.05])
@every_case
def test_sparse_counts_keep_their_light(shape, transform, method, rate):
    image = counts(rate, np.add(shape, 1))
    result = denoise(image, transform, method)
    assert np.nansum(result) == pytest.approx(np.nansum(moved(image, transform)), rel=0.01)


@pytest.mark.parametrize("shape", [PLANE, VOLUME])
def test_a_missing_region_does_not_disturb_the_samples_beside_it(shape):
    clean = 100 + 40 * filaments(shape)
    image, missing = counts(clean), np.broadcast_to(np.arange(shape[-1]) < 21, shape)
    beside = denoise(np.where(missing, 0, image), missing=missing)[..., 21:25]
    cropped = denoise(image[..., 21:])[..., :4]
    assert rms(beside - clean[..., 21:25]) < 1.15 * rms(cropped - clean[..., 21:25])


@pytest.mark.parametrize("contrast", [0, 5])
@pytest.mark.parametrize(("shape", "transform", "method"), CASES[:4])
def test_tiles_leave_no_seam(monkeypatch, shape, transform, method, contrast):
    shape = (128, 512) if len(shape) == 2 else (24, 32, 128)
    image = counts(20 + contrast * filaments(shape))
    whole = denoise(image, transform, method)
    monkeypatch.setitem(_tiling.TILE_PIXELS, len(shape), image.size // 4)
    tiled = denoise(image, transform, method)
    assert not np.array_equal(tiled, whole, equal_nan=True)
    seams = np.arange(1, 4) * shape[-1] // 4 - 1
    assert rms(np.diff(tiled)[..., seams]) < 1.2 * rms(np.diff(whole)[..., seams])
