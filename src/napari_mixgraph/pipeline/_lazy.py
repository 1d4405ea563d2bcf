"""A result as a dask array, whose tasks are made only when their tiles are asked for."""

import math
import uuid
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode
from numpy.typing import NDArray

from ..geometry import shape_of
from ._axes import Axes
from ._cluster import reports
from ._eager import box_of
from ._lazy_graph import Chunks, TileLayer, TileTasks, edges_of, first_key
from ._source import Source, is_dask
from ._tiling import Tiling
from ._worker import Worker

_MOST_TILES = 10**7
"""In one plane. Dask lists the key of every tile, and more of them would not fit in memory."""
_MANY_TILES = 32
"""From this many in a plane, a slice computes just its window. That is several times quicker, but
its pixels differ from the tiles' as slightly as those of two tilings do."""


def lazy_result(
    source: Source, worker: Worker, tiling: Tiling, shape: tuple[int, ...], threads: int | None
) -> da.Array:
    """Return the result, a chunk a tile. Each task depends on just the chunks that it reads."""
    axes, chunks = worker.output_axes, _chunks(tiling, worker.output_axes, shape)
    # Dask reuses chunks of the same name. A run whose findings go into a record has to compute its
    # own, or they would be missing from it.
    token = tokenize(source, worker, tiling, threads) if worker.report.warn else uuid.uuid4().hex
    tasks = TileTasks.of(source, worker, tiling, threads, token)
    reports[token] = worker.report
    inputs = [array for array in (source.image, source.missing) if is_dask(array)]

    def part(chunks: Chunks, corner: tuple[int, ...]) -> da.Array:
        name = f"mixgraph-{tokenize(token, chunks, corner)}"
        shared = {tasks.worker_key: DataNode(tasks.worker_key, worker)}
        return _array(TileLayer(name, chunks, tasks, corner), worker.dtype, inputs, shared)

    array = part(chunks, (0,) * len(shape))
    if math.prod(axes.part(array.numblocks)[1]) < _MANY_TILES or _plans_queries():
        return array
    huge = _HugeResult(array.dask, array.name, chunks, meta=_meta(len(shape), worker.dtype))
    huge.origin = array.name, part, axes
    return huge


class _HugeResult(da.Array):
    """A result whose slices compute only their own window, not every tile that it touches."""

    origin: tuple[str, Callable[..., da.Array], Axes]
    """The name that it was made under, what makes an array of any window, and its axes."""

    def __getitem__(self, index: Any) -> Any:
        name, make, axes = self.origin
        # Dask's own slice checks the index, and costs little.
        usual, parts = super().__getitem__(index), _plain_index(index, self.ndim)
        # An assignment gives an array a new name, and then the tiles no longer describe it.
        if self.name != name or parts is None:
            return usual
        box, picks = box_of(parts, self.shape)
        edges = edges_of(self.chunks)
        if not all(shape_of(box)) or all(
            {box[axis].start, box[axis].stop} <= set(edges[axis]) for axis in axes.spatial
        ):
            return usual
        chunks, corner, crop = [], [], []
        for axis, (part, along) in enumerate(zip(box, edges, strict=True)):
            if axis == axes.channel:
                crop.append(part)
                part = slice(0, self.shape[axis])
            else:
                crop.append(slice(None))
            one = part.stop - part.start <= along[1]
            cuts = [at for at in along if part.start < at < part.stop and not one]
            chunks.append(tuple(np.diff([part.start, *cuts, part.stop]).tolist()))
            corner.append(part.start)
        return make(tuple(chunks), tuple(corner))[tuple(crop)][picks]


def _plain_index(index: Any, ndim: int) -> list[slice | int] | None:
    """Return an index as slices and integers, or None if it holds anything else."""
    given = index if isinstance(index, tuple) else (index,)
    parts: list[slice | int] = []
    for part in given:
        if part is Ellipsis:
            parts += [slice(None)] * (ndim - len(given) + 1)
        elif isinstance(part, int | np.integer):
            parts.append(int(part))
        elif isinstance(part, slice) and not any(
            isinstance(end, float | np.floating) for end in (part.start, part.stop, part.step)
        ):
            parts.append(part)
        else:
            return None
    return parts


def _array(
    layer: TileLayer, dtype: np.dtype, inputs: list[Any], shared: dict[str, Any]
) -> da.Array:
    """Return the array of a layer whose tasks need the chunks of `inputs`, and `shared`."""
    name, chunks = layer.name, layer.chunks
    if _plans_queries():
        # Such arrays take no graph of layers. Like any collection, they can be rebuilt from tasks.
        blank = da.map_blocks(np.empty, name=name, chunks=chunks, meta=_meta(len(chunks), dtype))
        layer.name = first_key(blank)[0]
        graphs: list[Any] = [layer, shared, *(array.__dask_graph__() for array in inputs)]
        rebuild, arguments = blank.__dask_postpersist__()
        return rebuild({key: task for each in graphs for key, task in each.items()}, *arguments)
    tiles = HighLevelGraph.from_collections(name, layer, inputs)
    graph = HighLevelGraph(
        {**tiles.layers, **{key: MaterializedLayer({key: node}) for key, node in shared.items()}},
        {**tiles.dependencies, name: {*tiles.dependencies[name], *shared}}
        | {key: set() for key in shared},
    )
    return da.Array(graph, name, chunks, meta=_meta(len(chunks), dtype))


def _plans_queries() -> bool:
    """Return whether dask's arrays are expressions, as its setting array.query-planning asks."""
    return not isinstance(da.empty(1, chunks=1).dask, HighLevelGraph)


def _meta(ndim: int, dtype: np.dtype) -> NDArray:
    return np.empty((0,) * ndim, dtype)


def _chunks(tiling: Tiling, axes: Axes, shape: tuple[int, ...]) -> Chunks:
    spatial = axes.part(shape)[1]
    if math.prod(spatial) > _MOST_TILES * math.prod(tiling.sizes):
        raise ValueError(
            f"The result, of shape {shape}, is too large even for a lazy array. "
            "Check the transform, or crop the image."
        )
    sizes = axes.join([1] * len(axes.batch), axes.channel_count(shape), tiling.sizes)
    return tuple(
        (size,) * (length // size) + (length % size,) * bool(length % size)
        for length, size in zip(shape, sizes, strict=True)
    )
