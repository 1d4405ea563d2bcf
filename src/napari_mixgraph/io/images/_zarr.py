"""Read OME-Zarr up to 0.6, and plain Zarr arrays."""

import itertools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ._errors import FileError
from ._image import UNNAMED, ChannelDisplay, Image, PlateLayout, image_or_fault, parse_colour
from ._record import RECORD_KEY

_LARGEST_BLANK = 2**24
"""Bytes. An array up to this size that has no chunk is taken for a blank image."""


@contextmanager
def _validated() -> Iterator[None]:
    """Turn the errors that come of unexpected attributes into a `FileError`."""
    try:
        yield
    except FileError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise FileError(
            f"It is not valid OME-Zarr ({cause}). Export it again, or name the array within it."
        ) from None


@_validated()
def read_zarr(path: Path) -> list[Image]:
    """Return the finest level of each image in a Zarr folder. Pixels are read on demand."""
    node: Any = zarr.open(path.resolve(), mode="r")
    if isinstance(node, zarr.Array):
        return [Image(node, UNNAMED * node.ndim, fault=_fault(node))]
    ome = _ome(node)
    if "multiscales" in ome:
        return [_read_image(node)]
    if "plate" in ome:
        return [image for well in _paths(ome["plate"]["wells"], 2) for image in _well(node, well)]
    if "well" in ome:
        names = _paths(ome["well"]["images"], 1)
        return [replace(image_or_fault(_read_member, node, name), place=name) for name in names]
    if "bioformats2raw.layout" in ome:
        # Without a list, the series are numbered from 0.
        listed = _ome(node["OME"]).get("series") if "OME" in node else None
        series = listed or itertools.takewhile(node.__contains__, map(str, itertools.count()))
        return [image_or_fault(_read_member, node, name) for name in series]
    raise FileError("This Zarr group is not an OME-Zarr image. Name an image or array within it.")


def _well(plate: Any, path: str) -> list[Image]:
    """Return the fields of one well of a plate."""
    try:
        with _validated():
            layout = PlateLayout(_ome(plate)["plate"], _ome(plate[path])["well"])
            places = [f"{path}/{name}" for name in _paths(layout.well["images"], 1)]
    except FileError as error:
        return [Image(None, "", fault=str(error), place=path)]
    return [
        replace(image_or_fault(_read_member, plate, place), place=place, plate=layout)
        for place in places
    ]


@_validated()
def _read_member(group: Any, path: str) -> Image:
    return _read_image(group[path])


def _paths(members: Any, depth: int) -> list[str]:
    """Return the paths of wells or fields. Outputs are written there, so each must be plain."""
    paths = [member["path"] for member in members]
    for path in paths:
        if not re.fullmatch("/".join([r"\w[\w.-]*"] * depth), path):
            raise ValueError(f"{path!r} is not the path of a well or a field")
    return list(dict.fromkeys(paths))


def _ome(group: Any) -> dict[str, Any]:
    attributes = dict(group.attrs)
    return attributes.get("ome", attributes)


def _read_image(group: Any) -> Image:
    ome = _ome(group)
    multiscale = _first(ome, "multiscales")
    finest = _first(multiscale, "datasets")
    data = group.get(finest["path"])
    if not isinstance(data, zarr.Array):
        raise ValueError(f"its finest level, {finest['path']!r}, is not an array in the folder")
    given, transforms, notes = _axes_and_transforms(multiscale, finest)
    listed = [{"name": axis} if isinstance(axis, str) else axis for axis in given]
    if len(listed) != data.ndim:
        raise ValueError(f"it lists {len(listed)} axes, and its array has {data.ndim}")
    axes = "".join(map(_letter, listed))

    scale, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for transform in _flattened(transforms):
        if transform["type"] == "scale" and "scale" in transform:
            factor = _per_axis(transform, data.ndim)
            scale, origin = scale * factor, origin * factor
        elif transform["type"] == "translation" and "translation" in transform:
            origin = origin + _per_axis(transform, data.ndim)
        elif transform["type"] != "identity":
            notes.append(_not_kept(transform))
    if any(size == 0 or (size < 0 and axis != "Z") for size, axis in zip(scale, axes, strict=True)):
        notes.append("A scale that is not above zero is not kept.")
    stated = {
        axis: (scale[index], listed[index].get("unit"), origin[index])
        for index, axis in enumerate(axes)
        if axis in "TZYX"
    }
    if "labels" in group:
        notes.append("Its label images are not kept.")
    record = group.attrs.get(RECORD_KEY)
    image = Image(
        data,
        axes,
        record=record if isinstance(record, dict) else None,
        name=str(multiscale.get("name") or "").strip("/"),
        notes=tuple(notes),
        fault=_fault(data),
        coarser=partial(_coarser, group, multiscale["datasets"][1:]),
    )
    channels = list(map(_channel, (ome.get("omero") or {}).get("channels", ())))
    return image.calibrated(stated).with_channels(channels)


def _coarser(group: Any, datasets: list[Any]) -> list[Any]:
    levels = (group.get(str(dataset.get("path"))) for dataset in datasets)
    return list(itertools.takewhile(lambda level: isinstance(level, zarr.Array), levels))


def _fault(array: Any) -> str:
    """Return why an array cannot be read, or nothing.

    Zarr does not store blank chunks, but a large array without any chunk is a failed copy.
    """
    if array.nbytes > _LARGEST_BLANK:
        files = (name for *_, names in os.walk(array.store.root / array.path) for name in names)
        if all(name == "zarr.json" or name.startswith(".") for name in files):
            return f"Its header claims the shape {array.shape}, but the folder holds no pixels."
    return ""


def _first(holder: dict[str, Any], key: str) -> dict[str, Any]:
    items = holder[key]
    if not isinstance(items, list) or not items or not isinstance(items[0], dict):
        raise ValueError(f"{key!r} must list at least one object")
    return items[0]


def _axes_and_transforms(
    multiscale: dict[str, Any], finest: dict[str, Any]
) -> tuple[Any, list[dict[str, Any]], list[str]]:
    """Return the axes, the transformations from the finest level's indices to them, and notes."""
    transforms = list(finest.get("coordinateTransformations") or ())
    shared = list(multiscale.get("coordinateTransformations") or ())
    if not multiscale.get("coordinateSystems"):
        # Versions before 0.4 have names only, and before 0.3 always five axes.
        return multiscale.get("axes", "tczyx"), transforms + shared, []
    # In version 0.6, each transformation leads from one named coordinate system to another.
    systems = {system["name"]: system["axes"] for system in multiscale["coordinateSystems"]}
    here = _system(_first(finest, "coordinateTransformations")["output"])
    for _ in range(len(shared)):  # Follow those that only scale and shift, as far as they lead.
        onward = [transform for transform in shared if _system(transform.get("input")) == here]
        usable = [transform for transform in onward if _keeps_axes(transform, systems, here)]
        if not usable:
            break
        shared.remove(usable[0])
        transforms.append(usable[0])
        here = _system(usable[0]["output"])
    return systems[here], transforms, [_not_kept(transform) for transform in shared]


def _not_kept(transform: dict[str, Any]) -> str:
    return f'Its coordinate transformation "{transform["type"]}" is not kept.'


def _system(reference: Any) -> Any:
    return reference.get("name") if isinstance(reference, dict) else reference


def _keeps_axes(transform: dict[str, Any], systems: dict[str, Any], here: str) -> bool:
    """Return whether `transform` only scales and shifts, into another of the image's systems."""
    kinds = {part["type"] for part in _flattened([transform])}
    target = systems.get(_system(transform.get("output")), ())
    return kinds <= {"identity", "scale", "translation"} and len(target) == len(systems[here])


def _flattened(transforms: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for transform in transforms:
        if transform["type"] == "sequence":
            yield from _flattened(transform["transformations"])
        else:
            yield transform


def _per_axis(transform: dict[str, Any], ndim: int) -> np.ndarray:
    values = np.array(transform[transform["type"]], float)
    if values.shape != (ndim,) or not np.isfinite(values).all():
        raise ValueError(f"its {transform['type']} must be one number for each of {ndim} axes")
    return values


def _letter(axis: dict[str, str]) -> str:
    name = axis["name"].upper()
    by_type = {"time": "T", "channel": "C"}.get(axis.get("type", ""))
    return by_type or (name if name in tuple("TCZYX") else UNNAMED)


def _channel(entry: dict[str, Any]) -> ChannelDisplay:
    window = entry.get("window") or {}
    start, end = window.get("start"), window.get("end")
    limits = None if start is None or end is None else (float(start), float(end))
    return ChannelDisplay(str(entry.get("label") or ""), parse_colour(entry.get("color")), limits)
