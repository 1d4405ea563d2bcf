"""A result as a dask array, whose tasks are made only when their tiles are asked for."""

import itertools
import math
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.utils import cached_cumsum
from numpy.typing import NDArray

from ..geometry import Grid, Window, relative, shape_of, whole
from ..runtime import thread_count, thread_limit
from ._axes import Axes
from ._eager import box_of
from ._interrupt import tile_check
from ._source import Source, is_dask
from ._tiling import Piece, Plane, Tiling
from ._worker import Worker

_MOST_TILES = 10**7
"""In one plane. Dask lists the key of every tile, and more of them would not fit in memory."""
_MANY_TILES = 32
"""From this many in a plane, a slice computes just its window. That is several times quicker, but
its pixels differ from the tiles' as slightly as those of two tilings do."""
_running: list[Piece] = []
"""The pieces that this process is solving now."""


def lazy_result(
    source: Source, worker: Worker, tiling: Tiling, shape: tuple[int, ...], threads: int | None
) -> da.Array:
    """Return the result, a chunk a tile. Each task depends on just the chunks that it reads."""
    axes = worker.output_axes
    make = partial(_array, source, worker, tiling, threads)
    array = make(_chunks(tiling, axes, shape), (0,) * len(shape))
    if math.prod(axes.part(array.numblocks)[1]) < _MANY_TILES:
        return array
    huge = _HugeResult(array.dask, array.name, array.chunks, meta=array._meta)
    huge.origin = array.name, make, axes
    return huge


class _HugeResult(da.Array):
    """A result whose slices compute only their own window, not every tile that it touches."""

    origin: tuple[str, Callable[..., da.Array], Axes]
    """The name that it was made under, what makes an array of any window, and its axes."""

    def __getitem__(self, index: Any) -> Any:
        name, make, axes = self.origin
        parts = da.slicing.normalize_index(index, self.shape)
        # An assignment gives an array a new name, and then the tiles no longer describe it.
        if self.name != name or not all(isinstance(part, slice | int) for part in parts):
            return super().__getitem__(index)
        box, picks = box_of(parts, self.shape)
        edges = _edges(self.chunks)
        if not all(shape_of(box)) or all(
            {box[axis].start, box[axis].stop} <= set(edges[axis]) for axis in axes.spatial
        ):
            return super().__getitem__(index)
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


def _array(
    source: Source,
    worker: Worker,
    tiling: Tiling,
    threads: int | None,
    chunks: tuple[tuple[int, ...], ...],
    corner: tuple[int, ...],
) -> da.Array:
    """Return the part of the result that starts at `corner`, in these chunks."""
    name = f"mixgraph-{uuid.uuid4().hex}"
    shared = f"settings-{name}"
    layer = _TileLayer(
        name, chunks, partial(_tile_task, source, worker, tiling, shared, threads), corner
    )
    inputs = [array for array in (source.image, source.missing) if is_dask(array)]
    tiles = HighLevelGraph.from_collections(name, layer, inputs)
    graph = HighLevelGraph(
        {**tiles.layers, shared: MaterializedLayer({shared: DataNode(shared, worker)})},
        {**tiles.dependencies, name: {*tiles.dependencies[name], shared}, shared: set()},
    )
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), worker.dtype))


def lazy_inside(tiling: Tiling, axes: Axes, shape: tuple[int, ...]) -> da.Array:
    """Return which pixels of the result lie on the image, in the result's chunks."""
    chunks, name = _chunks(tiling, axes, shape), f"inside-{uuid.uuid4().hex}"
    layer = _TileLayer(name, chunks, partial(_inside_task, tiling, axes), (0,) * len(shape))
    graph = HighLevelGraph({name: layer}, {name: set()})
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(shape), bool))


class _TileLayer(Layer):
    """The tasks ``make(key, window)``. Making all of a slide's would take many seconds."""

    has_legacy_tasks = False

    def __init__(
        self, name: str, chunks: tuple, make: Callable[[Any, Window], Task], corner: tuple[int, ...]
    ) -> None:
        super().__init__()
        self.name, self.make = name, make
        pairs = zip(_edges(chunks), corner, strict=True)
        self.edges = [tuple(start + at for at in along) for along, start in pairs]
        self.counts = tuple(map(len, chunks))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Any]:
        return itertools.product([self.name], *map(range, self.counts))

    def __contains__(self, key: Any) -> bool:
        return (
            isinstance(key, tuple)
            and key[0] == self.name
            and len(key) == len(self.counts) + 1
            and all(0 <= at < count for at, count in zip(key[1:], self.counts, strict=True))
        )

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        return self.make(key, _chunk_window(self.edges, key[1:]))

    def __reduce__(self) -> tuple[Any, ...]:
        # A scheduler gets plain tasks, and none of the arrays that they were made from.
        return MaterializedLayer, (dict(self), self.annotations)

    @cached_property
    def _keys(self) -> frozenset[Any]:
        return frozenset(self)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> frozenset[Any]:
        return self._keys

    def cull(self, keys: set[Any], all_hlg_keys: Collection[Any]) -> tuple[Layer, dict[Any, set]]:
        tasks = {key: self[key] for key in keys if key in self}
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


def _chunks(tiling: Tiling, axes: Axes, shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    spatial = axes.part(shape)[1]
    if math.prod(spatial) > _MOST_TILES * math.prod(tiling.sizes):
        raise ValueError(
            f"The result, of shape {shape}, is too large even for a lazy array. "
            "Check the transform, or crop the image."
        )
    sizes = axes.join([1] * len(axes.batch), -1, tiling.sizes)
    return da.core.normalize_chunks(sizes, shape)


def _edges(chunks: tuple[tuple[int, ...], ...]) -> list[tuple[int, ...]]:
    return [cached_cumsum(sizes, initial_zero=True) for sizes in chunks]


def _chunk_window(edges: list[tuple[int, ...]], place: tuple[int, ...]) -> Window:
    return tuple(slice(along[at], along[at + 1]) for along, at in zip(edges, place, strict=True))


def _tile_task(
    source: Source,
    worker: Worker,
    tiling: Tiling,
    worker_key: str,
    threads: int | None,
    key: Any,
    index: Window,
) -> Task:
    axes = worker.output_axes
    batch, window = axes.part(index)
    plane = tuple(part.start for part in batch)
    piece = tiling.at(axes.frame_of(plane)).piece(window)
    if piece is None:
        return Task(key, Worker.blank, TaskRef(worker_key), shape_of(index))
    planes = worker.planes_read(plane, source.shape)
    reads = List(*(List(*(_read(*part) for part in source.parts(at, piece.read))) for at in planes))
    windows = worker.conditioner.windows(tiling.interpolator.grid.input_shape)
    sample = List(*(List(*(_read(*part) for part in source.parts(plane, at))) for at in windows))
    given = DataNode(None, piece), DataNode(None, planes), reads, DataNode(None, windows), sample
    return Task(key, _solve, TaskRef(worker_key), *given, shape_of(index), threads)


def _read(array: Any, index: Window) -> Any:
    """Return the argument of a task that stands for ``array[index]``."""
    if isinstance(array, np.ndarray):
        return DataNode(None, array[index])
    if not is_dask(array):
        return Task(None, da.core.getter, DataNode(None, array), DataNode(None, index))
    edges = _edges(array.chunks)
    spans = [
        range(bisect_right(along, part.start) - 1, bisect_left(along, part.stop))
        for along, part in zip(edges, index, strict=True)
    ]
    places = list(itertools.product(*spans))
    windows = DataNode(None, [_chunk_window(edges, place) for place in places])
    blocks = List(*(TaskRef((array.name, *place)) for place in places))
    return Task(None, _gather, DataNode(None, index), array.dtype, windows, blocks)


def _gather(index: Window, dtype: np.dtype, windows: list[Window], blocks: list[Any]) -> NDArray:
    out = np.empty(shape_of(index), dtype)
    for window, block in zip(windows, blocks, strict=True):
        pairs = zip(window, index, strict=True)
        common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
        out[relative(common, index)] = block[relative(common, window)]
    return out


def _solve(
    worker: Worker,
    piece: Piece,
    planes: list[Plane],
    parts: list[list[NDArray]],
    windows: list[Window],
    sampled: list[list[NDArray]],
    shape: tuple[int, ...],
    threads: int | None,
) -> NDArray:
    out = worker.blank(shape)
    _running.append(piece)
    try:
        # The tiles that are running share the cores, so a single one gets them all.
        with thread_limit(threads or max(thread_count() // len(_running), 1)):
            sample = list(zip(windows, sampled, strict=True))
            reads = dict(zip(planes, parts, strict=True))
            worker.write(piece, reads, out, tile_check.get(), sample)
    finally:
        _running.pop()
    return out


def _inside_task(tiling: Tiling, axes: Axes, key: Any, index: Window) -> Task:
    planes, window = axes.part(index)
    grid = tiling.at(axes.frame_of([part.start for part in planes])).interpolator.grid
    cropped = grid.crop(window, whole(grid.input_shape))
    return Task(key, _inside, cropped, axes, shape_of(index))


def _inside(grid: Grid, axes: Axes, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    out = np.empty(shape, bool)
    axes.channels_first(out)[:] = grid.inside(whole(grid.output_shape))
    return out
