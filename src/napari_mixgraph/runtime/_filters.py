"""Separable float32 filters. They take a tenth of the time of scipy's, which work in float64."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Doubles, Floats, Singles
from ._bands import by_rows, pixel_kernel
from ._jit import borrowing_kernel
from ._simd import add_scaled, store_block, zero_block
from ._vector_type import BLOCK, LANES

# A Gaussian is cut off at this many standard deviations.
_REACH = 3
# Numbers that the kernel sums at once.
_RUN = BLOCK * LANES
_UNCHANGED = np.ones(1, np.float32)


def gaussian(width: float) -> Doubles:
    """Return the weights of a Gaussian whose standard deviation is `width`. They sum to 1."""
    reach = int(_REACH * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return weights / weights.sum()


def blur(
    image: ArrayLike, width: float, axes: Sequence[int] | None = None, mirror: bool = True
) -> Singles:
    """Return a Gaussian blur along `axes`; by default, along all but the first.

    With `mirror`, the image is mirrored at its edges, which keeps its sum. Else it is zero there.
    """
    image = np.asarray(image)
    axes = range(1, image.ndim) if axes is None else axes
    return correlate(image, dict.fromkeys(axes, _gaussian_taps(width)), mirror)


def correlate(
    image: ArrayLike, weights: Mapping[int, Singles], mirror: bool, centred: bool = True
) -> Singles:
    """Return the correlation of an image with float32 weights along each of some axes.

    Unless `centred`, a pixel lies under the last weight. `mirror` is as for `blur`.
    """
    result = np.ascontiguousarray(image, np.float32)
    shape, last = result.shape, result.ndim - 1
    taps = {axis % len(shape): along for axis, along in weights.items()}
    if not taps or not result.size:
        return result.copy()
    while taps:
        # The kernel filters down and across planes. All the axes after another make one long row.
        axis = min(min(taps), last - 1)
        down = taps.pop(axis, _UNCHANGED)
        across = taps.pop(last, _UNCHANGED) if axis == last - 1 else _UNCHANGED
        rows, columns = shape[axis] if last else 1, math.prod(shape[axis + 1 :])
        source, result = result.reshape(-1), np.empty(result.size, np.float32)
        # Each weight makes a row cost more, so that a smaller band is worth a thread.
        cost = columns * (1 + (len(down) + len(across)) // LANES)
        arguments = result, source, rows, columns, down, across, mirror, centred
        by_rows(_correlate_rows, result.size // columns, cost, columns + len(across), arguments)
    return result.reshape(shape)


@pixel_kernel
def ramp(out: Floats, values: Floats, start: float, end: float) -> None:
    """Give a line from 0 at `start` to 1 at `end`, level beyond them. Callers leave out `out`."""
    origin, slope = np.float32(start), np.float32(1 / (end - start))
    for at in range(len(out)):
        out[at] = min(max((values[at] - origin) * slope, np.float32(0)), np.float32(1))


@lru_cache(maxsize=64)
def _gaussian_taps(width: float) -> Singles:
    return gaussian(width).astype(np.float32)


def _correlate_rows(start: int, stop: int, room: int, arguments: tuple) -> None:
    lines = np.empty(2 * (room + _RUN), np.float32)
    _correlate(start, stop, lines, np.empty(len(arguments[4]), np.int64), *arguments)


@borrowing_kernel
def mirrored(index: int, size: int) -> int:
    """Return the index that stands for any other, on an axis that is mirrored at both ends."""
    while not 0 <= index < size:
        index = -1 - index if index < 0 else 2 * size - 1 - index
    return index


@borrowing_kernel
def _correlate(
    start: int,
    stop: int,
    lines: Singles,
    starts: np.ndarray,
    out: Singles,
    image: Singles,
    rows: int,
    columns: int,
    down: Singles,
    across: Singles,
    mirror: bool,
    centred: bool,
) -> None:
    """Filter some rows of a flat stack of planes. `lines` and `starts` are room to work in."""
    above = len(down) // 2 if centred else len(down) - 1
    left = len(across) // 2 if centred else len(across) - 1
    second = len(lines) // 2
    for row in range(start, stop):
        # The first line gets the sum down the rows, from its index `left` on.
        y = row % rows
        first, end = (
            (0, len(down)) if mirror else (max(above - y, 0), min(rows + above - y, len(down)))
        )
        farthest = 0
        for tap in range(first, end):
            starts[tap] = (row - y + mirrored(y + tap - above, rows)) * columns
            farthest = max(farthest, starts[tap])
        for x in range(0, columns, _RUN):
            if farthest + x + _RUN <= len(image):
                block = zero_block()
                for tap in range(first, end):
                    block = add_scaled(block, image, starts[tap] + x, down[tap])
                store_block(lines, left + x, LANES, block)
                continue
            for at in range(x, columns):
                value = np.float32(0)
                for tap in range(first, end):
                    value += down[tap] * image[np.uintp(starts[tap] + at)]
                lines[np.uintp(left + at)] = value

        for tap in range(len(across) - 1):
            at = tap if tap < left else tap + columns
            lines[at] = lines[left + mirrored(at - left, columns)] if mirror else 0
        for x in range(0, columns, _RUN):
            block = zero_block()
            for tap in range(len(across)):
                block = add_scaled(block, lines, x + tap, across[tap])
            if x + _RUN <= columns:
                store_block(out, row * columns + x, LANES, block)
                continue
            store_block(lines, second, LANES, block)
            for at in range(columns - x):
                out[np.uintp(row * columns + x + at)] = lines[np.uintp(second + at)]
