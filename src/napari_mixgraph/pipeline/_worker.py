"""From the samples that a tile read to its finished pixels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..denoisers import Method, PatchGraph
from ..geometry import Grid, Interpolator, Shape, Window, resolve, shape_of
from ..motion import REACH, Frame
from ..noise import ChannelNoise
from ..runtime import Progress, part_of, run_all, silent, step_of
from ..solvers import Strategy, Tile, solver_for
from ._axes import Axes
from ._conditioning import Conditioner
from ._neighbours import FrameCache, frame_of, with_neighbours
from ._report import Findings, Report
from ._self_check import expected_noise, findings_of
from ._source import Reads, samples
from ._tiling import Piece, Plane, footprint
from .steps import Conditioned

WIDEST_HOLE = {2: 32, 3: 16}
"""A hole wider than this along every axis counts as off the image: filling it would invent it."""
_TIME_SHARE = 0.25
"""The share of a tile's progress that averaging it with its neighbours in time takes."""
_WORTH_SKIPPING = 0.9
"""If more than this share of a tile is needed, skipping the rest costs more than it saves."""
_BYTES_TO_SOLVE = 150
"""Working memory for each sample of a tile. A grey plane takes 90 bytes, and a volume 145."""
_BYTES_A_FRAME = 16
"""Further memory for each sample of each neighbour in time."""


@dataclass(frozen=True, eq=False)
class Worker:
    """All that a tile needs besides its samples. It holds no image, so it can go to a cluster."""

    interpolator: Interpolator
    strategy: Strategy | None
    """None to interpolate only."""
    conditioner: Conditioner
    strength: float
    """The factor on the noise's deviation that the solver is given."""
    input_axes: Axes
    output_axes: Axes
    shape: Shape
    """The whole result's shape."""
    working_dtype: np.dtype
    dtype: np.dtype
    fill: float
    report: Report
    noise_map: bool
    """Whether to give the deviation of the noise in plain interpolation, instead of pixels."""
    _frames: FrameCache = field(default_factory=FrameCache, repr=False)

    def blank(self, shape: Shape) -> NDArray:
        """Return a block of the result that lies off the image."""
        return np.full(shape, _cast(np.array([self.fill]), self.dtype)[0])

    def places(self, piece: Piece) -> list[tuple[Plane, Window]]:
        """Return what a piece reads: its frames, and then its plane's sample of the noise."""
        planes = [self.input_axes.at_frame(piece.plane, time) for time in self._times(piece)]
        sample = [(piece.plane, window) for window in self.conditioner.windows]
        return [(plane, piece.read) for plane in planes] + sample

    def memory(self, piece: Piece) -> int:
        """Return about how many bytes it takes to solve a piece."""
        read, solved = (math.prod(shape_of(part)) for part in (piece.read, piece.solved))
        neighbours = len(self._times(piece)) - 1
        each_channel = _BYTES_TO_SOLVE * max(read, solved) + _BYTES_A_FRAME * neighbours * read
        return self.output_axes.channel_count(self.shape) * each_channel

    def write(
        self, piece: Piece, reads: Reads, out: NDArray, progress: Progress
    ) -> Findings | None:
        """Write a piece into `out`, the block of a `blank` result at ``piece.kept``.

        `reads` is what was read at its `places`. If it was denoised, return its self-check.
        """
        grids = piece.grids or (self.interpolator.grid,)
        wanted = [piece.delivers(grid) for grid in grids]
        if not any(pixels.any() for pixels in wanted):
            return None
        share = _TIME_SHARE if len(self._times(piece)) > 1 else 0
        frame, tile = self.prepare(piece, reads, part_of(progress, 0, share))
        if not frame.present.any():
            return None
        solved = self._on_each_grid(piece, tile, frame, part_of(progress, share, 1))
        found, doubts = None, []
        for channel, (grid, values) in enumerate(zip(grids, solved, strict=True)):
            values = values[:, *piece.inner]
            kept = replace(self.interpolator, grid=grid.crop(piece.kept, piece.read))
            mine = np.zeros(values.shape, bool)
            mine[channel if len(grids) > 1 else slice(None)] = wanted[channel]
            if not frame.present.all():
                mine &= ~self._in_wide_holes(kept.grid, frame.present)
            if self.strategy:
                is_default = isinstance(self.strategy.denoiser, PatchGraph)
                found = findings_of(piece, frame, kept, values, mine, self.strength, is_default)
                doubts += [d for d in found.doubts if d[0] == channel or len(grids) == 1]
            np.copyto(self.output_axes.channels_first(out), _cast(values, self.dtype), where=mine)
        return found and replace(found, doubts=tuple(doubts))

    def prepare(
        self, piece: Piece, reads: Reads, progress: Progress = silent
    ) -> tuple[Conditioned, Tile]:
        """Return a piece's own frame after the steps, and the tile that the solver gets.

        That tile is averaged with its neighbours in time, and its noise is scaled by `strength`.
        """
        axes, times, mosaic = self.input_axes, self._times(piece), self.conditioner.mosaic
        now, parts = axes.frame_of(piece.plane), dict(zip(times, reads, strict=False))
        conditioner = self.conditioner.for_plane(reads[len(times) :], axes)
        grid = (piece.grids or (self.interpolator.grid,))[0].crop(piece.solved, piece.read)

        def conditioned(time: int) -> tuple[Conditioned, Tile]:
            frame = conditioner(*samples(parts[time], axes, self.working_dtype), piece.read)
            return frame, Tile(
                frame.data,
                None if frame.observed.all() else frame.observed,
                grid,
                frame.noise,
                origin=tuple(part.start for part in piece.solved),
                input_origin=tuple(part.start for part in piece.read),
                noise_factor=frame.factor,
            )

        def comparable(time: int) -> Frame:
            def make() -> Frame:
                return frame_of(tile if time == now else conditioned(time)[1], mosaic)

            # With `per_plane`, a neighbour is prepared with the model of the frame that it serves.
            place = axes.at_frame(piece.plane, time), conditioner.model, repr(piece.read)
            return self._frames.get(place, parts[time], make)

        own, tile = conditioned(now)
        if len(times) > 1 and own.present.any():
            # Threads on successive frames then start with different ones, and seldom wait.
            order = [now, *(time for time in reversed(times) if time != now)]
            made = list(run_all(comparable, order, part_of(progress, 0, 0.3)))
            frames = {time - now: made[order.index(time)] for time in times}
            tile = with_neighbours(tile, frames, mosaic, self.strength, part_of(progress, 0.3, 1))
        return own, replace(tile, noise=tuple(noise.scaled(self.strength) for noise in tile.noise))

    def _times(self, piece: Piece) -> range:
        """Return the frames that a piece reads: its own, and its neighbours if they help."""
        axes, now = self.input_axes, self.input_axes.frame_of(piece.plane)
        if axes.time is None or not self.strategy or not noisy_channels(self.conditioner.noise):
            return range(now, now + 1)
        reach = REACH[len(axes.spatial)]
        return range(max(now - reach, 0), min(now + reach + 1, self.shape[axes.time]))

    def _on_each_grid(
        self, piece: Piece, tile: Tile, frame: Conditioned, progress: Progress
    ) -> Iterator[NDArray]:
        """Yield all channels on the tile's grid, or on each channel's own grid in turn."""
        grids = [tile.grid, *(grid.crop(piece.solved, piece.read) for grid in piece.grids[1:])]
        denoised = None
        if len(grids) > 1 and self.strategy and self.strategy.method == Method.SEPARABLE:
            # This method denoises before it interpolates, so the channels can share that work.
            unmoved = resolve(None, tile.grid.input_shape)
            denoised = self._solve(replace(tile, grid=unmoved, origin=tile.input_origin), progress)
        for done, grid in enumerate(grids):
            interpolator = replace(self.interpolator, grid=grid)
            if self.noise_map:
                yield expected_noise(frame, interpolator)
            elif denoised is not None:
                yield frame.restore(interpolator.apply(denoised), interpolator)
            else:
                moved = replace(tile, grid=grid, needed=self._needed(interpolator, frame))
                values = self._solve(moved, step_of(progress, done, len(grids)))
                yield frame.restore(values, interpolator)

    def _needed(self, interpolator: Interpolator, frame: Conditioned) -> NDArray[np.bool_] | None:
        """Return the input that is worth denoising: near the output's footprint, and no padding."""
        if not self.strategy:
            return None
        margin = solver_for(self.strategy).margins(self.strategy, interpolator.grid.ndim)[0]
        needed = footprint(interpolator, margin)
        if frame.held is not None:
            needed &= ~frame.held[: len(frame.noise)].all(axis=0)
        return needed if 0 < needed.mean() < _WORTH_SKIPPING else None

    def _solve(self, tile: Tile, progress: Progress) -> NDArray:
        noisy = noisy_channels(tile.noise)
        # Where everything is padding, there is nothing to denoise.
        if not self.strategy or not noisy or not (tile.observed is None or tile.observed.any()):
            return self._interpolate(tile, progress)
        solve = solver_for(self.strategy).solve
        if len(noisy) == len(tile.data):
            return solve(tile.prefilled(), self.strategy, progress)
        values = self._interpolate(tile, lambda _: progress(0))
        values[noisy] = solve(channels_of(tile, noisy).prefilled(), self.strategy, progress)
        return values

    def _interpolate(self, tile: Tile, progress: Progress) -> NDArray:
        return replace(self.interpolator, grid=tile.grid).apply(tile.prefilled().data, progress)

    def _in_wide_holes(self, grid: Grid, observed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        from scipy import ndimage

        box = (1, *[WIDEST_HOLE[grid.ndim] + 1] * grid.ndim)
        cores = ndimage.minimum_filter(~observed, box, mode="nearest")
        if not cores.any():
            return np.zeros((), bool)
        holes = ndimage.maximum_filter(cores, box, mode="nearest").astype(self.working_dtype)
        return Interpolator(grid, 0).apply(holes) > 0.5


def noisy_channels(noise: Sequence[ChannelNoise]) -> list[int]:
    """Return the channels that go through the solver. The others are only interpolated."""
    return [index for index, channel in enumerate(noise) if not channel.is_silent]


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
