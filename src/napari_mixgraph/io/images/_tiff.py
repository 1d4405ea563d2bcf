"""Read TIFF: plain, ImageJ's, the vendors', and OME-TIFF with its sets of files."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ._errors import FileError, explained
from ._image import UNNAMED, Image
from ._imagej import with_imagej_details
from ._ome import Description, Member, with_ome_details
from ._photometric import interpreted
from ._series import LazySeries, opened, require_whole
from ._tiff_tags import vendor_of, with_resolution
from ._views import Selected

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
        description = Description.of(path, xml)
        members = list(description.members())
        files = {description.holder, *(file for member in members for file in member.present)}
        if Path(os.path.abspath(path)) not in files or not any(one.present for one in members):
            raise FileError("its OME-XML describes other files")
    except ValueError as error:
        note = f"It is read by itself, without the axes and calibration of OME-TIFF: {error}."
        yield from (image.noting(note) for image in _plain_images(path))
    else:
        yield from _ome_images(description, members, is_set=len(files) > 1)


def read_companion(path: Path) -> Iterator[Image]:
    """Yield the images that an OME companion file describes."""
    description = Description.of(path, path.read_bytes())
    members = list(description.members())
    if not any(member.present for member in members):
        raise FileError("None of the TIFF files that it describes is beside it.")
    yield from _ome_images(description, members, is_set=True)


def first_series(path: Path) -> tuple[str, tuple[int, ...]]:
    """Return the axes and shape that tifffile gives by default, and so napari."""
    with opened(path, {}) as file:
        return _letters(file.series[0].axes), file.series[0].shape


def _ome_images(description: Description, members: list[Member], is_set: bool) -> Iterator[Image]:
    companion = (description.holder,) if description.holder.suffix.lower() == ".ome" else ()
    lacking = [member.absent[0].name for member in members if not member.present]
    notes = [f"Its set has other images, whose files are absent: {', '.join(lacking):.200}."]
    for member in (member for member in members if member.present):
        try:
            with explained():
                image = _ome_image(member)
        except FileError as error:
            if len(members) == 1 and not is_set:
                raise
            image = Image(None, "", fault=str(error))
        files = (*companion, *member.present) if is_set else ()
        yield replace(image, files=files).noting(*notes * bool(lacking))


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
            for image in _images_of(path, options, index, series):
                images.append(_with_details(replace(image, files=files), file, page))
    if not images:
        raise FileError("The TIFF file holds no image.")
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
    notes, data = require_whole(series), LazySeries(path, options, index, series)
    apart = [at for at, axis in enumerate(series.axes) if axis in _POSITIONS.get(series.kind, "")]
    axes = "".join(axis for at, axis in enumerate(series.axes) if at not in apart)
    for axis in sorted(set(axes) - set("TCZYXS" + _NO_MEANING)):
        name = tifffile.TIFF.AXES_NAMES.get(axis, axis)
        notes.append(f'OME has no "{name}" axis, so it is taken for Z, T or C.')
    for position in np.ndindex(*(series.shape[at] for at in apart)):
        part = Selected(data, dict(zip(apart, position, strict=True))) if apart else data
        image = interpreted(Image(part, _letters(axes), notes=tuple(notes)), series.keyframe)
        if image.data is data:
            levels = list(enumerate(series.levels))[1:]
            coarser = [LazySeries(path, options, index, one, level) for level, one in levels]
            image = replace(image, coarser=coarser.copy)
        yield image


def _with_details(image: Image, file: tifffile.TiffFile, page: Any) -> Image:
    """Add the calibration and channels, from the most telling description that the file has."""
    vendor = vendor_of(file)
    if file.is_imagej and not file.is_micromanager:
        return with_imagej_details(image, file.imagej_metadata or {}, page)
    if vendor is None:
        return with_resolution(image, page)
    try:
        return vendor(image, file)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        note = f"The microscope's own pixel size cannot be read ({error!r:.80}), and is not kept."
        return with_resolution(image, page).noting(note)


def _letters(axes: str) -> str:
    return "".join(axis if axis in "TCZYXS" else UNNAMED for axis in axes)
