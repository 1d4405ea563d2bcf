"""Half-size and double-size images, channels first. An axis of odd length repeats its end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def halve(image: NDArray[Any], axes: Sequence[int] | None = None) -> NDArray[Any]:
    """Return the means of pairs of pixels along `axes`; by default, every spatial axis."""
    for axis in range(1, image.ndim) if axes is None else axes:
        lines = image.swapaxes(0, axis)
        half = lines[::2].copy(order="K")
        half[: len(lines) // 2] += lines[1::2]
        half[: len(lines) // 2] *= 0.5
        image = half.swapaxes(0, axis)
    return image


def double(image: NDArray[Any], shape: Sequence[int]) -> NDArray[Any]:
    """Interpolate the result of `halve` linearly, back to the spatial `shape`."""
    # The last axis is the slowest to interleave, so it goes first, while the image is smallest.
    for axis, size in reversed(list(enumerate(shape, 1))):
        if size == image.shape[axis]:
            continue
        lines = image.swapaxes(0, axis)
        image = np.empty(
            (*image.shape[:axis], 2 * len(lines), *image.shape[axis + 1 :]), image.dtype
        )
        wide = image.swapaxes(0, axis)
        quarter = lines[1:] - lines[:-1]
        quarter *= 0.25
        wide[0], wide[-1] = lines[0], lines[-1]
        np.add(lines[:-1], quarter, out=wide[1:-1:2])
        np.subtract(lines[1:], quarter, out=wide[2::2])
        image = wide[:size].swapaxes(0, axis)
    return image


def halved_axes(image: NDArray[Any], half: NDArray[Any]) -> list[int]:
    """Return the axes along which `half` is the shorter."""
    return [axis for axis in range(image.ndim) if half.shape[axis] < image.shape[axis]]
