"""Fit the variance as a function of brightness: a constant, unless a gain is plain to see."""

import numpy as np

from ...runtime import Doubles
from .._channel import ChannelNoise
from ._bins import Bins

# How far a real detector strays from a straight line, so that no bin outweighs all others.
_MODEL_ERROR = 0.03
# A gain has to lower the misfit, a chi-square, by this much. Less lets texture pass for gain.
_GAIN_EVIDENCE = 14.0
# Amid texture, a gain that adds less than this multiple of the darkest variance needs twice the
# evidence: texture can mimic it, and little is lost without it.
_STEEP = 2.0
# Student's degrees of freedom. Few, so that a bin full of fine texture cannot drag the rest.
_FREEDOM = 4


def fit_law(bins: Bins, pixels: Doubles) -> ChannelNoise:
    """Return the white noise that explains the bins of the cells `pixels`."""
    ones = np.ones(len(bins.level))
    # Bins that only noise sets apart stray together. Or a flat background, whose bins show too
    # little slope, would outweigh the few bright ones.
    gaps = np.subtract.outer(bins.level, bins.level) ** 2
    alike = np.count_nonzero(gaps <= bins.variance / 4, axis=0)
    error = np.hypot(bins.error, _MODEL_ERROR * np.sqrt(alike))
    darkest = bins.level.min()
    _, constant_misfit = _fit(bins, ones[None], error)
    (floor, gain), line_misfit = _fit(bins, np.stack([ones, bins.level - darkest]), error)
    is_textured = np.mean(bins.texture / bins.variance) > _MODEL_ERROR
    is_suspect = is_textured and gain * np.ptp(bins.level) < _STEEP * floor
    has_gain = constant_misfit - line_misfit > _GAIN_EVIDENCE * (2 if is_suspect else 1)
    # Photon counts pile up at zero too. It is clipping only if brighter levels are clear of it.
    if np.any((bins.level > darkest + bins.variance**0.5) & (bins.unclipped > 0.8)):
        _, clipped_misfit = _fit(bins, bins.unclipped[None], error)
        if clipped_misfit < (line_misfit if has_gain else constant_misfit):
            return _constant(bins, bins.unclipped)
    if not has_gain or gain == 0:
        return _constant(bins, ones)
    # The line goes on down through the shot noise, but nothing is darker than the least sample.
    most = min(floor, gain * (darkest - pixels.min()))
    shot = np.clip(_shot_variance_at_darkest(bins, pixels, gain), 0, most)
    return ChannelNoise((floor - shot) ** 0.5, gain, darkest - shot / gain)


def _constant(bins: Bins, kept: Doubles) -> ChannelNoise:
    """Fit one variance, of which each bin shows the share `kept`. The flattest bins decide."""
    (variance,), _ = _fit(bins, kept[None], bins.error)
    return ChannelNoise(variance**0.5)


def _fit(bins: Bins, terms: Doubles, error: Doubles) -> tuple[Doubles, float]:
    """Fit the variances by non-negative multiples of `terms` (term, bin); also give the misfit."""
    fitted = bins.variance
    weight = np.ones(len(fitted))
    for _ in range(12):
        scale = np.hypot(error * (fitted + bins.variance) / 2, bins.texture)
        design, target = (terms * weight / scale).T, bins.variance * weight / scale
        norms = np.linalg.norm(design, axis=0) + np.finfo(float).tiny
        factors = np.linalg.lstsq(design / norms, target, rcond=None)[0]
        if (factors < 0).any():
            factors = (factors > 0) * (target @ (design / norms))
        factors /= norms
        fitted = factors @ terms
        misfit = ((bins.variance - fitted) / scale) ** 2 / _FREEDOM
        weight = (1 + misfit) ** -0.5
    return factors, float((_FREEDOM + 1) * np.log1p(misfit).sum())


def _shot_variance_at_darkest(bins: Bins, pixels: Doubles, gain: float) -> float:
    """Tell shot noise from read noise, which the line cannot, by its skew.

    Shot noise has a third moment of gain times its variance, and read noise has none. In doubt
    it is shot noise, so that the line goes on below the darkest cells.
    """
    count = max(len(bins.cells) // 4, 1)
    dark, weight = pixels[bins.cells[:count]], bins.flatness[:count]
    level = dark.mean(axis=(1, 2))
    residual = dark - level[:, None, None]
    shot = np.mean(residual * residual * residual, axis=(1, 2)) / gain
    shot -= gain * (level - bins.level.min())
    mean = np.average(shot, weights=weight)
    return float(mean + 2 * np.linalg.norm((shot - mean) * weight) / weight.sum())
