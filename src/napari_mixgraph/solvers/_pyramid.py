"""Half-size and double-size images, channels first. An axis of odd length repeats its end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def halve(image: NDArray[Any], axes: Sequence[int] | None = None) -> NDArray[Any]:
    """Return the means of pairs of pixels along `axes`; by default, every spatial axis."""
    for axis in range(1, image.ndim) if axes is None else axes:
        lines = np.moveaxis(image, axis, 0)
        half = lines[::2].copy(order="K")
        half[: len(lines) // 2] += lines[1::2]
        half[: len(lines) // 2] *= 0.5
        image = np.moveaxis(half, 0, axis)
    return image


def double(image: NDArray[Any], shape: Sequence[int]) -> NDArray[Any]:
    """Interpolate the result of `halve` linearly, back to the spatial `shape`."""
    for axis, size in enumerate(shape, 1):
        if size == image.shape[axis]:
            continue
        lines = np.moveaxis(image, axis, 0)
        image = np.repeat(image, 2, axis)
        wide = np.moveaxis(image, axis, 0)
        quarter = (lines[1:] - lines[:-1]) * 0.25
        wide[1:-1:2] += quarter
        wide[2::2] -= quarter
        image = np.moveaxis(wide[:size], 0, axis)
    return image


def halved_axes(image: NDArray[Any], half: NDArray[Any]) -> list[int]:
    """Return the axes along which `half` is the shorter."""
    return [axis for axis in range(image.ndim) if half.shape[axis] < image.shape[axis]]
