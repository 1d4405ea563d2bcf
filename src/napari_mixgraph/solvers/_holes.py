"""A smooth first guess at missing samples."""

import numpy as np
from numpy.typing import NDArray

from ..runtime import double, halve


def prefill(data: NDArray[np.floating], observed: NDArray[np.bool_]) -> NDArray[np.floating]:
    """Return a copy of `data`, channels first, with each hole filled from around it.

    A channel with no observed sample becomes zero. A colour mosaic is demosaiced linearly.
    """
    filled = _fill_each(data, observed)
    if not is_mosaic(observed):
        return filled
    from scipy import ndimage

    # Green borrows the curvature of the colour that was measured (Malvar, He and Cutler, 2004).
    # Red and blue then follow green, since differences of colours are smoother than colours.
    for colour in (0, 2):
        for axis in (0, 1):
            bend = ndimage.correlate1d(filled[colour], [-1, 0, 2, 0, -1], axis, mode="mirror")
            filled[1] += bend * observed[colour] / 8
    return np.where(observed, data, _fill_each(filled - filled[1], observed) + filled[1])


def is_mosaic(observed: NDArray[np.bool_]) -> bool:
    """Return whether a plane has three colours, and no pixel has a sample of more than one."""
    return observed.shape[:-2] == (3,) and observed.sum(axis=0, dtype=np.uint8).max() == 1


def _fill_each(data: NDArray[np.floating], observed: NDArray[np.bool_]) -> NDArray[np.floating]:
    filled = np.where(observed, data, 0)
    for channel, seen in zip(filled, observed, strict=True):
        if seen.any() and not seen.all():
            # Filling the departures from one sample keeps a constant exact on any offset.
            level = channel.flat[seen.argmax()]
            guess = _spread(np.where(seen, channel - level, 0), seen.astype(channel.dtype))
            np.copyto(channel, guess + level, where=~seen)
    return filled


def _spread(sums: NDArray[np.floating], weights: NDArray[np.floating]) -> NDArray[np.floating]:
    """Return the local weighted mean, taken from ever wider areas where there are no samples."""
    from scipy import ndimage

    near_sums, near_weights = sums, weights
    for axis in range(sums.ndim):
        near_sums = ndimage.correlate1d(near_sums, [1, 3, 1], axis, mode="constant")
        near_weights = ndimage.correlate1d(near_weights, [1, 3, 1], axis, mode="constant")
    if near_weights.all():
        return near_sums / near_weights
    wide = _spread(halve(near_sums[None])[0], halve(near_weights[None])[0])
    mean = double(wide[None], sums.shape)[0]
    return np.divide(near_sums, near_weights, out=mean, where=near_weights > 0)
