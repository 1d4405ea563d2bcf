"""Write an image in any of the output formats, so that it appears whole or not at all."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...runtime import Progress, silent
from ._image import Image
from ._read import is_zarr
from ._record import plain_json
from ._staging import require_room, staged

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
    file_format: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    final_record: Callable[[], Mapping[str, Any]] | None = None,
    store: "Store | None" = None,
) -> tuple[str, ...]:
    """Write an image in `file_format` or the one that `path` names. Return a note on each loss.

    Lazy pixels are computed in pieces, by `store` if one is given. `final_record` is then asked
    for the record, in place of `image.record`. An exception in `progress` stops the work. Whatever
    stops it, nothing is left behind, and an earlier file at `path` is kept.
    """
    from ._chunks import store_here
    from ._tiff_output import write_imagej_tiff, write_ome_tiff
    from ._zarr_output import write_zarr

    writers = {"tiff": write_ome_tiff, "zarr": write_zarr, "imagej": write_imagej_tiff}
    path, progress, store = Path(path), progress or silent, store or store_here
    file_format, image = file_format or format_of(path), _with_printable_names(image.named())
    _require_replaceable(path, overwrite)
    lazy = not isinstance(image.data, np.ndarray)
    require_room(path, bytes_needed(image.data, file_format, lazy))

    def record() -> Any:
        return plain_json(final_record() if final_record else image.record)

    with staged(path, overwrite) as draft:
        progress(0)
        notes = writers[file_format](draft, image, record, store, progress)
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        progress(1)
    return tuple(notes)


def bytes_needed(array: Any, file_format: str, lazy: bool) -> int:
    """Return the space that writing an array takes. Measured pixels hardly compress."""
    size = math.prod(array.shape) * np.dtype(array.dtype).itemsize
    if file_format == "zarr":
        return size * 4 // 3  # The coarser levels add up to a third.
    return 2 * size if lazy else size


def _require_replaceable(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists, and was kept.")
    if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder of other files, and was kept.")


def _with_printable_names(image: Image) -> Image:
    """Put spaces for control characters and broken Unicode, which XML cannot hold."""

    def printable(name: str) -> str:
        return re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(name))

    channels = tuple(one._replace(name=printable(one.name)) for one in image.channels)
    return replace(image, name=printable(image.name), channels=channels)
