"""Fit the variance against brightness: a constant, a line or a curve, whichever is plain to see."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...runtime import Doubles
from .._channel import ChannelNoise
from ._bins import TINY, Groups

# How far a real detector strays from a straight line, so that no bin outweighs all others.
_MODEL_ERROR = 0.03
# The same for a mosaic, whose finest texture folds into a level spectrum and so passes for noise.
_ALIASING = 0.06
# A gain has to lower the misfit, a chi-square, by this much. Less lets texture pass for gain.
_GAIN_EVIDENCE = 14.0
# Student's degrees of freedom. Few, so that a bin full of fine texture cannot drag the rest.
_FREEDOM = 4
# A curve is fitted if the bins' chi-square about the line exceeds their number by this much, when
# each may also be off by the second figure. A smaller departure costs under 0.1 dB.
_CURVE_EVIDENCE, _HARMLESS = 12.0, 0.08
# A variance that falls with the level is rare, and dark texture mimics it, so it needs more.
_FALL_EVIDENCE = 3 * _GAIN_EVIDENCE
# A rise and fall within fewer bins than this is a bump.
_BUMP = 9
# A bin shapes the curve if less than this share of it may be texture.
_MOST_TEXTURE = 0.25
# The usual change of the curve's logarithm from one bin to the next. Less smooths it more.
_CURVE_STEP = 0.25


def fit_curve(bins: Groups, level: Doubles, pixels: Doubles, aliased: bool) -> ChannelNoise:
    """Return the white noise that explains the bins of the cells `pixels`, each at its `level`.

    `aliased` says that the cells come from a colour mosaic.
    """
    levels, variances = bins.mean(level), bins.variance
    # Bins that only noise sets apart stray together. Or a flat background, whose bins show too
    # little slope, would outweigh the few bright ones.
    alike = np.count_nonzero(np.subtract.outer(levels, levels) ** 2 <= variances / 4, axis=0)
    error = np.hypot(bins.error, (_ALIASING if aliased else _MODEL_ERROR) * np.sqrt(alike))
    ones = np.ones(len(levels))
    (constant,), constant_misfit = _fit(bins, error, ones)
    (floor, gain), line_misfit = _fit(bins, error, ones, levels - levels.min())
    _, falling_misfit = _fit(bins, error, ones, levels.max() - levels)
    # A mosaic's texture can mimic a gain, so there it needs twice the evidence.
    if gain and constant_misfit - line_misfit > _GAIN_EVIDENCE * (2 if aliased else 1):
        # The line goes on down through the shot noise, but nothing is darker than the least sample.
        most = min(floor, gain * (levels.min() - pixels.min()))
        shot = np.clip(_shot_variance(bins, level, pixels, gain), 0, max(most, 0))
        noise = ChannelNoise((floor - shot) ** 0.5, gain, levels.min() - shot / gain)
    else:
        noise = ChannelNoise(constant**0.5)

    # Texture only ever adds, so a bin counts as above the fit only by what is surely noise.
    fitted = noise.variance(levels) + TINY
    surely = np.clip(fitted, bins.surely_noise, variances)
    # No detector's variance has a narrow bump, but a texture of one brightness gives one.
    side = min(_BUMP, len(levels) // 2) | 1
    runs = sliding_window_view(np.pad(np.log(surely / fitted), side - 1, "edge"), side).min(axis=1)
    departures = sliding_window_view(runs, side).max(axis=1)
    is_bent = np.sum(departures**2 / (error**2 + _HARMLESS**2)) > len(levels) + _CURVE_EVIDENCE
    falls = line_misfit - falling_misfit > _FALL_EVIDENCE
    # Bins that may be mostly texture, such as sharp beads, are left out of the curve.
    is_clear = (variances < fitted) | (bins.texture < _MOST_TEXTURE * variances)
    if not (is_bent or falls) or np.count_nonzero(is_clear) < 2:
        return noise
    levels, variances, error = levels[is_clear], variances[is_clear], error[is_clear]
    # The robust fit may have given up half of the bins, so the line is drawn anew: from the
    # darkest bin through the mean of all.
    rise = max(np.mean(variances - variances[0]), 0) / (np.mean(levels - levels[0]) + TINY)
    line = ChannelNoise(variances[0] ** 0.5, rise, levels[0])
    return _with_curve(line, levels, variances, error**-2, (pixels.min(), pixels.max()))


def _with_curve(
    line: ChannelNoise,
    levels: Doubles,
    variances: Doubles,
    weights: Doubles,
    ends: tuple[float, float],
) -> ChannelNoise:
    """Return a line with the smooth factor that takes it through the bins."""
    departures = np.log(variances / line.variance(levels))
    steps = np.diff(np.eye(len(levels)), axis=0) / _CURVE_STEP
    factors = np.exp(np.linalg.solve(np.diag(weights) + steps.T @ steps, weights * departures))
    knots = list(zip(levels, factors, strict=True))
    # Small features reach beyond the mean of any cell. Where no gain covers their noise, a
    # variance that is still rising at the end is continued.
    third = len(levels) // 3
    for end, last, inner in ((ends[0], 0, third), (ends[1], -1, -1 - third)):
        if not line.gain and factors[last] > factors[inner] and levels[last] != levels[inner]:
            slope = (factors[last] - factors[inner]) / (levels[last] - levels[inner])
            knots.append((end, factors[last] + max(slope * (end - levels[last]), 0)))
    return replace(line, curve=tuple(sorted(knots)))


def _fit(bins: Groups, error: Doubles, *terms: Doubles) -> tuple[Doubles, float]:
    """Fit the variances by non-negative multiples of one or two `terms`; also give the misfit."""
    fitted = variances = bins.variance
    weight = np.ones(len(variances))
    for _ in range(8):
        scale = np.hypot(error * (fitted + variances) / 2, bins.texture)
        design, target = (np.array(terms) * weight / scale).T, variances * weight / scale
        norms = np.linalg.norm(design, axis=0) + np.finfo(float).tiny
        design = design / norms
        factors = alone = target @ design
        if len(terms) == 2:
            overlap = design[:, 0] @ design[:, 1]
            factors = (alone - overlap * alone[::-1]) / max(1 - overlap**2, TINY)
            factors = factors if factors.min() >= 0 else (factors > 0) * alone
        factors /= norms
        fitted = factors @ terms
        misfit = ((variances - fitted) / scale) ** 2 / _FREEDOM
        weight = (1 + misfit) ** -0.5
    return factors, float((_FREEDOM + 1) * np.log1p(misfit).sum())


def _shot_variance(bins: Groups, level: Doubles, pixels: Doubles, gain: float) -> float:
    """Return the shot noise's part of the darkest bin's variance, which the line cannot tell.

    Shot noise has a third moment of gain times its variance, and read noise has none. In doubt
    it is shot noise, so that the line goes on below the darkest cells.
    """
    chosen = level <= np.quantile(level, 0.25)
    dark, weight = pixels[chosen], bins.flatness[chosen]
    means = dark.mean(axis=(1, 2))
    residual = dark - means[:, None, None]
    shot = np.mean(residual * residual * residual, axis=(1, 2)) / gain
    shot -= gain * (means - bins.mean(level).min())
    mean = np.average(shot, weights=weight)
    return float(mean + 2 * np.linalg.norm((shot - mean) * weight) / weight.sum())
