"""Read Nikon's ND2, through the library nd2."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._image import ChannelDisplay, Image, colour_of
from .._units import Stated
from .._views import Frames
from ._common import SharedFile, blank_planes_note, with_metadata

_LEGACY = (
    "It is in the first ND2 format, whose pixel sizes, positions and colours are not read. If it "
    "is in colour, check red against blue."
)


def read_nd2(path: Path) -> list[Image]:
    """Return one image for each stage position."""
    from nd2 import ND2File

    with ND2File(path) as file:
        return list(_images(file, SharedFile(partial(ND2File, path))))


def _images(file: Any, shared: SharedFile) -> Iterator[Image]:
    loops = {axis: size for axis, size in file.sizes.items() if axis not in "CYXS"}
    layout, counts = file.attributes, tuple(loops.values())
    frame = (layout.channelCount or 1, layout.heightPx, layout.widthPx, file.components_per_channel)
    read = partial(_read_frame, shared, counts, frame, layout.sequenceCount)
    whole = Image(
        Frames(read, counts, frame, file.dtype), "".join(loops) + "CYXS", alpha=frame[-1] == 4
    )
    # The file numbers its frames in the order of acquisition, which may have stopped early.
    numbers = np.arange(math.prod(counts)).reshape(counts)
    for index, position in whole.split([axis for axis in loops if axis not in "TZ"]):
        own = numbers[tuple(index.get(axis, slice(None)) for axis in loops)]
        if np.min(own) >= layout.sequenceCount:
            yield Image(None, "", fault="The acquisition stopped before it reached this position.")
            continue
        blank = int(np.sum(own >= layout.sequenceCount)) * frame[0]
        image = position.noting(*blank_planes_note(blank))
        if file.is_legacy:
            yield with_metadata(image.noting(_LEGACY), {}, ())
            continue
        firsts = own[tuple(slice(None) if axis == "T" else 0 for axis in image.axes[:-4])]
        details = [
            file.frame_metadata(int(number)).channels[0]
            for number in np.ravel(firsts)
            if number < layout.sequenceCount
        ]
        image = replace(image, name=details[0].position.name or "")
        times = [one.time.relativeTimeMs / 1000 for one in details]
        yield with_metadata(image, _stated(file, details[0].position), _channels(file), times)


def _read_frame(
    shared: SharedFile,
    counts: tuple[int, ...],
    shape: tuple[int, ...],
    recorded: int,
    index: tuple[int, ...],
    key: tuple[slice, ...],
) -> np.ndarray:
    number = int(np.ravel_multi_index(index, counts)) if counts else 0
    if number >= recorded:
        return np.zeros(())
    # Colours are stored as blue, green, red and perhaps alpha.
    samples = [2, 1, 0, 3][: shape[-1]] if shape[-1] in (3, 4) else list(range(shape[-1]))
    with shared.borrowed() as file:
        return file.read_frame(number).reshape(shape)[key[:-1]].take(samples[key[-1]], axis=-1)


def _stated(file: Any, position: Any) -> Stated:
    volume, stage = file.metadata.channels[0].volume, position.stagePositionUm
    along = zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    sizes = dict(zip("XYZ", (size if known else 0 for size, known in along), strict=True))
    interval = 0
    for loop in file.experiment:
        if loop.type == "ZStackLoop":
            step = abs(sizes["Z"] or loop.parameters.stepUm)
            sizes["Z"] = step if loop.parameters.bottomToTop else -step
        elif loop.type == "TimeLoop":
            interval = loop.parameters.periodMs / 1000
    stated = {axis: (sizes[axis], "µm", getattr(stage, axis.lower())) for axis in "XYZ"}
    return stated | {"T": (interval, "s", 0.0)}


def _channels(file: Any) -> list[ChannelDisplay]:
    return [
        ChannelDisplay(str(one.name), "" if file.is_rgb else colour_of(one.color[:3]))
        for one in (entry.channel for entry in file.metadata.channels)
    ]
