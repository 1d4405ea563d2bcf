"""The process's one pool of threads, on which planes, tiles and the jobs within them all run.

The thread that starts a loop works through its items itself, and the pool's threads help it while
there are cores to spare. They prefer the oldest loop, so whole tiles go first, and the jobs within
a tile are shared only when no further tile can start. No result depends on which thread made it.
"""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from queue import SimpleQueue
from typing import Any, TypeVar

from ._limits import usable_cores
from ._progress import Progress, silent

Item = TypeVar("Item")
Result = TypeVar("Result")

# Results that may wait for their turn, for each thread. More would take more memory.
_AHEAD = 3
# Seconds between reports of progress while a thread waits, so the longest that Cancel goes unheard.
_REPORT_EVERY = 0.05

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_enclosing: ContextVar["_Loop | None"] = ContextVar("enclosing_loop", default=None)


def thread_count() -> int:
    """Return the limit in force, or else the usable cores."""
    return _limit.get() or usable_cores()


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
    thread after each item. `work` may call `run_all` in turn.
    """
    threads = thread_count()
    if threads == 1 or len(items) < 2:
        results = map(work, items)
    else:
        results = _Loop(work, items, threads, _AHEAD * threads).results()  # type: ignore[assignment]
    for done, result in enumerate(results, 1):
        yield result
        progress(done / len(items))


def run_tasks(
    work: Callable[[Item, Progress], None],
    items: Sequence[Item],
    progress: Progress = silent,
    at_once: int | None = None,
) -> None:
    """Call ``work(item, its_progress)`` for long tasks, at most `at_once` of them side by side.

    `progress` hears their mean progress, in the calling thread alone. After an exception in it or
    in a task, the others stop at their next job or report.
    """
    caller, lock, total = threading.get_ident(), threading.Lock(), 0.0

    def report() -> None:
        progress(min(total / len(items), 1.0))

    def task(item: Item) -> None:
        reached = 0.0

        def advance(done: float) -> None:
            nonlocal reached, total
            loop.check()
            with lock:
                total, reached = total + max(done - reached, 0), max(done, reached)
            if threading.get_ident() == caller:
                report()

        work(item, advance)
        advance(1)

    loop = _Loop(task, items, at_once or len(items), len(items))
    for _ in loop.results(report):
        pass


@contextmanager
def occupying_a_core() -> Iterator[None]:
    """Count the calling thread as busy, so that the pool does not compete with it."""
    pool, thread = _pool, threading.get_ident()
    with pool.lock:
        pool.working[thread] += 1
    try:
        yield
    finally:
        with pool.lock:
            pool.working[thread] -= 1
            if not pool.working[thread]:
                del pool.working[thread]
                pool.recruit()


class _Loop:
    """Items that are handed out in order, with at most `at_once` running and `ahead` unread."""

    def __init__(
        self, work: Callable[[Any], Any], items: Sequence[Any], at_once: int, ahead: int
    ) -> None:
        self._threads = thread_count()
        self._work, self._items, self._ahead = work, items, ahead
        self._at_once = min(at_once, self._threads)
        self._outer, self._context = _enclosing.get(), copy_context()
        self._context.run(_enclosing.set, self)
        self._changed = threading.Condition(_pool.lock)
        self._results: dict[int, Any] = {}
        self._started = self._read = self._helping = 0
        self._stopped = False
        self._error: BaseException | None = None

    def results(self, while_waiting: Callable[[], None] = lambda: None) -> Iterator[Any]:
        """Yield the results in order. However this ends, no item is left running."""
        with occupying_a_core():
            try:
                with _pool.lock:
                    _pool.loops.append(self)
                while self._read < len(self._items):
                    with _pool.lock:
                        self.check()
                        ready = self._read in self._results
                        self._read += ready
                        index = self._started if not ready and self._has_next() else None
                        self._started += index is not None
                        _pool.recruit()
                        if not ready and index is None:
                            self._wait()
                    if ready:
                        yield self._results.pop(self._read - 1)
                    elif index is None:
                        while_waiting()
                    else:
                        self._results[index] = self._run(index)
            except CancelledError:
                if self._error is None:
                    raise
                raise self._error from self._error.__cause__
            finally:
                self._close()

    def check(self) -> None:
        """Raise CancelledError if this loop has stopped, or one that it runs within."""
        if self._stopped:
            raise CancelledError
        if self._outer:
            self._outer.check()

    def wants_help(self, busy: int) -> bool:
        """Return whether a further thread may take an item, while `busy` others are at work."""
        # One place is always kept for the thread that started the loop.
        return busy < self._threads and self._helping < self._at_once - 1 and self._has_next()

    def hand_next_to(self, inbox: SimpleQueue[tuple["_Loop", int]]) -> None:
        """Give the next item to a thread of the pool. The caller holds the lock."""
        # No call comes before the last line, so Ctrl+C cannot leave an item counted but not sent.
        self._started += 1
        self._helping += 1
        inbox.put((self, self._started - 1))

    def help(self, index: int) -> None:
        """Run an item that was handed over."""
        try:
            self._results[index] = self._run(index)
        except BaseException as error:
            self._error, self._stopped = self._error or error, True

    def give_back(self) -> None:
        """Count such an item as done. The caller holds the lock."""
        self._helping -= 1
        self._changed.notify()

    def _has_next(self) -> bool:
        return not self._stopped and self._started < min(len(self._items), self._read + self._ahead)

    def _run(self, index: int) -> Any:
        return self._context.copy().run(self._work, self._items[index])

    def _wait(self) -> None:
        """Wait for an item to end, and meanwhile leave this thread's core to another."""
        _pool.waiting += 1
        try:
            _pool.recruit()
            self._changed.wait(_REPORT_EVERY)
        finally:
            _pool.waiting -= 1

    def _close(self) -> None:
        with _pool.lock:
            self._stopped = True
            _pool.loops = [loop for loop in _pool.loops if loop is not self]
            while self._helping:
                self._wait()
        # The context refers back to this loop, and would keep its arrays alive.
        del self._context, self._work, self._items, self._results


class _Pool:
    """The loops that are under way, oldest first, and the threads that work on them."""

    def __init__(self) -> None:
        # Re-entrant, because the garbage collector may close an abandoned loop at any moment.
        self.lock = threading.RLock()
        self.loops: list[_Loop] = []
        self.working: Counter[int | None] = Counter()
        """For each thread that is at work, the number of loops and tiles that it is within."""
        self.waiting = 0
        """How many of those threads only wait for others."""
        self._idle: list[tuple[int | None, SimpleQueue[tuple[_Loop, int]]]] = []

    def recruit(self) -> None:
        """Wake a thread for each item that may start. The caller holds the lock."""
        while (loop := self._wanting_help()) and (self._idle or self._add_thread()):
            thread, inbox = self._idle.pop()
            loop.hand_next_to(inbox)
            self.working[thread] = 1

    def _wanting_help(self) -> _Loop | None:
        busy = len(self.working) - self.waiting
        return next((loop for loop in self.loops if loop.wants_help(busy)), None)

    def _add_thread(self) -> bool:
        inbox: SimpleQueue[tuple[_Loop, int]] = SimpleQueue()
        # A daemon is safe here: the thread that started a loop waits for all of its items.
        thread = threading.Thread(target=self._serve, args=(inbox,), name="mixgraph", daemon=True)
        try:
            thread.start()
        except RuntimeError:  # Python is exiting, or the system allows no further thread.
            return False
        self._idle.append((thread.ident, inbox))
        return True

    def _serve(self, inbox: SimpleQueue[tuple[_Loop, int]]) -> None:
        thread = threading.get_ident()
        while True:
            loop, index = inbox.get()
            loop.help(index)
            with self.lock:
                loop.give_back()
                del self.working[thread]
                # The last thread to become idle is used first, so this one need not sleep.
                self._idle.append((thread, inbox))
                self.recruit()


def _start_afresh() -> None:
    global _pool
    _pool = _Pool()


_pool = _Pool()
if hasattr(os, "register_at_fork"):  # A forked process has none of its parent's threads.
    os.register_at_fork(after_in_child=_start_afresh)
