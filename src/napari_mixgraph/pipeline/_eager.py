"""A result, or any part of it, computed now and into memory."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..geometry import Window, relative, shape_of
from ..runtime import Progress, free_memory, run_tasks, serial_blas
from ._source import Source
from ._tiling import Piece, Tiling
from ._worker import Worker

_MEMORY_SHARE = 0.5
"""The share of the free memory that the tiles under way may take. The rest is for their results."""
_ALL = slice(None)


def eager_result(
    source: Source, worker: Worker, tiling: Tiling, box: Window, progress: Progress
) -> NDArray:
    """Return a box of the result, reading only the input that it needs."""
    axes = worker.output_axes
    planes, window = axes.part(box)
    out = worker.blank(axes.join(shape_of(planes), tiling.channels, shape_of(window)))
    pieces = tiling.all_pieces(axes, planes, window) if out.size else []

    def work(piece: Piece, share: Progress) -> None:
        offsets = [at - part.start for part, at in zip(planes, piece.plane, strict=True)]
        block = out[axes.window(offsets, tiling.channels, relative(piece.kept, window))]
        if found := worker.write(piece, source.read(worker.places(piece)), block, share):
            worker.report.add(found)

    progress(0)
    if pieces:
        at_once = memory_for_tiles() // max(map(worker.memory, pieces))
        with serial_blas():
            run_tasks(work, pieces, progress, max(at_once, 1))
    progress(1)
    return out if axes.channel is None else out[(*[_ALL] * axes.channel, box[axes.channel])]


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


def memory_for_tiles(limit: int | None = None) -> int:
    """Return the bytes that the tiles which run side by side may take together.

    `limit` is as for `free_memory`.
    """
    return int(_MEMORY_SHARE * free_memory(limit))


def require_memory(shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse an array that the free memory cannot hold."""
    needed, free = math.prod(shape) * dtype.itemsize, free_memory()
    if needed > free:
        raise ValueError(
            f"The result, of shape {tuple(shape)}, is too large for memory: it needs "
            f"{needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free. Check the transform, or "
            "pass a dask or Zarr array, such as dask.array.from_array(image), for a lazy result."
        )
