"""A result, or any part of it, computed now and into memory."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..geometry import Window, relative, shape_of, whole
from ..runtime import Progress, run_all, silent, step_of
from ._axes import Axes
from ._noise_sample import Sample
from ._source import Source
from ._tiling import Piece, Plane, Tiling
from ._worker import Reads, Worker

_SMALL_TILE = 128 * 128
"""Tiles up to this size get a thread each. Larger ones share them, so that Cancel is prompt."""
_ALL = slice(None)


def eager_result(
    source: Source, worker: Worker, tiling: Tiling, box: Window, progress: Progress
) -> NDArray:
    """Return a box of the result, reading only the input that it needs."""
    axes = worker.output_axes
    planes, window = axes.part(box)
    out = worker.blank(axes.join(shape_of(planes), tiling.channels, shape_of(window)))
    jobs = tiling.jobs(axes, planes, window) if out.size else []

    def work(job: tuple[Plane, Piece], report: Progress = silent) -> None:
        plane, piece = job
        offsets = [at - part.start for part, at in zip(planes, plane, strict=True)]
        block = out[axes.window(offsets, tiling.channels, relative(piece.kept, window))]
        reads, sample = read_piece(source, worker, plane, piece)
        worker.write(piece, reads, block, report, sample)

    progress(0)
    windows = [part for _, piece in jobs for part in (piece.read, piece.solved)]
    if len(jobs) > 1 and all(math.prod(shape_of(part)) <= _SMALL_TILE for part in windows):
        for _ in run_all(work, jobs, progress):
            pass
    else:
        for done, job in enumerate(jobs):
            work(job, step_of(progress, done, len(jobs)))
    progress(1)
    return out if axes.channel is None else out[(*[_ALL] * axes.channel, box[axes.channel])]


def eager_inside(tiling: Tiling, axes: Axes, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Return which pixels of the result lie on the image, as a read-only array."""
    spatial = axes.part(shape)[1]
    batch = [shape[axis] if tiling.frame_grids and axis == axes.time else 1 for axis in axes.batch]
    require_memory(axes.join(batch, 1, spatial), np.dtype(bool))
    inside = np.empty(axes.join(batch, 1, spatial), bool)
    for plane in np.ndindex(*batch):
        block = axes.channels_first(inside[axes.window(plane, 1, whole(spatial))])
        block[0] = tiling.at(axes.frame_of(plane)).interpolator.inside()
    return np.broadcast_to(inside, shape)


def read_piece(source: Source, worker: Worker, plane: Plane, piece: Piece) -> tuple[Reads, Sample]:
    """Return all that a piece reads: its frames, and the sample for its plane's own estimate."""
    planes = worker.planes_read(plane, source.shape)
    windows = worker.conditioner.windows(source.axes.part(source.shape)[1])
    parts = source.read([*((at, piece.read) for at in planes), *((plane, at) for at in windows)])
    sample = list(zip(windows, parts[len(planes) :], strict=True))
    return dict(zip(planes, parts, strict=False)), sample


def box_of(
    index: Sequence[slice | int], shape: Sequence[int]
) -> tuple[Window, tuple[slice | int, ...]]:
    """Return the box that holds ``array[index]``, and the index that picks that out of the box."""
    padded = [*index, *[_ALL] * (len(shape) - len(index))]
    wanted = [range(size)[at] for size, at in zip(shape, padded, strict=True)]
    box, picks = zip(*map(_bounds, wanted), strict=True)
    return box, picks


def _bounds(wanted: range | int) -> tuple[slice, slice | int]:
    """Return the stretch of an axis that holds the wanted indices, and their place in it."""
    if isinstance(wanted, int):
        return slice(wanted, wanted + 1), 0
    if not wanted:
        return slice(0, 0), _ALL
    first, last = sorted((wanted[0], wanted[-1]))
    return slice(first, last + 1), slice(None, None, wanted.step)


def require_memory(shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse an array that the free memory cannot hold."""
    import psutil

    needed, free = math.prod(shape) * dtype.itemsize, psutil.virtual_memory().available
    if needed > free:
        raise ValueError(
            f"The result, of shape {tuple(shape)}, is too large for memory: it needs "
            f"{needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free. Check the transform, or "
            "pass a dask or Zarr array, such as dask.array.from_array(image), for a lazy result."
        )
