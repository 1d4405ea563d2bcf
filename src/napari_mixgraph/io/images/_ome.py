"""OME-XML: which files hold each image of a set, and what it says about the image."""

import copy
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring, tostring

import numpy as np

from ._errors import FileError
from ._image import ChannelDisplay, Image
from ._record import parse_record
from ._tiff_pixels import opened
from ._units import SPACE, make_step


class Member(NamedTuple):
    """One image of a set.

    `xml` describes it alone, and names its files in a way that tifffile finds them from the first
    of `present`.
    """

    element: Element
    xml: str
    present: tuple[Path, ...]
    absent: tuple[Path, ...]


def read_set(path: Path, xml: str | bytes) -> tuple[Path, list[Member]]:
    """Return the file that describes the set that `path` belongs to, and the set's images.

    `xml` is the OME-XML in `path`. It may do no more than point to that file.
    """
    root, holder = _parsed(xml), Path(os.path.abspath(path))
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        holder = _beside(holder, pointer.get("MetadataFile", ""))
        if not holder.is_file():
            raise FileError(f"{holder.name}, which describes its set of files, is absent")
        if holder.suffix.lower().startswith((".tif", ".btf", ".tf")):
            with opened(holder, {}) as file:
                root = _parsed(file.ome_metadata or "")
        else:
            root = _parsed(holder.read_bytes())
    return holder, list(_members(root, holder))


def _members(root: Element, holder: Path) -> Iterator[Member]:
    """Yield each image that has pixels."""
    own = root.get("UUID")
    named = {uuid.get("FileName") for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}
    # A TIFF with no UUID that names just one file means itself, even if it has been renamed.
    alone = own is None and len(named) == 1 and holder.suffix.lower() != ".ome"
    annotations = list(map(_modulos, root.findall("{*}StructuredAnnotations")))
    for element in map(copy.deepcopy, root.findall("{*}Image")):
        files: dict[Path, None] = {}
        for data in element.iterfind("{*}Pixels/{*}TiffData"):
            uuid = data.find("{*}UUID")
            if uuid is None:
                data.append(uuid := Element("UUID"))
            itself = alone or not uuid.get("FileName") or (own and uuid.text == own)
            file = holder if itself else _beside(holder, uuid.attrib["FileName"])
            uuid.text = uuid.attrib["FileName"] = str(file)
            files[file] = None
        present = tuple(file for file in files if file.is_file())
        if files:
            single = Element(root.tag, UUID=str((present or [""])[0]))
            single.extend([element, *annotations])
            absent = tuple(sorted(files.keys() - set(present)))
            yield Member(element, tostring(single, "unicode"), present, absent)


def with_ome_details(image: Image, element: Element) -> Image:
    """Return an image with the calibration, channels and record in its OME Image element."""
    pixels = element.findall("{*}Pixels")[0]
    stated = {
        axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"), 0.0)
        for axis in SPACE
    }
    stated["T"] = (pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"), 0.0)
    record = parse_record(element.findtext("{*}Description"))
    image = replace(image, record=record, name=element.get("Name", "")).calibrated(stated)
    planes = pixels.findall("{*}Plane")
    image = _with_times(_with_position(image, planes), planes)
    if element.find("{*}ROIRef") is not None:
        image = image.noting("Its regions of interest are not kept.")
    channels = [
        # OME packs a colour as a signed 32-bit RGBA.
        ChannelDisplay(
            channel.get("Name", ""),
            f"{int(packed) >> 8 & 0xFFFFFF:06X}" if (packed := channel.get("Color")) else "",
        )
        for channel in pixels.findall("{*}Channel")
    ]
    return image.with_channels(channels)


def _with_position(image: Image, planes: list[Element]) -> Image:
    """Take the first plane's position for the origin, if it is in a real unit."""
    first = next((plane for plane in planes if _is_first(plane, "TCZ")), None)
    steps = dict(image.steps)
    for axis, step in image.steps.items():
        if first is not None and step.unit and (position := first.get(f"Position{axis}")):
            found = make_step(axis, 1, first.get(f"Position{axis}Unit"), float(position))
            if found.unit and np.isfinite(found.origin):
                steps[axis] = step._replace(origin=found.converted(step.unit).origin)
    return replace(image, steps=steps)


def _with_times(image: Image, planes: list[Element]) -> Image:
    stamps = {
        int(plane.get("TheT", 0)): make_step("T", float(time), plane.get("DeltaTUnit", "s"))
        for plane in planes
        if _is_first(plane, "CZ") and (time := plane.get("DeltaT"))
    }
    seconds = [stamps[frame].converted("second").size for frame in sorted(stamps)]
    return image.with_frame_times(seconds) if len(seconds) == image.size("T") else image


def _is_first(plane: Element, axes: str) -> bool:
    return all(plane.get(f"The{axis}", "0") == "0" for axis in axes)


def _modulos(annotations: Element) -> Element:
    """Return only the annotations that fold further axes into Z, T or C. The rest can be large."""
    kept = Element(annotations.tag)
    kept.extend([one for one in annotations if one.get("Namespace", "").endswith("modulo")])
    return kept


def _beside(holder: Path, name: str) -> Path:
    return Path(os.path.normpath(holder.parent / name.replace("\\", "/")))


def _parsed(xml: str | bytes) -> Element:
    try:
        return fromstring(xml)
    except ParseError as error:
        raise FileError(f"its OME-XML is damaged ({error})") from None
