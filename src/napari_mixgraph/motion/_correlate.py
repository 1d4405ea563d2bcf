"""The shift between two images, however large, from the peak of their cross-correlation."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..runtime import Doubles, Singles

_BAND = 5.0
"""The widest detail that is compared, over the finest. Wider is mostly the fixed illumination."""
_CLIP = 3.0
"""Deviations at which detail is clipped, so that one bright speck cannot decide the match."""
_NEARER = 0.3
"""How much a peak half a frame away is marked down. It decides among a pattern's repeats."""
_MARGIN = 1.7
"""Deviations by which a peak must pass the highest that chance gives. More rejects faint frames."""


@dataclass(frozen=True)
class Spectrum:
    """The transform of an image's middle-sized detail, with unit energy in each channel."""

    values: NDArray[np.complex64]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, image: Singles, width: float) -> Self:
        """Take channels (C, Z, Y, X), with NaN for holes, and the finest detail's width."""
        from scipy import fft

        shape = image.shape[1:]
        padded = (shape[0] + shape[0] // 2, *(fft.next_fast_len(n, True) for n in shape[1:]))
        rows, columns = fft.fftfreq(padded[1]), fft.rfftfreq(padded[2])
        spread = (2 * (np.pi * width) ** 2 * np.add.outer(rows**2, columns**2)).astype(np.float32)
        band = np.exp(-spread) - np.exp(-np.minimum(_BAND**2 * spread, 50))
        # Without the ramp, the image's fixed edge would match itself at a shift of zero.
        ramp = np.outer(*(_ramp(size, _BAND * width) for size in shape[1:]))
        flat = fft.rfft2(without_stripes(image) * ramp, padded[1:])
        detail = fft.irfft2(flat * band, padded[1:])
        energy = np.square(detail).sum(axis=(1, 2, 3), keepdims=True)
        limit = _CLIP * np.sqrt(energy / detail[0].size)
        detail = detail.clip(-limit, limit)
        energy = np.square(detail).sum(axis=(1, 2, 3), keepdims=True)
        detail /= np.sqrt(energy) + np.finfo(np.float32).tiny
        return cls(fft.rfftn(detail, padded, axes=(1, 2, 3)), padded)

    def match(self, other: Self) -> tuple[Doubles, bool]:
        """Return how far the picture in `other` has moved, and whether chance cannot explain it."""
        from scipy import fft

        used = max(np.count_nonzero(self._has_detail() & other._has_detail()), 1)
        surface = fft.irfftn((self.values.conj() * other.values).sum(axis=0), self.shape) / used
        lags = [fft.fftfreq(size).astype(np.float32) for size in self.shape]
        distance = sum(np.ix_(*(np.abs(lag) for lag in lags)))
        peak = np.unravel_index(np.argmax(surface * (1 - 2 * _NEARER * distance)), self.shape)
        shift = np.array([lag[at] * len(lag) for lag, at in zip(lags, peak, strict=True)]).round()
        height, chance = float(surface[peak]), float(np.square(surface).mean())
        if not height > 0 < chance:
            return np.zeros(3), False
        for axis, size in enumerate(self.shape):
            line = surface[(*peak[:axis], slice(None), *peak[axis + 1 :])]
            before, after = line[peak[axis] - 1], line[(peak[axis] + 1) % size]
            if (bend := 2 * height - before - after) > 0:
                shift[axis] += np.clip((after - before) / (2 * bend), -0.5, 0.5)
        # The surface's variance is one over the number of independent samples. Fisher's transform
        # lets a nearly perfect match count even where there are few, as with one round cell.
        score = math.atanh(min(height, 0.999)) / math.sqrt(chance)
        return shift.astype(float), score > math.sqrt(2 * max(-math.log(chance), 0)) + _MARGIN

    def _has_detail(self) -> NDArray[np.bool_]:
        return np.array([channel.any() for channel in self.values[:, :, :8, :8]])


def without_stripes(image: Singles, valid: NDArray[np.bool_] | None = None) -> Singles:
    """Return `image` less the mean of each row and each column, and zero where it is not valid.

    A camera's stripes stay where they are while the specimen moves, so they would hide its motion.
    """
    valid = np.isfinite(image) if valid is None else valid
    image = np.where(valid, image, np.float32(0))
    for axis in (-1, -2):
        counts = np.maximum(valid.sum(axis, keepdims=True, dtype=np.float32), 1)
        image -= image.sum(axis, keepdims=True) / counts
        image *= valid
    return image


def _ramp(size: int, length: float) -> Singles:
    inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.minimum(inward / min(length, size / 4), 1).astype(np.float32)
