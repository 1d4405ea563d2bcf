"""The pixel sizes and channels that microscopes and their programs keep in TIFF tags."""

import re
from typing import Any

from ._image import ChannelDisplay, Image, colour_of
from ._units import from_metres

RESOLUTIONS = (1e-2, 2**32 - 1)
"""The range in which the resolution tags, which are ratios of 32-bit numbers, keep seven digits."""
_SEM_WIDTH = 1024
"""Zeiss gives the pixel size that a picture this wide would have, whatever its own width."""
_FINEST_PRINT = 10_000
"""Pixels per inch. Up to this, a resolution is taken for a printer's setting."""
_PRINT_DEFAULTS = (72, 96, 150, 300)
"""Pixels per inch that programs write by default, sometimes converted to centimetres."""
_TESCAN_TAG = 50431


def with_tag_details(image: Image, file: Any, page: Any) -> Image:
    """Return an image with what its maker's tags say, or else with TIFF's own resolution."""
    makers = (read for flag, read in _VENDORS.items() if getattr(file, flag))
    read = _tescan if _TESCAN_TAG in file.pages.first.tags else next(makers, None)
    if read is None:
        return _with_resolution(image, page)
    try:
        return read(image, file)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        note = f"The microscope's own pixel size cannot be read ({error!r:.80}), and is not kept."
        return _with_resolution(image, page).noting(note)


def _with_resolution(image: Image, page: Any) -> Image:
    """Return an image with the pixel size in TIFF's own tags, unless that is meant for print."""
    unit = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit)
    per_x, per_y = page.resolution
    if not unit or not per_x or not per_y:
        return image
    if unit == "inch" and min(per_x, per_y) <= _FINEST_PRINT:
        return image
    if unit == "inch":
        return image.calibrated(_plane(25400 / per_x, 25400 / per_y, "µm"))
    if unit == "cm" and any(abs(per_x * 2.54 - default) < 0.05 for default in _PRINT_DEFAULTS):
        return image
    return image.calibrated(_plane(1 / per_x, 1 / per_y, unit))


def resolution_keywords(image: Image) -> dict[str, Any]:
    """Return the arguments of `tifffile.imwrite` that put the pixel size in TIFF's own tags."""
    steps = [image.steps.get(axis) for axis in "XY"]
    per_centimetre = [1 / step.converted("centimeter").size for step in steps if step and step.unit]
    if len(per_centimetre) < 2 or max(per_centimetre) > RESOLUTIONS[1]:
        return {}
    return {"resolution": tuple(per_centimetre), "resolutionunit": "centimeter"}


def _plane(x: Any, y: Any, unit: Any) -> dict[str, tuple[Any, Any, float]]:
    return {"X": (x, unit, 0.0), "Y": (y, unit, 0.0)}


def _zeiss_lsm(image: Image, file: Any) -> Image:
    found = file.lsm_metadata
    stated = from_metres({axis: found[f"VoxelSize{axis}"] for axis in "XYZ"})
    image = image.calibrated({**stated, "T": (found.get("TimeIntervall"), "s", 0.0)})
    listed = found.get("ChannelColors") or {}
    pairs = zip(listed.get("ColorNames", ()), listed.get("Colors", ()), strict=False)
    return image.with_channels(
        [ChannelDisplay(name, colour_of(colour[:3])) for name, colour in pairs]
    )


def _zeiss_sem(image: Image, file: Any) -> Image:
    found = file.sem_metadata
    if "ap_image_pixel_size" in found:
        _, size, unit = found["ap_image_pixel_size"]
    else:
        _, size, unit = found["ap_pixel_size"]
        size *= _SEM_WIDTH / image.size("X")
    return image.calibrated(_plane(size, size, unit))


def _fei(image: Image, file: Any) -> Image:
    found = file.fei_metadata
    scan = found.get("Scan") or found.get("EScan") or found["IScan"]
    if rows := found.get("PrivateFei", {}).get("DatabarHeight"):
        image = image.noting(f"Its last {rows} rows are a data bar, which is processed as image.")
    return image.calibrated(from_metres({"X": scan["PixelWidth"], "Y": scan["PixelHeight"]}))


def _tescan(image: Image, file: Any) -> Image:
    text = bytes(file.pages.first.tags[_TESCAN_TAG].value).decode("latin-1")
    sizes = dict(re.findall(r"PixelSize([XY])=([-+.\deE]+)", text))
    return image.calibrated(from_metres({"X": float(sizes["X"]), "Y": float(sizes["Y"])}))


def _olympus_sis(image: Image, file: Any) -> Image:
    found = file.sis_metadata
    return image.calibrated(from_metres({"X": found["pixelsizex"], "Y": found["pixelsizey"]}))


def _fluoview(image: Image, file: Any) -> Image:
    return image.calibrated(
        {
            name.upper()[0]: (abs(size), unit, 0.0)
            for name, _, _, size, unit in file.fluoview_metadata["Dimensions"]
            if name.upper() in ("X", "Y", "Z", "T", "TIME")
        }
    )


def _metamorph_stack(image: Image, file: Any) -> Image:
    found = file.stk_metadata
    if not found.get("SpatialCalibration"):
        return image
    unit = found["CalibrationUnits"]
    depth = {"Z": (abs(found["ZDistance"][0]), unit, 0.0)} if "Z" in image.axes else {}
    return image.calibrated(_plane(found["XCalibration"], found["YCalibration"], unit) | depth)


def _metaseries(image: Image, file: Any) -> Image:
    found = file.metaseries_metadata["PlaneInfo"]
    if not found.get("spatial-calibration-state"):
        return image
    return image.calibrated(
        _plane(*(found[f"spatial-calibration-{k}"] for k in ("x", "y", "units")))
    )


def _aperio(image: Image, file: Any) -> Image:
    size = re.search(r"\|\s*MPP\s*=\s*([.\d]+)", file.pages.first.description)
    return image.calibrated(_plane(size[1], size[1], "µm")) if size else image


def _micro_manager(image: Image, file: Any) -> Image:
    """Read a file that has no OME-XML. Micro-Manager's resolution tags are wrong."""
    summary = (file.micromanager_metadata or {}).get("Summary", {})
    plane = file.pages.first.tags.valueof("MicroManagerMetadata") or {}
    size = plane.get("PixelSizeUm") or summary.get("PixelSize_um")
    stated = _plane(size, size, "µm") | {
        "Z": (abs(summary.get("z-step_um") or 0), "µm", 0.0),
        "T": (summary.get("Interval_ms") or summary.get("WaitInterval"), "ms", 0.0),
    }
    return image.calibrated(stated).with_channels(
        [ChannelDisplay(n) for n in summary.get("ChNames", ())]
    )


_VENDORS = {
    "is_micromanager": _micro_manager,
    "is_lsm": _zeiss_lsm,
    "is_sem": _zeiss_sem,
    "is_fei": _fei,
    "is_sis": _olympus_sis,
    "is_fluoview": _fluoview,
    "is_stk": _metamorph_stack,
    "is_metaseries": _metaseries,
    "is_svs": _aperio,
}
"""What reads each maker's tags, by the flag with which tifffile tells the maker."""
