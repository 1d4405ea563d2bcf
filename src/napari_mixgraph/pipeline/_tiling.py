"""How a result is cut into tiles, and what each tile reads."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from ..geometry import Grid, Interpolator, Window, grow, relative, shape_of, split, whole
from ..solvers import ALIGN
from ._axes import Axes
from ._grids import Grids

TILE_PIXELS = {2: 1 << 20, 3: 1 << 21}
"""Output pixels in a tile. Larger tiles spend less on their margins, and need more memory."""
_INPUT_SHARE = 2.5
"""How much more a tile may read than it writes: enough for any rotation of a plane."""
_FREE_CHANNELS = 4
"""With more channels than this, tiles shrink to keep their memory."""
_PROBES = 9
"""The number of points along each axis at which a warp's shrink is measured."""
_TYPICAL_SHRINK = 0.9
"""The quantile of those shrinks that sizes the tiles. Beside a horizon the greatest has no bound,
and would make every tile one pixel. A lower quantile lets more tiles read beyond their budget."""
_INPUT_TILE_GAIN = 2
"""How much larger a tile that is cut from the input may be. It then needs no more memory than the
box round a rotated output tile."""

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
    grids: tuple[Grid, ...] = ()
    """As `Tiling.frame_grids`. A grid that all pieces share is left out, since it may be large."""
    plane: Plane = ()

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
    grids: Grids | None = None
    """Given if the frames or the channels have different grids. See `at`."""
    frame_grids: tuple[Grid, ...] = ()
    """What `at` took from those: one grid for all channels of the frame, or one for each."""

    def at(self, frame: int, channel: int | None = None) -> "Tiling":
        """Return the tiling of one frame, or that in which all its channels move as one does."""
        if self.grids is None:
            return self
        grid = self.grids.at(frame, channel)
        own: tuple[Grid, ...] = (grid,)
        if self.grids.per_channel and channel is None:
            own = tuple(self.grids.at(frame, each) for each in range(self.channels))
        return replace(self, interpolator=replace(self.interpolator, grid=grid), frame_grids=own)

    def all_pieces(self, axes: Axes, planes: Window, window: Window) -> list[Piece]:
        """Return the pieces of a window in each of `planes`.

        The frames of one tile follow each other, so that they can share their neighbours in time.
        """
        pieces_at = cache(lambda frame: self.at(frame).pieces(window))
        per_frame = self.grids is not None and self.grids.per_frame
        found = {}
        for plane in itertools.product(*(range(part.start, part.stop) for part in planes)):
            frame = axes.frame_of(plane)
            for tile, piece in enumerate(pieces_at(frame if per_frame else 0)):
                found[axes.at_frame(plane, 0), tile, frame] = replace(piece, plane=plane)
        return [found[key] for key in sorted(found)]

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The shape of an output tile, such that the input that it reads is bounded too."""
        # Below the margin's size, a smaller tile would read hardly less.
        least = max(self.output_margin, 1)
        grid = self.interpolator.grid
        return self._fit(grid.output_shape, self._steps(), grid.input_shape, least)

    def piece(self, kept: Window) -> Piece | None:
        """Return the piece that delivers a window of the output, or None if it is off the image."""
        solved, margin, grid = kept, self.output_margin, self.interpolator.grid
        if margin:
            solved = grow(kept, margin, grid.output_shape, ALIGN)
        interpolators = [replace(self.interpolator, grid=own) for own in self.frame_grids]
        needed = []
        for interpolator in interpolators or [self.interpolator]:
            window = interpolator.source_window(kept)
            if window and margin:
                window = interpolator.source_window(solved)
            if window:
                needed.append(window)
        if not needed:
            return None
        around = tuple(
            slice(min(part.start for part in parts), max(part.stop for part in parts))
            for parts in zip(*needed, strict=True)
        )
        return Piece(kept, solved, self._read(around, self.input_margin), grids=self.frame_grids)

    def pieces(self, window: Window) -> list[Piece]:
        """Return pieces that deliver every pixel of an output window that lies on the image.

        They are cut from the output or from the input, whichever way reads fewer pixels.
        """
        pieces = [piece for kept in split(window, self.sizes) if (piece := self.piece(kept))]
        one_grid = self.interpolator.grid.is_affine and not (self.grids and self.grids.per_channel)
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
                pieces.append(Piece(kept, kept, self._read(owned, margin), owned, self.frame_grids))
        return pieces

    def _read(self, needed: Window, margin: int) -> Window:
        """Return the window to read: the input that is needed, and a margin."""
        shape = self.interpolator.grid.input_shape
        read = grow(needed, margin, shape, ALIGN)
        if not (self.grids and self.grids.per_frame):
            return read
        # Under drift, the ends are aligned too, so that successive frames can share a window.
        return tuple(
            slice(part.start, min(math.ceil(part.stop / ALIGN) * ALIGN, size))
            for part, size in zip(read, shape, strict=True)
        )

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
