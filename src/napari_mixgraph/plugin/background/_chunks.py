"""Compute the chunks of dask arrays in the background, and keep the latest of them."""

import itertools
import math
import threading
import uuid
import weakref
from bisect import bisect_left
from collections import OrderedDict
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.local import get_sync
from dask.task_spec import Alias, DataNode
from dask.utils import cached_cumsum
from numpy.typing import NDArray

from ...geometry import relative, shape_of
from ...pipeline import tile_check
from ...runtime import Progress, free_memory
from ._task import Task

Index = tuple[range | int, ...]
"""For each axis of an array, one index or a range that rises in steps of one."""
Place = tuple[int, ...]
"""The number of a chunk along each axis."""

_MEMORY_SHARE = 0.2
"""Of the free memory, for all layers together. More would recompute less while browsing."""
_ALL_BUT_DONE = 0.99
"""The most that an unfinished view reports, so that it is never shown as 100%."""
_ONE_CHUNK_AT_A_TIME = threading.Lock()
"""One chunk already uses all the cores, and two views may need the same chunk."""


class ChunkCache:
    """The chunks that were used last, by their dask keys, up to a number of bytes."""

    def __init__(self, limit: int) -> None:
        self.limit, self.size = limit, 0
        self._chunks: OrderedDict[Any, NDArray[Any]] = OrderedDict()
        self._names: dict[str, object] = {}
        # Re-entrant, because the garbage collector may call `_forget` at any moment.
        self._lock = threading.RLock()

    def admit(self, array: da.Array) -> None:
        """Keep the chunks of `array`, whoever computes them here, for as long as it lives."""
        if array.name not in self._names:
            self._names[array.name] = weakref.finalize(array, self._forget, array.name)

    def get(self, key: Any) -> NDArray[Any] | None:
        """Return a chunk if it is here."""
        with self._lock:
            if key in self._chunks:
                self._chunks.move_to_end(key)
            return self._chunks.get(key)

    def of(self, array: da.Array) -> dict[Place, NDArray[Any]]:
        """Return the chunks of `array` that are here."""
        with self._lock:
            return {key[1:]: one for key, one in list(self._chunks.items()) if key[0] == array.name}

    def compute(self, array: da.Array, place: Place) -> NDArray[Any]:
        """Return a chunk. A difference map and its result reuse each other's work."""
        key = (array.name, *place)
        graph = dict(array.dask.cull({key}))
        for needed in list(graph):
            if (chunk := self.get(needed)) is not None:
                graph[needed] = DataNode(needed, chunk)
        # With callbacks of its own, dask leaves the global ones to the interface's thread.
        return np.asarray(get_sync(graph, key, callbacks=[(None, None, None, self._put, None)]))

    def _put(self, key: Any, chunk: Any, *_: Any) -> None:
        if isinstance(key, tuple) and key[0] in self._names and isinstance(chunk, np.ndarray):
            with self._lock:
                self._drop(key)
                self._chunks[key] = chunk
                self.size += chunk.nbytes
                while self.size > self.limit and self._chunks:
                    self._drop(next(iter(self._chunks)))

    def _drop(self, key: Any) -> None:
        if (chunk := self._chunks.pop(key, None)) is not None:
            self.size -= chunk.nbytes

    def _forget(self, name: str) -> None:
        with self._lock:
            self._names.pop(name, None)
            for key in list(self._chunks):
                if key[0] == name:
                    self._drop(key)


CACHE = ChunkCache(int(free_memory() * _MEMORY_SHARE))


def is_supported(array: Any) -> bool:
    """Return whether single chunks can be taken from `array`. dask's query planning bars that."""
    return isinstance(array, da.Array) and isinstance(array.dask, HighLevelGraph)


def with_viewed_chunks(array: da.Array) -> da.Array:
    """Return an equal array, which does not compute again what the canvas has computed."""
    if not (ready := CACHE.of(array)):
        return array
    name, tasks = f"viewed-{uuid.uuid4().hex}", {}
    for place in np.ndindex(array.numblocks):
        key = (name, *place)
        tasks[key] = (
            DataNode(key, ready[place]) if place in ready else Alias(key, (array.name, *place))
        )
    graph = HighLevelGraph.from_collections(name, tasks, [array])  # type: ignore[arg-type, list-item]
    return da.Array(graph, name, array.chunks, array.dtype)


class View:
    """``array[index]``, whose `pixels` are filled in as the chunks arrive.

    It holds its own copy, so a view that needs more chunks than the cache keeps is still finished.
    """

    def __init__(self, array: da.Array, index: Index, blank: Any) -> None:
        self.array, self.index = array, index
        self._window = tuple(
            slice(at.start, at.start + len(at)) if isinstance(at, range) else slice(at, at + 1)
            for at in index
        )
        self._box = np.full(shape_of(self._window), blank, array.dtype)
        self.pixels = self._box.reshape([len(at) for at in index if isinstance(at, range)])
        self.arrived = 0
        """How many chunks have been filled in since the view was made."""
        self.drawn: tuple[int, Exception | None] = 0, None
        """What `arrived` and `error` were when the view was last drawn."""
        self._edges = [cached_cumsum(sizes, initial_zero=True) for sizes in array.chunks]
        self._missing: list[Place] = []
        for place in self._places():
            if (chunk := CACHE.get((array.name, *place))) is None:
                self._missing.append(place)
            else:
                self._paste(place, chunk)
        self._task: Task | None = None
        self._wanted = True

    @property
    def is_complete(self) -> bool:
        """Whether every chunk has arrived."""
        return self.arrived == len(self._missing)

    @property
    def share(self) -> float:
        """The share of the work that is done. It is 1 only once the view is complete."""
        if self.is_complete:
            return 1.0
        under_way = self._task.fraction if self._task else 0
        return min((self.arrived + under_way) / len(self._missing), _ALL_BUT_DONE)

    @property
    def error(self) -> Exception | None:
        """What went wrong with a chunk, after which no other is computed."""
        return self._task.error if self._task else None

    @property
    def pending(self) -> bool:
        """Whether more chunks are to come."""
        return self._wanted and not self.is_complete and self.error is None

    def start(self) -> None:
        """Begin to compute the missing chunks, unless that has begun."""
        if self._task is None and self.pending:
            self._task = Task(self._fill)

    def wait(self) -> None:
        """Compute the missing chunks, and wait for them."""
        self.start()
        if self._task is not None:
            self._task.wait()

    def abandon(self, *, at_once: bool = False) -> None:
        """Compute no further chunk. Unless `at_once`, the one under way is finished and kept."""
        self._wanted = False
        if at_once and self._task is not None:
            self._task.cancel()

    def _fill(self, progress: Progress) -> None:
        tile_check.set(progress)
        for place in self._missing:
            with _ONE_CHUNK_AT_A_TIME:
                progress(0)
                if not self._wanted:
                    return
                self._paste(place, CACHE.compute(self.array, place))
            progress(0)
            self.arrived += 1

    def _places(self) -> list[Place]:
        """Return the chunks that the view touches, from its middle outwards."""
        along = [
            range(bisect_left(edges, span.start + 1) - 1, bisect_left(edges, span.stop))
            for edges, span in zip(self._edges, self._window, strict=True)
        ]
        middle = [(numbers.start + numbers.stop - 1) / 2 for numbers in along]
        return sorted(itertools.product(*along), key=lambda place: math.dist(place, middle))

    def _paste(self, place: Place, chunk: NDArray[Any]) -> None:
        """Copy the part of a chunk that lies in the view."""
        own = tuple(
            slice(*edges[at : at + 2]) for edges, at in zip(self._edges, place, strict=True)
        )
        shared = tuple(
            slice(max(a.start, b.start), min(a.stop, b.stop))
            for a, b in zip(own, self._window, strict=True)
        )
        self._box[relative(shared, self._window)] = chunk[relative(shared, own)]
