"""Cut a sample into small cells, away from padding, masks, saturation and large gaps."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...runtime import Doubles, Flags
from .._plateaus import Constancy, common_values, slide

SIDE = 8
"""A cell's side. Larger cells resolve the spectrum better, but fewer of them are flat."""

# The pixels in all cells. This bounds the time, and leaves the deviation an error of about 0.4%.
_MOST_PIXELS = 300_000
# Cells closer than this share of their side would only repeat each other.
_LEAST_STEP = 0.25
# Lone pixels on a plateau are noise if there are this many, and they make up this share of its
# edge. Fewer are points in a clean drawing.
_LEAST_SPECKS, _LEAST_SPECK_SHARE = 25, 0.02


@dataclass(frozen=True)
class Cells:
    """Cells of one channel, in the order of their position."""

    pixels: Doubles
    """(cell, Y, X), with NaN for a missing sample."""
    places: NDArray[np.intp]
    """(4, cell): the piece, the plane, and the row and column of the corner."""
    before: NDArray[np.intp]
    """The index of the cell at the same place in the previous plane, or -1."""
    independence: float
    """The share of the cells that counts, once their overlap is discounted."""

    def regions(self, side: int) -> NDArray[np.intp]:
        """Cut each plane into squares, and return the number of the one with each cell's corner."""
        places = self.places // np.array([[1], [1], [side], [side]])
        index = np.ravel_multi_index(tuple(places), tuple(places.max(axis=1) + 1))
        return np.unique(index, return_inverse=True)[1]


class Cutter:
    """The usable part of a sample (piece, plane, Y, X)."""

    def __init__(self, sample: Doubles) -> None:
        self._missing = np.isnan(sample)
        self._constancy = Constancy(sample)
        self._plateaus = self._constancy.plateaus()
        if min(sample.shape[-2:]) > 2 and self._plateaus.any():
            for value in common_values(sample, self._plateaus):
                if _is_speckled(sample == value, self._missing):
                    self._plateaus &= sample != value

    def cut(self, sample: Doubles, side: int = SIDE, most: int = _MOST_PIXELS) -> Cells:
        """Return cells spread evenly over the usable part of the sample, or of a corrected copy."""
        shape = (min(side, sample.shape[-2]), min(side, sample.shape[-1]))
        if math.prod(shape) < 2:
            return Cells(np.empty((0, *shape)), np.empty((4, 0), np.intp), np.empty(0, np.intp), 1)
        usable = _complete_enough(self._missing, shape) & ~self._constancy.windows(shape)
        if self._plateaus.any():
            usable &= ~slide(np.logical_or, self._plateaus, shape)
        return _take(sample, usable, shape, side, most)


def _complete_enough(missing: Flags, shape: tuple[int, int]) -> Flags:
    """Return where cells may start: those with no gap, or else those with the fewest."""
    whole = ~slide(np.logical_or, missing, shape)
    if whole.all():
        return whole
    gaps = missing.astype(np.uint16)
    rows, columns = whole.shape[-2:]
    gaps = np.sum([gaps[..., y : y + rows, :] for y in range(shape[0])], axis=0, dtype=np.uint16)
    gaps = np.sum([gaps[..., x : x + columns] for x in range(shape[1])], axis=0, dtype=np.uint16)
    # Counting only cells with two samples or more, allow the gaps that half of them stay within.
    counts = np.bincount(gaps.ravel(), minlength=math.prod(shape))[: math.prod(shape) - 1].cumsum()
    return gaps <= np.searchsorted(counts, counts[-1] / 2) if counts[-1] else whole


def _take(sample: Doubles, allowed: Flags, shape: tuple[int, int], side: int, most: int) -> Cells:
    step = math.ceil(side * max(_LEAST_STEP, (np.count_nonzero(allowed) / most) ** 0.5))
    # With an even step, every cell would sit alike on the grid of a compressed or enlarged image.
    step += step % 2 == 0 and step > 2
    if not allowed[..., ::step, ::step].any():
        step = 1
    chosen = allowed[..., ::step, ::step]
    pixels = sliding_window_view(sample, shape, (-2, -1))[:, :, ::step, ::step][chosen]
    index = np.full((len(chosen), chosen.shape[1] + 1, *chosen.shape[2:]), -1)
    index[:, 1:][chosen] = np.arange(len(pixels))
    places = np.array(np.nonzero(chosen))
    places[2:] *= step
    # Overlapping cells repeat each other less than their shared area suggests.
    independence = math.prod(min(1.0, 1.3 * step / size) for size in shape)
    return Cells(pixels, places, index[:, :-1][chosen], independence)


def _is_speckled(level: Flags, missing: Flags) -> bool:
    """Whether the pixels at one level are only the dark between the counts of a dim image.

    Photons stand alone on it. The edge of a mask, or of a shape in a drawing, is unbroken.
    """
    other = ~(level | missing)[..., 1:-1, 1:-1]
    beside = slide(np.logical_or, level, (3, 1))[..., 1:-1]
    beside |= slide(np.logical_or, level, (1, 3))[..., 1:-1, :]
    rows = slide(np.logical_and, level, (1, 3))
    ring = rows[..., :-2, :] & rows[..., 2:, :] & level[..., 1:-1, :-2] & level[..., 1:-1, 2:]
    alone, edge = np.count_nonzero(other & ring), np.count_nonzero(other & beside)
    return bool(alone >= max(_LEAST_SPECKS, _LEAST_SPECK_SHARE * edge))
