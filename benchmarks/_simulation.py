"""Record where a run on one thread holds the GIL and where it could spread, and replay that.

A timer interrupts the run every tick, and notes whether it holds the GIL. The replay deals those
ticks out to any number of cores by the rules of the package's pool, and lets one thread at a time
hold the GIL. It counts neither the cost of handing the GIL over nor the limits of the memory's
bandwidth, so a real machine is slower. The timer needs Linux or macOS.
"""

import ctypes
import signal
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock

import numba
import numpy as np

from napari_mixgraph.runtime import _threads, thread_limit

TICK = 1e-4
"""Seconds between samples."""
_MOST_TICKS = 1 << 21

_holds_gil = ctypes.CFUNCTYPE(ctypes.c_int)(("PyGILState_Check", ctypes.pythonapi))
_address_of = ctypes.CFUNCTYPE(ctypes.POINTER(ctypes.c_int32), ctypes.c_size_t, *[ctypes.c_int] * 2)
_memset = _address_of(("memset", ctypes.CDLL(None)))
# The number of samples, and then the samples.
_log = np.zeros(_MOST_TICKS, np.int32)
_LOG = _log.ctypes.data


@numba.cfunc("void(int32)")
def _sample(_: int) -> None:
    log = _memset(_LOG, 0, 0)  # This only turns the address into a pointer.
    if log[0] < _MOST_TICKS - 1:
        log[0] += 1
        log[log[0]] = _holds_gil()


@dataclass
class Loop:
    """A call of `run_all` or `run_tasks`, with what each of its items did."""

    at_once: int
    items: list["Trace"] = field(default_factory=list)
    reader: "Trace" = field(default_factory=list)
    """What the calling thread did with the results, between the items."""


Trace = list[bool | Loop]
"""For each tick, whether it held the GIL; and the loops, where they came."""


def record(run: Callable[[], object], cores: int) -> Trace:
    """Return the trace of a run that believes it has so many cores, and uses one."""
    stack: list[Trace] = [[]]
    read = 0

    def flush() -> None:
        nonlocal read
        start, read = read, int(_log[0])
        stack[-1].extend(map(bool, _log[start + 1 : read + 1]))

    @contextmanager
    def writing_to(trace: Trace) -> Iterator[None]:
        flush()
        stack.append(trace)
        yield
        flush()
        stack.pop()

    def results(self: _threads._Loop, while_waiting: object = None) -> Iterator[object]:
        flush()
        stack[-1].append(loop := Loop(self._at_once))
        for item in self._items:
            loop.items.append([])
            with writing_to(loop.items[-1]):
                result = self._work(item)
            flush()
            outer = stack[-1]
            before = len(outer)
            yield result
            flush()
            # Reading the last result overlaps with no item.
            if len(loop.items) < len(self._items):
                loop.reader += outer[before:]
                del outer[before:]

    _log[0] = 0
    ctypes.CDLL(None).signal(signal.SIGALRM, ctypes.c_void_p(_sample.address))
    with mock.patch.object(_threads._Loop, "results", results), thread_limit(cores):
        signal.setitimer(signal.ITIMER_REAL, TICK, TICK)
        try:
            run()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    flush()
    return stack[0]


def ticks_of(trace: Trace) -> Iterator[bool]:
    """Yield every tick of a trace, those within its loops too."""
    for step in trace:
        if isinstance(step, Loop):
            for part in (*step.items, step.reader):
                yield from ticks_of(part)
        else:
            yield step


def replay(trace: Trace, cores: int) -> int:
    """Return the ticks that a trace takes on so many cores."""
    # For each loop under way, oldest first: its limit, its waiting items, and its running ones.
    loops: list[tuple[int, deque[Trace], list[None]]] = []

    def thread(trace: Trace) -> Iterator[bool | None]:
        """Yield a thread's ticks, and None while it waits for others."""
        for step in trace:
            if not isinstance(step, Loop):
                yield step
                continue
            waiting, helpers = deque(step.items), []
            loops.append((step.at_once, waiting, helpers))
            yield from thread(step.reader)
            while waiting:
                yield from thread(waiting.popleft())
            while helpers:
                yield None

    def helper(item: Trace, helpers: list[None]) -> Iterator[bool | None]:
        yield from thread(item)
        helpers.pop()

    # Each thread, with the tick that it is to run next. The one that ran last goes to the back.
    threads: list[tuple[Iterator[bool | None], bool | None]] = [(thread(trace), None)]
    clock = 0
    while threads:
        busy, ready = sum(tick is not None for _, tick in threads), []
        queue = deque(threads)
        while queue:
            steps, tick = queue.popleft()
            if tick is None and (tick := next(steps, ...)) is not ...:
                busy += tick is not None
            if tick is not ...:
                ready.append((steps, tick))
            if not queue:
                loops[:] = [loop for loop in loops if loop[1]]
                for at_once, waiting, helpers in loops:
                    if busy < cores and len(helpers) < min(at_once, cores) - 1:
                        helpers.append(None)
                        queue.append((helper(waiting.popleft(), helpers), None))
                        break
        blocked, ran, gil_is_free = [], [], True
        for steps, tick in ready:
            if tick is None or len(ran) == cores or (tick and not gil_is_free):
                blocked.append((steps, tick))
            else:
                gil_is_free &= not tick
                ran.append((steps, None))
        clock += bool(ran)
        threads = blocked + ran
    return clock
