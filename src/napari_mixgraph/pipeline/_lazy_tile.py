"""One tile of a lazy result: its share of the cores and the memory, and where its findings go."""

import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakValueDictionary

from numpy.typing import NDArray

from ..geometry import Shape
from ..runtime import Progress, occupying_a_core, serial_blas, silent, thread_count, thread_limit
from ._eager import memory_for_tiles
from ._report import Report
from ._source import Reads
from ._tiling import Piece
from ._worker import Worker

tile_check: ContextVar[Progress] = ContextVar("tile_check", default=silent)
"""Hears the progress of each lazy tile on this thread. An exception in it stops the tile half way,
which dask itself cannot do."""
reports: WeakValueDictionary[str, Report] = WeakValueDictionary()
"""The report of each lazy result that this process has made, by the result's token."""

_TOPIC = "mixgraph-findings"
_CHECK_EVERY = 0.1
"""Seconds after which a tile that waits for memory looks again, and hears of a Cancel."""
_reserved: list[int] = []
"""The bytes that each tile under way in this process expects to need."""
_released = threading.Condition()


def solve_tile(
    worker: Worker, piece: Piece, reads: Reads, shape: Shape, threads: int | None, token: str
) -> NDArray:
    """Return the chunk of this shape that a piece delivers, given what was read for it."""
    out, check, host = worker.blank(shape), tile_check.get(), _dask_worker()
    memory_limit = None
    if host:
        threads = threads or min(host.state.nthreads, thread_count())
        memory_limit = host.memory_manager.memory_limit
    with (
        _room(worker.memory(piece), memory_limit, check),
        occupying_a_core(),
        serial_blas(),
        thread_limit(threads),
    ):
        found = worker.write(piece, reads, out, check)
    if found is None:
        return out
    if not host:
        worker.report.add(found)
    elif worker.report.warn:
        import distributed

        # On a cluster the report is a copy. It can still warn, in the client's process.
        worker.report.add(found, distributed.warn)
    else:
        host.log_event(_TOPIC, (token, pickle.dumps(found)))
    return out


def collect_findings(client: Any) -> None:
    """Have the findings of the tiles that a `distributed.Client` computes reach their reports.

    They travel the same way as the news that a tile is done, and ahead of it. So a report is
    complete when its tiles are, even if a worker is lost afterwards.
    """

    def receive(event: tuple[float, tuple[str, bytes]]) -> None:
        token, pickled = event[1]
        if (report := reports.get(token)) is not None:
            report.add(pickle.loads(pickled))

    client.subscribe_topic(_TOPIC, receive)


def _dask_worker() -> Any:
    """Return the worker of a dask cluster that runs this thread, or None."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


@contextmanager
def _room(needed: int, limit: int | None, check: Progress) -> Iterator[None]:
    """Wait until so many bytes are free. Dask starts a task on every thread, whatever it needs."""
    with _released:
        while _reserved and sum(_reserved) + needed > memory_for_tiles(limit):
            _released.wait(_CHECK_EVERY)
            check(0)
        _reserved.append(needed)
    try:
        yield
    finally:
        with _released:
            _reserved.remove(needed)
            _released.notify()
