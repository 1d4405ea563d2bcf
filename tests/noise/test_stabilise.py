import numpy as np
import pytest

from napari_mixgraph.noise import ChannelNoise, estimate_from_blocks


def camera_frame(photons, read):
    rng = np.random.default_rng(0)
    return 100 + 3 * (rng.poisson(photons) + read * rng.standard_normal(np.shape(photons)))


@pytest.mark.parametrize("read", [0, 0.5, 3])
@pytest.mark.parametrize("photons", [0.5, 2, 10, 100, 1e4])
def test_a_flat_area_keeps_its_mean_and_gets_unit_variance(photons, read):
    noise = ChannelNoise(3 * read, gain=3, baseline=100)
    frame = camera_frame(np.full(200_000, photons), read)
    stable = noise.stabilise(frame)
    assert noise.unstabilise(stable.mean()) - 100 == pytest.approx(frame.mean() - 100, rel=0.005)
    if photons >= 2:
        assert stable.std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("read", [0, 1.5])
@pytest.mark.parametrize("levels", [(2,), (10,), (100,), (2, 10, 100), (0, 2, 10, 100)])
def test_means_survive_under_the_blind_model(levels, read):
    photons = np.repeat(levels, 128)[:, None] * np.ones(256)
    frame = camera_frame(photons, read)
    noise = estimate_from_blocks([frame[None]]).channel(0)
    for level in set(levels) - {0}:
        area = frame[photons == level]
        mean = noise.unstabilise(noise.stabilise(area).mean())
        assert mean - 100 == pytest.approx(area.mean() - 100, rel=0.01)


@pytest.mark.parametrize("noise", [ChannelNoise(0), ChannelNoise(2, 0, 5), ChannelNoise(2, 1e-12)])
def test_without_shot_noise_the_transform_is_undone_exactly(noise):
    values = np.linspace(-50, 50, 11)
    np.testing.assert_allclose(noise.unstabilise(noise.stabilise(values)), values, atol=1e-6)


@pytest.mark.parametrize("sigma", [0, 1, 30])
def test_both_directions_rise_and_keep_float32_and_nan(sigma):
    noise = ChannelNoise(sigma, gain=2, baseline=10)
    values = np.append(np.linspace(-100, 300, 4001), np.nan).astype(np.float32)
    stable = noise.stabilise(values)
    for result in (stable, noise.unstabilise(stable)):
        assert result.dtype == np.float32
        assert np.isnan(result[-1])
        assert (np.diff(result[:-1]) > 0).all()
