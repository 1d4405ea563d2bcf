"""Write OME-TIFF, and the TIFF that ImageJ opens as a hyperstack."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import tifffile

from ...runtime import Progress, software_version
from ._image import ChannelDisplay, Image, finite_range, shown_colours
from ._imagej import SIGNED_OFFSET
from ._record import record_text
from ._units import SPACE, SYMBOLS

# Large planes are written in tiles, so that viewers can read a part; Fiji is quicker with strips.
_TILE = 512
_TILED_FROM = 4096
# A classic TIFF ends at 4 GiB; the rest is left for its tags.
_BIG_FROM = 2**32 - 2**27
# The resolution tags are ratios of 32-bit numbers. Within this range, they keep seven digits.
_RESOLUTIONS = (1e-2, 2**32 - 1)
_LARGEST_IMAGEJ_PLANE = 2**31 - 1
# The pixel types that each format holds, in the order in which they are tried for any other type.
_OME_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def fitted_to_tiff(image: Image, *, imagej: bool) -> tuple[Image, np.dtype, list[str]]:
    """Return the image in the format's axis order, its pixel type there, and what that loses."""
    title, types = ("ImageJ", _IMAGEJ_TYPES) if imagej else ("OME-TIFF", _OME_TYPES)
    given, notes = np.dtype(image.data.dtype), []
    dtype = np.dtype(next((name for name in types if np.can_cast(given, name)), types[-1]))
    if dtype.name != given.name and dtype.itemsize <= given.itemsize > 1:
        notes.append(f"{title} has no {given.name} pixels: they are rounded to {dtype.name}.")
    if not imagej:
        if "T" in image.steps and not image.steps["T"].unit:
            notes.append("The frame interval has no unit, so OME-TIFF cannot hold it.")
        leading = "".join(axis for axis in image.axes if axis not in "YXS")
        return image.ordered(leading + "YXS"), dtype, notes
    if image.size("Y") * image.size("X") > _LARGEST_IMAGEJ_PLANE:
        raise ValueError("ImageJ cannot open a plane this large. Use OME-TIFF or OME-Zarr.")
    if dtype != np.uint8 or image.size("S") != 3:  # ImageJ's colour pixels are three bytes.
        image = image.colours_as_channels()
    if image.alpha:
        notes.append("ImageJ has no alpha channel: it is saved as an ordinary one.")
    return image.ordered("TZCYXS"), dtype, notes


def write_ome_tiff(path: Path, image: Image, dtype: np.dtype, progress: Progress) -> None:
    """Write an image that `fitted_to_tiff` returned."""
    height, width = image.size("Y"), image.size("X")
    tile = (_TILE, _TILE) if max(height, width) >= _TILED_FROM else None
    stored: float = math.prod(image.data.shape) * dtype.itemsize
    if tile:
        stored *= (1 + _TILE / height) * (1 + _TILE / width)
    tifffile.imwrite(
        path,
        _pieces(image, dtype, tile or (height, width), progress),
        shape=image.data.shape,
        dtype=dtype,
        ome=True,
        bigtiff=stored > _BIG_FROM,
        photometric="rgb" if "S" in image.axes else "minisblack",
        tile=tile,
        metadata=_ome_metadata(image),
        **_resolution_tags(image),
    )
    # Releases of tifffile differ in what they escape, so free text is put in afterwards.
    texts = {"record": record_text(image.record), "name": image.name}
    texts |= {str(index): channel.name for index, channel in enumerate(image.channels)}
    xml = re.sub(
        r"\{(record|name|\d+)\}",
        lambda found: escape(texts[found[1]], {} if found[1] == "record" else {'"': "&quot;"}),
        str(tifffile.tiffcomment(path)),
    )
    tifffile.tiffcomment(path, xml.encode())


def write_imagej_tiff(path: Path, image: Image, dtype: np.dtype, progress: Progress) -> None:
    """Write an image that `fitted_to_tiff` returned."""
    calibration, resolution = _imagej_calibration(image)
    metadata = {"axes": image.axes, **calibration, **_imagej_channels(image)}
    # ImageJ takes a single channel's colour from the TIFF's own palette.
    tables = metadata.get("LUTs", ())
    coloured = len(tables) == 1 and image.channels[0].colour != "FFFFFF" and dtype != np.int16
    tifffile.imwrite(
        path,
        _pieces(image, dtype, (image.size("Y"), image.size("X")), progress),
        shape=image.data.shape,
        dtype=dtype,
        imagej=True,
        # ImageJ reads no BigTIFF, but finds the planes of a large file from the first one's tags.
        truncate=math.prod(image.data.shape) * dtype.itemsize > _BIG_FROM,
        photometric="rgb" if "S" in image.axes else "minisblack",
        colormap=tables[0].astype(np.uint16) * 257 if coloured else None,
        resolution=resolution,
        metadata=metadata | {"Info": record_text(image.record)},
    )


def _pieces(
    image: Image, dtype: np.dtype, size: tuple[int, int], progress: Progress
) -> Iterator[np.ndarray]:
    """Yield the pixels in a TIFF's order, reading one row of pieces at a time."""
    planes = np.ndindex(image.data.shape[: image.axes.index("Y")])
    rows = list(itertools.product(planes, range(0, image.size("Y"), size[0])))
    for done, (plane, y) in enumerate(rows):
        progress(done / len(rows))
        row = np.asarray(image.data[(*plane, slice(y, y + size[0]))], dtype)
        for x in range(0, image.size("X"), size[1]):
            yield row[:, x : x + size[1]]


def _ome_metadata(image: Image) -> dict[str, Any]:
    """Return what tifffile makes the OME-XML from, with placeholders in braces for free text."""
    metadata: dict[str, Any] = {
        "axes": image.axes,
        "Creator": f"napari-mixgraph {software_version()}",
        "Description": "{record}",
    }
    if image.name:
        metadata["Name"] = "{name}"
    for axis, step in image.steps.items():
        if axis != "T":
            metadata[f"PhysicalSize{axis}"] = step.size
            metadata[f"PhysicalSize{axis}Unit"] = SYMBOLS[step.unit] if step.unit else "pixel"
        elif step.unit:
            metadata.update(TimeIncrement=step.size, TimeIncrementUnit=SYMBOLS[step.unit])
    if image.channels:
        metadata["Channel"] = list(itertools.starmap(_ome_channel, enumerate(image.channels)))
    if any(step.unit and step.origin for axis, step in image.steps.items() if axis in SPACE):
        metadata["Plane"] = list(_ome_positions(image))
    return metadata


def _ome_channel(index: int, channel: ChannelDisplay) -> dict[str, Any]:
    entry: dict[str, Any] = {"Name": f"{{{index}}}"} if channel.name else {}
    if channel.colour:
        entry["Color"] = int.from_bytes(bytes.fromhex(channel.colour + "FF"), signed=True)
    return entry


def _ome_positions(image: Image) -> Iterator[dict[str, Any]]:
    """Yield the position of each plane's first pixel."""
    leading = image.axes[: image.axes.index("Y")]
    for plane in np.ndindex(image.data.shape[: len(leading)]):
        index = dict(zip(leading, plane, strict=True))
        position: dict[str, Any] = {}
        for axis, step in image.steps.items():
            if axis in SPACE and step.unit:
                position |= {
                    f"Position{axis}": step.origin + step.size * index.get(axis, 0),
                    f"Position{axis}Unit": SYMBOLS[step.unit],
                }
        yield position


def _resolution_tags(image: Image) -> dict[str, Any]:
    """Return the pixel size once more, for programs that do not read OME-XML."""
    steps = [image.steps.get(axis) for axis in "XY"]
    per_centimetre = [1 / step.converted("centimeter").size for step in steps if step and step.unit]
    if len(per_centimetre) < 2 or max(per_centimetre) > _RESOLUTIONS[1]:
        return {}
    return {"resolution": tuple(per_centimetre), "resolutionunit": "centimeter"}


def _imagej_calibration(image: Image) -> tuple[dict[str, Any], tuple[float, float] | None]:
    """Return the lines of ImageJ's description, and the pixels per unit along X and Y."""
    lines: dict[str, Any] = {}
    if time := image.steps.get("T"):
        lines |= {"finterval": time.size, "tunit": _imagej_unit(time.unit, "frame")}
    space = {axis: step for axis, step in image.steps.items() if axis in SPACE}
    if not space:
        return lines, None
    unit = space["X"].unit if "X" in space else None
    if unit and not _RESOLUTIONS[0] <= 1 / space["X"].size <= _RESOLUTIONS[1]:
        unit = "micrometer"
    space = {axis: step.converted(unit) for axis, step in space.items()}
    lines["unit"] = _imagej_unit(unit, "pixel")
    for axis in (axis for axis in SPACE if axis in image.axes):
        step = space.get(axis)
        if (own := step.unit if step else None) != unit:
            lines[f"{axis.lower()}unit"] = _imagej_unit(own, "pixel")
        if step and step.origin:  # ImageJ gives the pixel at which the coordinate is zero.
            lines[f"{axis.lower()}origin"] = -step.origin / step.size
    if "Z" in space:
        lines["spacing"] = space["Z"].size
    per_x, per_y = (1 / space[axis].size if axis in space else 1.0 for axis in "XY")
    return lines, (per_x, per_y)


def _imagej_unit(unit: str | None, otherwise: str) -> str:
    symbol = {"micrometer": "micron", "second": "sec", "inch": "inch"}.get(unit or "")
    symbol = symbol or SYMBOLS.get(unit or "", otherwise)
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in symbol)


def _imagej_channels(image: Image) -> dict[str, Any]:
    """Return the channels' names as the planes' labels, and their colours as look-up tables."""
    channels, count = image.channels, image.size("C")
    found: dict[str, Any] = {"mode": "composite"} if count > 1 and "S" not in image.axes else {}
    if any(channel.name for channel in channels):
        found["Labels"] = [one.name for one in channels] * (image.size("T") * image.size("Z"))
    if "S" in image.axes:
        return found
    if any(channel.colour for channel in channels):
        ends = np.array([list(bytes.fromhex(colour)) for colour in shown_colours(channels)])
        found["LUTs"] = list(np.rint(ends[..., None] * np.linspace(0, 1, 256)).astype(np.uint8))
    # Without limits, ImageJ would show every channel with those of the first.
    limits = [
        (channels[index].limits if channels else None) or _range_of(image, index)
        for index in range(count)
    ]
    if image.data.dtype.kind == "i" and image.data.dtype.itemsize <= 2:
        limits = [(low + SIGNED_OFFSET, high + SIGNED_OFFSET) for low, high in limits]
    if count > 1:
        return found | {"Ranges": tuple(float(end) for pair in limits for end in pair)}
    return found | {"min": float(limits[0][0]), "max": float(limits[0][1])}


def _range_of(image: Image, channel: int) -> tuple[float, float]:
    """Return the least and the greatest value of a channel's middle plane."""
    at = [channel if axis == "C" else image.size(axis) // 2 for axis in image.axes[:-2]]
    return finite_range(np.asarray(image.data[tuple(at)]))
