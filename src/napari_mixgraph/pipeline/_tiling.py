"""How a result is cut into tiles, and what each tile reads."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..geometry import Grid, Interpolator, Window, grow, relative, shape_of, split, whole
from ..solvers import ALIGN
from ._axes import Axes

TILE_PIXELS = {2: 1 << 20, 3: 1 << 21}
"""Output pixels in a tile. Larger tiles spend less on their margins, and need more memory."""
_INPUT_SHARE = 2.5
"""How much more a tile may read than it writes: enough for any rotation of a plane."""
_FREE_CHANNELS = 4
"""With more channels than this, tiles shrink to keep their memory."""
_DRIFT_STEP = ALIGN
"""Under drift, windows end on multiples of this, so that successive frames can share them."""
_PROBES = 9
"""Points an axis at which a warp's shrink is measured."""
_TYPICAL_SHRINK = 0.9
"""The quantile of those that sizes the tiles. Beside a horizon the greatest has no bound, and would
make every tile one pixel; a lower one lets more tiles read beyond their budget."""
_INPUT_TILE_GAIN = 2
"""How much larger a tile that is cut from the input may be. It then needs no more memory than the
box round a rotated output tile."""
_BYTES_TO_SOLVE = 150
"""Working memory for each sample of a tile. A grey plane takes 90 bytes, and a volume 145."""
_BYTES_A_FRAME = 16
"""Further memory for each sample of each neighbour in time."""

Plane = tuple[int, ...]
"""An index along each batch axis."""


@dataclass(frozen=True)
class Piece:
    """One tile's windows, in the indices of the whole output and the whole input."""

    kept: Window
    """The output that it delivers."""
    solved: Window
    """The output that it computes: `kept` and a margin."""
    read: Window
    owned: Window | None = None
    """If given, it delivers only those pixels of `kept` that lie on this part of the input."""
    grid: Grid | None = None
    """The whole frame's grid, where each frame has its own."""
    channel_grids: tuple[Grid, ...] = ()
    """The whole frame's grid for each channel, where they differ."""

    def delivers(self, grid: Grid) -> NDArray[np.bool_]:
        """Return which pixels of `kept` are this piece's to write."""
        mine = grid.inside(self.kept)
        if self.owned is None:
            return mine
        # From the whole grid's positions, so that neighbours round alike and leave no gap.
        positions = grid.coordinates(self.kept)
        for along, part, size in zip(positions, self.owned, grid.input_shape, strict=True):
            if part.start > 0:
                mine &= along >= part.start
            if part.stop < size:
                mine &= along < part.stop
        return mine

    def memory(self, channels: int, frames: int) -> int:
        """Return about how many bytes it takes to solve this piece from so many frames."""
        read, solved = (channels * math.prod(shape_of(part)) for part in (self.read, self.solved))
        return _BYTES_TO_SOLVE * max(read, solved) + _BYTES_A_FRAME * (frames - 1) * read

    @property
    def inner(self) -> Window:
        """`kept` within `solved`."""
        return relative(self.kept, self.solved)


@dataclass(frozen=True)
class Tiling:
    """The tiles of one plane, with margins of context on the input and the output grid."""

    interpolator: Interpolator
    input_margin: int
    output_margin: int
    channels: int
    frame_grids: Callable[[int], Grid] | None = None
    """Each frame's grid, if they differ."""
    channel_grids: Callable[[int], tuple[Grid, ...]] | None = None
    """The grid of each channel of a frame, if those differ."""
    frame: int = 0

    def at(self, frame: int) -> "Tiling":
        """Return the tiling of one frame of a time-lapse."""
        if self.frame_grids is None:
            return self
        interpolator = replace(self.interpolator, grid=self.frame_grids(frame))
        return replace(self, interpolator=interpolator, frame=frame)

    def of_channel(self, channel: int) -> "Tiling":
        """Return the tiling in which all channels have the grid of this one."""
        if (grids := self.channel_grids) is None:
            return self
        each_frame = self.frame_grids and (lambda frame: grids(frame)[channel])
        interpolator = replace(self.interpolator, grid=grids(self.frame)[channel])
        return replace(self, interpolator=interpolator, frame_grids=each_frame, channel_grids=None)

    def jobs(self, axes: Axes, planes: Window, window: Window) -> list[tuple[Plane, Piece]]:
        """Return each of `planes` with each of its pieces of a window, a tile's frames in a row."""
        pieces: dict[int, list[Piece]] = {}
        jobs = []
        for plane in itertools.product(*(range(part.start, part.stop) for part in planes)):
            frame = axes.frame_of(plane) if self.frame_grids else 0
            if frame not in pieces:
                pieces[frame] = self.at(frame).pieces(window)
            jobs += [((axes.at_frame(plane, 0), n), plane, p) for n, p in enumerate(pieces[frame])]
        return [job[1:] for job in sorted(jobs, key=lambda job: job[0])]

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The shape of an output tile, such that the input that it reads is bounded too."""
        # Below the margin's size, a smaller tile would read hardly less.
        least = max(self.output_margin, 1)
        grid = self.interpolator.grid
        return self._fit(grid.output_shape, self._steps(), grid.input_shape, least)

    def piece(self, kept: Window) -> Piece | None:
        """Return the piece that delivers a window of the output, or None if it is off the image."""
        if self.channel_grids:
            found = [own for c in range(self.channels) if (own := self.of_channel(c).piece(kept))]
            read = tuple(
                slice(min(part.start for part in parts), max(part.stop for part in parts))
                for parts in zip(*(own.read for own in found), strict=True)
            )
            grids = self.channel_grids(self.frame)
            return replace(found[0], read=read, channel_grids=grids) if found else None
        grid = self.interpolator.grid
        solved, needed = kept, self.interpolator.source_window(kept)
        if needed and self.output_margin:
            solved = grow(kept, self.output_margin, grid.output_shape, ALIGN)
            needed = self.interpolator.source_window(solved)
        if needed is None:
            return None
        return self._piece(kept, solved, needed, self.input_margin)

    def pieces(self, window: Window) -> list[Piece]:
        """Return pieces that deliver every pixel of an output window that lies on the image."""
        pieces = [piece for kept in split(window, self.sizes) if (piece := self.piece(kept))]
        grid = self.interpolator.grid
        one_grid = grid.is_affine and not self.channel_grids
        if len(pieces) > 1 and one_grid and self.input_margin and not self.output_margin:
            return min(pieces, self._input_pieces(window), key=_pixels_read)
        return pieces

    def _input_pieces(self, window: Window) -> list[Piece]:
        """Return pieces cut from the input. The boxes round rotated output tiles would overlap."""
        grid = self.interpolator.grid
        needed = self.interpolator.source_window(window)
        assert grid.matrix is not None
        assert needed is not None
        forward = np.linalg.inv(grid.matrix)[:-1]
        steps = np.abs(forward[:, :-1])
        margin = self.input_margin + math.ceil(self.interpolator.reach)
        needed = grow(needed, 1, grid.input_shape, ALIGN)
        sizes = self._fit(shape_of(needed), steps, shape_of(window), ALIGN, _INPUT_TILE_GAIN)
        pieces = []
        for owned in split(needed, sizes):
            ends = np.array([(part.start - 1, part.stop) for part in owned])
            centre, half = forward @ [*ends.mean(axis=1), 1], steps @ np.ptp(ends, axis=1) / 2
            kept = tuple(
                slice(max(math.floor(at - by), part.start), min(math.ceil(at + by) + 1, part.stop))
                for at, by, part in zip(centre, half, window, strict=True)
            )
            if all(part.start < part.stop for part in kept):
                pieces.append(replace(self._piece(kept, kept, owned, margin), owned=owned))
        return pieces

    def _piece(self, kept: Window, solved: Window, needed: Window, margin: int) -> Piece:
        grid = self.interpolator.grid
        if self.frame_grids is None:
            return Piece(kept, solved, grow(needed, margin, grid.input_shape, ALIGN))
        read = tuple(
            slice(part.start, min(-(-part.stop // _DRIFT_STEP) * _DRIFT_STEP, size))
            for part, size in zip(
                grow(needed, margin, grid.input_shape, ALIGN), grid.input_shape, strict=True
            )
        )
        return Piece(kept, solved, read, grid=grid)

    def _steps(self) -> NDArray[np.float64]:
        """Return the most input pixels that one output pixel spans, (input axis, output axis)."""
        grid = self.interpolator.grid
        if grid.is_affine:
            return np.abs(grid.jacobian(np.zeros(grid.ndim)))
        jacobians = grid.sampled_jacobians(_PROBES)
        if not jacobians.size:
            return np.eye(grid.ndim)
        return np.quantile(np.abs(jacobians), _TYPICAL_SHRINK, axis=-1)

    def _fit(
        self,
        shape: tuple[int, ...],
        steps: NDArray,
        limits: tuple[int, ...],
        least: int,
        share: int = 1,
    ) -> tuple[int, ...]:
        """Return even tile sizes for `shape`, whose boxes on the other grid are bounded too.

        `steps` and `limits` give that box, and `share` scales the budget. The axis that costs most
        drops to the next power of two until the tile fits, or every side is down to `least`.
        """
        budget = share * TILE_PIXELS[len(shape)] * min(_FREE_CHANNELS / self.channels, 1)
        sizes = np.array(shape)
        while True:
            box = np.minimum(steps @ sizes, limits)
            if box.prod() > _INPUT_SHARE * budget:
                excess = sizes * np.linalg.norm(steps, axis=0)
            elif sizes.prod(dtype=float) > budget:
                excess = sizes.astype(float)
            else:
                break
            if (sizes <= least).all():
                break
            axis = np.argmax(np.where(sizes > least, excess, -1))
            sizes[axis] = 1 << (int(sizes[axis] - 1).bit_length() - 1)
        even = np.ceil(shape / np.ceil(shape / sizes)).astype(int)
        return tuple(np.minimum(-(-even // ALIGN) * ALIGN, sizes).tolist())


def footprint(interpolator: Interpolator, margin: int) -> NDArray[np.bool_]:
    """Return the input pixels within `margin` of those that the output is interpolated from.

    Under a rotation or a shear, that is much less than the box that holds them.
    """
    grid = interpolator.grid
    if grid.matrix is None or not grid.is_affine or grid.is_identity:
        return np.ones(grid.input_shape, bool)
    forward = np.linalg.inv(grid.matrix).astype(float)
    steps = forward[:-1, :-1]
    rims = margin * np.linalg.norm(steps, axis=1) + interpolator.reach * np.abs(steps).sum(axis=1)
    pairs = zip(np.ceil(rims).tolist(), grid.output_shape, strict=True)
    grown = tuple(slice(-rim, size + rim) for rim, size in pairs)
    backward = Grid(grid.output_shape, grid.input_shape, forward, source=grown)
    return backward.inside(whole(grid.input_shape))


def _pixels_read(pieces: list[Piece]) -> int:
    return sum(math.prod(shape_of(piece.read)) for piece in pieces)
