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
# Amid texture, a gain that adds less than this multiple of the darkest variance needs twice the
# evidence: texture can mimic it, and little is lost without it.
_STEEP = 2.0
# Student's degrees of freedom. Few, so that a bin full of fine texture cannot drag the rest.
_FREEDOM = 4
# A curve is fitted if the bins' chi-square about the line exceeds their number by this much, when
# each may also be off by the second figure. A smaller departure costs under 0.1 dB.
_CURVE_EVIDENCE, _HARMLESS = 12.0, 0.08
# A variance that falls with the level is rare, so it has to halve, and needs more evidence.
_FALL_EVIDENCE = 3 * _GAIN_EVIDENCE
# A rise and fall within fewer bins than this is a bump.
_BUMP = 9
# A bin shapes the curve if less than this share of it may be texture.
_MOST_TEXTURE = 0.25
# The usual change of the curve's logarithm from one bin to the next. Less smooths it more.
_CURVE_STEP = 0.25
# Beyond the last bin the variance is continued by at most this factor.
_FURTHEST = 4.0


def fit_curve(
    bins: Groups, level: Doubles, pixels: Doubles, dark: float | None, aliased: bool, judged: bool
) -> ChannelNoise:
    """Return the white noise that explains the bins of the cells `pixels`, each at its `level`.

    `dark` is the level of no photons, if it is known to be free of noise. `aliased` says that the
    cells come from a colour mosaic, and `judged` that the network has checked the bins.
    """
    levels = bins.mean(level)
    # Bins that only noise sets apart stray together. Or a flat background, whose bins show too
    # little slope, would outweigh the few bright ones.
    alike = np.count_nonzero(np.subtract.outer(levels, levels) ** 2 <= bins.variance / 4, axis=0)
    error = np.hypot(bins.error, (_ALIASING if aliased else _MODEL_ERROR) * np.sqrt(alike))
    terms = np.stack([np.ones(len(levels)), levels - levels.min()])
    (floor, gain), line_misfit = _fit(bins, terms, error)
    is_textured = aliased or np.mean(bins.texture / bins.variance) > _MODEL_ERROR
    is_suspect = is_textured and gain * np.ptp(levels) < _STEEP * floor
    evidence = _fit(bins, terms[:1], error)[1] - line_misfit
    is_counted = dark is not None and dark < levels.min()
    if dark is not None and is_counted:
        noise = ChannelNoise(0, _fit(bins, levels[None] - dark, error)[0][0], dark)
    elif gain and evidence > _GAIN_EVIDENCE * (2 if is_suspect else 1):
        # The line goes on down through the shot noise, but nothing is darker than the least sample.
        most = min(floor, gain * (levels.min() - pixels.min()))
        shot = np.clip(_shot_variance(bins, level, pixels, gain), 0, max(most, 0))
        noise = ChannelNoise((floor - shot) ** 0.5, gain, levels.min() - shot / gain)
    else:
        noise = ChannelNoise(_fit(bins, terms[:1], bins.error)[0][0] ** 0.5)

    # Texture only ever adds, so a bin counts as above the fit only by what is surely noise.
    fitted = noise.variance(levels) + TINY
    surely = np.maximum(bins.surely_noise, np.minimum(bins.variance, fitted))
    # No detector's variance has a narrow bump, but a texture of one brightness gives one.
    side = min(_BUMP, len(levels) // 2) | 1
    runs = sliding_window_view(np.pad(np.log(surely / fitted), side - 1, "edge"), side).min(axis=1)
    departures = sliding_window_view(runs, side).max(axis=1)
    uncertainty = error**2 + (bins.texture / bins.variance) ** 2
    # For the same reason, texture cannot excuse a fit that lies above a bin.
    allowed = np.where(departures < 0, error**2, uncertainty) + _HARMLESS**2
    is_bent = np.sum(departures**2 / allowed) > len(levels) + _CURVE_EVIDENCE
    # Dark texture looks like a variance that falls with the light, so only judged bins show one.
    (least, fall), misfit = _fit(bins, np.stack([terms[0], levels.max() - levels]), error)
    falls = judged and line_misfit - misfit > _FALL_EVIDENCE and fall * np.ptp(levels) > least
    # Bins that may be mostly texture are left out, and the curve runs on through the others.
    is_clear = (bins.variance < fitted) | (bins.texture < _MOST_TEXTURE * bins.variance)
    if not (is_bent or falls) or np.count_nonzero(is_clear) < 2:
        return noise
    levels, variances, uncertainty = (
        levels[is_clear],
        bins.variance[is_clear],
        uncertainty[is_clear],
    )
    if not is_counted:
        # The robust fit may have given up half of the bins, so the line is drawn anew: from the
        # darkest bin through the mean of all.
        rise = max(np.mean(variances - variances[0]), 0) / (np.mean(levels - levels[0]) + TINY)
        noise = ChannelNoise(variances[0] ** 0.5, rise, levels[0])
    return _with_curve(noise, levels, variances, 1 / uncertainty, (pixels.min(), pixels.max()))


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
            factor = factors[last] + max(slope * (end - levels[last]), 0)
            knots.append((end, min(factor, _FURTHEST * factors[last])))
    return replace(line, curve=tuple(sorted(knots)))


def _fit(bins: Groups, terms: Doubles, error: Doubles) -> tuple[Doubles, float]:
    """Fit the variances by non-negative multiples of one or two `terms`; also give the misfit."""
    fitted = bins.variance
    weight = np.ones(len(fitted))
    for _ in range(8):
        scale = np.hypot(error * (fitted + bins.variance) / 2, bins.texture)
        design, target = (terms * weight / scale).T, bins.variance * weight / scale
        norms = np.linalg.norm(design, axis=0) + np.finfo(float).tiny
        design = design / norms
        factors = alone = target @ design
        if len(terms) == 2:
            overlap = design[:, 0] @ design[:, 1]
            factors = (alone - overlap * alone[::-1]) / max(1 - overlap**2, TINY)
            factors = factors if factors.min() >= 0 else (factors > 0) * alone
        factors /= norms
        fitted = factors @ terms
        misfit = ((bins.variance - fitted) / scale) ** 2 / _FREEDOM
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
