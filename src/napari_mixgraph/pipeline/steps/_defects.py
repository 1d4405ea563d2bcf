"""Steps for samples that do not measure the specimen. They work in the detector's own channels."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...geometry import Demosaic
from ...noise import (
    ChannelNoise,
    find_lines,
    find_markers,
    find_outliers,
    find_padding,
)
from ...runtime import Flags, Floats
from ...solvers import prefill
from ._frame import Change, Conditioned, Treatment, variance_by_channel


def fill_markers(frame: Conditioned, dtype: np.dtype, keep: bool) -> Conditioned:
    """Treat the no-data markers of a type as missing. With `keep`, the result gets them back."""
    markers = _in_each_channel(frame, partial(find_markers, dtype=dtype))
    if not markers.any():
        return frame
    frame = replace(frame, observed=frame.observed & ~markers)
    if keep:
        return frame.holding(markers)
    return frame.after(Change(Treatment.MARKERS, markers), present=frame.present & ~markers)


def fill_lines(frame: Conditioned, mosaic: Demosaic | None) -> Conditioned:
    """Fill the detector's dead and hot rows and columns from their neighbours."""
    lines = _in_each_channel(frame, partial(find_lines, mosaic=bool(mosaic)))
    if not lines.any():
        return frame
    return _filled(frame, lines, mosaic).after(Change(Treatment.LINES, lines))


def keep_padding(frame: Conditioned) -> Conditioned:
    """Keep constant areas as they are, and out of the data beside them."""
    padding = _in_each_channel(frame, find_padding)
    if not padding.any():
        return frame
    observed = frame.observed & ~padding
    return frame.holding(padding).after(Change(Treatment.PADDING), observed=observed)


def fill_outliers(frame: Conditioned, mosaic: Demosaic | None, keep: bool) -> Conditioned:
    """Fill hot and dead pixels and cosmic rays. With `keep`, the result gets them back."""
    outliers = _outliers(frame, mosaic)
    if not outliers.any():
        return frame
    frame = _filled(frame, outliers, mosaic)
    return frame.holding(outliers) if keep else frame.after(Change(Treatment.OUTLIERS, outliers))


def _outliers(frame: Conditioned, mosaic: Demosaic | None) -> Flags:
    data, gains = frame.with_gaps(), _gains(frame)
    if mosaic:
        sites = mosaic.observed(data.shape[1:], [part.start for part in frame.window])
        variance = (_variance_despite_gaps(frame, np.repeat(data, 3, axis=0)) * sites).sum(0)
        return find_outliers(data, variance, gains.max(), mosaic=True)[0]
    found, variances = np.zeros(data.shape, bool), _variance_despite_gaps(frame, data)
    for channel, noise in enumerate(frame.noise):
        if frame.components is not None or not noise.is_silent:
            found[channel] = find_outliers(data[channel], variances[channel], gains[channel])[0]
    return found


def _in_each_channel(frame: Conditioned, find: Callable[[Floats], Flags | None]) -> Flags:
    """Return what `find` finds in each channel but the alpha."""
    found = np.zeros(frame.data.shape, bool)
    for flags, channel in zip(found, frame.with_gaps()[: len(frame.noise)], strict=False):
        if (own := find(channel)) is not None:
            flags[...] = own
    return found


def _filled(frame: Conditioned, bad: Flags, mosaic: Demosaic | None) -> Conditioned:
    """Return a frame whose `bad` samples no longer disturb their neighbours."""
    good = frame.observed & ~bad
    if mosaic:
        return replace(frame, observed=good)
    # Filling them here spares the solver its slower way with missing samples.
    return replace(frame, data=np.where(bad, prefill(frame.data, good), frame.data))


def _variance_despite_gaps(frame: Conditioned, levels: Floats) -> Floats:
    """Return each channel's variance at its `levels`, even where another channel's is NaN."""
    if frame.components is not None and (gaps := np.isnan(levels)).any():
        levels = np.where(gaps, np.fmax.reduce(levels[: len(frame.noise)]), levels)
    return variance_by_channel([*map(_unclipped, frame.noise)], frame.components, levels)


def _unclipped(noise: ChannelNoise) -> ChannelNoise:
    """Return noise whose variance at each level is the largest within three deviations of it.

    In a clipped area the variance is nearly zero, yet the few samples that escape the clipping are
    as far from it as noise of the full size takes them.
    """
    if not noise.curve:
        return noise
    levels = np.array(noise.curve)[:, 0]
    variances = noise.variance(levels)
    widest = ((abs(levels[:, None] - levels) <= 3 * np.sqrt(variances)) * variances).max(axis=1)
    # The curve multiplies the linear model, so that model must not be zero at any level.
    line = replace(noise, sigma=noise.sigma or widest[0] ** 0.5, curve=())
    return replace(line, curve=tuple(zip(levels, widest / line.variance(levels), strict=True)))


def _gains(frame: Conditioned) -> Floats:
    """Return the size of one photon in each of the detector's channels."""
    gains = np.array([noise.gain for noise in frame.noise])
    if frame.components is None:
        return gains
    return (abs(np.linalg.inv(frame.components)) * gains).max(axis=1)
