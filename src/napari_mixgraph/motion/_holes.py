"""Images in which NaN marks a hole."""

import numpy as np

from ..runtime import Floats


def blur_around_holes(image: Floats, width: float, least_cover: float) -> Floats:
    """Blur each plane's finite pixels, giving NaN where they make up too little of the blur."""
    from scipy import ndimage

    valid = np.isfinite(image)
    total, cover = (
        ndimage.gaussian_filter(part, width, mode="constant", truncate=3, axes=(-2, -1))
        for part in (np.where(valid, image, np.float32(0)), valid.astype(np.float32))
    )
    return np.divide(total, cover, out=np.full_like(total, np.nan), where=cover >= least_cover)


def with_small_holes_filled(image: Floats) -> Floats:
    """Return a copy in which holes narrower than 3 pixels hold the mean of their surroundings."""
    from scipy import ndimage

    holes = np.isnan(image)
    wide = ndimage.maximum_filter(ndimage.minimum_filter(holes, 3, axes=(-2, -1)), 3, axes=(-2, -1))
    return np.where(holes & ~wide, blur_around_holes(image, 0.8, 1e-3), image)
