"""One tile of a lazy result, within the cores and the memory that its process may use."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from numpy.typing import NDArray

from ..geometry import Window
from ..runtime import Progress, occupying_a_core, serial_blas, thread_count, thread_limit
from ._cluster import RemoteReport, dask_worker
from ._eager import memory_for_tiles
from ._interrupt import tile_check
from ._tiling import Piece, Plane
from ._worker import Worker

_CHECK_EVERY = 0.1
"""Seconds after which a tile that waits for memory looks again, and hears of a Cancel."""
_reserved: list[int] = []
"""The bytes that each tile under way in this process expects to need."""
_released = threading.Condition()


def solve_tile(
    worker: Worker,
    layout: tuple[Piece, list[Plane], list[Window], tuple[int, ...]],
    parts: list[list[NDArray]],
    threads: int | None,
    token: str,
) -> NDArray:
    """Return a chunk of the result.

    `layout` holds the piece, the planes that it reads, the windows of its plane's noise sample and
    the chunk's shape. `parts` holds what was read for each plane, and then for each window.
    """
    piece, planes, windows, shape = layout
    reads = dict(zip(planes, parts, strict=False))
    sample = list(zip(windows, parts[len(planes) :], strict=True))
    out, check, host = worker.blank(shape), tile_check.get(), dask_worker()
    memory_limit = None
    if host:
        worker = replace(worker, report=RemoteReport(worker.report, token))
        threads = threads or min(host.state.nthreads, thread_count())
        memory_limit = host.memory_manager.memory_limit
    needed = piece.memory(worker.output_axes.channel_count(shape), len(planes))
    with (
        _room(needed, memory_limit, check),
        occupying_a_core(),
        serial_blas(),
        thread_limit(threads),
    ):
        worker.write(piece, reads, out, check, sample)
    return out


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
