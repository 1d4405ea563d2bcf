"""Images in which NaN marks a hole."""

import numpy as np

from ..runtime import Singles, blur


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
    """Return a copy in which holes narrower than 3 pixels hold the mean of their surroundings."""
    from scipy import ndimage

    holes = np.isnan(image)
    wide = ndimage.maximum_filter(ndimage.minimum_filter(holes, 3, axes=(-2, -1)), 3, axes=(-2, -1))
    return np.where(holes & ~wide, blur_around_holes(image, 0.8, 1e-3), image)
