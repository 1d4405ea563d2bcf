"""Where a transform puts points of the image."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..runtime import Doubles
from ._chain import Chain, as_transform, positions_at
from ._grid import Grid
from ._transform import Transform, numbers

_NEWTON_STEPS = 20
"""The most refinements of a point under a coordinate map. A smooth map needs three or four."""
_CLOSE_ENOUGH = 1e-6
"""A point under a coordinate map is found once it misses by less than this, in input pixels."""
_NUDGE = 1e-3
"""The step, in output pixels, over which a coordinate map's slope is measured."""


def transform_points(
    points: ArrayLike,
    transform: Transform | Sequence[Transform] | None,
    shape: Sequence[int],
    *,
    spatial_ndim: int | None = None,
    time_axis: int = 0,
) -> Doubles:
    """Return where points of an image lie in the transformed image.

    Parameters
    ----------
    points : array_like
        Positions in the input, (N, D) or one point (D,), in pixels and in array order, as in a
        napari Points layer. The last columns are space. Any before them, such as the frame, are
        returned as they are.
    transform : transform, list of transforms or None
        As given to `denoise_interpolate`. A drift from `estimate_drift` moves each point by the
        motion of its own frame.
    shape : sequence of int
        The input's shape without its channel axis. Axes before the spatial ones may be left out.
    spatial_ndim : {2, 3}, optional
        How many of the last columns are space. None takes the transform's, or else 2, as
        `denoise_interpolate` does.
    time_axis : int, optional
        The column that holds the frame. Only a drift reads it.

    Returns
    -------
    numpy.ndarray
        Positions in the result, as floats in the shape of `points`. They may lie outside it. A
        point that has no place is NaN: one behind the horizon of a perspective, or one that a
        `CoordinateMap` never samples.

    Raises
    ------
    TypeError
        If `points` are not numbers, or `transform` is not a transform.
    ValueError
        If the columns do not suit `shape` and the transform, or a drift has no such frame.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> mg.transform_points([[0, 0], [10, 20]], mg.Zoom(2), (64, 64))
    array([[ 0.5,  0.5],
           [20.5, 40.5]])
    >>> mg.transform_points([0, 99], [mg.Rotate(90), mg.Zoom(3)], (50, 100))
    array([1., 1.])
    """
    given = as_transform(transform)
    chain = Chain(() if given is None else (given,))
    if spatial_ndim not in (2, 3, None):
        raise ValueError(f"spatial_ndim must be one of 2, 3, None, not {spatial_ndim!r}.")
    ndim = spatial_ndim or chain.ndim or 2
    sizes = numbers("shape", shape)
    if sizes.ndim != 1 or len(sizes) < ndim or sizes.min() < 1 or (sizes % 1).any():
        raise ValueError(f"shape must be {ndim} or more whole numbers above 0, not {shape!r:.80}.")
    moved = _checked_points(points, len(sizes))
    rows = moved.reshape(-1, moved.shape[-1])
    frames = _frames(rows, ndim, time_axis) if chain.per_frame else np.zeros(len(rows), int)
    for frame in np.unique(frames).tolist():
        chosen = (frames == frame) & np.isfinite(rows[:, -ndim:]).all(axis=1)
        positions = rows[chosen, -ndim:].T
        for grid in chain.at_frame(frame).grids(sizes[-ndim:].astype(int).tolist()):
            positions = _forward(grid, positions)
        rows[frames == frame, -ndim:] = np.nan
        rows[chosen, -ndim:] = positions.T
    return moved


def _checked_points(points: ArrayLike, axes: int) -> Doubles:
    """Return a copy of the points as floats. NaN is allowed, since tracks often have gaps."""
    given = np.asarray(points)
    if given.dtype.kind not in "iuf":
        raise TypeError(f"points must be real numbers, not {points!r:.80}.")
    if given.shape == (0,):
        return np.empty((0, axes))
    if given.ndim == 0 or given.shape[-1] < axes:
        raise ValueError(
            f"points must have one row a point and a column for each of the {axes} axes of shape, "
            f"but their shape is {given.shape}. Leave the channel axis out of shape."
        )
    return np.array(given, float, order="C")


def _frames(rows: Doubles, ndim: int, time_axis: int) -> np.ndarray:
    """Return the frame of each point."""
    columns = rows.shape[1]
    if time_axis not in range(-columns, columns) or time_axis % columns >= columns - ndim:
        raise ValueError(
            f"A drift needs each point's frame, in a column before its {ndim} spatial ones, as in "
            f"(t, y, x). These points have {columns} columns, and time_axis is {time_axis!r}."
        )
    frames = np.rint(numbers("The frame of a point", rows[:, time_axis]))
    if (frames < 0).any():
        raise ValueError(f"Frames are counted from 0, but a point lies in frame {frames.min():g}.")
    return frames.astype(int)


def _forward(grid: Grid, positions: Doubles) -> Doubles:
    """Return the output points (ndim, N) that sample these input positions."""
    if grid.matrix is None:
        return _search(grid, positions)
    *found, depth = np.linalg.solve(grid.matrix, [*positions, np.ones(positions.shape[1])])
    return np.array(found) / np.where(depth > 0, depth, np.nan)


def _search(grid: Grid, positions: Doubles) -> Doubles:
    """Invert a coordinate map by Newton's method, from the output pixel that samples nearest."""
    from scipy.spatial import KDTree

    known = np.isfinite(positions).all(axis=0)
    wanted, found = positions[:, known], np.full(positions.shape, np.nan)
    tree = KDTree(grid.coordinates().reshape(grid.ndim, -1).T, balanced_tree=False)
    points = np.array(np.unravel_index(tree.query(wanted.T)[1], grid.output_shape), float)
    last = np.array(grid.output_shape)[:, None] - 1
    for _ in range(_NEWTON_STEPS):
        # Each point and its neighbour along each axis, on the side towards the map's middle.
        nudges = np.where(points < last / 2, _NUDGE, -_NUDGE)
        probes = points[:, None] + np.eye(grid.ndim, grid.ndim + 1, 1)[..., None] * nudges[:, None]
        sampled = positions_at(grid, probes, 0.0)
        miss = wanted - sampled[:, 0]
        arrived = np.abs(miss).max(axis=0) < _CLOSE_ENOUGH
        if arrived.all():
            break
        slopes = np.moveaxis((sampled[:, 1:] - sampled[:, :1]) / nudges, -1, 0)
        step = np.einsum("nij,jn->in", np.linalg.pinv(slopes), miss)
        points = np.clip(points + np.where(arrived, 0, step), -0.5, last + 0.5)
    found[:, known] = np.where(arrived, points, np.nan)
    return found
