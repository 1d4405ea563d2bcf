"""The default run on random combinations of faults, large enough to reach every step."""

import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg

SIDE = 128
# The noise network was trained on none of these.
PICTURES = {
    "photograph": data.camera()[100:356, 150:406, None],
    "colours": data.coffee()[100:356, 200:456],
    "texture": data.stereo_motorcycle()[0][150:406, 250:506, 1:2],
}
FAULTS = ("shading", "shared", "stripes", "hot pixels", "clipping", "gamma", "shift", "gaps")


def recorded(light, faults, rng):
    """Return a recording of light (..., Y, X, channel), and what it would be with no noise."""
    level, plane = light.mean() ** 0.5, (*light.shape[:-1], 1)
    shade = np.linspace(1, 0.25, SIDE)[:, None] ** ("shading" in faults)
    noisy = rng.poisson(light * shade) / shade + rng.normal(0, 1, light.shape)
    noisy += ("shared" in faults) * rng.normal(0, level, plane)
    noisy += ("stripes" in faults) * rng.normal(0, level / 3, (*plane[:-2], 1, 1))
    noisy += ("hot pixels" in faults) * (rng.random(light.shape) < 5e-4) * 40 * level
    pair = np.array([noisy, light])
    if "clipping" in faults:
        pair = pair.clip(max=np.quantile(light, 0.9) + level)
    if "gamma" in faults:
        pair = np.sqrt(pair.clip(0) + 2)
    if "shift" in faults:
        pair = 0.6 * pair + 0.4 * np.roll(pair, 1, axis=-2)
    if "gaps" in faults:
        pair[0][rng.random(light.shape) < 0.003] = np.nan
    return pair


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    picture=st.sampled_from(list(PICTURES)),
    photons=st.sampled_from([20, 200, 3000]),
    faults=st.sets(st.sampled_from(FAULTS), max_size=4),
    axes=st.sampled_from([{}, {}, {}, {"spatial_ndim": 3}, {"time_axis": 0}]),
    seed=st.integers(0, 99),
)
def test_a_run_ends_nearer_to_the_truth_or_says_that_it_is_in_doubt(
    picture, photons, faults, axes, seed
):
    scene = ndimage.gaussian_filter(PICTURES[picture] / 255, (1, 1, 0))[::2, ::2] + 0.02
    light = photons * np.array([np.roll(scene[..., :1], n, 0) for n in range(5)] if axes else scene)
    noisy, truth = recorded(light, faults, np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", mg.NoiseWarning)
        result = mg.denoise_interpolate(noisy, channel_axis=-1, **axes)

    def by_block(image):
        squares = np.where(np.isnan(noisy), 0, image - truth) ** 2
        return squares.reshape(-1, 8, 16, 8, 16, squares.shape[-1]).mean(axis=(0, 2, 4))

    before, after = by_block(noisy), by_block(result)
    assert after.mean() < before.mean()
    # A clipped block has no noise, so it is granted a share of the image's.
    assert doubts or (after < 4 * np.maximum(before, before.mean() / 16)).all()
