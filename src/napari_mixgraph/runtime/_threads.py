"""Spread serial kernels over the cores, with results in a fixed order."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[float], None]
"""Takes the share of the work done, from 0 to 1. An exception raised in it stops the work."""

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("thread_pool", default=None)


def silent(done: float) -> None:
    """Report progress to nobody."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return a callback whose 0 to 1 reaches `progress` as `start` to `stop`."""
    return lambda done: progress(start + (stop - start) * done)


def step_of(progress: Progress, index: int, count: int) -> Progress:
    """Return the part of `progress` for one of `count` equal steps."""
    return part_of(progress, index / count, (index + 1) / count)


def is_exiting() -> bool:
    """Return whether Python is exiting, so that background work should stop."""
    return not threading.main_thread().is_alive()


def thread_count() -> int:
    """Return the limit in force, or else the usable cores (``NUMBA_NUM_THREADS``)."""
    return _limit.get() or int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Use `count` threads for work that this thread starts. None changes nothing."""
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def run_all(
    work: Callable[[Item], Result], items: Sequence[Item], progress: Progress = silent
) -> Iterator[Result]:
    """Yield ``work(item)`` for each item, in order, whatever the number of threads.

    Only a few results wait at a time, which bounds memory. `progress` is called in the calling
    thread after each item. A `run_all` inside `work` runs serially.
    """
    count = min(thread_count(), len(items))
    if count <= 1:
        for done, item in enumerate(items, 1):
            yield work(item)
            progress(done / len(items))
        return

    def serially(item: Item) -> Result:
        with thread_limit(1):
            return work(item)

    shared = _pool.get()
    pool = shared or ThreadPoolExecutor(count, thread_name_prefix="mixgraph")
    ahead = 3 * count
    waiting: deque[Future[Result]] = deque()
    try:
        waiting.extend(pool.submit(serially, item) for item in items[:ahead])
        for index in range(len(items)):
            result = waiting.popleft().result()
            if index + ahead < len(items):
                waiting.append(pool.submit(serially, items[index + ahead]))
            yield result
            progress((index + 1) / len(items))
    finally:
        for future in waiting:
            future.cancel()
        if pool is not shared:
            pool.shutdown()


@contextmanager
def shared_pool() -> Iterator[None]:
    """Let every `run_all` inside use the same threads, instead of starting its own."""
    if _pool.get():
        yield
        return
    with ThreadPoolExecutor(thread_count(), thread_name_prefix="mixgraph") as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)
