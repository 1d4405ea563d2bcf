"""The interpolator Θ, as a fast operator, as taps and as a dense matrix."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..runtime import Doubles, Progress, run_all, silent
from ._grid import TOLERANCE, Grid, Skew, Window, corners_of, points_of, shape_of, split, whole
from ._sampling import list_taps, sample, sample_plane, sample_skewed
from ._stretch import stretch_of

ORDERS = (0, 1, 3)

_BLOCK = 1 << 16
"""Output pixels in a job. More would not fit the cache, and fewer would add Python's overhead."""
_LEAST_BLOCK = 1 << 12
"""Under a shrink, jobs are smaller, down to this, so that there are enough to share out."""
_RUN = 264
"""Pixels whose taps are held at once. A power of two would make them collide in the cache."""
_WIDEST_WARP = 32.0
"""The most that a warp widens the kernel. Near a horizon, its cost would otherwise be unbounded."""


@dataclass(frozen=True)
class Interpolator:
    """Θ: a separable kernel at each position of `grid`, whose weights sum to 1.

    Order 0 is the nearest pixel, 1 is linear and 3 is Catmull-Rom. With `antialias`, the kernel
    is stretched along the input axes where the grid shrinks the image. The edge is extended, so
    every output pixel has a value; `inside` says which lie on the image.

    In a skewed stack, the taps in each plane are centred on that plane's point nearest to the
    position. That equals shearing the stack first, with no second interpolation.
    """

    grid: Grid
    order: int
    antialias: bool = True

    def apply(self, data: NDArray, progress: Progress = silent) -> NDArray:
        """Return Θ applied to each channel of finite float32 or float64 data (C, *input_shape)."""
        grid = self.grid
        if data.shape[1:] != grid.input_shape:
            raise ValueError(f"Expected channels of shape {grid.input_shape}, not {data.shape}.")
        if grid.is_identity:
            return data.copy()
        skew = self._skew
        axes = np.roll(np.arange(grid.ndim), -skew.axis if skew else 0)
        # One layout and writability, so that each kernel is compiled once for a dtype.
        data = np.require(data.transpose(0, *axes + 1), requirements=["C", "W"])
        out = np.empty((len(data), *grid.output_shape), data.dtype)

        def work(window: Window) -> None:
            positions, stretches = self._points(window)
            values = np.empty((len(data), positions.shape[1]), data.dtype)
            if grid.ndim == 2 and stretches.max() == 1:
                # The commonest case has a kernel of its own, which takes a fifth of the time.
                starts, weights = np.empty((2, _RUN), np.int32), np.empty((2, 4, _RUN))
                sample_plane(data, positions, self.order, starts, weights, values)
            elif skew:
                points = positions[axes], stretches[axes], skew.slant[axes]
                sample_skewed(data, *points, self.order, *self._room(3, stretches), values)
            else:
                volume = data if grid.ndim == 3 else data[:, None]
                room = self._room(3, stretches)
                sample(volume, positions, stretches, self.order, *room, values)
            out[(slice(None), *window)] = values.reshape(-1, *shape_of(window))

        for _ in run_all(work, self._blocks(whole(grid.output_shape)), progress):
            pass
        return out

    def thinned(self, steps: tuple[int, ...]) -> "Interpolator | None":
        """Return Θ for output pixels that are `steps` apart, or None for a warp or a shrink."""
        grid = self.grid
        if grid.matrix is None or not grid.is_affine or self._uniform_stretch.max() > 1:
            return None
        shape = tuple(-(-n // step) for n, step in zip(grid.output_shape, steps, strict=True))
        thin = replace(grid, output_shape=shape, matrix=grid.matrix * [*steps, 1], interior=())
        return Interpolator(thin, self.order, antialias=False)

    def inside(self) -> NDArray[np.bool_]:
        """Return which output pixels lie on the image."""
        grid, everything = self.grid, whole(self.grid.output_shape)
        if grid.is_affine:
            return grid.inside(everything)
        inside = np.empty(grid.output_shape, bool)
        for window in self._blocks(everything):
            inside[window] = grid.inside(window)
        return inside

    def source_window(self, output_window: Window) -> Window | None:
        """Return the input that a window of the output needs, or None if it misses the image."""
        grid = self.grid
        corners = corners_of(output_window)
        ends = grid.locate(corners)
        if grid.is_affine:
            return None if self._misses(ends) else self._span(ends, self._uniform_stretch)
        if grid.matrix is not None and grid.contains(ends).all():
            # The length of a Jacobian's row is a convex function divided by the depth. The corners
            # hold the function's greatest value and the least depth, and so give a bound.
            depths = grid.matrix[-1, :-1] @ corners + grid.matrix[-1, -1]
            rows = np.linalg.norm(self._unskewed(grid.jacobians(corners)), axis=1)
            rows *= depths / depths.min()
            return self._span(ends, rows.clip(1, _WIDEST_WARP))
        extremes = []
        for window in self._blocks(output_window):
            positions, stretches = self._points(window)
            inside = grid.contains(positions)
            if inside.any():
                positions = positions[:, inside]
                extremes += [(end(positions, 1), stretches.max(1)) for end in (np.min, np.max)]
        return self._span(*np.transpose(extremes, (1, 2, 0))) if extremes else None

    def taps(self, output_window: Window) -> tuple[NDArray[np.intp], Doubles]:
        """Return input indices and weights, each (N, P, ndim, T), for the N pixels of a window.

        A pixel's row of Θ is a sum of P outer products of weights along the axes. P is 1, but in
        a skewed stack each plane has its own. An index may repeat, at the edge or with no weight.
        """
        positions, stretches = self._points(output_window)
        stretches = np.broadcast_to(stretches, positions.shape).copy()
        indices, weights = self._list_taps(positions, stretches)
        if not (skew := self._skew):
            return indices[:, None], weights[:, None]
        planes, shares = indices[:, skew.axis], weights[:, skew.axis]
        moves = np.multiply.outer(skew.normal, planes - positions[skew.axis, :, None])
        moved = (positions[..., None] + moves).reshape(len(positions), -1)
        indices, weights = self._list_taps(moved, stretches.repeat(planes.shape[1], axis=1))
        shape = (*planes.shape, *indices.shape[1:])
        indices, weights = indices.reshape(shape), weights.reshape(shape)
        indices[:, :, skew.axis], weights[:, :, skew.axis] = planes[..., None], 0
        weights[:, :, skew.axis, 0] = shares
        return indices, weights

    def matrix(self, output_window: Window) -> tuple[Doubles, Window]:
        """Return a window's dense Θ (N, M), and the input window of its columns, row-major."""
        indices, weights = self.taps(output_window)
        first, last = indices.min(axis=(0, 1, 3)).tolist(), indices.max(axis=(0, 1, 3)).tolist()
        pixels, terms = np.ogrid[: len(indices), : indices.shape[1]]
        factors = []
        for axis in range(self.grid.ndim):
            factors.append(np.zeros((*indices.shape[:2], last[axis] - first[axis] + 1)))
            places = pixels[..., None], terms[..., None], indices[:, :, axis] - first[axis]
            np.add.at(factors[-1], places, weights[:, :, axis])
        dense = np.einsum("npy,npx->nyx" if len(factors) == 2 else "npz,npy,npx->nzyx", *factors)
        source = tuple(slice(a, b + 1) for a, b in zip(first, last, strict=True))
        return dense.reshape(len(indices), -1), source

    def _list_taps(
        self, positions: Doubles, stretches: Doubles
    ) -> tuple[NDArray[np.intp], Doubles]:
        """Return the indices and weights (N, ndim, T) of a separable kernel at each position."""
        indices, weights = self._room(positions.size, stretches)
        shape = (*positions.shape, -1)
        indices, weights = indices.reshape(shape), weights.reshape(shape)
        for axis, size in enumerate(self.grid.input_shape):
            list_taps(
                positions[axis], stretches[axis], self.order, size, indices[axis], weights[axis]
            )
        return indices.swapaxes(0, 1).copy(), weights.swapaxes(0, 1).copy()

    @property
    def reach(self) -> float:
        """The farthest that a tap lies from its position on an affine grid, in input pixels."""
        return float(self._reaches(self._uniform_stretch).max())

    @cached_property
    def _skew(self) -> Skew | None:
        """The grid's skew, unless each output plane lies on an input plane, and needs no other."""
        skew, matrix = self.grid.skew, self.grid.matrix
        if skew and matrix is not None and self.grid.is_affine:
            steps, start = matrix[skew.axis, :-1], matrix[skew.axis, -1]
            if abs(steps).max() == abs(steps).sum() == 1 and start % 1 == 0:
                return None
        return skew

    def _unskewed(self, jacobians: Doubles) -> Doubles:
        """Return Jacobians (ndim, ndim, ...) as they would be had the stack been sheared first."""
        if not self._skew:
            return jacobians
        return jacobians - np.multiply.outer(self._skew.slant, jacobians[self._skew.axis])

    def _reaches(self, stretches: Doubles) -> Doubles:
        """Return the farthest that a tap lies from its position along each input axis."""
        reaches = 0.5 * (self.order + 1) * stretches.max(axis=1)
        return reaches + abs(self._skew.slant) * reaches[self._skew.axis] if self._skew else reaches

    @cached_property
    def _uniform_stretch(self) -> Doubles:
        """The stretch of an affine grid, (ndim, 1)."""
        grid = self.grid
        if not self.antialias:
            return np.ones((grid.ndim, 1))
        stretch = stretch_of(self._unskewed(grid.jacobian(np.zeros(grid.ndim))))
        return np.minimum(stretch, shape_of(grid.source))[:, None].copy()

    def _points(self, window: Window) -> tuple[Doubles, Doubles]:
        """Return the positions (ndim, N) of a window and their stretches, (ndim, N or 1)."""
        grid = self.grid
        positions = np.require(grid.coordinates(window), requirements=["C", "W"]).reshape(
            grid.ndim, -1
        )
        if grid.is_affine or not self.antialias:
            return positions, self._uniform_stretch
        inside = grid.contains(positions)
        jacobians = grid.jacobians(points_of(window)).reshape(grid.ndim, grid.ndim, -1)
        stretches = stretch_of(self._unskewed(np.where(inside, jacobians, 0.0)))
        return positions, np.ascontiguousarray(np.minimum(stretches, _WIDEST_WARP))

    def _room(self, count: int, stretches: Doubles) -> tuple[NDArray[np.intp], Doubles]:
        """Return arrays for the indices and weights of `count` kernels."""
        width = math.ceil((self.order + 1) * stretches.max())
        return np.empty((count, width), np.intp), np.empty((count, width))

    def _blocks(self, window: Window) -> list[Window]:
        room = _BLOCK
        if self.grid.is_affine:
            room = max(int(room / self._uniform_stretch.prod()), _LEAST_BLOCK)
        sizes: list[int] = []
        for size in reversed(shape_of(window)):
            sizes.insert(0, max(min(size, room // math.prod(sizes)), 1))
        return split(window, sizes)

    def _misses(self, positions: Doubles) -> bool:
        return any(
            along.max() < part.start - 0.5 - TOLERANCE or along.min() > part.stop - 0.5 + TOLERANCE
            for along, part in zip(positions, self.grid.source, strict=True)
        )

    def _span(self, positions: Doubles, stretches: Doubles) -> Window:
        """Return the input window that holds every tap of these positions."""
        reach = self._reaches(stretches) + 2 * TOLERANCE
        last = np.array(self.grid.input_shape) - 1
        starts = np.clip(np.ceil(positions.min(axis=1) - reach), 0, last).tolist()
        stops = np.clip(np.floor(positions.max(axis=1) + reach), 0, last).tolist()
        return tuple(slice(int(a), int(b) + 1) for a, b in zip(starts, stops, strict=True))
