"""From the samples that a tile read to its finished pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..geometry import Demosaic, Grid, Interpolator
from ..noise import ChannelNoise
from ..runtime import Progress
from ..solvers import Strategy, Tile, solver_for
from ._axes import Axes
from ._source import samples, spread_mosaic
from ._tiling import Piece

WIDEST_HOLE = {2: 32, 3: 16}
"""A hole wider than this along every axis counts as off the image: filling it would invent it."""


@dataclass(frozen=True, eq=False)
class Worker:
    """All that a tile needs besides its samples. It holds no image, so it can go to a cluster."""

    interpolator: Interpolator
    strategy: Strategy | None
    """None to interpolate only."""
    noise: tuple[ChannelNoise, ...]
    """For each channel that is denoised. Those after them are only interpolated."""
    mosaic: Demosaic | None
    input_axes: Axes
    output_axes: Axes
    working_dtype: np.dtype
    dtype: np.dtype
    fill: float

    def blank(self, shape: Sequence[int]) -> NDArray:
        """Return a block of the result that lies off the image."""
        return np.full(shape, _cast(np.array([self.fill]), self.dtype)[0])

    def write(self, piece: Piece, parts: list[NDArray], out: NDArray, progress: Progress) -> None:
        """Write a piece into `out`, the block of a `blank` result at ``piece.kept``."""
        wanted = piece.delivers(self._grid(piece))
        if not wanted.any():
            return
        data, observed = samples(parts, self.input_axes, self.working_dtype)
        if observed is not None:
            if not observed.any():
                return
            wanted = wanted & ~self._in_wide_holes(piece, observed)
        values = self._solve(self.tile(piece, data, observed), progress)
        inner = values[(slice(None), *piece.inner)]
        np.copyto(self.output_axes.channels_first(out), _cast(inner, self.dtype), where=wanted)

    def tile(self, piece: Piece, data: NDArray, observed: NDArray[np.bool_] | None) -> Tile:
        """Return the solver's view of a piece, with every channel."""
        if self.mosaic:
            data, observed = spread_mosaic(self.mosaic, data, observed, piece.read)
        return Tile(
            data,
            observed,
            self._grid(piece).crop(piece.solved, piece.read),
            self.noise,
            origin=tuple(part.start for part in piece.solved),
            input_origin=tuple(part.start for part in piece.read),
        )

    def _grid(self, piece: Piece) -> Grid:
        return piece.grid or self.interpolator.grid

    def _solve(self, tile: Tile, progress: Progress) -> NDArray:
        noisy = [channel for channel, noise in enumerate(self.noise) if not noise.is_silent]
        if not self.strategy or not noisy:
            return self._interpolate(tile, progress)
        solve = solver_for(self.strategy).solve
        if len(noisy) == len(tile.data):
            return solve(tile.prefilled(), self.strategy, progress)
        values = self._interpolate(tile, lambda _: progress(0))
        values[noisy] = solve(channels_of(tile, noisy).prefilled(), self.strategy, progress)
        return values

    def _interpolate(self, tile: Tile, progress: Progress) -> NDArray:
        return replace(self.interpolator, grid=tile.grid).apply(tile.prefilled().data, progress)

    def _in_wide_holes(self, piece: Piece, observed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        from scipy import ndimage

        grid = self._grid(piece).crop(piece.kept, piece.read)
        box = (1, *[WIDEST_HOLE[grid.ndim] + 1] * grid.ndim)
        cores = ndimage.minimum_filter(~observed, box, mode="nearest")
        if not cores.any():
            return np.zeros((), bool)
        holes = ndimage.maximum_filter(cores, box, mode="nearest").astype(self.working_dtype)
        return Interpolator(grid, 0).apply(holes) > 0.5


def channels_of(tile: Tile, channels: list[int]) -> Tile:
    """Return a tile with only these channels."""
    observed = None if tile.observed is None else tile.observed[channels]
    return replace(
        tile,
        data=tile.data[channels],
        observed=None if observed is None or observed.all() else observed,
        noise=tuple(tile.noise[channel] for channel in channels),
        noise_factor=None if tile.noise_factor is None else tile.noise_factor[channels],
    )


def _cast(values: NDArray, dtype: np.dtype) -> NDArray:
    """Return `values` as `dtype`, rounded and clipped, never wrapped."""
    if values.dtype == dtype:
        return values
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f":
        most = min(np.finfo(dtype).max, np.finfo(values.dtype).max)
        return np.where(np.isinf(values), values, values.clip(-most, most)).astype(dtype)
    limits = np.iinfo(dtype)
    # The greatest 64-bit integer rounds up as a float, and that would wrap.
    top = float(limits.max) if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.rint(values, dtype=np.float64).clip(limits.min, top).astype(dtype)
