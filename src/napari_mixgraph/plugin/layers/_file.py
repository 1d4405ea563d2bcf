"""Find what a layer's file says of its axes and pixel sizes, which napari's own reader drops."""

import os
import re
import weakref
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer

from ...io import images
from ._arrays import levels_of

RECORD_IN_FILE = "mixgraph_record"
"""The key in an opened layer's metadata for the record of the run that made its file."""

_paths: dict[int, str] = {}
"""The file of each living array that was seen in a layer, by the array's id.

napari's Split Stack makes layers that know no file, but their data are views of that array.
"""


def file_of(layer: Layer) -> str | None:
    """Return the path of the file that a layer came from, if it is known."""
    data = levels_of(layer.data)[0]
    source: Any = layer.source
    # A duplicate has no path, but a weak reference to the layer that it was copied from.
    while source.path is None and source.parent and (parent := source.parent()) is not None:
        source = parent.source
    if not isinstance(data, np.ndarray):
        return source.path
    owner = _owner(data)
    if source.path is not None and id(owner) not in _paths:
        _paths[id(owner)] = source.path
        weakref.finalize(owner, _paths.pop, id(owner), None)
    return source.path or _paths.get(id(owner))


def described(layer: Layer) -> images.Image | None:
    """Return the description in a layer's file, with one letter for each of the layer's axes.

    The layer must hold the file's whole image, or one index along one of its axes, such as a
    channel. For any other, and for a file that cannot be read, the answer is None.
    """
    if (path := file_of(layer)) is None:
        return None
    try:
        status = os.stat(path)
    except (OSError, ValueError):  # A URL, or a file that has gone.
        return None
    data, version = levels_of(layer.data)[0], (status.st_mtime_ns, status.st_size)
    # A view in another order, such as a transposed cube, may have the file's shape too.
    in_order = not isinstance(data, np.ndarray) or data.flags.c_contiguous
    image = _header(path, tuple(data.shape), version) if in_order else None
    if image is None and (part := _as_part(data)) is not None:
        shape, axis, index = part
        if (whole := _header(path, shape, version)) is not None and whole.axes[axis] not in "YX":
            own = whole.channels[index : index + 1] if whole.axes[axis] == "C" else whole.channels
            image = replace(whole, axes=whole.axes[:axis] + whole.axes[axis + 1 :], channels=own)
    if image is None and in_order and (split := _header(path, tuple(data.shape), version, "C")):
        image = replace(split, channels=_named_in(layer.name, split.channels))
    if image is None:
        return None
    if getattr(layer, "rgb", False):
        # napari takes any short last axis for colours, also one that the file calls x.
        return replace(image, axes=image.axes[:-1]) if image.axes[-1] in "SC" else None
    return replace(
        image, axes=image.axes.replace("S", images.UNNAMED if "C" in image.axes else "C")
    )


@lru_cache(maxsize=64)
def _header(
    path: str, shape: tuple[int, ...], version: object, without: str = ""
) -> images.Image | None:
    """Parse a file once for each `version` of it."""
    return images.describe_file(Path(path), shape, without)


def _named_in(name: str, channels: Sequence[images.ChannelDisplay]) -> tuple[Any, ...]:
    """Return the one channel that a reader named a layer after, if the layer's name shows it."""
    parts = {name, *re.split(r"\s*:+\s+", name)}
    found = tuple(channel for channel in channels if channel.name and channel.name in parts)
    return found if len(found) == 1 else ()


def _owner(data: np.ndarray) -> np.ndarray:
    while isinstance(data.base, np.ndarray):
        data = data.base
    return data


def _as_part(data: Any) -> tuple[tuple[int, ...], int, int] | None:
    """If `data` is a view at one index of a larger array, return that shape, axis and index."""
    if not isinstance(data, np.ndarray) or not data.size:
        return None
    owner = _owner(data)
    count, rest = divmod(owner.nbytes, data.nbytes)
    if count < 2 or rest or not owner.flags.c_contiguous:
        return None
    for axis in range(data.ndim + 1):
        shape = (*data.shape[:axis], count, *data.shape[axis:])
        strides = [data.itemsize * int(np.prod(shape[at + 1 :])) for at in range(len(shape))]
        step = strides.pop(axis)
        if tuple(strides) == data.strides:
            return shape, axis, (data.ctypes.data - owner.ctypes.data) // step
    return None
