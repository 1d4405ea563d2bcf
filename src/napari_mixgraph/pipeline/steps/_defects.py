"""Steps for samples that do not measure the specimen. They work in the detector's own channels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...geometry import Demosaic
from ...noise import (
    OUTLIER_REACH,
    PADDING_REACH,
    ChannelNoise,
    find_lines,
    find_markers,
    find_outliers,
    find_padding,
)
from ...runtime import Flags, Floats
from ...solvers import prefill
from ._step import Change, Conditioned, Step, variance_by_channel


@dataclass(frozen=True)
class FillMarkers(Step):
    """Treat no-data markers as missing samples."""

    name = "markers"
    dtype: np.dtype
    """The input's own type, whose extremes are markers."""
    keep: bool
    """Whether the result gets the markers back."""

    def apply(self, frame: Conditioned) -> Conditioned:
        markers = _in_each_channel(frame, partial(find_markers, dtype=self.dtype))
        if not markers.any():
            return frame
        frame = replace(frame, observed=frame.observed & ~markers)
        if self.keep:
            return frame.holding(markers)
        return frame.after(Change(self.name, markers), present=frame.present & ~markers)

    @staticmethod
    def describe(count: int, size: float) -> str:
        return f"{_were(count, 'no-data marker')} filled."


@dataclass(frozen=True)
class FillLines(Step):
    """Fill the detector's dead and hot rows and columns from their neighbours."""

    name = "lines"
    reach = PADDING_REACH
    mosaic: Demosaic | None

    def apply(self, frame: Conditioned) -> Conditioned:
        lines = _in_each_channel(frame, partial(find_lines, mosaic=bool(self.mosaic)))
        if not lines.any():
            return frame
        return _filled(frame, lines, self.mosaic).after(Change(self.name, lines))

    @staticmethod
    def describe(count: int, size: float) -> str:
        return (
            f"{_were(count, 'pixel')} filled in dead or hot lines of the detector. "
            "Turn stripes off to keep them."
        )


@dataclass(frozen=True)
class KeepPadding(Step):
    """Keep constant areas as they are, and out of the data beside them."""

    name = "padding"
    reach = PADDING_REACH

    def apply(self, frame: Conditioned) -> Conditioned:
        padding = _in_each_channel(frame, find_padding)
        if not padding.any():
            return frame
        return frame.holding(padding).after(Change(self.name), observed=frame.observed & ~padding)

    @staticmethod
    def describe(count: int, size: float) -> str:
        return "Constant areas, such as padding or saturation, were kept as they are."


@dataclass(frozen=True)
class FillOutliers(Step):
    """Fill hot and dead pixels and cosmic rays from their surroundings."""

    name = "outliers"
    reach = OUTLIER_REACH
    mosaic: Demosaic | None
    keep: bool
    """Whether the result gets the outliers back."""

    def apply(self, frame: Conditioned) -> Conditioned:
        outliers = self._find(frame)
        if not outliers.any():
            return frame
        frame = _filled(frame, outliers, self.mosaic)
        return frame.holding(outliers) if self.keep else frame.after(Change(self.name, outliers))

    def _find(self, frame: Conditioned) -> Flags:
        data, gains = frame.with_gaps(), _gains(frame)
        if self.mosaic:
            sites = self.mosaic.observed(data.shape[1:], [part.start for part in frame.window])
            variance = (_variance_despite_gaps(frame, np.repeat(data, 3, axis=0)) * sites).sum(0)
            return find_outliers(data, variance, gains.max(), mosaic=True)[0]
        found, variances = np.zeros(data.shape, bool), _variance_despite_gaps(frame, data)
        for channel, noise in enumerate(frame.noise):
            if frame.components is not None or not noise.is_silent:
                found[channel] = find_outliers(data[channel], variances[channel], gains[channel])[0]
        return found

    @staticmethod
    def describe(count: int, size: float) -> str:
        return f"{_were(count, 'outlier')} filled: hot pixels, dead pixels or cosmic rays."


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
    """Return noise whose curve nowhere falls below what it is within three deviations.

    In a clipped area the variance is nearly zero, yet the few samples that escape the clipping are
    as far from it as noise of the full size takes them.
    """
    if not noise.curve:
        return noise
    levels = np.array(noise.curve)[:, 0]
    variances = noise.variance(levels)
    widest = ((abs(levels[:, None] - levels) <= 3 * np.sqrt(variances)) * variances).max(axis=1)
    # A line that starts from no noise at all would stay there, whatever its factor.
    line = replace(noise, sigma=noise.sigma or widest[0] ** 0.5, curve=())
    return replace(line, curve=tuple(zip(levels, widest / line.variance(levels), strict=True)))


def _gains(frame: Conditioned) -> Floats:
    """Return the size of one photon in each of the detector's channels."""
    gains = np.array([noise.gain for noise in frame.noise])
    if frame.components is None:
        return gains
    return (abs(np.linalg.inv(frame.components)) * gains).max(axis=1)


def _were(count: int, thing: str) -> str:
    return f"1 {thing} was" if count == 1 else f"{count:,} {thing}s were"
