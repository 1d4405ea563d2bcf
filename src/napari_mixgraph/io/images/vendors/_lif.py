"""Read Leica's LIF. The library liffile finds each image's description and its block of bytes.

The description gives the distance in bytes along each dimension and to each channel, so any
window of the block can be read in place.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from .._errors import FileError, explained
from .._image import COLOUR_NAMES, ChannelDisplay, Image
from .._units import rounded
from .._views import Frames
from ._common import with_metadata

# What a dimension is, by its ``DimID``: an axis, a sweep of wavelengths, or the tiles of a scan.
_AXES = {1: "X", 2: "Y", 3: "Z", 4: "T"}
_WAVELENGTHS = {5: "{:.4g} nm", 9: "excited at {:.4g} nm"}
_TILES = 10
_DESCRIPTION = "Data/Image/ImageDescription"


class _Dimension(NamedTuple):
    kind: int
    length: int
    stride: int
    start: float
    step: float
    unit: str


class _StoredChannel(NamedTuple):
    offset: int
    dtype: np.dtype
    display: ChannelDisplay


def read_lif(path: Path) -> list[Image]:
    """Return each image of a project. Each tile of a tile scan is an image of its own."""
    from liffile import LifFile

    images: list[Image] = []
    with LifFile(path) as file:
        for entry in file.images:
            try:
                with explained():
                    images.extend(list(_images(path, entry)))
            except FileError as error:
                images.append(Image(None, "", name=entry.name, fault=str(error)))
    return images


def _images(path: Path, entry: Any) -> Iterator[Image]:
    element, block = entry.xml_element, entry.memory_block
    if element.find(_DESCRIPTION) is None:
        raise FileError("It holds single photons (FLIM). Export its intensity image from LAS X.")
    dimensions = list(map(_dimension, element.iterfind(f"{_DESCRIPTION}/Dimensions/*")))
    described = element.findall(f"{_DESCRIPTION}/Channels/*")
    is_rgb = sorted(one.get("ChannelTag", "") for one in described) == ["1", "2", "3"]
    described.sort(key=lambda one: int(one.attrib["ChannelTag" if is_rgb else "BytesInc"]))
    channels = list(map(_channel, described))
    end = max(one.offset + one.dtype.itemsize for one in channels)
    end += sum((one.length - 1) * one.stride for one in dimensions)
    fits = math.prod(one.length for one in dimensions) <= end <= block.size
    if not fits or block.offset + end > path.stat().st_size:
        raise FileError(
            "Its header claims more pixels than it holds: it is cut off, or was not saved."
        )

    sweeps = [one for one in dimensions if one.kind in _WAVELENGTHS and one.length > 1]
    channels = _swept(channels, sweeps)
    is_rgb = is_rgb and not sweeps
    own = [one for one in dimensions if one.kind in _AXES]
    others = [one for one in dimensions if one not in own + sweeps and one.length > 1]
    axes = ("S" if is_rgb else "C") + "".join(_AXES[one.kind] for one in own)
    plain = is_rgb or all(one.display.colour for one in channels)
    notes = () if plain else ("A look-up table that is not a plain colour is not kept.",)
    dtype = np.result_type(*(one.dtype for one in channels))
    for place in np.ndindex(*(one.length for one in others)):
        index = {one.kind: at for one, at in zip(others, place, strict=True)}
        start = block.offset + sum(index[one.kind] * one.stride for one in others)
        read = partial(_read_channel, path, start, channels, own)
        data = Frames(read, [len(channels)], [one.length for one in own], dtype)
        parts = [f"{'tile' if kind == _TILES else 'part'} {at + 1}" for kind, at in index.items()]
        image = Image(data, axes, name=", ".join([entry.name, *parts]), notes=notes)
        stage, turned = _stage_position(element, index.get(_TILES, 0))
        if turned and _TILES in index:
            image = image.noting("Its position is the stage's, whose axes are flipped or swapped.")
        stated = {_AXES[one.kind]: _stated(one, stage) for one in own}
        yield with_metadata(image, stated, () if is_rgb else [one.display for one in channels])


def _dimension(element: Element) -> _Dimension:
    kind, length, stride = (
        int(element.attrib[k]) for k in ("DimID", "NumberOfElements", "BytesInc")
    )
    if length < 1 or stride < 0:
        raise FileError(f"Its header is damaged: an axis has {length} steps of {stride} bytes.")
    # The length reaches from the first sample's centre to the last one's.
    step = float(element.attrib["Length"]) / (length - 1) if length > 1 else 0.0
    start = float(element.attrib["Origin"])
    return _Dimension(kind, length, stride, start, step, element.get("Unit", ""))


def _channel(element: Element) -> _StoredChannel:
    size = next(size for size in (1, 2, 4, 8) if 8 * size >= int(element.attrib["Resolution"]))
    dtype = np.dtype(f"<{'f' if element.get('DataType') == '1' else 'u'}{size}")
    dye = element.findtext("ChannelProperty[Key='DyeName']/Value", "").rpartition("/")[2]
    colour = COLOUR_NAMES.get(element.get("LUTName", "").lower(), "")
    return _StoredChannel(int(element.attrib["BytesInc"]), dtype, ChannelDisplay(dye, colour))


def _swept(channels: list[_StoredChannel], sweeps: list[_Dimension]) -> list[_StoredChannel]:
    """Return a channel for each detector at each wavelength, named after both."""
    found = []
    for channel, *place in itertools.product(channels, *(range(one.length) for one in sweeps)):
        offset, names = channel.offset, [channel.display.name]
        for sweep, at in zip(sweeps, place, strict=True):
            offset += at * sweep.stride
            nanometres = (sweep.start + at * sweep.step) * (1e9 if sweep.unit == "m" else 1)
            names.append(_WAVELENGTHS[sweep.kind].format(nanometres))
        display = channel.display._replace(name=", ".join(filter(None, names)))
        found.append(_StoredChannel(offset, channel.dtype, display))
    return found


def _stage_position(element: Element, tile: int) -> tuple[dict[str, float], bool]:
    """Return the stage's position in metres, and whether its axes differ from the image's."""
    scan = element.find("Data/Image/Attachment[@Name='TileScanInfo']")
    if scan is not None and tile < len(tiles := scan.findall("Tile")):
        given = {axis: tiles[tile].get(f"Pos{axis}") for axis in "XYZ"}
        turned = any(scan.get(flag) == "1" for flag in ("FlipX", "FlipY", "SwapXY"))
        return {axis: float(value) for axis, value in given.items() if value}, turned
    settings = element.find("Data/Image/Attachment//*[@StagePosX][@StagePosY]")
    if settings is None:
        return {}, False
    return {axis: float(settings.attrib[f"StagePos{axis}"]) for axis in "XY"}, False


def _stated(dimension: _Dimension, stage: dict[str, float]) -> tuple[Any, Any, float]:
    axis = _AXES[dimension.kind]
    if axis == "T":
        return dimension.step, dimension.unit, 0.0
    if dimension.unit != "m":
        return None, None, 0.0
    step = dimension.step if axis == "Z" else abs(dimension.step)
    return rounded(step * 1e6), "µm", stage.get(axis, dimension.start) * 1e6


def _read_channel(
    path: Path,
    start: int,
    channels: list[_StoredChannel],
    dimensions: list[_Dimension],
    index: tuple[int, ...],
    key: tuple[slice, ...],
) -> np.ndarray:
    channel = channels[index[0]]
    shape, strides = [one.length for one in dimensions], [one.stride for one in dimensions]
    mapped = np.memmap(path, mode="r")
    return np.ndarray(shape, channel.dtype, mapped, start + channel.offset, strides)[key]
