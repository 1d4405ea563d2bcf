"""Transforms that give the noise unit variance at every level, and their unbiased inverses.

Where the variance is a straight line, this is the generalised Anscombe transform of the height
above the baseline. Below the baseline the variance is constant, so the transform goes on as a
straight line and no value is clipped. For any other curve, both directions are tables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from ..runtime import Doubles, Floats, pixel_kernel

# Anscombe's shift, in photons: it keeps the variance nearest to 1 at low counts.
_SHIFT = 3 / 8
# Above this many photons, a normal distribution stands in for Poisson's in the bias table.
_MANY_PHOTONS = 60
# The rough number of points in a table, and the fewest between two knots of a curve. More points
# follow its bends better, and take longer.
_POINTS, _LEAST_STEPS = 60, 3
# A table goes on beyond the knots, to these multiples of the deviation at the last one.
_BEYOND = 4.0 ** np.arange(7)


def _deviation_at_baseline(sigma: float, gain: float) -> float:
    return float(np.hypot(sigma, _SHIFT**0.5 * gain))


def stabilise(height: Floats, sigma: float, gain: float) -> Floats:
    """Return values whose noise has unit variance at every level."""
    unit = _deviation_at_baseline(sigma, gain)
    return _anscombe(np.asarray(height), 1 / unit, gain / unit)[()]


@pixel_kernel
def _anscombe(out: Floats, height: Floats, scale: float, bend: float) -> None:
    number = out.dtype.type
    for at in range(len(out)):
        scaled = height[at] * number(scale)
        # The usual difference of two roots, in a form that stays precise as the gain vanishes.
        root = np.sqrt(number(1) + number(bend) * max(scaled, number(0)))
        out[at] = (scaled + scaled) / (number(1) + root)


def unstabilise(values: Floats, sigma: float, gain: float) -> Floats:
    """Return the height at which the *mean* of the stabilised noisy samples is `values`."""
    unit = _deviation_at_baseline(sigma, gain)
    bend = gain / unit
    # Tiles have their own units, so `bend` differs by rounding errors. Rounded, they share a table.
    shortfall = look_up(values, *_bias_table(float(f"{bend:.6g}")))
    return _inverse_anscombe(np.asarray(values), np.asarray(shortfall), unit, bend)[()]


@pixel_kernel
def _inverse_anscombe(
    out: Floats, values: Floats, shortfall: Floats, unit: float, bend: float
) -> None:
    number = out.dtype.type
    for at in range(len(out)):
        above = max(values[at], number(0))
        out[at] = (values[at] + number(bend / 4) * above * above + shortfall[at]) * number(unit)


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
    deviations = np.sqrt(sigma**2 + bend * np.maximum(heights, 0))
    means = stabilise(heights[:, None] + deviations[:, None] * nodes, sigma, bend) @ weights
    few = (heights > 0) & (heights <= _MANY_PHOTONS * bend)
    rates = heights[few, None] / bend
    means[few] = (
        np.cumprod(np.hstack([np.exp(-rates), rates / photons[1:]]), axis=1) @ mean_by_count
    )
    return means, heights - means - bend / 4 * np.maximum(means, 0) ** 2


@dataclass(frozen=True)
class Tables:
    """The transform for any curve of the variance: the integral of one over the deviation."""

    levels: Doubles
    stabilised: Doubles
    means: Doubles
    """The mean of the stabilised samples of a pixel whose clean value is each of `levels`."""

    @classmethod
    def of(cls, knots: Doubles, variance: Callable[[Doubles], Floats], gain: float) -> Self:
        """Return the tables for a variance that is smooth between `knots`."""
        ends = np.sqrt(variance(knots[[0, -1]]) + _SHIFT * gain**2)
        each = max(_POINTS // len(knots), _LEAST_STEPS)
        steps = np.arange((len(knots) - 1) * each + 1) / each
        between = np.interp(steps, np.arange(len(knots)), knots)
        outside = knots[0] - ends[0] * _BEYOND, knots[-1] + ends[1] * _BEYOND
        levels = np.unique(np.concatenate([between, *outside]))
        variances = variance(levels)
        deviations = np.sqrt(variances + _SHIFT * gain**2)
        rises = 2 * np.diff(levels) / (deviations[1:] + deviations[:-1])
        stabilised = np.concatenate([[0], np.cumsum(rises)])
        stabilised -= np.interp(knots[0], levels, stabilised)

        # Three samples with the noise's mean, variance and skew stand in for its distribution.
        # Shot noise has a third moment of gain times its variance.
        half_skew = gain * (1 - variances.min() / np.maximum(variances, np.finfo(float).tiny)) / 2
        reach = np.sqrt(half_skew**2 + 3 * variances)
        low, high = half_skew - reach, half_skew + reach
        # A count cannot be negative, so no sample lies more than variance / gain below its mean.
        low = np.maximum(low, -variances / np.maximum(2 * half_skew, 1e-6 * deviations))
        low = np.minimum(low, -1e-6 * deviations)
        high = np.maximum(high, -low)
        means = stabilised.copy()
        for step in (low, high):
            moved = look_up(levels + step, levels, stabilised, extend=True) - stabilised
            means += variances / (abs(step) * (high - low)) * moved
        # The inverse has to exist, so the means must rise.
        means = means[0] + np.cumsum([0, *np.maximum(np.diff(means), rises / 4)])
        return cls(levels, stabilised, means)

    def forward(self, values: Floats) -> Floats:
        """Return values whose noise has unit variance at every level."""
        return look_up(values, self.levels, self.stabilised, extend=True)

    def back(self, values: Floats) -> Floats:
        """Return the level at which the mean of the stabilised noisy samples is `values`."""
        return look_up(values, self.means, self.levels, extend=True)


def look_up(values: Floats, knots: Floats, heights: Floats, extend: bool = False) -> Floats:
    """Return `numpy.interp` in the type of `values`. With `extend`, the end slopes go on."""
    table = np.array(knots, float), np.array(heights, float)
    return _look_up(np.asarray(values), table, extend)


@pixel_kernel
def _look_up(out: Floats, values: Floats, table: tuple[Doubles, Doubles], extend: bool) -> None:
    knots, heights = table
    last, low, high, start, slope = len(knots) - 1, np.inf, np.inf, 0, 0.0
    for at in range(len(out)):
        value = values[at]
        # In a smooth image, a pixel usually lies between the same knots as the one before.
        if not low <= value < high:
            # Counting is quicker than bisection, whose branches noise makes unpredictable.
            below = 0
            for knot in range(len(knots)):
                below += knots[knot] <= value
            start, first = max(below - 1, 0), max(min(below, last) - 1, 0)
            low, high = (
                knots[start] if below else -np.inf,
                knots[below] if below <= last else np.inf,
            )
            gap = knots[min(first + 1, last)] - knots[first]
            is_sloping = gap > 0 and (extend or 0 < below <= last)
            slope = (heights[first + 1] - heights[first]) / gap if is_sloping else 0.0
        out[at] = heights[start] + slope * (value - knots[start])
