"""Compiled interpolation. Taps past the edge of the data take the nearest pixel."""

import numpy as np
from numpy.typing import NDArray

from ..runtime import Doubles, borrowing_kernel
from ._grid import TOLERANCE

_SNAP = 1e-9
"""A position this near to a pixel's centre is on it, so that whole-pixel moves are exact."""


@borrowing_kernel
def fill_taps(
    position: float, stretch: float, order: int, size: int, indices: NDArray, weights: Doubles
) -> int:
    """Write the taps of one position along one axis, and return how many there are."""
    reach = 0.5 * (order + 1) * stretch
    if not -reach < position < size - 1 + reach:
        indices[0], weights[0] = size - 1 if position > 0 else 0, 1.0
        return 1
    if stretch == 1.0:
        nearest = np.floor(position + 0.5 + TOLERANCE)
        if order == 0 or abs(position - nearest) < _SNAP:
            indices[0], weights[0] = min(max(int(nearest), 0), size - 1), 1.0
            return 1
    shifted = position + (TOLERANCE if order == 0 else 0.0)
    first = int(np.floor(shifted - reach)) + 1
    count = min(int(np.floor(shifted + reach)) + 1 - first, len(weights))
    total, narrowing = 0.0, 1.0 / stretch
    for tap in range(count):
        gap = abs(first + tap - position) * narrowing
        if order == 0:
            weight = 1.0
        elif order == 1:
            weight = 1.0 - gap
        elif gap < 1.0:
            weight = 1.0 + gap * gap * (1.5 * gap - 2.5)
        else:
            weight = -0.5 * (gap - 1.0) * (gap - 2.0) * (gap - 2.0)
        indices[tap], weights[tap] = min(max(first + tap, 0), size - 1), weight
        total += weight
    if stretch > 1.0 and order > 0:
        # A stretched kernel, once sampled, is a little off centre. Tilt it back, so that a ramp
        # stays a ramp and a bead stays where it is.
        error = mass = moment = spread = 0.0
        for tap in range(count):
            gap = first + tap - position
            error += weights[tap] * gap
            mass += abs(weights[tap])
            moment += abs(weights[tap]) * gap
            spread += abs(weights[tap]) * gap * gap
        centre = moment / mass
        tilt = error / (spread - moment * centre)
        for tap in range(count):
            weights[tap] -= tilt * abs(weights[tap]) * (first + tap - position - centre)
    if stretch > 1.0:
        for tap in range(count):
            weights[tap] /= total
    return count


@borrowing_kernel
def list_taps(
    positions: Doubles,
    stretches: Doubles,
    order: int,
    size: int,
    indices: NDArray,
    weights: Doubles,
) -> None:
    """Write the taps of each position along one axis. Spare taps repeat the last, at no weight."""
    for point in range(len(positions)):
        count = fill_taps(
            positions[point], stretches[point], order, size, indices[point], weights[point]
        )
        for tap in range(count, weights.shape[1]):
            indices[point, tap], weights[point, tap] = indices[point, count - 1], 0.0


@borrowing_kernel
def sample(
    data: NDArray,
    positions: Doubles,
    stretches: Doubles,
    order: int,
    indices: NDArray,
    weights: Doubles,
    out: NDArray,
) -> None:
    """Interpolate (C, Z, Y, X) at (ndim, N) positions into (C, N); Z is 1 in a plane.

    `stretches` is (ndim, N), or (ndim, 1) for all. `indices` and `weights`, each (3, T), are
    scratch space.
    """
    ndim, uniform = len(positions), stretches.shape[1] == 1
    depth = height = width = 1
    indices[0, 0], weights[0, 0] = 0, 1.0
    for point in range(positions.shape[1]):
        for axis in range(ndim):
            position = positions[axis, point]
            # Under a zoom or a deskew, all but one axis keep their taps along a row.
            if uniform and point and position == positions[axis, point - 1]:
                continue
            slot = axis + 3 - ndim
            stretch = stretches[axis, 0 if uniform else point]
            size = data.shape[slot + 1]
            count = fill_taps(position, stretch, order, size, indices[slot], weights[slot])
            depth = count if slot == 0 else depth
            height = count if slot == 1 else height
            width = count if slot == 2 else width
        for channel in range(len(data)):
            total = 0.0
            for z in range(depth):
                for y in range(height):
                    row = data[channel, np.uintp(indices[0, z]), np.uintp(indices[1, y])]
                    line = 0.0
                    for x in range(width):
                        line += weights[2, x] * row[np.uintp(indices[2, x])]
                    total += weights[0, z] * weights[1, y] * line
            out[channel, point] = total


@borrowing_kernel
def sample_skewed(
    data: NDArray,
    positions: Doubles,
    stretches: Doubles,
    slant: Doubles,
    order: int,
    indices: NDArray,
    weights: Doubles,
    out: NDArray,
) -> None:
    """Do as `sample` for a volume, but move the taps by `slant` from each plane to the next."""
    uniform = stretches.shape[1] == 1
    for point in range(positions.shape[1]):
        own, plane = 0 if uniform else point, positions[0, point]
        depth = fill_taps(plane, stretches[0, own], order, data.shape[1], indices[0], weights[0])
        height = width = 0
        for channel in range(len(data)):
            out[channel, point] = 0.0
        for z in range(depth):
            for axis in (1, 2):
                if z == 0 or slant[axis]:
                    at = positions[axis, point] + slant[axis] * (indices[0, z] - plane)
                    stretch, size = stretches[axis, own], data.shape[axis + 1]
                    count = fill_taps(at, stretch, order, size, indices[axis], weights[axis])
                    height, width = (count, width) if axis == 1 else (height, count)
            for channel in range(len(data)):
                total = 0.0
                for y in range(height):
                    row = data[channel, np.uintp(indices[0, z]), np.uintp(indices[1, y])]
                    for x in range(width):
                        total += weights[1, y] * weights[2, x] * row[np.uintp(indices[2, x])]
                out[channel, point] += weights[0, z] * total


@borrowing_kernel
def sample_plane(
    data: NDArray, positions: Doubles, order: int, starts: NDArray, weights: Doubles, out: NDArray
) -> None:
    """Do as `sample` for (C, Y, X) with no stretch, always by 4 x 4 taps: the commonest case.

    `starts` (2, R) and `weights` (2, 4, R) are scratch space for R points, whose taps are found
    in a loop of their own that vectorises.
    """
    height, width = data.shape[1:]
    for first in range(0, positions.shape[1], starts.shape[1]):
        count = min(starts.shape[1], positions.shape[1] - first)
        for axis in range(2):
            along, size = positions[axis, first:], float(data.shape[axis + 1])
            for at in range(count):
                position = min(max(along[at], -1.0), size)
                floor = np.floor(position + (_SNAP if order else 0.5 + TOLERANCE))
                t = position - floor if order and position - floor > _SNAP else 0.0
                # Catmull-Rom is linear interpolation plus a term that vanishes at both pixels.
                bend = 0.5 * t * (t - 1.0) if order == 3 else 0.0
                starts[axis, at] = floor - 1.0
                weights[axis, 0, at] = bend * (1.0 - t)
                weights[axis, 1, at] = 1.0 - t + bend * (3.0 * t - 2.0)
                weights[axis, 2, at] = t + bend * (1.0 - 3.0 * t)
                weights[axis, 3, at] = bend * t
        for channel in range(len(data)):
            plane, values = data[channel], out[channel, first:]
            for at in range(count):
                top, left, total = int(starts[0, at]), int(starts[1, at]), 0.0
                if 0 <= top < height - 3 and 0 <= left < width - 3:
                    for y in range(4):
                        line = 0.0
                        for x in range(4):
                            line += weights[1, x, at] * plane[np.uintp(top + y), np.uintp(left + x)]
                        total += weights[0, y, at] * line
                else:
                    for y in range(4):
                        row, line = np.uintp(min(max(top + y, 0), height - 1)), 0.0
                        for x in range(4):
                            column = np.uintp(min(max(left + x, 0), width - 1))
                            line += weights[1, x, at] * plane[row, column]
                        total += weights[0, y, at] * line
                values[at] = total
