"""Read OME-Zarr up to 0.6 and plain Zarr arrays, and write OME-Zarr 0.5."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from ._image import RECORD_KEY, SPACE, UNNAMED, Channel, Image, Step, read_steps

Store = Callable[[da.Array, Any], None]
"""Computes a lazy array into a target whose chunks divide the array's."""

# Coarser levels are added until a plane is no larger than this, which a viewer shows at once.
_COARSEST = 1024
# A few megabytes: small enough to browse, and few enough files to copy.
_EAGER_CHUNK = 1024
# OME-Zarr requires a colour for each named channel.
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")
_RGB = (Channel("red", "FF0000"), Channel("green", "00FF00"), Channel("blue", "0000FF"))


def is_zarr(path: Path) -> bool:
    """Return whether `path` is the folder of a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def read_zarr(path: Path) -> list[Image]:
    """Return the finest level of each image in a Zarr folder. Pixels are read on demand."""
    node = zarr.open(path.resolve(), mode="r")
    if isinstance(node, zarr.Array):
        return [Image(node, UNNAMED * node.ndim)]
    ome = _ome(node)
    if "multiscales" in ome:
        return [_read_image(node)]
    if "plate" in ome or "well" in ome:
        raise ValueError("This is a plate or a well. Name its images, such as plate.zarr/A/1/0.")
    if "bioformats2raw.layout" in ome:
        names = itertools.takewhile(node.__contains__, map(str, itertools.count()))
        if images := [_read_image(node[name]) for name in names]:
            return images
    raise ValueError("This Zarr group is not an OME-Zarr image. Name an image or array within it.")


def create_array(path: Path, data: Any, axes: str, thick: str, store: Store) -> Any:
    """Write `data` as a Zarr array and return that. Chunks are one deep but along `thick`."""
    lazy = isinstance(data, da.Array)
    # A lazy block is made of whole chunks, so no two tasks write to the same one.
    blocks = data.chunksize if lazy else [min(length, _EAGER_CHUNK) for length in data.shape]
    thick = thick if lazy else thick.replace("Z", "")
    array = zarr.create_array(
        path,
        shape=data.shape,
        dtype=data.dtype,
        chunks=tuple(size if axis in thick else 1 for axis, size in zip(axes, blocks, strict=True)),
        dimension_names=list(axes.lower()),
    )
    if lazy:
        store(data.rechunk(blocks), array)
    else:
        array[...] = data
    return array


def write_zarr(path: Path, image: Image, store: Store) -> None:
    """Write an OME-Zarr image, with coarser levels for viewers if its planes are large."""
    if "S" in image.axes and "C" in image.axes:
        raise ValueError("OME-Zarr cannot hold several channels of colour. Use --format tiff.")
    named = image.axes.replace("S", "C")
    axes = "".join(axis for axis in "TCZYX" if axis in named)
    data = image.data.transpose([named.index(axis) for axis in axes])
    steps = [image.steps.get(axis, Step(1.0, None)) for axis in axes]
    group = zarr.create_group(path, zarr_format=3)

    datasets = []
    for level in itertools.count():
        array = create_array(path / str(level), data, axes, SPACE, store)
        datasets.append(_dataset(level, axes, steps))
        if max(array.shape[-2:]) <= _COARSEST or min(array.shape[-2:]) < 2:
            break
        data = _halved(array)

    multiscale = {
        "axes": [_axis(axis, step) for axis, step in zip(axes, steps, strict=True)],
        "datasets": datasets,
        "type": "mean",
    }
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [multiscale]}
    channels = (*_RGB, Channel("alpha", "FFFFFF")) if "S" in image.axes else image.channels
    if "C" in axes and channels:
        ome["omero"] = _display(array, axes, channels)
    group.update_attributes({"ome": ome, RECORD_KEY: image.record})


def _ome(group: Any) -> dict[str, Any]:
    attributes = dict(group.attrs)
    return attributes.get("ome", attributes)


def _read_image(group: Any) -> Image:
    ome = _ome(group)
    multiscale = ome["multiscales"][0]
    finest = multiscale["datasets"][0]
    data = group[finest["path"]]
    moves = list(finest.get("coordinateTransformations") or ())
    if systems := multiscale.get("coordinateSystems"):  # Version 0.6.
        (move,) = moves
        name = move["output"]["name"] if isinstance(move["output"], dict) else move["output"]
        given = {system["name"]: system["axes"] for system in systems}[name]
        moves = move.get("transformations", moves)
    else:
        # Versions before 0.4 have names only, and before 0.3 always five axes.
        given = multiscale.get("axes", "tczyx")
        moves += multiscale.get("coordinateTransformations") or ()
    listed = [{"name": axis} if isinstance(axis, str) else axis for axis in given]
    if len(listed) != data.ndim:
        raise ValueError(f"The metadata lists {len(listed)} axes, and the array has {data.ndim}.")
    axes = "".join(map(_letter, listed))

    scale, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for move in moves:
        factor = move.get("scale", 1)
        scale, origin = scale * factor, origin * factor + move.get("translation", 0)
    found = {
        axis: (scale[index], listed[index].get("unit"), origin[index])
        for index, axis in enumerate(axes)
        if axis in "TZYX"
    }
    channels = tuple(
        Channel(str(channel.get("label") or ""), _colour(channel.get("color")))
        for channel in (ome.get("omero") or {}).get("channels", ())
    )
    if len(channels) != (data.shape[axes.index("C")] if "C" in axes else 1):
        channels = ()
    return Image(data, axes, read_steps(found, axes), channels, record=group.attrs.get(RECORD_KEY))


def _letter(axis: dict[str, str]) -> str:
    name = axis["name"].upper()
    by_type = {"time": "T", "channel": "C"}.get(axis.get("type", ""))
    return by_type or (name if name in tuple("TCZYX") else UNNAMED)


def _colour(value: Any) -> str:
    digits = str(value).removeprefix("#").upper()
    return digits if re.fullmatch("[0-9A-F]{6}", digits) else ""


def _axis(axis: str, step: Step) -> dict[str, str]:
    kind = "space" if axis in SPACE else "time" if axis == "T" else "channel"
    return {"name": axis.lower(), "type": kind} | ({"unit": step.unit.name} if step.unit else {})


def _dataset(level: int, axes: str, steps: list[Step]) -> dict[str, Any]:
    scale = [
        step.size * (2**level if axis in "YX" else 1)
        for axis, step in zip(axes, steps, strict=True)
    ]
    # A coarse pixel lies at the centre of the fine ones that it averages.
    origin = [step.origin + (size - step.size) / 2 for size, step in zip(scale, steps, strict=True)]
    return {
        "path": str(level),
        "coordinateTransformations": [
            {"type": "scale", "scale": scale},
            {"type": "translation", "translation": origin},
        ],
    }


def _halved(array: Any) -> da.Array:
    """Return the means of 2 x 2 pixels of a stored level."""
    *leading, rows, columns = array.chunks
    fine = da.from_zarr(array, chunks=(*leading, 2 * rows, 2 * columns))
    coarse = da.coarsen(np.mean, fine, {array.ndim - 2: 2, array.ndim - 1: 2}, trim_excess=True)
    return (coarse if array.dtype.kind == "f" else da.rint(coarse)).astype(array.dtype)


def _display(coarsest: Any, axes: str, channels: tuple[Channel, ...]) -> dict[str, Any]:
    """Return the channels' names and colours, with the contrast of their middle planes."""
    middle: list[int] = [length // 2 for length in coarsest.shape[:-2]]
    entries = []
    for index, channel in enumerate(channels[: coarsest.shape[axes.index("C")]]):
        middle[axes.index("C")] = index
        plane = coarsest[tuple(middle)]
        finite = plane[np.isfinite(plane)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        high = high if high > low else low + 1
        entries.append(
            {
                "label": channel.name or f"channel {index}",
                "color": channel.colour or _COLOURS[index % len(_COLOURS)],
                "window": {"min": low, "max": high, "start": low, "end": high},
                "active": True,
            }
        )
    return {"channels": entries}
