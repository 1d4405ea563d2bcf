"""Cut a sample into small cells, away from padding, masks, saturation and large gaps."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...runtime import Doubles, Flags

SIDE = 8
"""A cell's side. Larger cells resolve the spectrum better, but fewer of them are flat."""

# This bounds the time, and leaves the deviation a sampling error of about 0.3%.
_MOST_CELLS = 5400
# Cells closer than this would only repeat each other.
_LEAST_STEP = 2
# Noise does not leave these shapes constant. Padding, masks and saturation do.
_PLATEAUS = ((6, 6), (1, 32), (32, 1))
# Lone pixels on a plateau are noise if there are this many, and they make up this share of its
# edge. Fewer are points in a clean drawing.
_LEAST_SPECKS, _LEAST_SPECK_SHARE = 25, 0.02


@dataclass(frozen=True)
class Cells:
    """Cells of one channel, in the order of their position."""

    pixels: Doubles
    """(cell, Y, X), with NaN for a missing sample."""
    before: NDArray[np.intp]
    """The index of the cell at the same place in the previous plane, or -1."""
    independence: float
    """The share of the cells that counts, once their overlap is discounted."""


def cut_cells(sample: Doubles) -> Cells:
    """Return cells spread evenly over the usable part of a sample from `draw_sample`."""
    shape = (min(SIDE, sample.shape[-2]), min(SIDE, sample.shape[-1]))
    if math.prod(shape) < 2:
        return Cells(np.empty((0, *shape)), np.empty(0, np.intp), 1.0)
    missing = np.isnan(sample)
    usable = _complete_enough(missing, shape)
    pairs = [(sample[..., 1:, :], sample[..., :-1, :]), (sample[..., 1:], sample[..., :-1])]
    same = [first == second for first, second in pairs]
    differ = [(first < second) | (first > second) for first, second in pairs]
    usable &= ~_constant(same, differ, shape)
    plateau = np.zeros(sample.shape, bool)
    for window in _PLATEAUS:
        if all(np.less_equal(window, sample.shape[-2:])):
            plateau |= _cover(_constant(same, differ, window), window)
    plateau &= ~missing
    if plateau.any():
        # Padding, saturation and the level of no photons may each have a plateau.
        values, counts = np.unique(sample[plateau][::7], return_counts=True)
        for value in values[np.argsort(counts)[-3:]]:
            if min(shape) > 2 and _is_speckled(sample == value, missing):
                plateau &= sample != value
        usable &= ~_slide(np.logical_or, plateau, shape)
    return _take(sample, usable, shape)


def _slide(combine: np.ufunc, values: NDArray, window: tuple[int, int]) -> NDArray:
    """Return `combine`, logical "and" or "or", over every window that fits in the last two axes."""
    for size in window:
        values = values.swapaxes(-1, -2)
        covered = 1
        while covered < size:
            shift = min(covered, size - covered)
            values = combine(values[..., shift:], values[..., :-shift])
            covered += shift
    return values


def _constant(same: list[Flags], differ: list[Flags], window: tuple[int, int]) -> Flags:
    """Return the windows in which some neighbours are equal and none differ. A gap is neither."""
    height, width = window
    spans = [(0, (height - 1, width)), (1, (height, width - 1))]
    some_same, some_differ = (
        reduce(np.logical_or, (_slide(np.logical_or, pairs[a], s) for a, s in spans if min(s)))
        for pairs in (same, differ)
    )
    return some_same & ~some_differ


def _cover(corners: Flags, window: tuple[int, int]) -> Flags:
    """Return the pixels within the windows that start at `corners`."""
    margins = [(0, 0), (0, 0), *((size - 1, size - 1) for size in window)]
    return _slide(np.logical_or, np.pad(corners, margins), window)


def _complete_enough(missing: Flags, shape: tuple[int, int]) -> Flags:
    """Return where cells may start: those with no gap, or else those with the fewest."""
    whole = ~_slide(np.logical_or, missing, shape)
    if whole.all():
        return whole
    gaps = missing.astype(np.uint8)
    rows, columns = whole.shape[-2:]
    gaps = np.sum([gaps[..., y : y + rows, :] for y in range(shape[0])], axis=0, dtype=np.uint8)
    gaps = np.sum([gaps[..., x : x + columns] for x in range(shape[1])], axis=0, dtype=np.uint8)
    # Counting only cells with two samples or more, allow the gaps that half of them stay within.
    counts = np.bincount(gaps.ravel(), minlength=math.prod(shape))[: math.prod(shape) - 1].cumsum()
    return gaps <= np.searchsorted(counts, counts[-1] / 2) if counts[-1] else whole


def _take(sample: Doubles, allowed: Flags, shape: tuple[int, int]) -> Cells:
    step = max(_LEAST_STEP, math.ceil((np.count_nonzero(allowed) / _MOST_CELLS) ** 0.5))
    if step == SIDE:
        step += 1  # Or every cell would sit alike on the grid of a compressed image.
    if not allowed[..., ::step, ::step].any():
        step = 1
    chosen = allowed[..., ::step, ::step]
    pixels = sliding_window_view(sample, shape, (-2, -1))[:, :, ::step, ::step][chosen]
    index = np.full((len(chosen), chosen.shape[1] + 1, *chosen.shape[2:]), -1)
    index[:, 1:][chosen] = np.arange(len(pixels))
    # Overlapping cells repeat each other less than their shared area suggests.
    independence = math.prod(min(1.0, 1.3 * step / size) for size in shape)
    return Cells(pixels, index[:, :-1][chosen], independence)


def _is_speckled(level: Flags, missing: Flags) -> bool:
    """Whether the pixels at one level are only the dark between the counts of a dim image.

    Photons stand alone on it. The edge of a mask, or of a shape in a drawing, is unbroken.
    """
    other = ~(level | missing)[..., 1:-1, 1:-1]
    beside = _slide(np.logical_or, level, (3, 1))[..., 1:-1]
    beside |= _slide(np.logical_or, level, (1, 3))[..., 1:-1, :]
    rows = _slide(np.logical_and, level, (1, 3))
    ring = rows[..., :-2, :] & rows[..., 2:, :] & level[..., 1:-1, :-2] & level[..., 1:-1, 2:]
    alone, edge = np.count_nonzero(other & ring), np.count_nonzero(other & beside)
    return bool(alone >= max(_LEAST_SPECKS, _LEAST_SPECK_SHARE * edge))
