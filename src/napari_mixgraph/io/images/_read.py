"""Read any supported file, or only what it says about its image."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ._errors import FileError, explained
from ._image import UNNAMED, Image
from ._pictures import read_jpeg, read_png
from ._views import Explained
from .vendors import VENDOR_FORMATS, read_vendor_file, read_with_bioio

_TIFF_ENDINGS = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk", ".svs")
_PICTURE_ENDINGS = (".png", ".jpg", ".jpeg")
_ENDINGS = (*_TIFF_ENDINGS, *_PICTURE_ENDINGS, *VENDOR_FORMATS, ".companion.ome", ".zarr", ".vsi")
"""How the names of the images in a folder end."""

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_KINDS = "TIFF, PNG, JPEG, Zarr, CZI, ND2 or LIF"


def is_url(path: Path | str) -> bool:
    """Return whether `path` is a URL, also after `Path` has merged its slashes."""
    # One letter before the colon is a Windows drive.
    return bool(re.match(r"[a-zA-Z][a-zA-Z\d+.-]+:[/\\]", str(path))) and not os.path.exists(path)


def is_zarr(path: Path) -> bool:
    """Return whether `path` is the folder of a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def is_image(path: Path) -> bool:
    """Return whether `path` is named, or laid out, like an image that `read_images` opens."""
    return is_zarr(path) or path.name.lower().endswith(_ENDINGS)


def read_images(path: Path) -> list[Image]:
    """Return the images in a file, or in the set of files that it belongs to.

    Usually there is one, or one for each stage position. Large ones are read on demand.
    Whatever is wrong with the file's content raises a ValueError that says so.
    """
    with explained():
        images = [_with_explained_pixels(image) for image in _images(path)]
    if not images:
        raise FileError("The file holds no image.")
    return images


def describe_file(path: Path | str, shape: tuple[int, ...], without: str = "") -> Image | None:
    """Return what a file says about an array of `shape` that another reader took from it.

    No pixel is read, and `data` is None. Returns None if the file holds no such array, says
    nothing, or cannot be read. With `without="C"`, the array is one of the file's channels.
    """
    path = Path(os.path.abspath(path))
    if path.suffix.lower() in _PICTURE_ENDINGS:
        return None
    try:
        own = (i for i in _images(path) if not i.fault and (not i.files or path in i.files))
        if path.suffix.lower() in _TIFF_ENDINGS and not without:
            from ._tiff import first_series

            # napari's reader may have taken one plane of a set, or all stage positions at once.
            if axes := _axes_for(shape, *first_series(path)):
                return _description(next(own), axes, shape)
        found = []
        for image in own:
            kept = [at for at, axis in enumerate(image.axes) if axis not in without]
            stored = tuple(image.data.shape[at] for at in kept)
            if axes := _axes_for(shape, "".join(image.axes[at] for at in kept), stored):
                described = _description(image, axes, shape)
                found.append(replace(described, channels=image.channels) if without else described)
    except Exception:  # Decoders raise all kinds of errors for a damaged file.
        return None
    # If several images have this shape, the array may be any of them, so they must agree.
    return found[0] if found and all(_alike(one, found[0]) for one in found) else None


def _with_explained_pixels(image: Image) -> Image:
    if image.fault or isinstance(image.data, np.ndarray):
        return image
    return replace(image, data=Explained(image.data))


def _images(path: Path) -> Iterable[Image]:
    if is_url(path):
        raise FileError("It is a URL, and only files on a disk are read. Download it first.")
    if path.suffix.lower() == ".vsi":  # It would pass for a TIFF of a few thumbnails.
        raise FileError(
            "It is an Olympus .vsi slide, whose pixels lie in .ets files beside it. Convert it to "
            "OME-TIFF with Bio-Formats."
        )
    if is_zarr(path):
        from ._zarr import read_zarr

        return read_zarr(path)
    if path.is_dir():
        raise FileError(f"The folder is not Zarr, and holds no {_KINDS} image.")
    with path.open("rb") as file:
        signature = file.read(4)
    if not signature:
        raise FileError("The file is empty.")
    if signature in _TIFF_SIGNATURES or path.suffix.lower() == ".ome":
        from ._tiff import read_companion, read_tiff

        return read_tiff(path) if signature in _TIFF_SIGNATURES else read_companion(path)
    if signature == b"\x89PNG":
        return [read_png(path)]
    if signature.startswith(b"\xff\xd8\xff"):
        return [read_jpeg(path)]
    if path.suffix.lower() in VENDOR_FORMATS:
        return read_vendor_file(path)
    if images := list(read_with_bioio(path)):
        return images
    raise FileError(
        f"It is not a {_KINDS} image. Install a bioio reader for its format, or convert it to "
        "OME-TIFF with Bio-Formats."
    )


def _description(image: Image, axes: str, shape: tuple[int, ...]) -> Image:
    """Return what is known of `image`, as it applies to an array with these axes and this shape."""
    count = shape[axes.index("C")] if "C" in axes else 1
    return replace(
        image,
        data=None,
        axes=axes,
        steps={axis: step for axis, step in image.steps.items() if axis in axes},
        channels=image.channels if len(image.channels) == count else (),
    )


def _alike(one: Image, other: Image) -> bool:
    def sizes(image: Image) -> dict[str, tuple[float, str | None]]:
        return {axis: (step.size, step.unit) for axis, step in image.steps.items()}

    return one.axes == other.axes and sizes(one) == sizes(other)


def _axes_for(shape: tuple[int, ...], axes: str, stored: tuple[int, ...]) -> str:
    """Return the letters for `shape`, if it is `stored` but for axes of length 1."""
    if tuple(shape) == tuple(stored):
        return axes
    long = [(axis, size) for axis, size in zip(axes, stored, strict=True) if size > 1]
    if [size for size in shape if size > 1] != [size for _, size in long]:
        return ""
    letters = (axis for axis, _ in long)
    return "".join(next(letters) if size > 1 else UNNAMED for size in shape)
