"""Write an image in any of the output formats, so that it appears whole or not at all."""

import errno
import glob
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...runtime import Progress, part_of, silent
from ._image import Image
from ._record import plain_json

if TYPE_CHECKING:
    from ._chunks import Store


class Format(NamedTuple):
    """What users call a format, and how the names of its files end."""

    title: str
    suffix: str


FORMATS = {
    "tiff": Format("OME-TIFF", ".ome.tif"),
    "zarr": Format("OME-Zarr", ".ome.zarr"),
    "imagej": Format("ImageJ TIFF", ".tif"),
}

_COMPUTING_SHARE = 0.95
"""The part of the progress that computing a lazy image takes. Copying it to a TIFF is the rest."""
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def format_of(path: Path) -> str:
    """Return the key in `FORMATS` that a file's name asks for."""
    name = path.name.lower()
    if name.endswith(".zarr"):
        return "zarr"
    if name.endswith((".ome.tif", ".ome.tiff")):
        return "tiff"
    if name.endswith((".tif", ".tiff")):
        return "imagej"
    choices = ", ".join(f"{suffix} for {title}" for title, suffix in FORMATS.values())
    raise ValueError(f"The name {path.name} gives no format. End it in {choices}.")


def write_image(
    path: Path,
    image: Image,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    final_record: Callable[[], Mapping[str, Any]] | None = None,
    store: "Store | None" = None,
) -> tuple[str, ...]:
    """Write an image in the format that `path` names, and return a note on each thing lost.

    Lazy pixels are computed in pieces, by `store` if one is given. `final_record` is then asked
    for the record, in place of `image.record`. An exception in `progress` stops the work. Whatever
    stops it, nothing is left behind, and an earlier file at `path` is kept.
    """
    from ._chunks import store_here, stored_array
    from ._tiff_output import fitted_to_tiff, write_imagej_tiff, write_ome_tiff
    from ._zarr_output import write_zarr

    path, progress, store = Path(path), progress or silent, store or store_here
    file_format, image = format_of(path), image.named()
    _require_replaceable(path, overwrite)

    def record() -> Any:
        return plain_json(final_record() if final_record else image.record)

    with _staged(path, overwrite) as draft:
        progress(0)
        if file_format == "zarr":
            notes = write_zarr(draft, image, record, store, progress)
        else:
            image, dtype, notes = fitted_to_tiff(image, imagej=file_format == "imagej")
            _require_room(path, math.prod(image.data.shape) * dtype.itemsize)
            copying = progress
            if not isinstance(image.data, np.ndarray):
                # A TIFF is written from start to end by one process, and Zarr in any order.
                computing = part_of(progress, 0, _COMPUTING_SHARE)
                chunks = stored_array(draft.parent / "chunks", image, "YXS", store, computing)
                image, copying = replace(image, data=chunks), part_of(progress, _COMPUTING_SHARE, 1)
            write = write_imagej_tiff if file_format == "imagej" else write_ome_tiff
            write(draft, replace(image, record=record()), dtype, copying)
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        progress(1)
    return tuple(notes)


def _require_replaceable(path: Path, overwrite: bool) -> None:
    from ._read import is_zarr

    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists, and was kept.")
    if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder of other files, and was kept.")


def _require_room(path: Path, needed: int) -> None:
    """Refuse before any work what is sure not to fit."""
    usage = shutil.disk_usage(path.parent)
    # Some network drives report a size of zero.
    if usage.total and usage.free < needed:
        raise OSError(errno.ENOSPC, f"it needs {needed / 1e6:,.1f} MB")


@contextmanager
def _staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a path in a hidden folder beside `path`, and move what is written there into place."""
    prefix = f".{path.name}.partial-"
    with _naming_a_full_disk(path):
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent.resolve()))
        try:
            yield folder / "draft"
            if path.exists() and not overwrite:
                raise FileExistsError(f"{path} appeared while it was being computed, and was kept.")
            if path.is_dir() or (path.exists() and (folder / "draft").is_dir()):
                path.rename(folder / "replaced")
            (folder / "draft").replace(path)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    # Killed runs leave their folders. Until now, one of them could still have been finishing.
    for leftover in path.parent.glob(f"{glob.escape(prefix)}*"):
        shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def _naming_a_full_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # numpy reports a short write without an error number.
        if error.errno not in _NO_ROOM and " requested and " not in str(error):
            raise
        full = OSError(
            f"The disk is full: there is no space for {path} ({error.strerror or error}). "
            "Free some space, or choose another folder."
        )
        full.errno = errno.ENOSPC
        raise full from None
