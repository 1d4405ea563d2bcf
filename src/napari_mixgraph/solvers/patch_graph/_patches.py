"""Move a group's patches between a canvas and the rows of a matrix."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime import (
    LANES,
    LARGEST,
    SEGMENT,
    STRIDE,
    Singles,
    add_segment,
    borrowing_kernel,
    copy_segment,
    correlate,
    load,
    splat,
    store,
)
from ._canvas import Addresses, Canvas

# Kaiser's β for the weight of a patch's pixels. More hides the patches' edges and averages less.
_TAPER = 2.0


class Layout(NamedTuple):
    """A patch, cut into segments: runs of up to SEGMENT pixels along a row."""

    offsets: Addresses
    """Where each segment starts on the canvas, from the patch's corner."""
    columns: Addresses
    """Where each segment starts in a row of the matrix."""
    tapers: Singles
    """LANES weights for each segment, zero past its end."""
    channels: Addresses
    """Where each channel starts on the canvas, from the patch's corner."""
    width: int
    pixels: int


@functools.lru_cache(maxsize=256)
def layout_of(canvas: Canvas, patch: tuple[int, ...], channels: tuple[int, ...]) -> Layout:
    """Return the layout of a patch that holds these channels."""
    offsets, width = canvas.offsets(patch, channels), patch[-1]
    assert len(offsets) <= LARGEST, "A patch must fit a row of a matrix."
    windows = [np.ones(len(channels), np.float32), *map(_window, patch)]
    weights = functools.reduce(np.multiply.outer, windows).ravel()
    along = np.arange(len(offsets)) % width
    starts = along % SEGMENT == 0
    tapers = np.zeros((starts.sum(), LANES), np.float32)
    tapers[starts.cumsum() - 1, along % SEGMENT] = weights
    firsts = np.array(channels, np.int64) * canvas.channel_step
    columns = np.flatnonzero(starts).astype(np.int64)
    return Layout(offsets[starts], columns, tapers.ravel(), firsts, width, len(offsets))


def coverage(corners: Singles, canvas: Canvas, patch: Sequence[int]) -> Singles:
    """Return each pixel's total weight, given the weights that `scatter` left at the corners."""
    # Channels and borders lie between the rows, so a row of this stack holds a row of each channel.
    stack = corners.reshape(-1, canvas.plane_step // canvas.row_step, canvas.row_step)
    windows = {axis: _window(side) for axis, side in enumerate(patch, 3 - len(patch))}
    return correlate(stack, windows, mirror=False, centred=False).reshape(-1)


@functools.cache
def _window(side: int) -> Singles:
    return np.kaiser(side, _TAPER).astype(np.float32)


@borrowing_kernel
def gather(matrix: Singles, image: Singles, group: Addresses, layout: Layout) -> None:
    """Copy each patch to a row of `matrix`. Up to SEGMENT columns past the patch are spoiled."""
    for segment in range(len(layout.offsets)):
        offset, to = layout.offsets[segment], layout.columns[segment]
        for member in range(len(group)):
            copy_segment(matrix, to + member * STRIDE, image, group[member] + offset, layout.width)


@borrowing_kernel
def mean_patch(mean: Singles, image: Singles, group: Addresses, layout: Layout) -> None:
    """Write the mean of the patches to `mean`. Up to LANES numbers past its end are spoiled."""
    for segment in range(len(layout.offsets)):
        level = splat(0.0)
        for corner in group:
            level = level + load(image, corner + layout.offsets[segment])
        store(mean, layout.columns[segment], level * splat(1 / len(group)))


@borrowing_kernel
def scatter(
    sums: Singles,
    corners: Singles,
    start: int,
    matrix: Singles,
    group: Addresses,
    layout: Layout,
    weight: float,
) -> None:
    """Add each row of `matrix` to its patch in `sums`, and `weight` to its corner in `corners`.

    Both begin at the address `start`.
    """
    for member in range(len(group)):
        corner, row = group[member] - start, member * STRIDE
        for segment in range(len(layout.offsets)):
            shares = load(layout.tapers, segment * LANES) * splat(weight)
            to, at = corner + layout.offsets[segment], row + layout.columns[segment]
            add_segment(sums, to, matrix, at, layout.width, shares)
        for channel in layout.channels:
            corners[np.uintp(corner + channel)] += np.float32(weight)
