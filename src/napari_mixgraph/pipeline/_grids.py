"""The grid of each frame and channel of a result, also at the coarser levels of a pyramid."""

from dataclasses import dataclass

import numpy as np

from ..geometry import Grid, Interpolator, Shape, Transform, Zoom, resolve
from ..motion import at_channel, channel_step_in


@dataclass(frozen=True)
class Grids:
    """Gives the grid of any frame and channel. It holds no image, so it can go to a cluster."""

    transform: Transform | None
    """With the drift and the channels' offsets already measured."""
    first: Grid
    """The grid of frame 0 at the finest level, without any channel's offset."""
    level: tuple[Shape, Shape] | None = None
    """The spatial shapes of the input and of the result, at a coarser level of a pyramid."""

    @property
    def per_frame(self) -> bool:
        """Whether the frames have different grids."""
        return bool(self.transform and self.transform.per_frame)

    @property
    def per_channel(self) -> bool:
        """Whether the channels have different grids."""
        return channel_step_in(self.transform) is not None

    def at(self, frame: int, channel: int | None = None) -> Grid:
        """Return the grid of one frame, with the offset of a channel if one is named."""
        grid = self.first
        if self.transform and (self.per_frame or channel is not None):
            own = self.transform.at_frame(frame)
            grid = resolve(own if channel is None else at_channel(own, channel), grid.input_shape)
        return _rescaled(grid, *self.level) if self.level else grid


def _rescaled(grid: Grid, input_shape: Shape, output_shape: Shape) -> Grid:
    """Return `grid` between coarser copies of its input and its output."""
    to_fine = _zoom(grid.output_shape, output_shape)
    to_coarse = _zoom(input_shape, grid.input_shape)
    skew = grid.skew and grid.skew.seen_through(to_coarse.jacobian(np.zeros(grid.ndim)))
    if grid.matrix is None:
        thinned = Interpolator(to_fine, 1, antialias=False).apply(grid.coordinates())
        positions = to_coarse.locate(thinned)
        return Grid(input_shape, output_shape, None, positions, skew=skew)
    assert to_fine.matrix is not None
    assert to_coarse.matrix is not None
    matrix = to_coarse.matrix @ grid.matrix @ to_fine.matrix
    return Grid(input_shape, output_shape, matrix, skew=skew)


def _zoom(before: Shape, after: Shape) -> Grid:
    return resolve(Zoom(tuple(np.divide(after, before))), before)
