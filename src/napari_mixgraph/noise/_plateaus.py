"""Find exactly constant areas, and tell padding from the dark between photons."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..runtime import Flags, Floats

REACH = 32
"""The longest of the shapes below."""
# Noise does not leave these shapes constant. Padding, masks and saturation do.
_SHAPES = ((6, 6), (1, REACH), (REACH, 1))
# Padding, saturation and the level of no photons may each have a plateau.
_MOST_VALUES = 3
# The rim of a plateau is this many pixels wide.
_RIM = 3
# A plateau is padding if under this share of its rim has its value or is a lone speck. That rules
# out the dark between photons, whose rim is mostly dark too. A larger share would mask the edges of
# saturated areas.
_MOST_ALIKE = 0.15
# Padding is followed this far into corners that are too sharp for the shapes.
_CORNER = 12


def slide(combine: np.ufunc, values: NDArray, window: tuple[int, int]) -> NDArray:
    """Return `combine`, logical "and" or "or", over every window that fits in the last two axes."""
    for size in window:
        values = values.swapaxes(-1, -2)
        covered = 1
        while covered < size:
            shift = min(covered, size - covered)
            values = combine(values[..., shift:], values[..., :-shift])
            covered += shift
    return values


class Constancy:
    """Where neighbouring samples of planes (..., Y, X) are equal. A NaN counts neither way."""

    def __init__(self, planes: Floats) -> None:
        self._planes = planes
        pairs = [(planes[..., 1:, :], planes[..., :-1, :]), (planes[..., 1:], planes[..., :-1])]
        self._differ = [(first < second) | (first > second) for first, second in pairs]
        has_gaps = np.isnan(planes).any()
        self._same = [first == second for first, second in pairs] if has_gaps else None

    def windows(self, window: tuple[int, int]) -> Flags:
        """Return the corners of the windows in which some neighbours are equal and none differ."""
        height, width = window
        spans = [(0, (height - 1, width)), (1, (height, width - 1))]

        def anywhere(pairs: list[Flags]) -> Flags:
            found = (slide(np.logical_or, pairs[axis], span) for axis, span in spans if min(span))
            return reduce(np.logical_or, found)

        constant = ~anywhere(self._differ)
        return constant if self._same is None else constant & anywhere(self._same)

    def plateaus(self) -> Flags:
        """Return the samples that lie in a constant area too large for noise to leave."""
        found = np.zeros(self._planes.shape, bool)
        for shape in _SHAPES:
            if all(np.less_equal(shape, found.shape[-2:])) and (at := self.windows(shape)).any():
                margins = [(0, 0)] * (found.ndim - 2) + [(size - 1,) * 2 for size in shape]
                found |= slide(np.logical_or, np.pad(at, margins), shape)
        return found & ~np.isnan(self._planes)


def common_values(planes: Floats, plateaus: Flags) -> Floats:
    """Return the values that the largest plateaus have."""
    values, counts = np.unique(planes[plateaus][::7], return_counts=True)
    return values[np.argsort(counts)[-_MOST_VALUES:]]


def find_padding(planes: Floats) -> Flags | None:
    """Return the constant areas that end sharply against noisy data; None if there are none.

    Such an area was never measured: a deskew, a stitch or a mask left it.
    """
    plateaus = Constancy(planes).plateaus()
    if not plateaus.any():
        return None
    padding, data = np.zeros_like(plateaus), ~plateaus & ~np.isnan(planes)
    for value in common_values(planes, plateaus):
        alike = planes == value
        area = plateaus & alike
        rim = _grown(area, _RIM) & data
        # Where photons are very rare, the plateau reaches right up to each, and they are its rim.
        if np.count_nonzero(rim & ~_in_areas(~alike)) < _MOST_ALIKE * np.count_nonzero(rim):
            for _ in range(_CORNER):
                area = _grown(area, 1) & alike
            padding |= area
    return padding if padding.any() else None


def _in_areas(area: Flags) -> Flags:
    """Return the samples of `area` that have a neighbour in it along both axes."""
    margins = [(0, 0)] * (area.ndim - 2) + [(1, 1)] * 2
    around = np.pad(area, margins)
    down = around[..., :-2, 1:-1] | around[..., 2:, 1:-1]
    return area & down & (around[..., 1:-1, :-2] | around[..., 1:-1, 2:])


def _grown(area: Flags, by: int) -> Flags:
    margins = [(0, 0)] * (area.ndim - 2) + [(by, by)] * 2
    return slide(np.logical_or, np.pad(area, margins), (2 * by + 1,) * 2)
