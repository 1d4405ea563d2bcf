"""Turn what a TIFF stores into what it means: palettes, negatives, inks and other colour spaces."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, PLANARCONFIG

from ._errors import FileError
from ._image import ORIENTATION_NOTE, ChannelDisplay, Image, colour_of
from ._views import Converted

_SMOOTH = 12
"""The mean step between a palette's entries, of 255, up to which it is a scale of intensities."""
_LUMA = (299, 1000, 587, 1000, 114, 1000)
"""TIFF's default weights of red, green and blue in YCbCr, as the ratios that its tag holds."""
_JPEG = (6, 7, 33007, 34892)
"""TIFF's codes for the varieties of JPEG compression."""
_LUT_NOTE = "Its look-up table is not kept. The values are those that it holds."
_AS_STORED = ("MASK", "CFA", "LINEAR_RAW", "DEPTH_MAP", "SEMANTIC_MASK")


def interpreted(image: Image, page: Any) -> Image:
    """Return an image in grey levels, channels or RGB, whatever its `page` stores."""
    kind, file = page.photometric, page.parent
    if "S" in image.axes:
        # An extra sample is marked 1 if it is premultiplied alpha, and 2 if it is plain alpha.
        image = replace(image, alpha=page.extrasamples[-1:] in ((1,), (2,)))
        if 1 in page.extrasamples:
            image = image.noting("Its colours are premultiplied by alpha, and stay so unmarked.")
    if page.tags.valueof("Orientation", 1) != 1:
        image = image.noting(ORIENTATION_NOTE)
    colours = image.size("S") - image.alpha

    if kind == PHOTOMETRIC.MINISWHITE and file.is_imagej:
        # This is how ImageJ stores an inverting look-up table. It measures the stored values.
        return _samples_as_channels(image).noting(_LUT_NOTE)
    if kind == PHOTOMETRIC.MINISWHITE:
        return _samples_as_channels(
            with_converted_pixels(image, partial(_positive, page.bitspersample, colours))
        )
    if kind == PHOTOMETRIC.PALETTE and page.colormap is not None and colours == 1:
        return _samples_as_channels(image) if file.is_sem else _through_palette(image, page)
    if kind == PHOTOMETRIC.SEPARATED and colours == 4 and page.tags.valueof("InkSet", 1) == 1:
        return with_converted_pixels(image, _from_inks)
    if kind == PHOTOMETRIC.YCBCR and colours == 3:
        return _from_ycbcr(image, page)
    if kind in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB) and colours == 3:
        return with_converted_pixels(image, partial(_from_lab, kind == PHOTOMETRIC.CIELAB))
    if kind == PHOTOMETRIC.RGB and colours == 3:
        return image
    name = getattr(kind, "name", kind)
    if name in ("ITULAB", "LOGL", "LOGLUV") or not isinstance(kind, PHOTOMETRIC):
        raise FileError(f"Its colour space, {name}, cannot be read. Save it as grey or RGB.")
    if name in _AS_STORED:
        image = image.noting(f"It is marked as {name}. That is not kept, and its values are raw.")
    return _samples_as_channels(image)


def with_converted_pixels(image: Image, convert: Callable[[np.ndarray], np.ndarray]) -> Image:
    """Return an image whose pixels go through `convert`, as `Converted` describes."""
    data = Converted(image.data, image.axes.index("S") if "S" in image.axes else None, convert)
    return replace(
        image, data=data, coarser=list, axes=image.axes.replace("S", "") + "S" * data.has_samples
    )


def ramp_colour(table: np.ndarray) -> str:
    """Return the colour to which a (3, N) table of bytes rises evenly from black, if it does."""
    ramp = table[:, -1:] * np.linspace(0, 1, table.shape[1])
    return colour_of(table[:, -1]) if table.any() and np.abs(table - ramp).max() <= 2 else ""


def _samples_as_channels(image: Image) -> Image:
    """Samples that are not red, green and blue are channels, even if there are three."""
    return image if "C" in image.axes else replace(image, axes=image.axes.replace("S", "C"))


def _through_palette(image: Image, page: Any) -> Image:
    """Return a palette's colours, unless it only shows measured values in false colour."""
    table = np.array(page.colormap)
    # The standard asks for 16 bits, and some programs write 8.
    levels = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    if levels.shape[1] > 2 and (colour := ramp_colour(levels)):
        return _samples_as_channels(image).with_channels(
            [ChannelDisplay("", colour)] * image.size("C")
        )
    smooth = np.abs(np.diff(levels.astype(int))).mean() <= _SMOOTH
    if page.parent.is_lsm or (smooth and (page.parent.is_imagej or page.parent.is_ome)):
        return _samples_as_channels(image).noting(_LUT_NOTE)
    entries = table if page.bitspersample > 8 else levels
    entries = entries[:1] if (entries == entries[0]).all() else entries
    return with_converted_pixels(image, partial(_looked_up, entries.T))


def _looked_up(entries: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    colours = entries.take(pixels[..., 0].astype(np.intp), axis=0, mode="clip")
    return np.concatenate([colours, pixels[..., 1:].astype(entries.dtype)], axis=-1)


def _positive(bits: int, colours: int, pixels: np.ndarray) -> np.ndarray:
    result, shades = pixels.copy(), pixels[..., :colours]
    if pixels.dtype.kind in "uf":
        result[..., :colours] = (2**bits - 1 if pixels.dtype.kind == "u" else 1) - shades
    else:
        result[..., :colours] = ~shades
    return result


def _white(pixels: np.ndarray) -> float:
    return np.iinfo(pixels.dtype).max if pixels.dtype.kind in "ui" else 1.0


def _with_alpha(shares: np.ndarray, pixels: np.ndarray, colours: int) -> np.ndarray:
    """Return RGB from 0 to 1 in the type of `pixels`, followed by their samples after `colours`."""
    rgb = np.clip(shares, 0, 1) * _white(pixels)
    rgb = (rgb if pixels.dtype.kind == "f" else np.rint(rgb)).astype(pixels.dtype)
    return np.concatenate([rgb, pixels[..., colours:]], axis=-1)


def _from_inks(pixels: np.ndarray) -> np.ndarray:
    passed = 1 - pixels[..., :4] / _white(pixels)
    return _with_alpha(passed[..., :3] * passed[..., 3:], pixels, 4)


def _from_ycbcr(image: Image, page: Any) -> Image:
    if page.compression in _JPEG:
        if page.planarconfig == PLANARCONFIG.CONTIG:  # The JPEG decoder has converted it.
            return image
    elif page.is_subsampled:
        raise FileError("Its colours are subsampled YCbCr, which cannot be read. Save it as RGB.")
    top = 2**page.bitspersample - 1
    default = (0, 1, top, 1, *((top + 1) // 2, 1, top, 1) * 2)
    luma = _ratios(page.tags.valueof("YCbCrCoefficients", _LUMA))
    ends = _ratios(page.tags.valueof("ReferenceBlackWhite", default)).reshape(3, 2)
    return with_converted_pixels(image, partial(_ycbcr_to_rgb, luma, ends, top))


def _ratios(values: Any) -> np.ndarray:
    return np.divide(values[::2], values[1::2])


def _ycbcr_to_rgb(luma: np.ndarray, ends: np.ndarray, top: int, pixels: np.ndarray) -> np.ndarray:
    """Follow sections 20 and 21 of the TIFF 6.0 specification."""
    spans = np.array([top, top // 2, top // 2]) / top
    y, cb, cr = np.moveaxis((pixels[..., :3] - ends[:, 0]) / np.diff(ends)[:, 0] * spans, -1, 0)
    red, blue = y + cr * (2 - 2 * luma[0]), y + cb * (2 - 2 * luma[2])
    green = (y - luma[0] * red - luma[2] * blue) / luma[1]
    return _with_alpha(np.stack([red, green, blue], axis=-1), pixels, 3)


def _from_lab(signed: bool, pixels: np.ndarray) -> np.ndarray:
    from skimage.color import lab2rgb

    lab = pixels[..., :3].astype(float)
    if pixels.dtype.kind == "u":
        levels = _white(pixels) + 1
        opponents = lab[..., 1:] + (levels / 2 if signed else 0)
        lab[..., 1:] = (opponents % levels - levels / 2) * 256 / levels
        lab[..., 0] *= 100 / (levels - 1)
    # scikit-image warns of a blue-yellow value that no real colour has.
    lab[..., 2] = np.minimum(lab[..., 2], (lab[..., 0] + 16) * 199 / 116)
    return _with_alpha(lab2rgb(lab), pixels, 3)
