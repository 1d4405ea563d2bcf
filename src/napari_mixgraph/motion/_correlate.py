"""The shift between two images, however large, from the peak of their cross-correlation."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..runtime import Doubles, Singles
from ._prepare import blur_around_holes

_BAND = 4.0
"""The widest detail that is compared, over the finest. Wider is mostly the fixed illumination."""
_CLIP = 3.0
"""Deviations at which detail is clipped, so that one bright speck cannot decide the match."""
_REPEAT = 0.75
"""A peak with this share of the highest may be a repeat of a pattern. The nearest one is taken."""
_MARGIN = 1.7
"""Deviations by which a peak must pass the highest that chance gives. More rejects faint frames."""
_AROUND = np.indices((3, 3, 3)).reshape(3, -1).T - 1


def detail_of(image: Singles, width: float) -> Singles:
    """Return the middle-sized detail of channels (C, Z, Y, X), down to `width`, with 0 in holes."""
    fine, wide = (blur_around_holes(image, each, 0.1) for each in (width, _BAND * width))
    detail = np.where(np.isfinite(image), np.nan_to_num(fine - wide), np.float32(0))
    limit = _CLIP * np.sqrt(np.square(detail).mean(axis=(1, 2, 3), keepdims=True))
    return detail.clip(-limit, limit)


@dataclass(frozen=True)
class Spectrum:
    """The Fourier transform of an image's detail, with unit energy in each channel."""

    values: NDArray[np.complex64]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, image: Singles, width: float) -> Self:
        """Take channels (C, Z, Y, X), with NaN for holes, and the finest detail's width."""
        return cls.of_detail(detail_of(image, width))

    @classmethod
    def of_detail(cls, detail: Singles) -> Self:
        """Take channels that have no holes, and a mean near zero."""
        from scipy import fft

        depth, *sides = detail.shape[1:]
        padded = (depth + depth // 2, *(fft.next_fast_len(size, True) for size in sides))
        energy = np.square(detail).sum(axis=(1, 2, 3), keepdims=True)
        unit = detail / (np.sqrt(energy) + np.float32(1e-20))
        return cls(fft.rfftn(unit, padded, axes=(1, 2, 3)), padded)

    def correlation(self, other: Self, channels: slice = slice(None)) -> Singles:
        """Return the channels' mean correlation at each shift of `other`. Shifts wrap around."""
        from scipy import fft

        products = self.values[channels].conj() * other.values[channels]
        used = max(sum(bool(channel[:, :8, :8].any()) for channel in products), 1)
        return fft.irfftn(products.sum(axis=0), self.shape) / np.float32(used)

    def match(self, other: Self) -> tuple[Doubles, bool]:
        """Return how far the picture in `other` has moved, and whether chance cannot explain it."""
        surface = self.correlation(other)
        shift, height = peak_of(surface)
        chance = float(np.square(surface).mean())
        if not height > 0 < chance:
            return np.zeros(3), False
        # The surface's variance is one over the number of independent samples. Fisher's transform
        # lets a nearly perfect match count even where there are few, as with one round cell.
        score = math.atanh(min(height, 0.999)) / math.sqrt(chance)
        return shift, score > math.sqrt(2 * max(-math.log(chance), 0)) + _MARGIN


def peak_of(surface: Singles) -> tuple[Doubles, float]:
    """Return the shift and the height of the nearest among the highest peaks of a correlation."""
    shape, top = np.array(surface.shape), surface.max()
    high = np.flatnonzero(surface >= min(_REPEAT * top, top))
    places = np.transpose(np.unravel_index(high, surface.shape))
    shifts = (places + shape // 2) % shape - shape // 2
    at = shifts[np.argmin(np.square(shifts).sum(axis=1))]
    while True:  # Climb from the nearest high point to its peak.
        around = surface[*((at + _AROUND) % shape).T]
        if not around.max() > around[13]:
            break
        at = (at + _AROUND[np.argmax(around)] + shape // 2) % shape - shape // 2
    before, after = around[[4, 10, 12]], around[[22, 16, 14]]
    bends = np.maximum(2 * around[13] - before - after, 1e-20)
    return at + (after - before) / (2 * bends), float(around[13])
