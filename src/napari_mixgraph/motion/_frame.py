"""A frame in the form in which it is compared with its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..noise import ChannelNoise
from ..runtime import Floats, Singles
from ._correlate import Spectrum
from ._maps import blurred, shrunk
from ._prepare import with_small_holes_filled

_SEARCH_PIXELS = 1 << 14
"""A larger guide is halved, at most twice, for the search for the stage's shift."""
_SEARCH_WIDTH = 0.7
"""The finest detail in that search, in its own pixels."""
_FARTHEST = 1e6
"""Deviations from the frame's mean at which values are cut off, so that no square overflows."""


@dataclass(frozen=True)
class Channel:
    """One channel as a volume of even height and width, in units of its typical noise."""

    values: Singles
    """``(data - level) / unit``, with NaN for holes."""
    filled: Singles
    """The same with the small holes filled, since interpolation would widen each to 4 pixels."""
    level: float
    unit: float
    variance: Singles
    """The variance of the noise, at half the height and width. Its mean is 1."""
    guide: Singles
    """A blurred copy of that size, with NaN in wide holes. Motion is measured on it."""

    @classmethod
    def of(cls, data: Floats, noise: ChannelNoise, factor: Floats) -> Self | None:
        """Return None for a channel that is blank or has no noise."""
        observed = ~np.isnan(data)
        known = data if observed.all() else data[observed]
        if not known.size or known.min() == known.max():
            return None
        level = float(known.mean(dtype=float))
        levels = data if known is data else np.where(observed, data, level)
        variance = noise.variance(levels.astype(float)) * factor
        unit = float(variance.mean()) ** 0.5
        if not 0 < unit < np.inf:
            return None
        values, seen = _even(((data - level) / unit).clip(-_FARTHEST, _FARTHEST)), _even(observed)
        total, cover = (blurred(shrunk(part, 1)) for part in (np.where(seen, values, 0), seen))
        guide = np.divide(total, cover, out=np.full_like(total, np.nan), where=cover > 0.5)
        relative = shrunk(_even(variance / (4 * unit**2)), 1)
        return cls(values, with_small_holes_filled(values), level, unit, relative, guide)


@dataclass(frozen=True)
class Frame:
    """The channels of a frame, and what finds its shift from another."""

    channels: tuple[Channel | None, ...]
    spectrum: Spectrum | None
    """Of the guides, or None if every channel is None."""
    step: int
    """The side of a pixel of the guides from which `spectrum` was made, in the frame's pixels."""
    ndim: int

    @classmethod
    def of(cls, data: Floats, noise: Sequence[ChannelNoise], factor: Floats) -> Self:
        """Take channels with NaN for holes, and a factor on each sample's noise variance."""
        channels = tuple(map(Channel.of, data, noise, factor))
        if not any(channels):
            return cls(channels, None, 2, data.ndim - 1)
        blank = np.zeros_like(next(filter(None, channels)).guide)
        guides, step = [channel.guide if channel else blank for channel in channels], 2
        while guides[0].size > _SEARCH_PIXELS and min(guides[0].shape[1:]) >= 64 and step < 8:
            height, width = (size // 2 * 2 for size in guides[0].shape[1:])
            guides = [shrunk(guide[:, :height, :width].copy(), 1) for guide in guides]
            step *= 2
        return cls(channels, Spectrum.of(np.stack(guides), _SEARCH_WIDTH), step, data.ndim - 1)

    def repeats(self, other: Self) -> bool:
        """Return whether two frames hold the same values."""
        return all(
            a.level == b.level and np.array_equal(a.values, b.values, equal_nan=True)
            if a and b
            else a is b
            for a, b in zip(self.channels, other.channels, strict=True)
        )


def _even(image: NDArray) -> Singles:
    """Return a plane or volume as a volume, with an odd last row or column repeated."""
    volume = np.array(image, np.float32, ndmin=3, order="C")
    if any(size % 2 for size in volume.shape[1:]):
        return np.pad(volume, [(0, 0), *((0, size % 2) for size in volume.shape[1:])], "edge")
    return volume
