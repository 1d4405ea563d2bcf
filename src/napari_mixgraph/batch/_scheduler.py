"""Have a dask cluster compute an array into a file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..pipeline import collect_findings
from ..runtime import Progress


@contextmanager
def cluster_store(address: str | None) -> Iterator[Callable[[Any, Any, Progress], None] | None]:
    """Yield a `store` for `write_image` that computes on a cluster, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            '--scheduler needs dask.distributed. Install it with: pip install "dask[distributed]"'
        ) from None
    try:
        # A default client that fails to connect stays dask's scheduler, and later calls hang on it.
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    with client:
        collect_findings(client)
        yield partial(_store_on_cluster, client)


def _store_on_cluster(client: Any, data: Any, target: Any, progress: Progress) -> None:
    import dask.array as da
    from distributed import as_completed, futures_of

    futures = futures_of(client.persist(da.store(data, target, lock=False, compute=False)))
    try:
        for done, future in enumerate(as_completed(futures, loop=client.loop), 1):
            if future.status != "finished":
                future.result()  # Raises what went wrong, or waits if a lost task is being redone.
            progress(done / len(futures))
    finally:
        client.cancel(futures)
