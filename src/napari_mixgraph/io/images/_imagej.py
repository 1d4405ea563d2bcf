"""Read and write what ImageJ keeps in a TIFF: calibration, intensities and channels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ._errors import FileError
from ._image import ChannelDisplay, Image, shown_colours
from ._photometric import ramp_colour, with_converted_pixels
from ._record import parse_record, record_text
from ._tiff_tags import RESOLUTIONS
from ._units import SPACE, SYMBOLS, Stated, rounded

_SIGNED_OFFSET = 2**15
"""What ImageJ adds to signed 16-bit values, which it holds as unsigned ones."""
_PER_INCH, _PER_CENTIMETRE = 2, 3
"""Values of TIFF's tag ResolutionUnit."""


def _polynomial(x: np.ndarray, *coefficients: float) -> np.ndarray:
    return np.polynomial.polynomial.polyval(x, coefficients)


_FUNCTIONS: dict[int, Callable[..., np.ndarray]] = {
    **dict.fromkeys(range(4), _polynomial),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * x),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c: a + b * np.log(x - c),
    10: lambda x, a, b, c, d: np.where((a < x) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0),
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
    13: lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c,
    21: lambda x: np.log10(255 / np.maximum(x, 0.5)),
}
"""The functions of Analyze > Calibrate, by the number in the description's line ``cf=``."""


def with_imagej_details(image: Image, metadata: Mapping[str, Any], page: Any) -> Image:
    """Return an image with what ImageJ's description and its binary tag say about it."""
    image = replace(image, record=parse_record(metadata.get("Info")))
    image = image.calibrated(_stated(metadata, page))
    unit = metadata.get("unit", "cm")
    if page.resolutionunit == _PER_CENTIMETRE and unit not in ("cm", "um"):
        image = image.noting(
            f'Its resolution tag is per centimetre, but its description says "{unit}". That '
            "unit is used, as in ImageJ. Check the pixel size."
        )
    table = None
    if "cf" in metadata and image.data.dtype.name in ("uint8", "uint16") and "S" not in image.axes:
        table = _intensities(metadata, image.data.dtype)
        image = with_converted_pixels(image, table.take)
        if (unit := str(metadata.get("vunit", "gray value"))).lower() != "gray value":
            image = image.noting(f'Its values are calibrated in "{unit}". That name is not kept.')
    if "ROI" in metadata or "Overlays" in metadata:
        image = image.noting("Its selections and overlays are not kept.")
    return image if "S" in image.axes else _with_channels(image, metadata, table)


def _stated(metadata: Mapping[str, Any], page: Any) -> Stated:
    unit = metadata.get("unit") or {_PER_CENTIMETRE: "cm"}.get(page.resolutionunit)
    # Without a unit, a resolution per inch is the printer's setting of an earlier program.
    per_x, per_y = page.resolution if unit or page.resolutionunit != _PER_INCH else (0, 0)
    sizes = {"X": 1 / per_x if per_x else None, "Y": 1 / per_y if per_y else None}
    if unit == "um" and page.resolutionunit == _PER_CENTIMETRE:
        # Micro-Manager writes this pair, and ImageJ converts for this one spelling of the unit.
        sizes = {axis: size and rounded(size * 1e4) for axis, size in sizes.items()}
    if "unit" in metadata or "spacing" in metadata:
        sizes["Z"] = abs(float(metadata.get("spacing", 1)))  # ImageJ leaves out a spacing of 1.
    stated = {"T": (metadata.get("finterval"), metadata.get("tunit", "s"), 0.0)}
    for axis, size in sizes.items():
        own = metadata.get(f"{axis.lower()}unit", unit)
        # ImageJ gives the pixel at which the coordinate is zero.
        zero = float(metadata.get(f"{axis.lower()}origin", 0)) if own and size else 0.0
        stated[axis] = (size, own, -zero * size if zero and size else 0.0)
    return stated


def _intensities(metadata: Mapping[str, Any], dtype: np.dtype) -> np.ndarray:
    """Return the value that ImageJ measures for each stored one."""
    stored = np.arange(np.iinfo(dtype).max + 1, dtype=float)
    coefficients = [float(metadata[key]) for key in map("c{}".format, range(9)) if key in metadata]
    if metadata["cf"] == 0 and coefficients == [-_SIGNED_OFFSET, 1] and dtype.itemsize == 2:
        return (stored - _SIGNED_OFFSET).astype(np.int16)
    try:
        with np.errstate(all="ignore"):
            values = _FUNCTIONS[metadata["cf"]](stored, *coefficients).astype(np.float32)
    except (KeyError, TypeError, IndexError):
        raise FileError(
            f"Its intensity calibration (cf={metadata['cf']}) cannot be read. In ImageJ, apply it "
            "with Image > Type > 32-bit."
        ) from None
    return np.maximum(values, 0) if metadata.get("zeroclip") else values


def _with_channels(image: Image, metadata: Mapping[str, Any], table: np.ndarray | None) -> Image:
    count = image.size("C")
    names, colours = [""] * count, [""] * count
    limits: list[tuple[float, float] | None] = [None] * count

    labels = metadata.get("Labels", ())
    labels = [labels] if isinstance(labels, str) else list(labels)
    # Channels vary fastest, so labels that repeat with them are their names.
    if labels and labels == labels[:count] * (math.prod(image.data.shape[:-2]) // count):
        names = [label.partition("\n")[0] for label in labels[:count]]
    elif any(labels):
        image = image.noting("The labels of its planes are not kept.")

    tables = np.reshape(metadata.get("LUTs", ()), (-1, 3, 256))
    if len(tables) == count:
        colours = [ramp_colour(one) for one in tables]
        if not all(colours):
            image = image.noting("A look-up table of several colours is not kept.")
    elif image.channels:  # A single channel's table is the TIFF's palette.
        colours = [channel.colour for channel in image.channels]

    ends = np.array(metadata.get("Ranges", [metadata.get("min", 0), metadata.get("max", 0)]), float)
    if ends.size == 2 * count and np.isfinite(ends).all():
        if table is not None:
            ends = table.take(ends.astype(np.intp), mode="clip").astype(float)
        elif image.data.dtype == np.int16:
            ends -= _SIGNED_OFFSET
        limits = [(a, b) if a < b else None for a, b in ends.reshape(-1, 2).tolist()]
    return image.with_channels(list(map(ChannelDisplay, names, colours, limits)))


def imagej_keywords(image: Image, dtype: np.dtype, record: Any) -> dict[str, Any]:
    """Return the arguments of `tifffile.imwrite` that describe an image stored as `dtype`."""
    calibration, resolution = _calibration_lines(image)
    metadata = {"axes": image.axes, **calibration, **_channel_lines(image)}
    # ImageJ takes a single channel's colour from the TIFF's own palette.
    tables = metadata.get("LUTs", ())
    coloured = len(tables) == 1 and image.channels[0].colour != "FFFFFF" and dtype != np.int16
    return {
        "colormap": tables[0].astype(np.uint16) * 257 if coloured else None,
        "resolution": resolution,
        "metadata": metadata | {"Info": record_text(record)},
    }


def _calibration_lines(image: Image) -> tuple[dict[str, Any], tuple[float, float] | None]:
    """Return the lines of ImageJ's description, and the pixels per unit along X and Y."""
    lines: dict[str, Any] = {}
    if time := image.steps.get("T"):
        lines |= {"finterval": time.size, "tunit": _unit_symbol(time.unit, "frame")}
    space = {axis: step for axis, step in image.steps.items() if axis in SPACE}
    if not space:
        return lines, None
    unit = space["X"].unit if "X" in space else None
    if unit and not RESOLUTIONS[0] <= 1 / space["X"].size <= RESOLUTIONS[1]:
        unit = "micrometer"
    space = {axis: step.converted(unit) for axis, step in space.items()}
    lines["unit"] = _unit_symbol(unit, "pixel")
    for axis in (axis for axis in SPACE if axis in image.axes):
        step = space.get(axis)
        if (own := step.unit if step else None) != unit:
            lines[f"{axis.lower()}unit"] = _unit_symbol(own, "pixel")
        if step and step.origin:  # ImageJ gives the pixel at which the coordinate is zero.
            lines[f"{axis.lower()}origin"] = -step.origin / step.size
    if "Z" in space:
        lines["spacing"] = space["Z"].size
    per_x, per_y = (1 / space[axis].size if axis in space else 1.0 for axis in "XY")
    return lines, (per_x, per_y)


def _unit_symbol(unit: str | None, otherwise: str) -> str:
    symbol = {"micrometer": "micron", "second": "sec", "inch": "inch"}.get(unit or "")
    symbol = symbol or SYMBOLS.get(unit or "", otherwise)
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in symbol)


def _channel_lines(image: Image) -> dict[str, Any]:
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
        (channels[index].limits if channels else None) or image.middle_range(index)
        for index in range(count)
    ]
    if image.data.dtype.kind == "i" and image.data.dtype.itemsize <= 2:
        limits = [(low + _SIGNED_OFFSET, high + _SIGNED_OFFSET) for low, high in limits]
    if count > 1:
        return found | {"Ranges": tuple(float(end) for pair in limits for end in pair)}
    return found | {"min": float(limits[0][0]), "max": float(limits[0][1])}
