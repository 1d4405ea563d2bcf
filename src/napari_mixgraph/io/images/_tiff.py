"""Read TIFF (plain, ImageJ and OME) and write OME-TIFF."""

import json
import logging
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
import zarr

from ._image import UNNAMED, Channel, Image
from ._record import RECORD_KEY
from ._units import SPACE, read_steps

_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}  # Not inches: those are a printer's setting.


def read_tiff(path: Path) -> list[Image]:
    """Return the images of a TIFF file. Their pixels are read on demand."""
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        descriptions = _ome_images(file)
        images = []
        for index, series in enumerate(file.series):
            page = series.keyframe
            if index and page.is_reduced:  # A thumbnail.
                continue
            _require_whole(series)
            axes = "".join(axis if axis in "TCZYXS" else UNNAMED for axis in series.axes)
            data = _LazySeries(path, index, series)
            alpha = "S" in axes and any(kind in (1, 2) for kind in page.extrasamples)
            if index < len(descriptions):
                steps, channels, record = _ome_details(descriptions[index])
            else:
                steps, channels, record = _tag_steps(file, page), (), None
            images.append(Image(data, axes, read_steps(steps, axes)[0], channels, alpha, record))
    if not images:
        raise ValueError("The TIFF file holds no image.")
    return images


class _LazySeries:
    """One series of a TIFF as an array that is read on demand, and can be sent to a cluster."""

    def __init__(self, path: Path, index: int, series: Any) -> None:
        self.path, self.index = path.resolve(), index
        self.shape, self.dtype = series.shape, series.dtype
        self.raw: tuple[Any, ...] | None = None
        if series.dataoffset is not None:  # Uncompressed and in one piece, as ImageJ writes it.
            file = series.keyframe.parent
            stored = self.dtype.newbyteorder(file.byteorder)
            self.raw = (file.filehandle.path, stored, "r", series.dataoffset, self.shape)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        if self.raw:
            return np.array(np.memmap(*self.raw)[key], self.dtype)
        if all(part == slice(None) for part in key):  # Much quicker than strip by strip.
            return tifffile.imread(self.path, series=self.index)
        return np.asarray(self._decoder[key], self.dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_decoder"}

    @cached_property
    def _decoder(self) -> Any:
        store = tifffile.imread(self.path, series=self.index, level=0, aszarr=True)
        weakref.finalize(self, store.close)
        return zarr.open_array(store, mode="r")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Raise for a cut-off file, of which tifffile only logs that it reads the first planes."""
    damage = []

    def note(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if "corrupted" in message or "invalid page offset" in message:
            damage.append(message)
            return False
        return True

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if damage:
        raise ValueError(f"The TIFF file is cut off or damaged ({damage[0]}).")


def _require_whole(series: Any) -> None:
    if series.dataoffset is not None:
        whole = series.dataoffset + series.nbytes <= series.keyframe.parent.filehandle.size
    else:
        whole = all(page is not None for page in series)
    if not whole:
        raise ValueError("Planes are missing: the file is cut off, or a companion file is absent.")


def _tag_steps(file: tifffile.TiffFile, page: Any) -> dict[str, tuple[Any, Any, float]]:
    """Return the calibration in the resolution tags and in ImageJ's description."""
    imagej = file.imagej_metadata or {}
    unit = imagej.get("unit") or _RESOLUTION_UNITS.get(page.resolutionunit)
    steps = {"T": (imagej.get("finterval"), imagej.get("tunit", "s"), 0.0)}
    if unit or imagej:
        per_x, per_y = page.resolution
        steps["X"] = (1 / per_x if per_x else None, unit, 0.0)
        steps["Y"] = (1 / per_y if per_y else None, imagej.get("yunit", unit), 0.0)
    if "unit" in imagej or "spacing" in imagej:
        # ImageJ leaves out a spacing of exactly 1.
        steps["Z"] = (abs(float(imagej.get("spacing", 1))), imagej.get("zunit", unit), 0.0)
    return steps


def _ome_images(file: tifffile.TiffFile) -> list[ElementTree.Element]:
    if not file.ome_metadata or not any(series.kind == "ome" for series in file.series):
        return []
    return ElementTree.fromstring(file.ome_metadata).findall("{*}Image")


def _ome_details(
    element: ElementTree.Element,
) -> tuple[dict[str, tuple[Any, Any, float]], tuple[Channel, ...], dict[str, Any] | None]:
    """Return the calibration, the channels and our own record in an OME-XML Image element."""
    pixels = element.findall("{*}Pixels")[0]
    steps = {
        axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"), 0.0)
        for axis in SPACE
    }
    steps["T"] = (pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"), 0.0)
    channels = tuple(
        # OME packs a colour as a signed 32-bit RGBA.
        Channel(
            channel.get("Name", ""),
            f"{int(packed) >> 8 & 0xFFFFFF:06X}" if (packed := channel.get("Color")) else "",
        )
        for channel in pixels.findall("{*}Channel")
    )
    try:
        record = json.loads(element.findtext("{*}Description", ""))[RECORD_KEY]
    except (ValueError, KeyError, TypeError):  # Somebody else's description.
        record = None
    return steps, channels, record
