"""The tasks of a lazy result. A scheduler is sent the rule that makes them, not the tasks."""

import itertools
import math
import operator
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.highlevelgraph import Layer, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import NDArray

from ..geometry import Shape, Window, relative, shape_of
from ._lazy_tile import solve_tile
from ._source import Source, is_dask
from ._tiling import Tiling
from ._worker import Worker

Edges = list[Sequence[int]]
"""Where each chunk starts along each axis, and where the last one ends. Along a stack of
single planes this is a range, which costs nothing to send to a scheduler."""


class TileLayer(Layer):
    """The tasks ``make(key, window)``. Making all of a slide's would take many seconds."""

    has_legacy_tasks = False

    def __init__(self, name: str, edges: Edges, make: "TileTasks") -> None:
        super().__init__()
        self.name, self.edges, self._make = name, edges, make
        self._counts = [len(along) - 1 for along in edges]

    def __len__(self) -> int:
        return math.prod(self._counts)

    def __iter__(self) -> Iterator[Any]:
        return itertools.product([self.name], *map(range, self._counts))

    def __contains__(self, key: Any) -> bool:
        return (
            isinstance(key, tuple)
            and key[0] == self.name
            and len(key) == len(self._counts) + 1
            and all(0 <= at < count for at, count in zip(key[1:], self._counts, strict=True))
        )

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        return self._make(key, _chunk_window(self.edges, key[1:]))

    def __reduce__(self) -> tuple[Any, ...]:
        return TileLayer, (self.name, self.edges, self._make), {"annotations": self.annotations}

    @cached_property
    def _keys(self) -> frozenset[Any]:
        return frozenset(self)

    def is_materialized(self) -> bool:
        """Return False, since no task is stored."""
        return False

    def get_output_keys(self) -> frozenset[Any]:
        """Return the key of every tile."""
        return self._keys

    def cull(self, keys: set[Any], all_hlg_keys: Collection[Any]) -> tuple[Layer, dict[Any, set]]:
        """Return the tasks of some keys, and the keys that each of them needs."""
        tasks = {key: self[key] for key in keys if key in self}
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


@dataclass(frozen=True)
class TileTasks:
    """Makes the task of any window of a result."""

    source: Source
    """The input, with a `_ChunkKeys` in place of each dask array."""
    worker: Worker
    tiling: Tiling
    threads: int | None
    token: str
    """What tells this result from every other."""
    worker_key: str
    """The key under which the graph holds `worker`, so that each process gets it once."""

    def __call__(self, key: Any, index: Window) -> Task:
        """Return the task that computes ``result[index]``."""
        axes, shape, worker = self.worker.output_axes, shape_of(index), TaskRef(self.worker_key)
        batch, window = axes.part(index)
        plane = tuple(part.start for part in batch)
        piece = self.tiling.at(axes.frame_of(plane)).piece(window)
        if piece is None:
            return Task(key, Worker.blank, worker, shape)
        piece = replace(piece, plane=plane)
        parts = [self.source.parts(*place) for place in self.worker.places(piece)]
        reads = List(*(List(*itertools.starmap(_read, each)) for each in parts))
        return Task(key, solve_tile, worker, piece, reads, shape, self.threads, self.token)


def without_graph(array: Any) -> Any:
    """Return a dask array as its `_ChunkKeys`, and anything else as it is."""
    if not is_dask(array):
        return array
    edges: Edges = [
        range(len(sizes) + 1) if set(sizes) == {1} else (0, *itertools.accumulate(sizes))
        for sizes in array.chunks
    ]
    return _ChunkKeys(first_key(array)[0], edges, array.shape, array.dtype)


def first_key(array: Any) -> Any:
    """Return the key of a dask array's first chunk. Under query planning it differs from `name`."""
    key = array.__dask_keys__()
    while isinstance(key, list):
        key = key[0]
    return key


@dataclass(frozen=True)
class _ChunkKeys:
    """All that a task must know of a dask array to refer to its chunks."""

    name: str
    edges: Edges
    shape: Shape
    dtype: np.dtype


def _chunk_window(edges: Edges, place: tuple[int, ...]) -> Window:
    return tuple(slice(along[at], along[at + 1]) for along, at in zip(edges, place, strict=True))


def _read(array: Any, index: Window) -> Any:
    """Return the argument of a task that stands for ``array[index]``."""
    if isinstance(array, np.ndarray):
        return DataNode(None, array[index])
    if not isinstance(array, _ChunkKeys):
        block = Task(None, operator.getitem, DataNode(None, array), DataNode(None, index))
        return Task(None, np.asanyarray, block)
    spans = [
        range(bisect_right(along, part.start) - 1, bisect_left(along, part.stop))
        for along, part in zip(array.edges, index, strict=True)
    ]
    places = list(itertools.product(*spans))
    windows = DataNode(None, [_chunk_window(array.edges, place) for place in places])
    blocks = List(*(TaskRef((array.name, *place)) for place in places))
    return Task(None, _gather, DataNode(None, index), array.dtype, windows, blocks)


def _gather(index: Window, dtype: np.dtype, windows: list[Window], blocks: list[Any]) -> NDArray:
    out = np.empty(shape_of(index), dtype)
    for window, block in zip(windows, blocks, strict=True):
        pairs = zip(window, index, strict=True)
        common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
        out[relative(common, index)] = block[relative(common, window)]
    return out
