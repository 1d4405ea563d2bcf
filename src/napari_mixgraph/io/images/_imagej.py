"""What ImageJ keeps in a TIFF: calibration of space, time and intensity, and channels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ._errors import FileError
from ._image import ChannelDisplay, Image
from ._photometric import ramp_colour, with_converted_pixels
from ._record import parse_record
from ._units import Stated, rounded

SIGNED_OFFSET = 2**15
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
    if metadata["cf"] == 0 and coefficients == [-SIGNED_OFFSET, 1] and dtype.itemsize == 2:
        return (stored - SIGNED_OFFSET).astype(np.int16)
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
            ends -= SIGNED_OFFSET
        limits = [(a, b) if a < b else None for a, b in ends.reshape(-1, 2).tolist()]
    return image.with_channels(list(map(ChannelDisplay, names, colours, limits)))
