"""Read Zeiss's CZI, through Zeiss's library pylibCZIrw.

A CZI is a list of blocks of pixels, each with its own coordinates. The images are put together
from that list, since the XML often leaves out scenes and planes, or lists some that do not exist.
"""

import itertools
import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from .._errors import FileError
from .._image import ChannelDisplay, Image, image_or_fault, parse_colour
from .._units import Stated, from_metres
from .._views import Frames
from ._common import SharedFile, blank_planes_note, with_metadata

_AS_IMAGES = {"S": "scene", "V": "view", "R": "rotation", "B": "block"}
"""Dimensions whose steps show different things, and so become separate images."""
_AS_CHANNELS = {"C": "channel", "I": "illumination", "H": "phase"}
"""Dimensions whose steps show the same field, as the detectors of an Airyscan do."""
_TYPES = {
    "Gray8": ("uint8", 1),
    "Gray16": ("uint16", 1),
    "Gray32Float": ("float32", 1),
    "Bgr24": ("uint8", 3),
    "Bgr48": ("uint16", 3),
    "Bgr96Float": ("float32", 3),
}
_DIMENSIONS = "Metadata/Information/Image/Dimensions"


class _Block(NamedTuple):
    """`box` is (left, top, width, height) on the file's grid. `stored` is (width, height)."""

    place: dict[str, int]
    pixel_type: str
    box: tuple[int, int, int, int]
    stored: tuple[int, int]

    @property
    def zoom(self) -> float:
        return self.stored[0] / self.box[2]

    def along(self, dimensions: Any) -> tuple[int, ...]:
        return tuple(self.place.get(dimension, 0) for dimension in dimensions)


def read_czi(path: Path) -> Iterator[Image]:
    """Yield one image for each scene and view, and for each type of pixel in it."""
    from pylibCZIrw.czi import CziReader

    if not hasattr(CziReader, "enumerate_subblocks"):
        raise FileError("CZI files need pylibCZIrw 6.1 or later. Upgrade it with pip.")
    shared = SharedFile(partial(CziReader, str(path)))
    groups: dict[tuple[Any, ...], list[_Block]] = defaultdict(list)

    def add(_: int, found: Any) -> bool:
        box, size = found.logicalRect, found.physicalSize
        place, pixel_type = found.coordinate.to_dict(), found.pixelType.name
        block = _Block(place, pixel_type, (box.x, box.y, box.w, box.h), (size.w, size.h))
        groups[*block.along(_AS_IMAGES), pixel_type].append(block)
        return True

    with shared.borrowed() as file:
        file.enumerate_subblocks(add)
        xml = fromstring(file.raw_metadata)
    times = _time_stamps(path)
    varying = [axis for at, axis in enumerate(_AS_IMAGES) if len({key[at] for key in groups}) > 1]
    for _, blocks in sorted(groups.items()):
        yield image_or_fault(_image, shared, xml, blocks, times, varying)


def _image(
    shared: SharedFile, xml: Element, blocks: list[_Block], times: list[float], varying: list[str]
) -> Image:
    # The other blocks are the levels of a pyramid, each at least twice as coarse.
    finest = max(blocks, key=lambda block: block.zoom)
    blocks = [block for block in blocks if block.zoom > finest.zoom / 1.5]
    if finest.pixel_type not in _TYPES:
        raise FileError(f"Its pixels are of the type {finest.pixel_type}, which cannot be read.")
    if abs(finest.box[3] * finest.zoom - finest.stored[1]) > 1:
        raise FileError(
            "It is stored with fewer rows or columns than it is shown with, as raw data of a fast "
            "Airyscan mode is. Process it in ZEN first."
        )
    boxes = np.array(list({block.box for block in blocks}))
    corner = boxes[:, :2].min(axis=0)
    box = (*corner.tolist(), *((boxes[:, :2] + boxes[:, 2:]).max(axis=0) - corner).tolist())
    width, height = (round(size * finest.zoom) for size in box[2:])

    planes = {(block.along("T"), block.along(_AS_CHANNELS), block.along("Z")) for block in blocks}
    frames, channels, depths = (sorted(set(along)) for along in zip(*planes, strict=True))
    if depths[-1][0] - depths[0][0] >= len(depths):
        raise FileError("Planes are missing from the middle of its stack.")
    dtype, samples = _TYPES[finest.pixel_type]
    read = partial(_read_plane, shared, finest, box, (frames, channels, depths))
    counts = len(frames), len(channels), len(depths)
    image = Image(Frames(read, counts, (height, width, samples), dtype), "TCZYXS")
    image = image.noting(*blank_planes_note(int(np.prod(counts)) - len(planes)))
    if len(boxes) > 1:
        image = image.noting("Its tiles are joined where the file places them. Seams may show.")

    scene = xml.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{finest.place.get('S', 0)}']")
    scene = Element("Scene") if scene is None else scene
    names = {axis: f"{_AS_IMAGES[axis]} {finest.place.get(axis, 0) + 1}" for axis in varying}
    names |= {"S": scene.attrib["Name"]} if scene.get("Name") else {}
    return with_metadata(
        replace(image, name=", ".join(names.values())),
        _stated(xml, scene, finest.zoom, width, height),
        _channels(xml, channels, coloured=samples == 1),
        [times[frame] for (frame,) in frames if 0 <= frame < len(times)],
    )


def _read_plane(
    shared: SharedFile,
    first: _Block,
    box: tuple[int, int, int, int],
    steps: tuple[list[tuple[int, ...]], ...],
    index: tuple[int, ...],
    key: tuple[slice, ...],
) -> np.ndarray:
    values = itertools.chain(*(along[at] for along, at in zip(steps, index, strict=True)))
    plane = first.place | dict(zip(("T", *_AS_CHANNELS, "Z"), values, strict=True))
    scene = plane.pop("S", None)
    if first.zoom == 1:  # Only the window is decoded.
        rows, columns = range(box[3])[key[0]], range(box[2])[key[1]]
        left, top = box[0] + columns[0], box[1] + rows[0]
        box = (left, top, columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])
        key = (slice(None, None, rows.step), slice(None, None, columns.step), key[2])
    with shared.borrowed() as file:
        pixels = file.read(box, plane, scene, first.zoom, first.pixel_type)
    return pixels[..., ::-1][key]  # Blue is stored first.


def _stated(xml: Element, scene: Element, zoom: float, width: int, height: int) -> Stated:
    metres = {
        axis: float(xml.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value") or 0)
        for axis in "XYZ"
    }
    metres |= {axis: metres[axis] / zoom for axis in "XY"}
    # The stage's position is in micrometres, and is that of the image's centre.
    position = scene.find("Positions/Position")
    stage = dict(zip("XY", scene.findtext("CenterPosition", "").split(","), strict=False))
    stage |= {} if position is None else position.attrib
    halves = {"X": (width - 1) / 2, "Y": (height - 1) / 2, "Z": 0}
    origins = {
        axis: float(stage[axis]) / 1e6 - half * metres[axis]
        for axis, half in halves.items()
        if stage.get(axis)
    }
    interval = xml.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment")
    return from_metres(metres, origins) | {"T": (interval or None, "s", 0.0)}


def _channels(
    xml: Element, channels: list[tuple[int, ...]], coloured: bool
) -> list[ChannelDisplay]:
    listed = xml.findall(f"{_DIMENSIONS}/Channels/Channel")
    shown = xml.findall("Metadata/DisplaySetting/Channels/Channel")
    varying = [at for at in (1, 2) if len({place[at] for place in channels}) > 1]
    found = []
    for place in channels:
        own = listed[place[0] : place[0] + 1]
        by_id = [one for one in shown if own and one.get("Id") == own[0].get("Id")]
        display = by_id or shown[place[0] : place[0] + 1]
        name = next(filter(None, (one.get("Name") for one in own + display)), "")
        parts = [f"{list(_AS_CHANNELS.values())[at]} {place[at] + 1}" for at in varying]
        # A colour may have its opacity in front, as in #FF00FF00.
        colour = next(filter(None, (one.findtext("Color") for one in display + own)), "")[-6:]
        name = ", ".join(filter(None, [name, *parts]))
        found.append(ChannelDisplay(name, parse_colour(colour) if coloured else ""))
    return found


def _time_stamps(path: Path) -> list[float]:
    """Return each frame's time in seconds, from an attachment that the library does not offer."""
    with path.open("rb") as file:

        def at(position: int, layout: str) -> tuple[Any, ...]:
            file.seek(position)
            return struct.unpack(layout, file.read(min(struct.calcsize(layout), 2**24)))

        # The offsets are those of Zeiss's specification of the format.
        try:
            (directory,) = at(104, "<q")
            for entry in range(at(directory + 32, "<i")[0] if directory else 0):
                position, name = at(directory + 288 + 128 * entry, "<12xq28x80s")
                if name.rstrip(b"\0") == b"TimeStamps":
                    return list(at(position + 296, f"<{at(position + 292, '<i')[0]}d"))
        except (OSError, ValueError, struct.error):
            pass  # The frames' times are not essential.
    return []
