"""Compiled interpolation. Taps past the edge of the data take the nearest pixel."""

import numpy as np
from numpy.typing import NDArray

from .._runtime.jit import kernel
from ._grid import ROUNDING, Doubles


@kernel
def fill_taps(
    position: float, stretch: float, order: int, size: int, indices: NDArray, weights: Doubles
) -> int:
    """Write the taps of one position along one axis, and return how many there are."""
    reach = 0.5 * (order + 1) * stretch
    position = min(max(position, -reach), size - 1 + reach)
    if stretch == 1.0:
        nearest = np.floor(position + 0.5 + ROUNDING)
        if order == 0 or abs(position - nearest) < 1e-3 * ROUNDING:
            indices[0], weights[0] = min(max(int(nearest), 0), size - 1), 1.0
            return 1
    shifted = position + (ROUNDING if order == 0 else 0.0)
    first = int(np.floor(shifted - reach)) + 1
    count = min(int(np.floor(shifted + reach)) + 1 - first, len(weights))
    total = 0.0
    for tap in range(count):
        gap = abs(first + tap - position) / stretch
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
    for tap in range(count):
        weights[tap] /= total
    return count


@kernel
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


@kernel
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

    `stretches` is (ndim, N), or (ndim, 1) for all. `indices` and `weights` are (3, T) of room.
    """
    planes, rows, columns = indices[0], indices[1], indices[2]
    by_plane, by_row, by_column = weights[0], weights[1], weights[2]
    depth, planes[0], by_plane[0] = 1, 0, 1.0
    _, size_z, size_y, size_x = data.shape
    for point in range(positions.shape[1]):
        at = min(point, stretches.shape[1] - 1)
        if len(positions) == 3:
            depth = fill_taps(
                positions[0, point], stretches[0, at], order, size_z, planes, by_plane
            )
        height = fill_taps(positions[-2, point], stretches[-2, at], order, size_y, rows, by_row)
        width = fill_taps(
            positions[-1, point], stretches[-1, at], order, size_x, columns, by_column
        )
        for channel in range(len(data)):
            total = 0.0
            for z in range(depth):
                for y in range(height):
                    line = 0.0
                    for x in range(width):
                        line += by_column[x] * data[channel, planes[z], rows[y], columns[x]]
                    total += by_plane[z] * by_row[y] * line
            out[channel, point] = total


@kernel
def _cubic(position: float, size: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return the four Catmull-Rom taps of a position: what `fill_taps` gives at a stretch of 1."""
    position = min(max(position, -1.0), float(size))
    floor = np.floor(position + 1e-3 * ROUNDING)
    t = position - floor
    t = t if t > 1e-3 * ROUNDING else 0.0
    at, last = int(floor), size - 1
    indices = (max(at - 1, 0), min(max(at, 0), last), min(at + 1, last), min(at + 2, last))
    return indices, (
        t * (t * (1.0 - 0.5 * t) - 0.5),
        1.0 + t * t * (1.5 * t - 2.5),
        t * (0.5 + t * (2.0 - 1.5 * t)),
        0.5 * t * t * (t - 1.0),
    )


@kernel
def sample_cubic(data: NDArray, positions: Doubles, out: NDArray) -> None:
    """Do as `sample` for (C, Y, X) at order 3 with no stretch, with every tap in a register."""
    for point in range(positions.shape[1]):
        rows, by_row = _cubic(positions[0, point], data.shape[1])
        (x0, x1, x2, x3), (w0, w1, w2, w3) = _cubic(positions[1, point], data.shape[2])
        for c in range(len(data)):
            total = 0.0
            for tap in range(4):
                y = np.uintp(rows[tap])
                total += by_row[tap] * (
                    w0 * data[c, y, np.uintp(x0)]
                    + w1 * data[c, y, np.uintp(x1)]
                    + w2 * data[c, y, np.uintp(x2)]
                    + w3 * data[c, y, np.uintp(x3)]
                )
            out[c, point] = total
