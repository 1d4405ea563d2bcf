"""Read TIFF: plain, ImageJ's, the vendors', and OME-TIFF with its sets of files."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile

from ._errors import FileError, explained
from ._image import UNNAMED, Image, image_or_fault
from ._imagej import with_imagej_details
from ._ome import Member, read_set, with_ome_details
from ._photometric import interpreted
from ._tiff_pixels import LazySeries, opened, require_whole
from ._tiff_tags import with_tag_details

_POSITIONS = {"mmstack": "R", "ndtiff": "R", "lsm": "MP"}
"""tifffile's letters for stage positions in each kind of series. Each is an image of its own."""
_SLIDE_EXTRAS = ("Thumbnail", "Label", "Macro", "Map")
_NO_MEANING = "IQ"
"""tifffile's letters for an axis of which the file says nothing."""


def read_tiff(path: Path) -> Iterator[Image]:
    """Yield the images of a TIFF file, and of the set that it belongs to. Pixels are lazy."""
    with opened(path, {}) as file:
        xml = file.ome_metadata
    if not xml:
        yield from _plain_images(path)
        return
    try:
        holder, members = read_set(path, xml)
        files = {holder, *(file for member in members for file in member.present)}
        if Path(os.path.abspath(path)) not in files or not any(one.present for one in members):
            raise FileError("its OME-XML describes other files")
    except ValueError as error:
        note = f"It is read by itself, without the axes and calibration of OME-TIFF: {error}."
        yield from (image.noting(note) for image in _plain_images(path))
    else:
        yield from _ome_images(holder, members, is_set=len(files) > 1)


def read_companion(path: Path) -> Iterator[Image]:
    """Yield the images that an OME companion file describes."""
    holder, members = read_set(path, path.read_bytes())
    if not any(member.present for member in members):
        raise FileError("None of the TIFF files that it describes is beside it.")
    yield from _ome_images(holder, members, is_set=True)


def first_series(path: Path) -> tuple[str, tuple[int, ...]]:
    """Return the axes and shape that tifffile gives by default, and so napari."""
    with opened(path, {}) as file:
        return _letters(file.series[0].axes), file.series[0].shape


def _ome_images(holder: Path, members: list[Member], is_set: bool) -> Iterator[Image]:
    companion = (holder,) if holder.suffix.lower() == ".ome" else ()
    lacking = [member.absent[0].name for member in members if not member.present]
    note = f"Its set has other images, whose files are absent: {', '.join(lacking):.200}."
    for member in (member for member in members if member.present):
        image = image_or_fault(_ome_image, member)
        if image.fault and len(members) == 1 and not is_set:
            raise FileError(image.fault)
        files = (*companion, *member.present) if is_set else ()
        yield replace(image.noting(note) if lacking else image, files=files)


@explained()
def _ome_image(member: Member) -> Image:
    if member.absent:
        names = ", ".join(file.name for file in member.absent)
        raise FileError(f"Planes are missing, since files of its set are absent: {names:.200}.")
    # tifffile would prefer these two descriptions, where a file has them besides its OME-XML.
    options = {"omexml": member.xml, "is_shaped": False, "is_mmstack": False}
    with opened(member.present[0], options) as file:
        series = file.series[0]
        if series.kind != "ome":
            raise FileError("Its OME-XML claims other pixels than its pages hold.")
        (image,) = _images_of(member.present[0], options, 0, series)
    return with_ome_details(image, member.element)


def _plain_images(path: Path) -> list[Image]:
    images, options = [], {"is_ome": False}
    with opened(path, options) as file:
        for index, series in enumerate(file.series):
            page = series.keyframe
            if index and (page.is_reduced or series.name in _SLIDE_EXTRAS):
                continue
            files = _files_of(series)
            for found in _images_of(path, options, index, series):
                image = replace(found, files=files)
                # Micro-Manager writes ImageJ's description too, but its own says more.
                if file.is_imagej and not file.is_micromanager:
                    images.append(with_imagej_details(image, file.imagej_metadata or {}, page))
                else:
                    images.append(with_tag_details(image, file, page))
    return images


def _files_of(series: Any) -> tuple[Path, ...]:
    """Return the files of a series that spans several, as Micro-Manager's can."""
    if not series.is_multifile:
        return ()
    return tuple(sorted({Path(page.parent.filehandle.path) for page in series if page}))


def _images_of(path: Path, options: Mapping[str, Any], index: int, series: Any) -> Iterator[Image]:
    """Yield the pixels of a series, as one image for each stage position."""
    if series.dtype is None:
        raise FileError("Its type of pixel cannot be read.")
    notes = require_whole(series)
    positions = [axis for axis in series.axes if axis in _POSITIONS.get(series.kind, "")]
    for axis in sorted(set(series.axes) - {*"TCZYXS", *_NO_MEANING, *positions}):
        name = tifffile.TIFF.AXES_NAMES.get(axis, axis)
        notes.append(f'OME has no "{name}" axis, so it is taken for Z, T or C.')
    data, *coarser = (
        LazySeries(path, options, index, one, level) for level, one in enumerate(series.levels)
    )
    whole = Image(data, series.axes, notes=tuple(notes), coarser=coarser.copy)
    for _, image in whole.split(positions):
        yield interpreted(replace(image, axes=_letters(image.axes)), series.keyframe)


def _letters(axes: str) -> str:
    return "".join(axis if axis in "TCZYXS" else UNNAMED for axis in axes)
