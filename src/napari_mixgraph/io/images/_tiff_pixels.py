"""The pixels of a TIFF: checked against its header, and read on demand."""

import logging
import math
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ._errors import FileError

_GREATEST_RATIO = {1: 1, 32773: 64, 8: 1032, 32946: 1032, 5: 4096}
"""The most that plain storage, PackBits, Deflate and LZW can shrink pixels, by their TIFF codes."""
_CLAIMS_TOO_MUCH = "Its header claims more pixels than it holds: the file is cut off or damaged."


@contextmanager
def opened(path: Path, options: Mapping[str, Any]) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF, and raise if it is damaged. tifffile would only log that, and read on."""
    with _logged() as messages, tifffile.TiffFile(path, **options) as file:
        yield file
    for message in messages:
        if "corrupted" in message or "invalid page offset" in message:
            raise FileError(f"The TIFF file is cut off or damaged ({message}).")


def require_whole(series: Any) -> list[str]:
    """Refuse a series whose pixels are not all in its files. Return a note on empty tiles."""
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
            raise FileError(_CLAIMS_TOO_MUCH)
        return []
    empty = 0
    for page in series:
        if page is None:
            raise FileError("Planes are missing: it is cut off, or a file of its set is absent.")
        layout, counts = page.keyframe, np.array(page.databytecounts, np.int64)
        if min(len(counts), len(page.dataoffsets)) < math.prod(layout.chunked) or not counts.any():
            raise FileError(_CLAIMS_TOO_MUCH)
        ends = np.array(page.dataoffsets[: len(counts)], np.int64) + counts[: len(page.dataoffsets)]
        needed = layout.size * int(np.min(layout.bitspersample)) / 8
        needed /= 3 if layout.is_subsampled else 1
        most = int(counts.sum()) * _GREATEST_RATIO.get(layout.compression, math.inf)
        # A file with empty tiles may rightly hold far fewer bytes than its pixels need.
        if ends.max() > page.parent.filehandle.size or (counts.all() and needed > most):
            raise FileError(_CLAIMS_TOO_MUCH)
        empty += int((counts == 0).sum())
    note = f"{empty} of its tiles or strips hold no pixels, and are read as blank."
    return [note] if empty else []


class LazySeries:
    """One series of a TIFF as an array that is read on demand, and can be sent to a cluster."""

    def __init__(
        self, path: Path, options: Mapping[str, Any], index: int, series: Any, level: int
    ) -> None:
        self.path, self.options, self.index = path.absolute(), options, index
        self.level, self.shape, self.dtype = level, series.shape, series.dtype
        self.raw: tuple[Any, ...] | None = None
        if series.dataoffset is not None:  # Uncompressed and in one piece, as ImageJ writes it.
            file = series.keyframe.parent
            stored = self.dtype.newbyteorder(file.byteorder)
            self.raw = (file.filehandle.path, stored, "r", series.dataoffset, self.shape)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        if self.raw:
            return np.array(np.memmap(*self.raw)[key], self.dtype)
        if all(part == slice(None) for part in key):  # Much quicker than strip by strip.
            with opened(self.path, self.options) as file:
                return file.asarray(series=self.index, level=self.level)
        return np.asarray(self._decoder[key], self.dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_decoder"}

    @cached_property
    def _decoder(self) -> Any:
        import zarr

        with opened(self.path, self.options) as file:
            store = file.aszarr(series=self.index, level=self.level)
        weakref.finalize(self, store.close)
        return zarr.open_array(store, mode="r")


@contextmanager
def _logged() -> Iterator[list[str]]:
    """Collect what tifffile logs on this thread, which is mostly about tags that nobody needs."""
    messages, thread = [], threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield messages
    finally:
        logger.removeFilter(note)
