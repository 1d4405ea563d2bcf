"""The generalised Anscombe transform and its unbiased inverse.

Both work on the height above the baseline. Below the baseline the variance is constant, so the
transform goes on as a straight line and no value is clipped.
"""

from functools import lru_cache

import numpy as np

from ..runtime import Floats

# Anscombe's shift, in photons: it keeps the variance nearest to 1 at low counts.
_SHIFT = 3 / 8
# Above this many photons, a normal distribution stands in for Poisson's in the bias table.
_MANY_PHOTONS = 60


def _deviation_at_baseline(sigma: float, gain: float) -> float:
    return float(np.hypot(sigma, _SHIFT**0.5 * gain))


def stabilise(height: Floats, sigma: float, gain: float) -> Floats:
    """Return values whose noise has unit variance at every level."""
    unit = _deviation_at_baseline(sigma, gain)
    scaled = height / unit
    # The usual difference of two roots, in a form that keeps its precision as the gain vanishes.
    return 2 * scaled / (1 + np.sqrt(1 + gain / unit * np.maximum(scaled, 0)))


def unstabilise(values: Floats, sigma: float, gain: float) -> Floats:
    """Return the height at which the *mean* of the stabilised noisy samples is `values`."""
    unit = _deviation_at_baseline(sigma, gain)
    bend = gain / unit
    means, shortfall = _bias_table(bend)
    scaled = values + bend / 4 * np.maximum(values, 0) ** 2
    return (scaled + np.interp(values, means, shortfall).astype(values.dtype)) * unit


@lru_cache(maxsize=64)
def _bias_table(bend: float) -> tuple[Floats, Floats]:
    """Tabulate what the algebraic inverse loses, against the stabilised mean.

    Heights are in units of the deviation at the baseline, in which the gain is `bend`.
    """
    sigma = max(1 - _SHIFT * bend**2, 0) ** 0.5
    heights = np.concatenate([np.linspace(-5, 0, 20, endpoint=False), [0], np.geomspace(0.01, 3e3)])
    nodes = np.linspace(-5, 5, 81)
    weights = np.exp(-(nodes**2) / 2)
    weights /= weights.sum()
    photons = np.arange(2 * _MANY_PHOTONS)
    mean_by_count = stabilise(bend * photons[:, None] + sigma * nodes, sigma, bend) @ weights
    means = np.empty_like(heights)
    for index, height in enumerate(heights):
        if 0 < height <= _MANY_PHOTONS * bend:
            rate = height / bend
            chances = np.cumprod(np.concatenate([[np.exp(-rate)], rate / photons[1:]]))
            means[index] = chances @ mean_by_count
        else:
            deviation = np.sqrt(sigma**2 + bend * max(height, 0))
            means[index] = stabilise(height + deviation * nodes, sigma, bend) @ weights
    return means, heights - means - bend / 4 * np.maximum(means, 0) ** 2
