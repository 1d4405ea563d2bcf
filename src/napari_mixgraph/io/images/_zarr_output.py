"""Write OME-Zarr 0.5."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from ...runtime import Progress, part_of
from ._chunks import DraftStore, Store, stored_array
from ._image import ChannelDisplay, Image, shown_colours
from ._record import RECORD_KEY
from ._units import SPACE, AxisStep

_COARSEST = 1024
"""Coarser levels are added until a plane is no larger than this, which a viewer shows at once."""
_LEVEL_SHARE = 0.9
"""The part of the remaining progress that each level takes."""


def write_zarr(
    path: Path, image: Image, record: Callable[[], Any], store: Store, progress: Progress
) -> list[str]:
    """Write an image, with coarser levels if its planes are large. Return notes on what is lost."""
    image = image.colours_as_channels().ordered("TCZYX")
    axes = image.axes
    steps = [image.steps.get(axis, AxisStep(1.0, None)) for axis in axes]
    group = zarr.create_group(DraftStore(path), zarr_format=3)

    datasets, done = [], 0.0
    for level in itertools.count():
        start, done = done, done + (1 - done) * _LEVEL_SHARE
        array = stored_array(path / str(level), image, SPACE, store, part_of(progress, start, done))
        datasets.append(_dataset(level, axes, steps))
        if max(array.shape[-2:]) <= _COARSEST or min(array.shape[-2:]) < 2:
            break
        image = replace(image, data=_halved(array, image.labels))

    multiscale = {
        "axes": [_axis(axis, step) for axis, step in zip(axes, steps, strict=True)],
        "datasets": datasets,
        "type": "nearest" if image.labels else "mean",
    } | ({"name": image.name} if image.name else {})
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [multiscale]}
    if any(channel != ChannelDisplay() for channel in image.channels):
        ome["omero"] = _display(replace(image, data=array))
    group.update_attributes({"ome": ome, RECORD_KEY: record()})
    return ["OME-Zarr has no alpha channel: it is saved as an ordinary one."] if image.alpha else []


def _axis(axis: str, step: AxisStep) -> dict[str, str]:
    kind = "space" if axis in SPACE else "time" if axis == "T" else "channel"
    return {"name": axis.lower(), "type": kind} | ({"unit": step.unit} if step.unit else {})


def _dataset(level: int, axes: str, steps: list[AxisStep]) -> dict[str, Any]:
    scale = [
        step.size * (2**level if axis in "YX" else 1)
        for axis, step in zip(axes, steps, strict=True)
    ]
    # A coarse pixel lies at the centre of the fine ones that it stands for.
    origin = [step.origin + (size - step.size) / 2 for size, step in zip(scale, steps, strict=True)]
    return {
        "path": str(level),
        "coordinateTransformations": [
            {"type": "scale", "scale": scale},
            {"type": "translation", "translation": origin},
        ],
    }


def _halved(array: Any, labels: bool) -> da.Array:
    """Return the mean of each 2 x 2 pixels of a stored level, or for `labels` the first of them."""
    *leading, rows, columns = array.chunks
    fine = da.from_zarr(array, chunks=(*leading, 2 * rows, 2 * columns))
    if labels:
        return fine[..., :-1:2, :-1:2]
    coarse = da.coarsen(np.mean, fine, {array.ndim - 2: 2, array.ndim - 1: 2}, trim_excess=True)
    return (coarse if array.dtype.kind == "f" else da.rint(coarse)).astype(array.dtype)


def _display(coarsest: Image) -> dict[str, Any]:
    """Return the channels' names, colours and contrast. That of the middle plane is the default."""
    channels, entries = coarsest.channels, []
    for index, (channel, colour) in enumerate(zip(channels, shown_colours(channels), strict=True)):
        low, high = coarsest.middle_range(index)
        start, end = map(float, channel.limits or (low, high))
        window = {"min": min(low, start), "max": max(high, end), "start": start, "end": end}
        label = channel.name or f"channel {index}"
        entries.append({"label": label, "color": colour, "window": window, "active": True})
    return {"channels": entries}
