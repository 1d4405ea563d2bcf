"""Read any supported file, or only what it says about its image."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ._bioio import EXTRAS, read_with_bioio
from ._image import UNNAMED, Image
from ._pictures import read_jpeg, read_png

_TIFF_ENDINGS = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk", ".svs")
_PICTURE_ENDINGS = (".png", ".jpg", ".jpeg")
_ENDINGS = (*_TIFF_ENDINGS, *_PICTURE_ENDINGS, *EXTRAS, ".companion.ome", ".zarr")
"""How the names of the images in a folder end."""

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_KINDS = "TIFF, PNG, JPEG, Zarr, CZI, ND2 or LIF"


def is_zarr(path: Path) -> bool:
    """Return whether `path` is the folder of a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def is_image(path: Path) -> bool:
    """Return whether `path` is named, or laid out, like an image that `read_images` opens."""
    return is_zarr(path) or path.name.lower().endswith(_ENDINGS)


def read_images(path: Path) -> list[Image]:
    """Return the images in a file, or in the set of files that it belongs to.

    Usually there is one, or one for each stage position. Large ones are read on demand.
    """
    return list(_images(path))


def describe_file(path: Path | str, shape: tuple[int, ...]) -> Image | None:
    """Return what a file says about an array of `shape` that another reader took from it.

    No pixel is read, and `data` is None. Returns None if the file holds no such array, says
    nothing, or cannot be read.
    """
    path = Path(os.path.abspath(path))
    if path.suffix.lower() in _PICTURE_ENDINGS:
        return None
    try:
        own = (i for i in _images(path) if not i.fault and (not i.files or path in i.files))
        if path.suffix.lower() in _TIFF_ENDINGS:
            from ._tiff import first_series

            # napari's reader may have taken one plane of a set, or all stage positions at once.
            if axes := _axes_for(shape, *first_series(path)):
                return _description(next(own), axes, shape)
        found = [
            _description(image, axes, shape)
            for image in own
            if (axes := _axes_for(shape, image.axes, image.data.shape))
        ]
    except Exception:  # Decoders raise all kinds of errors for a damaged file.
        return None
    # Among images of one shape, there is no telling which it is.
    return found[0] if found and all(_alike(one, found[0]) for one in found) else None


def _images(path: Path) -> Iterator[Image]:
    if is_zarr(path):
        from ._zarr import read_zarr

        return iter(read_zarr(path))
    if path.is_dir():
        raise ValueError(f"The folder is not Zarr, and holds no {_KINDS} image.")
    with path.open("rb") as file:
        signature = file.read(4)
    if not signature:
        raise ValueError("The file is empty.")
    if signature in _TIFF_SIGNATURES or path.suffix.lower() == ".ome":
        from ._tiff import read_companion, read_tiff

        return read_tiff(path) if signature in _TIFF_SIGNATURES else read_companion(path)
    if signature == b"\x89PNG":
        return iter([read_png(path)])
    if signature.startswith(b"\xff\xd8\xff"):
        return iter([read_jpeg(path)])
    if path.suffix.lower() in EXTRAS:
        return read_with_bioio(path)
    raise ValueError(f"It is not a {_KINDS} image. Convert it to OME-TIFF, as Bio-Formats does.")


def _description(image: Image, axes: str, shape: tuple[int, ...]) -> Image:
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
