"""Resample an image along a smooth field of displacements. Here a plane is a volume of depth 1.

The values are those of the `Interpolator` in `geometry`, which takes 1.3 to 2.6 times as long on a
plane, and 3.7 times on a volume. Registration spends over a quarter of its time here, so it has
this second sampler, which is fast because neighbouring pixels move by nearly the same step.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..runtime import Doubles, Singles, borrowing_kernel, kernel


def warp(
    image: Singles,
    flow: NDArray,
    spacing: ArrayLike,
    first: ArrayLike = 0.0,
    shape: tuple[int, ...] | None = None,
) -> Singles:
    """Return ``image[x + flow(x)]`` by cubic interpolation, with NaN off the image and by holes.

    `flow` (3, ...) is given on a coarse lattice, whose nodes lie at ``first + spacing * index``
    along each axis. It is linear between them, and constant beyond them. The result has `shape`,
    or else the image's.
    """
    out = np.empty(shape or image.shape, np.float32)
    lattice = np.empty((2, 3))
    lattice[0], lattice[1] = first, spacing
    image, flow = np.ascontiguousarray(image, np.float32), np.ascontiguousarray(flow, np.float32)
    _warp(image, flow, lattice, out)
    return out


def resampled(image: Singles, matrix: NDArray, shape: tuple[int, ...] | None = None) -> Singles:
    """Return each channel of (C, Z, Y, X) at ``matrix @ x`` for a 4 x 4 matrix, as `warp` does."""
    spacing = np.maximum(np.subtract(shape or image.shape[1:], 1), 1)
    corners = np.indices((2, 2, 2)).reshape(3, -1) * spacing[:, None]
    flow = (matrix[:3, :3] @ corners - corners + matrix[:3, 3:]).reshape(3, 2, 2, 2)
    return np.stack([warp(channel, flow, spacing, shape=shape) for channel in image])


@kernel
def _warp(image: Singles, flow: Singles, lattice: Doubles, out: Singles) -> None:
    depth, height, width = out.shape
    nodes = np.empty(flow.shape[3] + 1, np.float32)
    left, share = np.empty(width, np.int32), np.empty(width, np.float32)
    for x in range(width):
        left[x], share[x] = _place(x, lattice[0, 2], lattice[1, 2], flow.shape[3])
    moves = np.empty(width, np.float32)
    steps, taps = np.zeros((3, width), np.int32), np.zeros((3, 4, width), np.float32)
    taps[0, 1] = 1
    for z in range(depth):
        k, near = _place(z, lattice[0, 0], lattice[1, 0], flow.shape[1])
        k1 = min(k + 1, flow.shape[1] - 1)
        for y in range(height):
            j, low = _place(y, lattice[0, 1], lattice[1, 1], flow.shape[2])
            j1 = min(j + 1, flow.shape[2] - 1)
            row = out[z, y]
            for x in range(width):
                row[x] = 0
            for axis in range(0 if max(depth, len(image)) > 1 else 1, 3):
                field = flow[axis]
                for i in range(len(nodes) - 1):
                    front = field[k, j, i] + low * (field[k, j1, i] - field[k, j, i])
                    back = field[k1, j, i] + low * (field[k1, j1, i] - field[k1, j, i])
                    nodes[i] = nodes[i + 1] = front + near * (back - front)
                for x in range(width):
                    at = np.uintp(left[x])
                    moves[x] = nodes[at] + share[x] * (nodes[at + np.uintp(1)] - nodes[at])
                start = z if axis == 0 else y if axis == 1 else 0
                _taps(moves, start, axis // 2, image.shape[axis], steps[axis], taps[axis], row)
            _add_row(image, z, y, steps, taps, row)


@borrowing_kernel
def _place(at: int, first: float, spacing: float, count: int) -> tuple[int, np.float32]:
    """Return the node before a pixel, and the share of the way to the next."""
    position = min(max((at - first) / spacing, 0.0), count - 1.0)
    return int(position), np.float32(position - int(position))


@borrowing_kernel
def _taps(
    moves: Singles, start: int, slope: int, size: int, steps: NDArray, taps: Singles, row: Singles
) -> None:
    """Write each pixel's whole step and Catmull-Rom weights, and NaN where it leaves the image."""
    half, one, end = np.float32(0.5), np.float32(1), np.float32(size - 0.5)
    for x in range(len(moves)):
        position = np.float32(start + slope * x) + moves[x]
        inside = (position >= -half) & (position <= end)
        move = moves[x] if inside else np.float32(0)
        row[x] = row[x] if inside else np.float32(np.nan)
        whole = np.floor(move)
        t = move - whole
        bend = half * t * (t - one)
        steps[x] = np.int32(whole)
        taps[0, x] = bend * (one - t)
        taps[1, x] = one - t + bend * (t + t + t - one - one)
        taps[2, x] = t + bend * (one - t - t - t)
        taps[3, x] = bend * t


@borrowing_kernel
def _add_row(image: Singles, z: int, y: int, steps: NDArray, taps: Singles, row: Singles) -> None:
    """Add the taps of a row, in runs of pixels that take one whole step, so that they vectorise."""
    depth, height, width = image.shape
    start = 0
    while start < len(row):
        if row[start] != row[start]:
            start += 1
            continue
        dz, dy, dx = steps[0, start], steps[1, start], steps[2, start]
        inner = 1 <= start + dx < width - 2
        stop, limit = start + 1, min(len(row), width - 2 - dx) if inner else start + 1
        while stop < limit and (steps[0, stop] == dz) & (steps[1, stop] == dy) & (
            steps[2, stop] == dx
        ):
            stop += 1
        # At the ends of a row, a run is one pixel whose taps are moved onto the image.
        x0, x1 = np.uintp(_clip(start + dx - 1, width)), np.uintp(_clip(start + dx, width))
        x2, x3 = np.uintp(_clip(start + dx + 1, width)), np.uintp(_clip(start + dx + 2, width))
        for k in range(0 if depth > 1 else 1, 4 if depth > 1 else 2):
            plane = image[_clip(z + dz + k - 1, depth)]
            a, b = plane[_clip(y + dy - 1, height)], plane[_clip(y + dy, height)]
            c, d = plane[_clip(y + dy + 1, height)], plane[_clip(y + dy + 2, height)]
            for offset in range(stop - start):
                i = np.uintp(offset)
                x = np.uintp(start) + i
                p, q, r, s = taps[1, 0, x], taps[1, 1, x], taps[1, 2, x], taps[1, 3, x]
                total = taps[2, 0, x] * _dot(p, q, r, s, a, b, c, d, x0 + i)
                total += taps[2, 1, x] * _dot(p, q, r, s, a, b, c, d, x1 + i)
                total += taps[2, 2, x] * _dot(p, q, r, s, a, b, c, d, x2 + i)
                total += taps[2, 3, x] * _dot(p, q, r, s, a, b, c, d, x3 + i)
                row[x] += taps[0, k, x] * total
        start = stop


@borrowing_kernel
def _dot(
    p: float, q: float, r: float, s: float, a: Singles, b: Singles, c: Singles, d: Singles, at: Any
) -> float:
    return p * a[at] + q * b[at] + r * c[at] + s * d[at]


@borrowing_kernel
def _clip(index: int, size: int) -> int:
    return min(max(index, 0), size - 1)
