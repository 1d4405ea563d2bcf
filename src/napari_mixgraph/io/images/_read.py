"""Read any supported file, or only what it says about its image."""

from dataclasses import replace
from pathlib import Path

from ._image import UNNAMED, Image

ENDINGS = (".tif", ".tiff", ".btf", ".tf8", ".png", ".zarr")
"""How the names of the images in a folder end."""

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def is_zarr(path: Path) -> bool:
    """Return whether `path` is the folder of a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def is_image(path: Path) -> bool:
    """Return whether `path` is named, or laid out, like an image that `read_images` opens."""
    return is_zarr(path) or path.name.lower().endswith(ENDINGS)


def read_images(path: Path) -> list[Image]:
    """Return the images in a file: usually one, or one for each stage position."""
    from imagecodecs import png_decode

    from ._tiff import read_tiff
    from ._zarr import read_zarr

    if is_zarr(path):
        return read_zarr(path)
    if path.is_dir():
        raise ValueError("The folder is not Zarr, and holds no TIFF, PNG or Zarr image.")
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in _TIFF_SIGNATURES:
        return read_tiff(path)
    if signature == b"\x89PNG":
        data = png_decode(path.read_bytes())
        return [Image(data, "YXS"[: data.ndim], alpha=data.shape[2:] in ((2,), (4,)))]
    raise ValueError("It is not a TIFF, PNG or Zarr image." if signature else "The file is empty.")


def describe_file(path: Path | str, shape: tuple[int, ...]) -> Image | None:
    """Return what a file says about an array of `shape` that another reader took from it.

    No pixel is read, and `data` is None. Returns None if the file holds no such array, or cannot
    be read.
    """
    try:
        images = [] if Path(path).suffix.lower() == ".png" else read_images(Path(path))
    except Exception:  # Decoders raise all kinds of errors for a damaged file.
        return None
    for image in images:
        if axes := _axes_for(shape, image.axes, image.data.shape):
            steps = {axis: step for axis, step in image.steps.items() if axis in axes}
            return replace(image, data=None, axes=axes, steps=steps)
    return None


def _axes_for(shape: tuple[int, ...], axes: str, stored: tuple[int, ...]) -> str:
    """Return the letters for `shape`, if it is `stored` but for axes of length 1."""
    if tuple(shape) == tuple(stored):
        return axes
    long = [(axis, size) for axis, size in zip(axes, stored, strict=True) if size > 1]
    if [size for size in shape if size > 1] != [size for _, size in long]:
        return ""
    letters = (axis for axis, _ in long)
    return "".join(next(letters) if size > 1 else UNNAMED for size in shape)
