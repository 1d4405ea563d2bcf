"""Bring images into the form in which they are registered: (C, Z, Y, X), with NaN for holes."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import homogeneous
from ..runtime import Doubles, Singles

_LINEAR = 30.0
"""Values further from the median than this many mean deviations are compressed, so that a bright
speck or label counts by its area more than by its brightness."""
_DEGREE = 4
"""Of the polynomial that stands for uneven illumination. A higher one takes specimen too."""


def standardised(image: NDArray) -> Singles:
    """Return each channel with unit contrast and even illumination, so bleaching is out too."""
    out = np.zeros(image.shape, np.float32)
    for channel, values in zip(out, image, strict=True):
        finite = values[np.isfinite(values)].astype(float)
        if finite.size and finite.min() < finite.max():
            level = np.median(finite[:: max(finite.size >> 14, 1) | 1])
            unit = _LINEAR * np.abs(finite - level).mean()
            channel[...] = np.arcsinh(((values - level) / unit).astype(np.float32))
            channel -= _illumination(channel)
            channel /= np.sqrt(np.square(np.nan_to_num(channel)).mean()) or 1
    return out


def _illumination(volume: Singles) -> Singles:
    """Return the polynomial in y and x that fits best. Unlike a blur, it is true to the edges."""
    seen = np.isfinite(volume)
    rows, columns = (
        np.polynomial.legendre.legvander(np.linspace(-1, 1, size), min(_DEGREE, size // 32))
        for size in volume.shape[1:]
    )
    pairs = [(each[:, :, None] * each[:, None]).reshape(len(each), -1) for each in (rows, columns)]
    down, across = rows.shape[1], columns.shape[1]
    normal = (pairs[0].T @ seen.sum(axis=0) @ pairs[1]).reshape(down, down, across, across)
    normal = normal.swapaxes(1, 2).reshape(down * across, -1)
    target = rows.T @ np.where(seen, volume, 0).sum(axis=0) @ columns
    terms = np.linalg.lstsq(normal, target.ravel(), rcond=1e-6)[0].reshape(down, across)
    return (rows @ terms @ columns.T).astype(np.float32)


def binned(image: NDArray, bins: Sequence[int]) -> NDArray:
    """Return the means of boxes along the last axes. What does not fill a box is dropped."""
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


def inverse(matrix: Doubles) -> Doubles:
    """Return the inverse of an affine matrix, with its last row exact."""
    linear = np.linalg.inv(matrix[:-1, :-1])
    return homogeneous(linear, -linear @ matrix[:-1, -1])
