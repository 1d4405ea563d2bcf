"""The memory layout in which one kernel serves planes, volumes and channels."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ...runtime import LANES, Singles, borrowing_kernel, by_rows

Addresses = NDArray[np.int64]

BORDER = 24
"""Zeros around each plane: the farthest that a search reaches from its reference patch."""


class Canvas:
    """Images of one shape as flat float32 arrays, with axes (plane, row, channel, column).

    A patch is then the address of its corner plus a table of offsets, and all the patches in a
    band of rows lie in one stretch of memory.
    """

    def __init__(self, channels: int, shape: Sequence[int]) -> None:
        self.channels, self.shape = channels, tuple(shape)
        planes, rows, columns = (1, *shape)[-3:]
        self.channel_step = columns + BORDER + LANES
        self.row_step = channels * self.channel_step
        self.plane_step = (rows + 2 * BORDER + 1) * self.row_step
        self.size = planes * self.plane_step
        self.steps = np.array([self.plane_step, self.row_step, 1])[-len(shape) :]
        self._first = BORDER * self.row_step + BORDER
        self._strides = [4 * int(step) for step in (self.channel_step, *self.steps)]

    @staticmethod
    @lru_cache(maxsize=64)
    def of(shape: tuple[int, ...]) -> "Canvas":
        """Return the canvas for a shape, channels first. Its cached tables then serve again."""
        return Canvas(shape[0], shape[1:])

    def view(self, flat: Singles) -> Singles:
        """Return the image in `flat`, channels first, sharing its memory."""
        shape = (self.channels, *self.shape)
        return np.ndarray(shape, np.float32, flat, 4 * self._first, self._strides)

    def draw(self, image: NDArray) -> Singles:
        """Return `image`, channels first, as a flat array."""
        flat = np.zeros(self.size, np.float32)
        pixels = np.ascontiguousarray(image, np.float32).reshape(-1, self.shape[-1])
        # A mask has no channels, and is drawn as the first.
        assert len(pixels) <= len(self._rows)
        by_rows(_draw, len(pixels), self.shape[-1] // 2, flat, pixels, self._rows)
        return flat

    def quotient(self, sums: Singles, weights: Singles, fallback: Singles) -> Singles:
        """Return the image of one flat array over another, or `fallback` where that is zero."""
        assert sums.shape == weights.shape == (self.size,)
        out = np.empty((self.channels, *self.shape), np.float32)
        lines = [image.reshape(len(self._rows), self.shape[-1]) for image in (out, fallback)]
        by_rows(_divide, *lines[0].shape, *lines, sums, weights, self._rows)
        return out

    @cached_property
    def _rows(self) -> Addresses:
        """Where each row of an image starts, in C order."""
        return self._first + self.offsets((*self.shape[:-1], 1), range(self.channels))

    def address(self, points: NDArray[np.integer]) -> Addresses:
        """Return the first channel's addresses of (..., ndim) indices."""
        return points @ self.steps + self._first

    def points(self, addresses: Addresses) -> NDArray[np.int64]:
        """Undo `address`."""
        planes, rest = np.divmod(addresses - self._first, self.plane_step)
        return np.stack([planes, *np.divmod(rest, self.row_step)][-len(self.shape) :], axis=-1)

    def offsets(self, patch: Sequence[int], channels: Sequence[int]) -> Addresses:
        """Return the offsets of a patch's pixels from its corner, in C order, channels first."""
        within = self.steps @ np.indices(patch).reshape(len(patch), math.prod(patch))
        return np.add.outer(np.multiply(channels, self.channel_step), within).ravel()


@borrowing_kernel
def _draw(start: int, stop: int, flat: Singles, lines: Singles, rows: Addresses) -> None:
    for row in range(start, stop):
        line, target = lines[row], flat[rows[row] :]
        for x in range(len(line)):
            target[x] = line[x]


@borrowing_kernel
def _divide(
    start: int,
    stop: int,
    out: Singles,
    fallback: Singles,
    sums: Singles,
    weights: Singles,
    rows: Addresses,
) -> None:
    for row in range(start, stop):
        line, other, above, below = out[row], fallback[row], sums[rows[row] :], weights[rows[row] :]
        for x in range(len(line)):
            mean, kept = above[x] / below[x], other[x]
            line[x] = mean if below[x] > 0 else kept
