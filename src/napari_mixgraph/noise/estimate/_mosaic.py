"""Colour mosaics: each colour on its own lattice, or all of them as the one sensor they are.

A colour's lattice skips pixels, so fine texture folds into its highest frequencies and passes for
noise. The whole mosaic has full resolution, with the colours' differences at known frequencies.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles
from .._channel import ChannelNoise
from ._cells import SIDE

# Variances within this factor count as the same. Less would miss a white balance amid texture.
_AGREEMENT = 1.3


def split_lattices(planes: NDArray) -> list[NDArray]:
    """Return the 2 x 2 lattices that hold samples, if others hold none; else just `planes`."""
    if planes.dtype.kind != "f" or min(planes.shape[1:]) < 2:
        return [planes]
    lattices = [planes[:, y::2, x::2] for y in (0, 1) for x in (0, 1)]
    # The corner alone settles it for almost every image.
    filled = [p for p in lattices if np.isfinite(p[0, :8, :8]).any() or np.isfinite(p).any()]
    return filled if 0 < len(filled) < len(lattices) else [planes]


def shares_lattices(block: NDArray) -> bool:
    """Whether the channels of (C, plane, Y, X) share out the four lattices, and fill a cell."""
    if len(block) < 2 or block.dtype.kind != "f" or min(block.shape[2:]) < SIDE or not block.size:
        return False
    if np.isfinite(block[:, 0, :SIDE, :SIDE]).sum(axis=0).max() > 1:
        return False
    known = np.isfinite(block)
    owners = [known[..., y::2, x::2].any(axis=(1, 2, 3)).sum() for y in (0, 1) for x in (0, 1)]
    return owners == [1] * 4 and bool(known.any(axis=(1, 2, 3)).all())


def without_colour(pixels: Doubles) -> Doubles:
    """Return a mosaic's cells with the mean of each of the four lattices taken off."""
    lattices = pixels.reshape(-1, SIDE // 2, 2, SIDE // 2, 2)
    return (lattices - lattices.mean(axis=(1, 3), keepdims=True)).reshape(pixels.shape)


def share_noise(
    colours: Sequence[ChannelNoise], sensor: ChannelNoise, block: NDArray
) -> list[ChannelNoise]:
    """Return for each colour the lesser of its own noise and the sensor's: texture only adds."""
    samples = [channel[np.isfinite(channel)] for channel in block]
    levels, counts = [np.mean(s, dtype=float) for s in samples], [s.size for s in samples]
    own = np.array([noise.variance(level) for noise, level in zip(colours, levels, strict=True)])
    shared = sensor.variance(levels)
    agree = own @ counts < _AGREEMENT * (shared @ counts)
    if agree and (own * _AGREEMENT < shared).any():
        return list(colours)  # They were scaled apart, as by a white balance.
    return [noise if less else sensor for noise, less in zip(colours, own < shared, strict=True)]
