"""Open a file as one lazy layer for each channel. File > Open comes here."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ...io import images
from ._arrays import layer_data
from ._calibration import STAGE_POSITION, Calibration
from ._file import RECORD_IN_FILE

LayerData = tuple[Any, dict[str, Any], str]

_MOST_LAYERS = 64
"""No further image of a file is opened beyond this many layers, since napari slows down."""
_MOST_SHOWN = 8
"""More channels than this add up to white, as those of a spectrum do, so only the first shows."""
_CHUNK = 2048
"""Pixels along a side of the pieces in which a plane is read."""
_COLORMAPS = {colour: name for name, colour in images.COLOUR_NAMES.items()}


def get_reader(path: Any) -> Callable[[Any], list[LayerData]] | None:
    """Return the function that reads `path`, or None to leave it to another plugin."""
    if isinstance(path, list) or images.is_url(path):
        return None
    # napari offers every folder to a reader that takes any.
    return None if os.path.isdir(path) and not images.is_zarr(Path(path)) else read_layers


def read_layers(path: str | os.PathLike[str]) -> list[LayerData]:
    """Return the layers of a file's images. What cannot be shown becomes a warning."""
    path = Path(path).absolute()
    found = images.read_images(path)
    # One file of a set opens its own image, and not every stage position of the experiment.
    found = [image for image in found if path in image.files] or found
    shown: list[images.Image] = []
    on_top: list[LayerData] = []
    hidden: list[LayerData] = []
    notes = []
    for number, (image, name) in enumerate(zip(found, _names(path, found), strict=True)):
        if len(on_top) + len(hidden) >= _MOST_LAYERS:
            notes.append(f"Only {number} of its {len(found)} images are opened.")
            break
        if image.fault:
            notes.append(f"{name} cannot be read. {image.fault}" if found[1:] else image.fault)
            continue
        image = image.named()
        if all(_lies_beside(image, other) for other in shown):
            shown.append(image)
            on_top += _layers(image, path, name)
        else:
            hidden += (_put_behind(shown[0], layer) for layer in _layers(image, path, name))
        notes += image.notes
    if not shown:
        raise ValueError(" ".join(dict.fromkeys(notes)))
    for note in dict.fromkeys(notes):
        warnings.warn(f"{path.name}: {note}", stacklevel=2)
    return hidden + on_top


def _names(path: Path, found: list[images.Image]) -> list[str]:
    """Return the file's name for each of its images, with whatever tells them apart."""
    stem = path.name.partition(".")[0] or path.name
    titles = [image.place or image.name for image in found]
    if not all(titles) or len(set(titles)) < len(titles):
        titles = [f"series {number + 1}" for number in range(len(found))]
    return [f"{stem}, {title}" for title in titles] if found[1:] else [stem]


def _put_behind(first: images.Image, layer: LayerData) -> LayerData:
    """Hide a layer at the first image's position, since napari fits its view to hidden ones too."""
    data, keywords, kind = layer
    axes = "".join(keywords["axis_labels"]).upper()
    shown = np.array(Calibration.of_image(replace(first, axes=axes)).translate)
    metadata = keywords["metadata"] | {STAGE_POSITION: (keywords["translate"] - shown).tolist()}
    return data, keywords | {"visible": False, "translate": shown, "metadata": metadata}, kind


def _lies_beside(image: images.Image, other: images.Image) -> bool:
    """Return whether two images are tiles of one scan. Others would only cover each other."""
    alike = (image.axes, image.data.shape) == (other.axes, other.data.shape)
    steps = [(image.steps.get(axis), other.steps.get(axis), image.size(axis)) for axis in "YX"]
    return alike and any(a and b and abs(a.origin - b.origin) > a.size * n / 4 for a, b, n in steps)


def _layers(image: images.Image, path: Path, name: str) -> Iterator[LayerData]:
    coarser = (level for level in image.coarser() if len(level.shape) == len(image.axes))
    levels = [
        _lazy(replace(image, data=level).ordered("CTZYXS"), path)
        for level in (image.data, *coarser)
    ]
    count, rgb = image.size("C"), "S" in image.axes
    axes = "".join(axis for axis in "TZYX" if axis in image.axes)
    calibration = Calibration.of_image(replace(image, axes=axes))
    channels = image.channels or (images.ChannelDisplay(),) * count
    for index, colour in enumerate(images.shown_colours(channels)):
        own = [level[index] for level in levels] if "C" in image.axes else levels
        label = channels[index].name or (f"channel {index + 1}" if count > 1 else "")
        keywords = {
            "name": f"{name}: {label}" if label else name,
            "scale": calibration.scale,
            "translate": calibration.translate,
            "units": calibration.units,
            "axis_labels": tuple(axes.lower()),
            "rgb": rgb,
            "multiscale": len(own) > 1,
            "visible": index == 0 or count <= _MOST_SHOWN,
            "contrast_limits": _limits(channels[index], own[-1], rgb),
            "metadata": {RECORD_IN_FILE: dict(image.record)} if image.record else {},
        }
        if not rgb:
            keywords["colormap"] = _COLORMAPS.get(colour, f"#{colour}")
            # The first channel covers the tiles beneath it, or their overlap would look bright.
            keywords["blending"] = "additive" if index else "translucent_no_depth"
        yield layer_data(own), keywords, "image"


def _limits(channel: images.ChannelDisplay, data: da.Array, rgb: bool) -> tuple[float, float]:
    """Return the file's contrast limits, or else the range of the middle of the middle plane."""
    if channel.limits and -np.inf < channel.limits[0] < channel.limits[1] < np.inf:
        return channel.limits
    if rgb and data.dtype == np.uint8:
        return 0, 255
    *leading, height, width = data.shape[: data.ndim - rgb]
    window = (slice(max(n - _CHUNK, 0) // 2, (n + _CHUNK) // 2) for n in (height, width))
    low, high = images.finite_range(np.asarray(data[(*(n // 2 for n in leading), *window)]))
    return min(low, 0) if rgb else low, high


def _lazy(image: images.Image, path: Path) -> da.Array:
    chunks = tuple(_CHUNK if axis in "YXS" else 1 for axis in image.axes)
    dtype = image.data.dtype.newbyteorder("=")
    pixels = _WhileUnchanged(image.data, path)
    meta = np.empty((0,) * len(chunks), dtype)
    # With a getter of our own, dask asks for whole chunks, and never for an index or a list.
    return da.from_array(pixels, chunks, name=False, getitem=_chunk, meta=meta)


def _chunk(pixels: Any, key: tuple[slice, ...], *_: Any) -> np.ndarray:
    return pixels[key]


class _WhileUnchanged:
    """A file's pixels, which refuse to be read once another file has taken its place.

    A result that is saved again keeps its name, and its pixels may then lie at other offsets.
    """

    def __init__(self, array: Any, path: Path) -> None:
        self.array, self.path, self.stamp = array, path, _stamp(path)
        self.shape, self.dtype = array.shape, array.dtype.newbyteorder("=")
        self.ndim = len(self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker on another machine takes its own stamp, since it may see a rounded time.
        return _WhileUnchanged, (self.array, self.path)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        if _stamp(self.path) != self.stamp:
            raise OSError(f"{self.path.name} has changed since it was opened. Open it again.")
        return np.asarray(self.array[key], self.dtype)


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    # A Zarr folder's time changes whenever a program adds labels, or a hidden file of its own.
    return (status.st_ino,) if path.is_dir() else (status.st_size, status.st_mtime_ns)
