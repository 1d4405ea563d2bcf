"""Write OME-TIFF, and the TIFF that ImageJ opens as a hyperstack."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...runtime import Progress, part_of
from ._chunks import Store, stored_array
from ._image import Image
from ._imagej import imagej_keywords
from ._ome import ome_metadata, with_free_text
from ._tiff_tags import resolution_keywords

# Large planes are written in tiles, so that viewers can read a part; Fiji is quicker with strips.
_TILE = 512
_TILED_FROM = 4096
# A classic TIFF ends at 4 GiB; the rest is left for its tags.
_BIG_FROM = 2**32 - 2**27
_LARGEST_IMAGEJ_PLANE = 2**31 - 1
# The pixel types that each format holds, in the order in which they are tried for any other type.
_OME_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_COMPUTING_SHARE = 0.95
"""The part of the progress that computing a lazy image takes. Copying it to a TIFF is the rest."""


def write_ome_tiff(
    path: Path, image: Image, record: Callable[[], Any], store: Store, progress: Progress
) -> list[str]:
    """Write an image as OME-TIFF, and return notes on what is lost."""
    dtype, notes = _pixel_type(image, "OME-TIFF", _OME_TYPES)
    if "T" in image.steps and not image.steps["T"].unit:
        notes.append("The frame interval has no unit, so OME-TIFF cannot hold it.")
    leading = "".join(axis for axis in image.axes if axis not in "YXS")
    image, progress = _computed(image.ordered(leading + "YXS"), path.parent, store, progress)
    height, width = image.size("Y"), image.size("X")
    tile = (_TILE, _TILE) if max(height, width) >= _TILED_FROM else None
    # The tiles at the edges are padded to their full size.
    padding = (1 + _TILE / height) * (1 + _TILE / width) if tile else 1
    tifffile.imwrite(
        path,
        **_pixel_keywords(image, dtype, tile, progress),
        ome=True,
        bigtiff=math.prod(image.data.shape) * dtype.itemsize * padding > _BIG_FROM,
        metadata=ome_metadata(image),
        **resolution_keywords(image),
    )
    xml = with_free_text(str(tifffile.tiffcomment(path)), image, record())
    tifffile.tiffcomment(path, xml.encode())
    return notes


def write_imagej_tiff(
    path: Path, image: Image, record: Callable[[], Any], store: Store, progress: Progress
) -> list[str]:
    """Write an image as a hyperstack, and return notes on what is lost."""
    dtype, notes = _pixel_type(image, "ImageJ", _IMAGEJ_TYPES)
    if image.size("Y") * image.size("X") > _LARGEST_IMAGEJ_PLANE:
        raise ValueError("ImageJ cannot open a plane this large. Use OME-TIFF or OME-Zarr.")
    if dtype != np.uint8 or image.size("S") != 3:  # ImageJ's colour pixels are three bytes.
        image = image.colours_as_channels()
    if image.alpha:
        notes.append("ImageJ has no alpha channel: it is saved as an ordinary one.")
    image, progress = _computed(image.ordered("TZCYXS"), path.parent, store, progress)
    tifffile.imwrite(
        path,
        **_pixel_keywords(image, dtype, None, progress),
        imagej=True,
        # ImageJ reads no BigTIFF, but finds the planes of a large file from the first one's tags.
        truncate=math.prod(image.data.shape) * dtype.itemsize > _BIG_FROM,
        **imagej_keywords(image, dtype, record()),
    )
    return notes


def _pixel_type(image: Image, title: str, types: tuple[str, ...]) -> tuple[np.dtype, list[str]]:
    """Return the first of `types` that holds an image's values, or else the last with a note."""
    given = np.dtype(image.data.dtype)
    dtype = np.dtype(next((name for name in types if np.can_cast(given, name)), types[-1]))
    # A wider type holds every value, and so does any type for bool.
    rounds = dtype.name != given.name and dtype.itemsize <= given.itemsize and given.kind != "b"
    note = f"{title} has no {given.name} pixels: they are rounded to {dtype.name}."
    return dtype, [note] if rounds else []


def _computed(
    image: Image, folder: Path, store: Store, progress: Progress
) -> tuple[Image, Progress]:
    """Compute a lazy image into a Zarr array in `folder`. Return it, and the rest of the progress.

    A TIFF is written from start to end by one process, whereas Zarr takes its chunks in any order.
    """
    if isinstance(image.data, np.ndarray):
        return image, progress
    computing = part_of(progress, 0, _COMPUTING_SHARE)
    chunks = stored_array(folder / "tmp", image, "YXS", store, computing)
    return replace(image, data=chunks), part_of(progress, _COMPUTING_SHARE, 1)


def _pixel_keywords(
    image: Image, dtype: np.dtype, tile: tuple[int, int] | None, progress: Progress
) -> dict[str, Any]:
    """Return the arguments of `tifffile.imwrite` that give it the pixels."""
    return {
        "data": _pieces(image, dtype, tile or (image.size("Y"), image.size("X")), progress),
        "shape": image.data.shape,
        "dtype": dtype,
        "tile": tile,
        "photometric": "rgb" if "S" in image.axes else "minisblack",
    }


def _pieces(
    image: Image, dtype: np.dtype, size: tuple[int, int], progress: Progress
) -> Iterator[np.ndarray]:
    """Yield the pixels in a TIFF's order, reading one row of pieces at a time."""
    planes = np.ndindex(image.data.shape[: image.axes.index("Y")])
    rows = list(itertools.product(planes, range(0, image.size("Y"), size[0])))
    for done, (plane, y) in enumerate(rows):
        progress(done / len(rows))
        row = np.asarray(image.data[(*plane, slice(y, y + size[0]))], dtype)
        for x in range(0, image.size("X"), size[1]):
            yield row[:, x : x + size[1]]
