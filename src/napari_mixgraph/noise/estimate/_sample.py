"""Draw a bounded sample of one channel, in units of its own and without its outliers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles
from .._outliers import find_outliers

# This bounds the time. Up to it, every pixel is taken.
_MOST_PIXELS = 400_000
# A larger image is sampled in pieces of this shape. Smaller ones reach more parts of it, and show
# stripes less clearly.
_PIECE = (4, 96, 96)
# Blank pieces are passed over, until this many times the sample has been looked at.
_MOST_TRIES = 20
_GOLDEN = (5**0.5 - 1) / 2
# Samples are cut at this many typical steps from the median, so that their powers stay finite.
_LARGEST = 1e12
# The variance, in typical steps, against which outliers are judged: that of normal noise is 1.1,
# and more leaves the sample those spikes that are too weak to harm it.
_STEP_VARIANCE = 2.0
# Spikes on more than this share of an otherwise featureless image are its photons.
_FREQUENT = 0.003


@dataclass(frozen=True)
class Sample:
    """Equal pieces of a channel, as ``(value - origin) / unit``."""

    pixels: Doubles
    """(piece, plane, Y, X), with NaN for what is unusable."""
    blocks: NDArray[np.intp]
    """The block that each piece comes from."""
    origin: float
    unit: float
    """The typical step between unequal neighbours."""
    span: float
    """The range of most samples."""


def draw_sample(blocks: Sequence[NDArray], mosaic: bool = False) -> Sample | None:
    """Return a sample of blocks (plane, Y, X), or None if no two neighbours in it differ."""
    if not blocks:
        return None
    shape = tuple(np.max([block.shape for block in blocks], axis=0))
    pieces = [(index, tuple(map(slice, block.shape))) for index, block in enumerate(blocks)]
    if len(blocks) * math.prod(shape) > _MOST_PIXELS:
        shape = tuple(np.minimum(shape, _PIECE))
        pieces = list(pieces_of(blocks, shape, _MOST_PIXELS))
    pixels = np.full((len(pieces), *shape), np.nan)
    for target, (index, place) in zip(pixels, pieces, strict=True):
        piece = blocks[index][place]
        target[tuple(map(slice, piece.shape))] = piece
    pixels[np.isinf(pixels)] = np.nan

    with np.errstate(over="ignore"):
        steps = _steps(pixels[..., ::7, :], -1)
        steps = steps if len(steps) > 100 else np.append(_steps(pixels, -1), _steps(pixels, -2))
        if not len(steps):
            return None
        known = pixels[np.isfinite(pixels)]
        low, origin, high = np.quantile(known[:: len(known) // 5000 + 1], [0.01, 0.5, 0.99])
        unit = float(np.median(steps))
        pixels -= origin
        pixels /= unit
    pixels.clip(-_LARGEST, _LARGEST, out=pixels)
    span = float(min((high - low) / unit, _LARGEST))

    # No model exists yet, so outliers are judged against the typical step and their surroundings.
    spikes, backgrounds = find_outliers(pixels, np.array(_STEP_VARIANCE), mosaic=mosaic)
    if len(backgrounds) < _FREQUENT * len(known) or backgrounds.std() > 1:
        pixels[spikes] = backgrounds
    return Sample(pixels, np.array([index for index, _ in pieces]), float(origin), unit, span + 1)


def spread_windows(shape: Sequence[int], size: Sequence[int], count: int) -> NDArray[np.intp]:
    """Return the corners (window, axis) of up to `count` windows on a lattice through an array.

    Any first few of them are spread evenly. The last along each axis is moved in, so it is whole.
    """
    lattice = [-(-length // side) for length, side in zip(shape, size, strict=True)]
    total = math.prod(lattice)
    stride = round(total * _GOLDEN)
    while math.gcd(stride, total) > 1:
        stride += 1
    places = np.transpose(np.unravel_index(np.arange(min(count, total)) * stride % total, lattice))
    return np.minimum(places * size, np.subtract(shape, size)).clip(0)


def _steps(pixels: Doubles, axis: int) -> Doubles:
    steps = abs(np.diff(pixels, axis=axis))
    return steps[(steps > 0) & (steps < np.inf)]


def pieces_of(
    blocks: Sequence[NDArray], shape: tuple[int, ...], pixels: int
) -> Iterator[tuple[int, tuple[slice, ...]]]:
    """Yield the block and the place of pieces that are not blank, with about `pixels` in all."""
    largest = np.max([block.shape for block in blocks], axis=0)
    wanted = pixels // max(math.prod(shape), _PIECE[-1] ** 2 // 16)
    for which, *corner in spread_windows(
        (len(blocks), *largest), (1, *shape), wanted * _MOST_TRIES
    ):
        window = tuple(map(slice, corner, np.add(corner, shape)))
        piece = blocks[which][window]
        if piece.size and np.fmax.reduce(piece, axis=None) > np.fmin.reduce(piece, axis=None):
            yield which, window
            wanted -= 1
            if not wanted:
                return
