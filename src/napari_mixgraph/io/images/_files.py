"""Read any supported file, and write one so that it appears whole or not at all."""

import glob
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ._image import Image
from ._tiff import read_tiff, write_tiff
from ._zarr import Store, create_array, is_zarr, read_zarr, write_zarr

SUFFIXES = {"tiff": ".ome.tif", "zarr": ".ome.zarr"}
"""The ending of an output's name, for each format."""

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PNG_SIGNATURE = b"\x89PNG"
_FILE_ENDINGS = (".tif", ".tiff", ".btf", ".tf8", ".png")


def is_image(path: Path) -> bool:
    """Return whether `path` is named, or laid out, like an image that `read_images` opens."""
    return is_zarr(path) or path.suffix.lower() in (*_FILE_ENDINGS, ".zarr")


def read_images(path: Path) -> list[Image]:
    """Return the images in a file: usually one, or one for each stage position."""
    if is_zarr(path):
        return read_zarr(path)
    if path.is_dir():
        raise ValueError("The folder is not Zarr, and holds no TIFF, PNG or Zarr image.")
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in _TIFF_SIGNATURES:
        return read_tiff(path)
    if signature == _PNG_SIGNATURE:
        return [_read_png(path)]
    raise ValueError("It is not a TIFF, PNG or Zarr image." if signature else "The file is empty.")


def write_image(path: Path, image: Image, store: Store, *, overwrite: bool) -> None:
    """Write OME-Zarr or OME-TIFF, by the ending of `path`. Lazy pixels are computed on the way."""
    with _staged(path, overwrite) as draft:
        if path.suffix == ".zarr":
            write_zarr(draft, image, store)
            return
        if not isinstance(image.data, np.ndarray):
            # A TIFF is written from start to end by one process. Zarr takes chunks in any order.
            chunks = create_array(draft.parent / "chunks", image.data, image.axes, "YXS", store)
            image = replace(image, data=chunks)
        write_tiff(draft, image)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())


def _read_png(path: Path) -> Image:
    # Pillow would cut 16-bit colour down to 8 bits without a word.
    from imagecodecs import png_decode

    data = png_decode(path.read_bytes())
    if data.ndim == 2:
        return Image(data, "YX")
    return Image(data, "YXS", alpha=data.shape[-1] in (2, 4))


@contextmanager
def _staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a path in a hidden folder beside `path`, and move what is written there into place."""
    prefix = f".{path.name}.partial-"
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent.resolve()))
    try:
        yield folder / "draft"
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} appeared while it was being computed, and was kept.")
        if path.is_dir():
            path.rename(folder / "replaced")
        (folder / "draft").replace(path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    # What killed runs left. Not removed earlier, when another run could still be finishing it.
    for leftover in path.parent.glob(f"{glob.escape(prefix)}*"):
        shutil.rmtree(leftover, ignore_errors=True)
