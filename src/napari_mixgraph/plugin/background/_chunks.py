"""Compute the chunks of dask arrays on one background thread, and keep the latest of them."""

import itertools
import math
import threading
import uuid
import weakref
from bisect import bisect_left
from collections import OrderedDict, deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import dask.array as da
import numpy as np
import psutil
from dask.highlevelgraph import HighLevelGraph
from dask.local import get_sync
from dask.task_spec import Alias, DataNode
from dask.utils import cached_cumsum
from numpy.typing import NDArray

from ...pipeline import tile_check
from ...runtime import is_exiting

Index = tuple[range | int, ...]
"""For each axis of an array, one index or a range that rises in steps of one."""
Place = tuple[int, ...]
"""The number of a chunk along each axis."""

_MEMORY_SHARE = 0.125
"""Of the computer's memory, for all layers together. More would recompute less while browsing."""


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


CACHE = ChunkCache(int(psutil.virtual_memory().total * _MEMORY_SHARE))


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
        self.pixels = np.full(
            [len(at) for at in index if isinstance(at, range)], blank, array.dtype
        )
        self.error: Exception | None = None
        self.arrived = 0
        """How many chunks the background thread has filled in."""
        self.finished = threading.Event()
        self._edges = [cached_cumsum(sizes, initial_zero=True) for sizes in array.chunks]
        self._missing: deque[Place] = deque()
        for place in self._places():
            if (chunk := CACHE.get((array.name, *place))) is None:
                self._missing.append(place)
            else:
                self._paste(place, chunk)
        self._started = self._interrupted = False
        if not self._missing:
            self.finished.set()

    def start(self) -> None:
        """Begin to compute the missing chunks, unless that has begun."""
        if not self._started and not self.finished.is_set():
            self._started = True
            _worker.add(self)

    def abandon(self, *, at_once: bool = False) -> None:
        """Compute no further chunk. Unless `at_once`, the one under way is finished and kept."""
        self._interrupted = at_once
        self.finished.set()

    def advance(self) -> None:
        """Compute the next chunk."""
        place = self._missing.popleft()
        tile_check.set(self._check)
        try:
            self._paste(place, CACHE.compute(self.array, place))
        except Exception as error:
            self.error = error
        self.arrived += 1
        if self.error or not self._missing:
            self.finished.set()

    def _check(self, _: float) -> None:
        if self._interrupted or is_exiting():
            raise CancelledError

    def _spans(self) -> Iterator[range]:
        return (at if isinstance(at, range) else range(at, at + 1) for at in self.index)

    def _places(self) -> list[Place]:
        """Return the chunks that the view touches, from its middle outwards."""
        along = [
            range(bisect_left(edges, span.start + 1) - 1, bisect_left(edges, span.stop))
            for edges, span in zip(self._edges, self._spans(), strict=True)
        ]
        middle = [(numbers.start + numbers.stop - 1) / 2 for numbers in along]
        return sorted(itertools.product(*along), key=lambda place: math.dist(place, middle))

    def _paste(self, place: Place, chunk: NDArray[Any]) -> None:
        within: list[Any] = []
        target = []
        for edges, number, at in zip(self._edges, place, self.index, strict=True):
            first = edges[number]
            if isinstance(at, range):
                start, stop = max(at.start, first), min(at.stop, edges[number + 1])
                within.append(slice(start - first, stop - first))
                target.append(slice(start - at.start, stop - at.start))
            else:
                within.append(at - first)
        self.pixels[tuple(target)] = chunk[tuple(within)]


class _Worker:
    """One thread, which takes a chunk from each unfinished view in turn, on all the cores."""

    def __init__(self) -> None:
        self._views: deque[View] = deque()
        self._lock = threading.Lock()
        self._running = False

    def add(self, view: View) -> None:
        with self._lock:
            self._views.append(view)
            if not self._running:
                self._running = True
                threading.Thread(target=self._work, name="mixgraph-view").start()

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._views or is_exiting():
                    self._running = False
                    return
                view = self._views.popleft()
            if not view.finished.is_set():
                view.advance()
                self._views.append(view)


_worker = _Worker()
