"""A result as a dask array, whose tasks are made only when their tiles are asked for."""

import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.slicing import normalize_index
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from ..geometry import shape_of
from ._axes import Axes
from ._eager import box_of
from ._lazy_graph import Edges, TileLayer, TileTasks, first_key, without_graph
from ._lazy_tile import reports
from ._source import Source, is_dask
from ._tiling import Tiling
from ._worker import Worker

_MOST_TILES = 10**7
"""The most tiles in a plane. Dask lists the key of each, and more would not fit in memory."""
_MANY_TILES = 32
"""From this many tiles in a plane, a slice computes just its window. That is several times quicker,
but its pixels differ from the tiles' as slightly as those of two tilings do."""


def lazy_result(source: Source, worker: Worker, tiling: Tiling, threads: int | None) -> da.Array:
    """Return the result, with a chunk for each tile. A task needs only the chunks that it reads."""
    axes, edges = worker.output_axes, _tile_edges(worker, tiling)
    # Dask reuses chunks of the same name. A run whose findings go into a record has to compute its
    # own, or they would be missing from it.
    token = tokenize(source, worker, tiling, threads) if worker.report.warn else uuid.uuid4().hex
    reports[token] = worker.report
    shared = dask.delayed(worker, name=f"mixgraph-settings-{token}", traverse=False)
    inputs = [shared, *filter(is_dask, (source.image, source.missing))]
    keys = Source(without_graph(source.image), without_graph(source.missing), source.axes)
    tasks = TileTasks(keys, worker, tiling, threads, token, shared.key)

    def array_of(edges: Edges) -> da.Array:
        layer = TileLayer(f"mixgraph-{tokenize(token, edges)}", edges, tasks)
        return _array(layer, worker.dtype, inputs)

    array = array_of(edges)
    if math.prod(axes.part(array.numblocks)[1]) < _MANY_TILES or _plans_queries():
        return array
    huge = _HugeResult(array.dask, array.name, array.chunks, meta=array._meta)
    huge.origin = array.name, array_of, edges, axes
    return huge


class _HugeResult(da.Array):
    """A result whose slices compute only their own window, not every tile that it touches."""

    origin: tuple[str, Callable[[Edges], da.Array], Edges, Axes]
    """The name that it was made under, what makes an array of any window, its edges and axes."""

    def __getitem__(self, index: Any) -> Any:
        name, array_of, edges, axes = self.origin
        # Dask's own slice checks the index, and costs little.
        usual, parts = super().__getitem__(index), normalize_index(index, self.shape)
        # An assignment gives an array a new name, and then the tiles no longer describe it.
        if self.name != name or not all(isinstance(part, slice | int) for part in parts):
            return usual
        box, picks = box_of(parts, self.shape)
        if not all(shape_of(box)) or all(
            {box[axis].start, box[axis].stop} <= set(edges[axis]) for axis in axes.spatial
        ):
            return usual
        own, crop = list(map(_edges_within, box, edges)), [slice(None)] * self.ndim
        if axes.channel is not None:  # The channels are always computed together.
            own[axes.channel], crop[axes.channel] = edges[axes.channel], box[axes.channel]
        return array_of(own)[tuple(crop)][picks]


def _edges_within(part: slice, edges: Sequence[int]) -> Sequence[int]:
    """Return the edges of the tiles of a part of an axis. A part that fits one tile is not cut."""
    if part.stop - part.start <= edges[1]:
        return part.start, part.stop
    return part.start, *(at for at in edges if part.start < at < part.stop), part.stop


def _array(layer: TileLayer, dtype: np.dtype, inputs: list[Any]) -> da.Array:
    """Return the array of a layer whose tasks need those of `inputs`."""
    chunks = tuple(tuple(np.diff(along).tolist()) for along in layer.edges)
    name, meta = layer.name, np.empty((0,) * len(chunks), dtype)
    if not _plans_queries():
        graph = HighLevelGraph.from_collections(name, layer, inputs)
        return da.Array(graph, name, chunks, meta=meta)
    # Such arrays take no graph of layers. Like any collection, they can be rebuilt from tasks.
    blank = da.map_blocks(np.empty, name=name, chunks=chunks, meta=meta)
    layer.name = first_key(blank)[0]
    graphs: list[Any] = [layer, *(each.__dask_graph__() for each in inputs)]
    rebuild, arguments = blank.__dask_postpersist__()
    return rebuild({key: task for each in graphs for key, task in each.items()}, *arguments)


def _plans_queries() -> bool:
    """Return whether dask's arrays are expressions, as its setting array.query-planning asks."""
    return not isinstance(da.empty(1, chunks=1).dask, HighLevelGraph)


def _tile_edges(worker: Worker, tiling: Tiling) -> Edges:
    axes, shape = worker.output_axes, worker.shape
    if math.prod(axes.part(shape)[1]) > _MOST_TILES * math.prod(tiling.sizes):
        raise ValueError(
            f"The result, of shape {shape}, is too large even for a lazy array. "
            "Check the transform, or crop the image."
        )
    sizes = axes.join([1] * len(axes.batch), tiling.channels, tiling.sizes)
    return [
        range(length + 1) if size == 1 else (*range(0, length, size), length)
        for length, size in zip(shape, sizes, strict=True)
    ]
