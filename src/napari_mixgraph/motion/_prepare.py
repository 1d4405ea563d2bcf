"""Bring images into the form in which they are registered: (C, Z, Y, X), with NaN for holes."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import homogeneous
from ..runtime import Doubles, Singles, blur

_LINEAR = 10.0
"""Values further from the mean than this many mean deviations are compressed, so that a bright
speck counts by its area more than by its brightness. Less blunts the peaks of beads."""


def standardised(image: NDArray) -> Singles:
    """Return each channel around zero and with unit contrast, which takes bleaching out."""
    out = np.zeros(image.shape, np.float32)
    for channel, values in zip(out, image, strict=True):
        finite = values[np.isfinite(values)].astype(float)
        if finite.size and finite.min() < finite.max():
            level = finite.mean()
            unit = _LINEAR * np.abs(finite - level).mean()
            channel[...] = np.arcsinh(((values - level) / unit).astype(np.float32))
            # Blurred, the contrast is the picture's and not the noise's.
            smooth = np.nan_to_num(blur_around_holes(channel, 1.5, 0.1))
            channel /= max(np.sqrt(np.square(smooth).mean()), 1e-6)
    return out


def binned(image: NDArray, bins: Sequence[int]) -> NDArray:
    """Return the means of boxes along the last axes. What does not fill a box is dropped.

    Unlike `halve`, it takes any size of box, and keeps the precision of float64.
    """
    for axis, size in enumerate(bins, image.ndim - len(bins)):
        if size > 1:
            along = np.moveaxis(image, axis, 0)
            stop = len(along) // size * size
            mean = reduce(np.add, (along[at:stop:size] / size for at in range(size)))
            image = np.moveaxis(mean, 0, axis)
    return image


def unbinning(bins: ArrayLike, corner: ArrayLike = 0) -> Doubles:
    """Return the matrix from the pixels of a binned window at `corner` to the whole image's."""
    sizes = np.asarray(bins, float)
    return homogeneous(np.diag(sizes), np.add(corner, (sizes - 1) / 2))


def blur_around_holes(image: Singles, width: float, least_cover: float) -> Singles:
    """Blur each plane's finite pixels, giving NaN where they make up too little of the blur."""
    valid = np.isfinite(image)
    if valid.all():
        valid = np.ones(image.shape[-2:], bool)
    else:
        image = np.where(valid, image, np.float32(0))
    total, cover = (
        blur(part, width, (part.ndim - 2, part.ndim - 1), mirror=False)
        for part in (image, valid.astype(np.float32))
    )
    return np.divide(total, np.where(cover >= least_cover, cover, np.nan), dtype=np.float32)


def with_small_holes_filled(image: Singles) -> Singles:
    """Return an image in which holes narrower than 3 pixels hold the mean of their surroundings."""
    from scipy import ndimage

    if not (holes := np.isnan(image)).any():
        return image
    wide = ndimage.maximum_filter(ndimage.minimum_filter(holes, 3, axes=(-2, -1)), 3, axes=(-2, -1))
    return np.where(holes & ~wide, blur_around_holes(image, 0.8, 1e-3), image)
