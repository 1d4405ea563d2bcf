"""Find a detector's dead and hot lines.

Such a line is one pixel wide, exactly straight, and runs to the edge of the frame. A line of the
specimen has passed through optics, which spread some of its light into the lines beside it. The
code is written for columns. Rows are the columns of the transposed planes.
"""

from collections.abc import Callable

import numpy as np

from ..runtime import Flags, Floats

# Columns are averaged in segments of this many rows, and a defect shows in at least so many.
_SEGMENT, _LEAST_SEGMENTS = 16, 4
# The standard errors by which a segment of a defect differs from both of its neighbours.
_SIGNIFICANT = 4.0
# The most that both neighbours together may share of a defect's height. Those of a real line that
# is one pixel wide at half height share 0.37.
_MOST_SPREAD = 0.15
# More lines than this share of the columns, and than three, are a pattern in the picture.
_MOST_LINES = 0.01


def find_lines(
    data: Floats, variance: Callable[[Floats], tuple[Floats, Floats]], mosaic: bool = False
) -> Flags | None:
    """Return the dead or hot columns of `data` (C, ..., Y, X), or None if it has none.

    NaN marks a missing sample. For levels (C, ...), `variance` returns that of one sample's noise
    and that of the offset of a sound column.
    """
    *outer, rows, columns = data.shape
    step, count = 1 + mosaic, rows // _SEGMENT
    if count < _LEAST_SEGMENTS or columns <= 2 * step + 2:
        return None
    segments = data[..., : count * _SEGMENT, :].reshape(*outer, count, _SEGMENT, columns)
    means = segments.mean(axis=-2, dtype=np.float64)
    noise, stripes = variance(means)
    errors = (noise / _SEGMENT + stripes).reshape(-1, count, columns)
    means = means.reshape(errors.shape)

    def beside(array: Floats, by: int) -> Floats:
        return array[..., step + 1 + by : columns - step - 1 + by]

    own, left, right = (beside(means, by) for by in (0, -step, step))
    height = own - (left + right) / 2
    error = np.sqrt(beside(errors, 0) + (beside(errors, -step) + beside(errors, step)) / 2)
    # At an edge of the picture, a column differs from one of its neighbours only.
    stands_out = abs(height) - abs(left - right) / 2 > np.maximum(
        _SIGNIFICANT * error, abs(height) / 2
    )
    spread = (
        beside(means, -1) + beside(means, 1) - beside(means, -step - 1) - beside(means, step + 1)
    )

    found = np.zeros((len(means), rows, columns), bool)
    for sign in (-1, 1):
        bad = stands_out & (sign * height > 0)
        for plane, column in np.argwhere(bad.sum(axis=1) >= _LEAST_SEGMENTS):
            at = plane, slice(None), column
            near = segments[np.unravel_index(plane, outer)][bad[at], :, column + 1 :]
            heights = near[..., step] - (near[..., 0] + near[..., 2 * step]) / 2
            # A few hot pixels raise the mean of a segment too, but not its median.
            is_solid = np.median(heights / height[at][bad[at], None]) > 0.5
            is_sharp = abs(np.median(spread[at][bad[at]] / height[at][bad[at]])) < _MOST_SPREAD
            if is_solid and is_sharp:
                # A dead column cannot stand out where its neighbours are as dark as it is.
                stuck = abs(own[at] - np.median(own[at][bad[at]])) < _SIGNIFICANT * error[at]
                extent = _extent(bad[at], bad[at] | stuck | np.isnan(height[at]))
                found[plane, :, column + step + 1] |= np.pad(
                    extent.repeat(_SEGMENT), (0, rows % _SEGMENT), "edge"
                )
    if not found.any():
        return None
    found[found.any(axis=1).sum(axis=1) > max(_MOST_LINES * columns, 3)] = False
    return found.reshape(data.shape)


def _extent(bad: Flags, alike: Flags) -> Flags:
    """Return the segments that a defect covers: a run from either end that has enough bad ones."""
    # One segment may be lost in the picture's own detail, and one holds the end of the run.
    grown = np.convolve(alike, [1, 1, 1], "same") > 0
    extent = np.zeros_like(bad)
    for way in (slice(None), slice(None, None, -1)):
        run = np.logical_and.accumulate(grown[way])[way]
        if np.count_nonzero(bad & run) >= _LEAST_SEGMENTS:
            extent |= run
    return extent
