"""Read and write OME-XML: which files hold each image of a set, and what is known of the image."""

import copy
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring, tostring
from xml.sax.saxutils import escape

import numpy as np

from ...runtime import software_version
from ._errors import FileError
from ._image import ChannelDisplay, Image
from ._record import parse_record, record_text
from ._tiff_pixels import opened
from ._units import SPACE, SYMBOLS, make_step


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


def ome_metadata(image: Image) -> dict[str, Any]:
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


def with_free_text(xml: str, image: Image, record: Any) -> str:
    """Fill in the placeholders of `ome_metadata`. Releases of tifffile escape text differently."""
    names = {"name": image.name} | {str(at): one.name for at, one in enumerate(image.channels)}
    texts = {key: escape(name, {'"': "&quot;"}) for key, name in names.items()}
    texts["record"] = escape(record_text(record))
    return re.sub(r"\{(record|name|\d+)\}", lambda found: texts[found[1]], xml)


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
