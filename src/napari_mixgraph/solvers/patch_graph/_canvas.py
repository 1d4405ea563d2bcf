"""The memory layout in which one kernel serves planes, volumes and channels."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...runtime import LANES, Singles, by_rows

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
        view = self.view(flat)
        image = image if image.ndim == view.ndim else image[None]

        def copy(start: int, stop: int) -> None:
            view[:, start:stop] = image[:, start:stop]

        by_rows(copy, self.shape[0], view[:, 0].size // 2)
        return flat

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
