"""From the samples that a tile read to its finished pixels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..denoisers import Method, PatchGraph
from ..geometry import Grid, Interpolator, resolve
from ..motion import REACH, Frame
from ..noise import ChannelNoise
from ..runtime import Progress, part_of, run_all, silent, step_of
from ..solvers import Strategy, Tile, solver_for
from ._axes import Axes
from ._conditioning import Conditioner
from ._neighbours import FrameCache, frame_of, with_neighbours
from ._noise_sample import Sample
from ._report import Report
from ._self_check import expected_noise, findings_of
from ._source import samples
from ._tiling import Piece, Plane, footprint
from .steps import Conditioned

WIDEST_HOLE = {2: 32, 3: 16}
"""A hole wider than this along every axis counts as off the image: filling it would invent it."""
_TIME_SHARE = 0.25
"""The share of a tile's progress that averaging it with its neighbours in time takes."""
_WORTH_SKIPPING = 0.9
"""Where more of a tile than this is needed, the solver is spared the bookkeeping."""

Reads = Mapping[Plane, list[NDArray]]
"""What `Source.read` gave for a piece: of its own plane first, then of its neighbours in time."""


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
    working_dtype: np.dtype
    dtype: np.dtype
    fill: float
    report: Report
    expects: bool = False
    """Whether to give the deviation of the noise in plain interpolation, instead of pixels."""
    _frames: FrameCache = field(default_factory=FrameCache, repr=False)

    def blank(self, shape: Sequence[int]) -> NDArray:
        """Return a block of the result that lies off the image."""
        return np.full(shape, _cast(np.array([self.fill]), self.dtype)[0])

    def write(
        self, piece: Piece, reads: Reads, out: NDArray, progress: Progress, sample: Sample = ()
    ) -> None:
        """Write a piece into `out`, the block of a `blank` result at ``piece.kept``."""
        grids = piece.channel_grids or (self._grid(piece),)
        wanted = np.stack([piece.delivers(grid) for grid in grids])
        if not wanted.any():
            return
        own = next(iter(reads))
        conditioner = self.conditioner.for_plane(sample, self.input_axes)
        frame = self.frame(piece, reads[own], conditioner)
        if not frame.present.any():
            return
        tile, share = self.tile(piece, frame), _TIME_SHARE if len(reads) > 1 else 0
        if not self.expects:
            tile = self.for_solver(tile, piece, reads, conditioner, part_of(progress, 0, share))
        solved = self._on_each_grid(piece, tile, frame, part_of(progress, share, 1))
        found, doubts = None, []
        for channel, (grid, values) in enumerate(zip(grids, solved, strict=True)):
            values = values[:, *piece.inner]
            kept = replace(self.interpolator, grid=grid.crop(piece.kept, piece.read))
            mine = np.broadcast_to(wanted[channel], values.shape)
            if not frame.present.all():
                mine = mine & ~self._in_wide_holes(kept.grid, frame.present)
            if piece.channel_grids:
                mine = mine & (np.ix_(*map(range, values.shape))[0] == channel)
            if self.strategy and not self.expects:
                is_default = isinstance(self.strategy.denoiser, PatchGraph)
                found = findings_of(piece, frame, kept, values, mine, self.strength, is_default)
                doubts += [d for d in found.doubts if d[0] == channel or len(grids) == 1]
            np.copyto(self.output_axes.channels_first(out), _cast(values, self.dtype), where=mine)
        if found:
            key = own, repr((piece.kept, piece.owned))
            self.report.add(key, replace(found, doubts=tuple(doubts)))

    def frame(self, piece: Piece, parts: list[NDArray], conditioner: Conditioner) -> Conditioned:
        """Return one frame's samples of a piece, made ready for a solver."""
        return conditioner(*samples(parts, self.input_axes, self.working_dtype), piece.read)

    def tile(self, piece: Piece, frame: Conditioned) -> Tile:
        """Return a frame as a tile, with every channel."""
        return Tile(
            frame.data,
            None if frame.observed.all() else frame.observed,
            self._grid(piece).crop(piece.solved, piece.read),
            frame.noise,
            origin=tuple(part.start for part in piece.solved),
            input_origin=tuple(part.start for part in piece.read),
            noise_factor=frame.factor,
        )

    def for_solver(
        self,
        tile: Tile,
        piece: Piece,
        reads: Reads,
        conditioner: Conditioner,
        progress: Progress = silent,
    ) -> Tile:
        """Return a tile averaged with its neighbours in time, and with `strength` applied."""
        own, axes = next(iter(reads)), self.input_axes

        def frame(plane: Plane) -> Frame:
            def make() -> Frame:
                if plane == own:
                    return frame_of(tile, self.conditioner.mosaic)
                neighbour = self.frame(piece, reads[plane], conditioner)
                return frame_of(self.tile(piece, neighbour), self.conditioner.mosaic)

            # With `per_plane`, a neighbour is prepared with the model of the frame that it serves.
            place = plane, conditioner.model, *((part.start, part.stop) for part in piece.read)
            return self._frames.get(place, reads[plane], make)

        if len(reads) > 1:
            # Threads on successive frames then start with different ones, and seldom wait.
            planes = [own, *sorted(set(reads) - {own}, reverse=True)]
            distances = [axes.frame_of(plane) - axes.frame_of(own) for plane in planes]
            made = list(run_all(frame, planes, part_of(progress, 0, 0.3)))
            frames = dict(sorted(zip(distances, made, strict=True)))
            tile = with_neighbours(
                tile, frames, self.conditioner.mosaic, self.strength, part_of(progress, 0.3, 1)
            )
        assumed = tuple(noise.scaled(self.strength) for noise in tile.noise)
        return replace(tile, noise=assumed)

    def planes_read(self, plane: Plane, shape: Sequence[int]) -> list[Plane]:
        """Return a plane of an image of this shape, then its neighbours in time if they help."""
        axes = self.input_axes
        if axes.time is None or self.expects or not noisy_channels(self.conditioner.noise):
            return [plane]
        now, reach = axes.frame_of(plane), REACH[len(axes.spatial)]
        times = range(max(now - reach, 0), min(now + reach + 1, shape[axes.time]))
        return [plane, *(axes.at_frame(plane, time) for time in times if time != now)]

    def _grid(self, piece: Piece) -> Grid:
        return piece.grid or self.interpolator.grid

    def _on_each_grid(
        self, piece: Piece, tile: Tile, frame: Conditioned, progress: Progress
    ) -> Iterator[NDArray]:
        """Yield all channels on the piece's grid, or on each channel's own grid in turn."""
        grids = [grid.crop(piece.solved, piece.read) for grid in piece.channel_grids]
        denoised = None
        if (
            grids
            and self.strategy
            and self.strategy.method == Method.SEPARABLE
            and not self.expects
        ):
            # This method denoises before it interpolates, so the channels can share that work.
            unmoved = replace(
                tile, grid=resolve(None, tile.data.shape[1:]), origin=tile.input_origin
            )
            denoised = self._solve(unmoved, progress)
        for done, grid in enumerate(grids or [tile.grid]):
            interpolator, moved = replace(self.interpolator, grid=grid), replace(tile, grid=grid)
            if self.expects:
                yield expected_noise(frame, interpolator)
            elif denoised is not None:
                yield frame.restore(interpolator.apply(denoised), interpolator)
            else:
                moved = replace(moved, needed=self._needed(moved, frame))
                values = self._solve(moved, step_of(progress, done, len(grids) or 1))
                yield frame.restore(values, interpolator)

    def _needed(self, tile: Tile, frame: Conditioned) -> NDArray[np.bool_] | None:
        """Return the input that is worth denoising: near the output's footprint, and no padding."""
        if not self.strategy:
            return None
        margin = solver_for(self.strategy).margins(self.strategy, tile.grid.ndim)[0]
        needed = footprint(replace(self.interpolator, grid=tile.grid), margin)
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
