"""Compute an array into a Zarr array, a piece at a time."""

import asyncio
import secrets
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from dask.array.core import normalize_chunks, slices_from_chunks

from ...pipeline import tile_check
from ...runtime import Progress, thread_count
from ._image import Image

Store = Callable[[da.Array, Any, Progress], None]
"""Computes a dask array into a target that takes its blocks by assignment."""

_CHUNK = 1024
"""Pixels along a side of a chunk: small enough to browse, and few enough files to copy."""
_REPORT_EVERY = 0.05
"""Seconds between reports of progress, and so the longest that a Cancel goes unheard."""


def store_here(data: da.Array, target: Any, progress: Progress) -> None:
    """Compute `data` into `target` on this machine's threads.

    dask runs on a thread of its own, so that `progress` can stop the work in the middle of a tile.
    """
    shares, stopped = deque([0.0]), threading.Event()

    def check(_: float) -> None:
        if stopped.is_set():
            raise CancelledError

    def report(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
        shares.append(1 - left / (left + len(state["finished"])))
        check(0)

    # With a pool of our own, no task is still writing when a failed output is cleared away.
    # dask's `Callback` is global, and would also hear of what the viewer computes meanwhile.
    callbacks = [(None, None, None, report, None)]
    pool = ThreadPoolExecutor(thread_count(), initializer=tile_check.set, initargs=(check,))
    stored: Future[None] = Future()

    def drive() -> None:
        try:
            da.store(data, target, lock=False, scheduler="threads", pool=pool, callbacks=callbacks)
            stored.set_result(None)
        except BaseException as error:
            stored.set_exception(error)

    with pool:
        # dask cannot be stopped while it orders a large graph, so nothing waits for this thread.
        # Once the pool has closed, it can start no task.
        threading.Thread(target=drive, name="mixgraph-store", daemon=True).start()
        try:
            done = False
            while not done:
                done = bool(wait([stored], _REPORT_EVERY).done)
                while len(shares) > 1:
                    progress(shares.popleft())
                progress(shares[0])
            stored.result()
        finally:
            stopped.set()


def stored_array(
    path: Path, image: Image, chunk_axes: str, store: Store, progress: Progress
) -> Any:
    """Write an image's pixels as a Zarr array, and return that.

    A chunk extends along `chunk_axes`, and is one pixel deep along the others.
    """
    data, axes = image.data, image.axes
    if not isinstance(data, da.Array):
        sizes = tuple(_CHUNK if axis in "YXS" else 1 for axis in axes)
        data = da.from_array(data, sizes, name=False, fancy=False, meta=np.ndarray)
        store = store_here  # Pixels that are here already are not worth sending to a cluster.
    # A block is made of whole chunks, so no two tasks write to the same one.
    blocks = data.chunksize
    chunks = tuple(
        1 if axis not in chunk_axes else _CHUNK if block == length > 2 * _CHUNK else block
        for axis, block, length in zip(axes, blocks, data.shape, strict=True)
    )
    array = zarr.create_array(
        DraftStore(path),
        shape=data.shape,
        dtype=data.dtype,
        chunks=chunks,
        dimension_names=list(axes.lower()),
    )
    store(data.rechunk(blocks), _ChunkByChunk(array), progress)
    return array


class DraftStore(zarr.storage.LocalStore):
    """A folder for Zarr to write in, whose temporary files have short names.

    Zarr's own add 41 characters to a path, of the 260 that Windows allows.
    """

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(_put, self.root / key, value.as_numpy_array().data)


def _put(path: Path, content: memoryview) -> None:
    # Two workers of a cluster may write the same chunk, so each is renamed once it is whole.
    draft = path.with_name(f"{path.name}.{secrets.token_hex(2)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft.write_bytes(content)
    draft.replace(path)


class _ChunkByChunk:
    """A Zarr array that takes one chunk at a time.

    Given several, Zarr goes on writing the others after one has failed, and so brings back a
    folder that was cleared away.
    """

    def __init__(self, array: Any) -> None:
        self.array = array

    def __setitem__(self, window: tuple[slice, ...], block: Any) -> None:
        for chunk in slices_from_chunks(normalize_chunks(self.array.chunks, block.shape)):
            pairs = zip(window, chunk, strict=True)
            place = tuple(slice(at.start + part.start, at.start + part.stop) for at, part in pairs)
            self.array[place] = block[chunk]
