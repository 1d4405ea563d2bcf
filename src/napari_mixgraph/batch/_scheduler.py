"""Have dask compute an array into a store, on this machine's threads or on a cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.array as da
from dask.callbacks import Callback

from ..runtime import Progress, thread_count


@contextmanager
def scheduler(address: str | None) -> Iterator[Callable[[Progress, da.Array, Any], None]]:
    """Yield a `Store` that takes a progress callback first, for a cluster if one is named."""
    if address is None:
        yield _store_here
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            '--scheduler needs dask.distributed. Install it with: pip install "dask[distributed]"'
        ) from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    with client:
        yield partial(_store_on_cluster, client)


def _store_here(progress: Progress, data: da.Array, target: Any) -> None:
    def report(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
        progress(1 - left / (left + len(state["finished"])))

    # With a pool of our own, no task is still writing when a failed output is cleared away.
    with ThreadPoolExecutor(thread_count()) as pool, Callback(posttask=report):
        da.store(data, target, lock=False, scheduler="threads", pool=pool)


def _store_on_cluster(client: Any, progress: Progress, data: da.Array, target: Any) -> None:
    from distributed import as_completed, futures_of

    futures = futures_of(client.persist(da.store(data, target, lock=False, compute=False)))
    try:
        for done, future in enumerate(as_completed(futures), 1):
            if future.status != "finished":
                future.result()  # Raises what went wrong, or waits if a lost task is being redone.
            progress(done / len(futures))
    finally:
        client.cancel(futures)
