"""Find a detector's dead and hot lines.

Such a line is one pixel wide, exactly straight, and runs from an edge over at least half of the
frame. A line of the specimen has passed through optics, which spread some of its light into the
lines beside it. The code is written for columns, and finds rows in the transposed planes.
"""

import numpy as np

from ..runtime import Doubles, Flags, Floats, by_rows, kernel

# The rows in each segment over which a column is averaged, and the fewest segments in a defect.
_SEGMENT, _LEAST_SEGMENTS = 16, 4
# A defect stands out from the `_AROUND` nearest columns by `_SIGNIFICANT` robust deviations.
_SIGNIFICANT, _AROUND = 5.0, 21
# The most that both neighbours together may share of a defect's height. Those of a real line that
# is one pixel wide at half height share 0.37.
_MOST_SPREAD = 0.15
# A defect shows along at least this share of its length. The picture's detail may hide the rest.
_LEAST_SHOWING = 0.75
# A dead line's samples scatter at most this share as much as those beside it.
_MOST_DEAD_SCATTER = 0.3
# Lines are a pattern in the picture if there are over three, and over this share of the columns.
_MOST_LINES = 0.01


def find_lines(planes: Floats, mosaic: bool = False) -> Flags | None:
    """Return the dead and hot rows and columns of planes (..., Y, X), or None if there are none.

    NaN marks a missing sample.
    """
    stack, found = planes.reshape(-1, *planes.shape[-2:]), np.zeros(planes.shape, bool)
    flags = found.reshape(stack.shape)

    def mark(start: int, stop: int) -> None:
        part, marks = stack[start:stop], flags[start:stop]
        _mark_columns(part, 1 + mosaic, marks)
        _mark_columns(part.swapaxes(1, 2), 1 + mosaic, marks.swapaxes(1, 2))

    by_rows(mark, len(stack), stack[0].size)
    return found & ~np.isnan(planes) if found.any() else None


def _mark_columns(planes: Floats, step: int, found: Flags) -> None:
    """Mark the defective columns in `found`. Columns of one colour are `step` apart."""
    _, rows, columns = planes.shape
    count, rim = rows // _SEGMENT, step + 1
    if count < _LEAST_SEGMENTS or columns < _AROUND + 2 * rim:
        return
    segments = planes[:, : count * _SEGMENT].reshape(-1, count, _SEGMENT, columns)
    means = segments.mean(axis=2, dtype=np.float64)

    def beside(by: int) -> Doubles:
        return means[..., rim + by : columns - rim + by]

    height = beside(0) - (beside(-step) + beside(step)) / 2
    limit = np.empty(height.shape)
    _running_median(abs(height).reshape(-1, height.shape[2]), limit.reshape(-1, height.shape[2]))
    # The columns around show how much noise, stripes and the picture let a sound one stand out.
    limit *= _SIGNIFICANT / 0.675
    # At an edge of the picture, a column differs from one of its neighbours only.
    stands_out = abs(height) > np.maximum(limit, abs(beside(-step) - beside(step)))
    spread = beside(-1) + beside(1) - beside(-rim) - beside(rim)

    lines: dict[int, list[tuple[int, Flags]]] = {}
    for sign in (-1, 1):
        showing = stands_out & (sign * height > 0)
        for plane, column in np.argwhere(showing.sum(axis=1) >= _LEAST_SEGMENTS):
            at = plane, slice(None), column
            bad, level = showing[at], beside(0)[at]
            near = segments[plane, bad, :, column + 1 : column + 2 * rim : step]
            heights = near[..., 1] - (near[..., 0] + near[..., 2]) / 2
            # A few hot pixels raise the mean of a segment too, but not its median.
            is_solid = np.median(heights / height[at][bad, None]) > 0.5
            if not (is_solid and abs(np.median(spread[at][bad] / height[at][bad])) < _MOST_SPREAD):
                continue
            # A dead column shows nothing of the picture, where its neighbours do.
            _, own, _ = scatter = np.median(abs(near - np.median(near, (0, 1))), (0, 1))
            is_dead = sign < 0 and own <= _MOST_DEAD_SCATTER * min(scatter[::2])
            # It cannot stand out where its neighbours are as dark as it is.
            is_dark = is_dead & (abs(level - np.median(level[bad])) <= limit[at] / 2)
            extent = _extent(bad, bad | is_dark | np.isnan(height[at]))
            # A trap ends a column part of the way along. One that is merely weak is so all along.
            if extent.any() and (sign > 0 or is_dead or extent.all()):
                lines.setdefault(plane, []).append((column + rim, extent))
    for plane, own in lines.items():
        for column, extent in own if len(own) <= max(_MOST_LINES * columns, 3) else ():
            found[plane, :, column] |= np.pad(extent.repeat(_SEGMENT), (0, rows % _SEGMENT), "edge")


@kernel
def _running_median(rows: Doubles, out: Doubles) -> None:
    """Write medians of `_AROUND` values, with NaN as 0. Unlike scipy's, it releases the GIL."""
    window, width = np.empty(_AROUND), rows.shape[1]
    for row in range(len(rows)):
        # Neighbouring windows hold nearly the same values, so seven columns share one median.
        for first in range(0, width, 7):
            start = min(max(first + 3 - _AROUND // 2, 0), width - _AROUND)
            for count in range(_AROUND):
                value, place = np.fmax(rows[row, start + count], 0.0), count
                while place and window[place - 1] > value:
                    window[place] = window[place - 1]
                    place -= 1
                window[place] = value
            for column in range(first, min(first + 7, width)):
                out[row, column] = window[_AROUND // 2]


def _extent(bad: Flags, alike: Flags) -> Flags:
    """Return the segments that a defect covers: a run from either end that has enough bad ones."""
    # The run bridges short gaps, and takes in the segment in which the defect ends.
    grown = np.convolve(alike, [1, 1, 1], "same") > 0
    extent = np.zeros_like(bad)
    for way in (slice(None), slice(None, None, -1)):
        run = np.logical_and.accumulate(grown[way])[way]
        is_long = run.mean() >= 0.5 and bad[run].sum() >= _LEAST_SEGMENTS
        if is_long and alike[run].mean() >= _LEAST_SHOWING:
            extent |= run
    return extent
