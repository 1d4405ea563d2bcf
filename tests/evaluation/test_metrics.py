import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data, metrics

from napari_mixgraph.evaluation import difference, psnr, ssim

CLEAN = data.camera()[100:140, 200:250]
NOISY = CLEAN + np.random.default_rng(0).normal(0, 20, CLEAN.shape)


def test_scores_are_those_of_scikit_image():
    pair = CLEAN.astype(float), NOISY
    assert psnr(CLEAN, NOISY) == pytest.approx(
        metrics.peak_signal_noise_ratio(*pair, data_range=255)
    )
    assert ssim(CLEAN, NOISY) == pytest.approx(metrics.structural_similarity(*pair, data_range=255))


@pytest.mark.parametrize("axes", [{"channel_axis": -1}, {"spatial_ndim": 3}])
def test_ssim_of_channels_and_volumes(axes):
    clean, noise = np.random.default_rng(0).random((2, 9, 10, 8))
    theirs = metrics.structural_similarity(
        clean, clean + noise, data_range=1, channel_axis=axes.get("channel_axis")
    )
    assert ssim(clean, clean + noise, data_range=1, **axes) == pytest.approx(theirs)


@pytest.mark.parametrize("score", [psnr, ssim])
def test_masked_and_nan_pixels_do_not_count(score):
    mask = np.zeros(CLEAN.shape, bool)
    mask[5:30, 10:] = True
    cropped = score(CLEAN[5:30, 10:], NOISY[5:30, 10:])
    assert score(CLEAN, np.where(mask, NOISY, 1e9), mask=mask) == pytest.approx(cropped)
    assert score(CLEAN, np.where(mask, NOISY, np.nan)) == pytest.approx(cropped)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(-9, 9))
def test_scores_ignore_the_unit(power):
    for score in (psnr, ssim):
        scaled = score(CLEAN * 10.0**power, NOISY * 10.0**power)
        assert scaled == pytest.approx(score(CLEAN.astype(float), NOISY))


def test_limits_of_the_scores():
    assert psnr(CLEAN, CLEAN) == np.inf
    assert np.isnan(ssim(CLEAN[:5], NOISY[:5]))


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((CLEAN, NOISY[1:]), {}, "one grid"),
        ((CLEAN, NOISY), {"mask": False}, "No pixel"),
        ((CLEAN, NOISY), {"mask": [True, False]}, "mask has the shape"),
        ((CLEAN, NOISY), {"data_range": 0}, "data_range"),
        ((NOISY * 0, NOISY), {}, "flat"),
    ],
)
def test_bad_arguments_are_named(arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        psnr(*arguments, **keywords)


def test_difference_does_not_wrap_and_stays_lazy():
    first, second = np.array([1, 200], np.uint8), np.array([3, 100], np.uint8)
    assert difference(first, second).tolist() == [-2, 100]
    lazy = difference(first, da.from_array(second))
    assert isinstance(lazy, da.Array)
    assert lazy.compute().tolist() == [-2, 100]
