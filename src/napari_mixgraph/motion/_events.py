"""Keep events that are faint in each pixel, but clear in the sum over a whole cell.

Such an event rules out no single neighbour. It shows only against their average, which has far
less noise. Maps have half the frame's height and width, as in `Difference`.
"""

import numpy as np

from ..runtime import Floats, Singles, blur, ramp
from ._agreement import Difference
from ._maps import enlarged, shrunk, wide_part

_OBJECT_WIDTH = 3.0
"""The width, in pixels of a map, of the Gaussian in which an object's brightness is fitted."""
_OBJECT_CHANGE = (1.5, 2.5)
"""The deviations from which a change of that brightness starts to be kept, and is kept in full."""
_AREA_WIDTHS = (2.0, 4.0)
"""The widths of the Gaussians that look for a change of any area, even one with no object."""
_AREA_CHANGE = (3.3, 3.8)
"""Its deviations must be higher, since a false alarm leaves more noise."""
_AREA_REACH = 1.5
"""How far such an area extends around its centre, in widths."""
_AREA_DETAIL = 1.5
"""The width, in pixels of the frame, of the blur through which such an area keeps its own light."""
_TINY = 1e-6


def keep_events(
    values: Singles, change: Singles, found: list[Difference], spread: float
) -> Singles:
    """Return `change` without what would flatten an event.

    `change` is what averaging adds to the frame's `values`. `spread` multiplies the variance of
    sums over many pixels.
    """
    count = np.maximum(sum(each.covered for each in found), np.float32(1))
    # The noise is measured in the differences, since a model is least sure in small bright objects.
    variance = sum(each.squares for each in found) / count * (1 + 1 / count) * (spread / 2)
    # The average's weights favour neighbours that happen to agree, so a plain mean is tested.
    own = _changed_areas(sum(each.sums for each in found) / count, variance)
    change -= _brightening(np.nan_to_num(values + change), change, variance)
    if own.any():
        change -= enlarged(own, change.shape, 1) * _windowed(change, _AREA_DETAIL)
    return change


def without_wide_part(image: Singles) -> Singles:
    """Return an image of the frame's size, less its mean over some 40 pixels around each pixel."""
    sums = shrunk(image, 1)
    return image - enlarged(wide_part(sums, np.full_like(sums, 4)), image.shape, 1)


def _brightening(picture: Singles, change: Singles, variance: Floats) -> Singles:
    """Return the part of `change` that scales the contrast of whole objects, where it is clear."""
    contrast = without_wide_part(picture)
    sums = shrunk(contrast, 1)
    product, certainty = _significance(sums * shrunk(change, 1), sums**2 * variance, _OBJECT_WIDTH)
    # The variance keeps the slope small where the contrast is only noise.
    slope = product / (_windowed(sums**2 + 0.1 * variance, _OBJECT_WIDTH) + _TINY)
    return contrast * enlarged(slope * ramp(certainty, *_OBJECT_CHANGE), change.shape, 1)


def _changed_areas(mean: Floats, variance: Floats) -> Singles:
    """Return 1 where an area clearly differs from the neighbours' `mean`, and else 0."""
    from scipy import ndimage

    most = np.zeros(mean.shape, np.float32)
    for width in _AREA_WIDTHS:
        _, certainty = _significance(mean, variance, width)
        if certainty.max() > _AREA_CHANGE[0]:
            side = 2 * round(_AREA_REACH * width) + 1
            most = np.maximum(most, ndimage.maximum_filter(certainty, side))
    return ramp(most, *_AREA_CHANGE)


def _significance(values: Floats, variance: Floats, width: float) -> tuple[Singles, Singles]:
    """Return a Gaussian mean around each pixel, and its size in deviations of its noise."""
    pixels = (2 * np.pi**0.5 * width) ** sum(size > 1 for size in values.shape)
    mean = _windowed(values, width)
    return mean, abs(mean) / np.sqrt(_windowed(variance, width / 2**0.5) / pixels + _TINY)


def _windowed(image: Floats, width: float) -> Singles:
    axes = [axis for axis, size in enumerate(image.shape) if size > 1]
    return blur(np.asarray(image, np.float32), width, axes, mirror=False)
