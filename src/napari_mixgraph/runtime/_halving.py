"""Half-size and double-size images, channels first. An axis of odd length repeats its end."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats
from ._bands import by_rows
from ._jit import borrowing_kernel


def halve(image: NDArray[Any], axes: Sequence[int] | None = None) -> NDArray[Any]:
    """Return the means of pairs of pixels along `axes`; by default, every spatial axis."""
    shape = list(image.shape)
    for axis in range(1, image.ndim) if axes is None else axes:
        shape[axis] = (shape[axis] + 1) // 2
    return _resized(_halve, image, shape)


def double(image: NDArray[Any], shape: Sequence[int]) -> NDArray[Any]:
    """Interpolate the result of `halve` linearly, back to the spatial `shape`."""
    shape = [len(image), *shape]
    # The kernel checks no bounds.
    assert all(
        new in (old, 2 * old - 1, 2 * old) for old, new in zip(image.shape, shape, strict=True)
    )
    return _resized(_double, image, shape)


def halved_axes(image: NDArray[Any], half: NDArray[Any]) -> list[int]:
    """Return the axes along which `half` is the shorter."""
    return [axis for axis in range(image.ndim) if half.shape[axis] < image.shape[axis]]


def _resized(resize: Callable[..., None], image: NDArray[Any], shape: list[int]) -> NDArray[Any]:
    """Apply a kernel for planes: to each axis before the last two, and then to those together."""
    if image.ndim == 1:
        return _resized(resize, image[None], [1, *shape])[0]
    result = np.ascontiguousarray(image, np.float64 if image.dtype == np.float64 else np.float32)
    for axis in range(image.ndim - 1):
        done = axis + 1 if axis < image.ndim - 2 else image.ndim
        target = (*shape[:done], *image.shape[done:])
        if target != result.shape:
            source, result = result, np.empty(target, result.dtype)
            count = math.prod(target[:axis])
            planes = [array.reshape(count, array.shape[axis], -1) for array in (result, source)]
            rows = count * target[axis]
            by_rows(resize, rows, max(source.size, result.size) // (2 * rows), *planes)
    return result.copy() if result is image else result


@borrowing_kernel
def _halve(start: int, stop: int, out: Floats, image: Floats) -> None:
    """Fill some rows of a stack of planes, halving each axis along which `out` is shorter."""
    rows, columns = image.shape[1:]
    half = image.dtype.type(0.5)
    for index in range(start, stop):
        plane, y = divmod(index, out.shape[1])
        first, second = (y, y) if out.shape[1] == rows else (2 * y, min(2 * y + 1, rows - 1))
        line, upper, lower = out[plane, y], image[plane, first], image[plane, second]
        if len(line) == columns:
            for x in range(columns):
                line[x] = (upper[x] + lower[x]) * half
            continue
        line[-1] = (upper[-1] + lower[-1]) * half
        for x in range(columns // 2):
            even, odd = upper[2 * x] + lower[2 * x], upper[2 * x + 1] + lower[2 * x + 1]
            line[x] = (even + odd) * half * half


@borrowing_kernel
def _double(start: int, stop: int, out: Floats, image: Floats) -> None:
    """Fill some rows of a stack of planes, doubling each axis along which `out` is longer."""
    rows, columns = image.shape[1:]
    quarter = image.dtype.type(0.25)
    for index in range(start, stop):
        plane, y = divmod(index, out.shape[1])
        nearest = y if out.shape[1] == rows else y // 2
        other = y if out.shape[1] == rows else min(max(nearest + 2 * (y % 2) - 1, 0), rows - 1)
        line, near, far = out[plane, y], image[plane, nearest], image[plane, other]
        if len(line) == columns:
            for x in range(columns):
                line[x] = near[x] + (far[x] - near[x]) * quarter
            continue
        line[0] = near[0] + (far[0] - near[0]) * quarter
        line[-1] = near[-1] + (far[-1] - near[-1]) * quarter
        for x in range(columns - 1):
            left = near[x] + (far[x] - near[x]) * quarter
            right = near[x + 1] + (far[x + 1] - near[x + 1]) * quarter
            line[2 * x + 1] = left + (right - left) * quarter
            line[2 * x + 2] = right - (right - left) * quarter
