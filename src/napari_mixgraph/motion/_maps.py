"""Small filters on float32 volumes (Z, Y, X), which run for every pair of frames.

The maps are so small that the Python around `halve`, or around numpy's and scipy's routines, takes
longer than the filter. With those in place of the kernels here, averaging takes 1.3 times as long.
"""

import math
from functools import cache

import numpy as np

from ..runtime import Floats, Singles, correlate, kernel

_WIDE_BLURS = 10
"""Passes of blur on cells of 8 pixels in `wide_part`. Fewer leave more noise in the result."""


@kernel
def shrunk(image: Floats, planes: int) -> Singles:
    """Return the sums of 2 x 2 pixels, over `planes` planes. Ragged edges hold fewer."""
    depth, height, width = image.shape
    out = np.zeros((-(-depth // planes), -(-height // 2), -(-width // 2)), np.float32)
    for z in range(depth):
        for y in range(height):
            row, sums = image[z, y], out[z // planes, y // 2]
            for x in range(width // 2):
                sums[x] += row[2 * x] + row[2 * x + 1]
            if width % 2:
                sums[-1] += row[-1]
    return out


@kernel
def enlarged(image: Floats, shape: tuple[int, ...], planes: int) -> Singles:
    """Undo the change of shape of `shrunk`, by repeating pixels."""
    out = np.empty(shape, np.float32)
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            row, coarse = out[z, y], image[z // planes, y // 2]
            for x in range(len(row) // 2):
                row[2 * x] = row[2 * x + 1] = coarse[x]
            row[-1] = coarse[-1]
    return out


@kernel
def widened(image: Singles) -> Singles:
    """Return the greatest of each pixel and its neighbours."""
    depth, height, width = image.shape
    out, line = np.empty_like(image), np.empty(width + 2, np.float32)
    for z, y in np.ndindex(depth, height):
        line[:] = -np.inf
        for k in range(max(z - 1, 0), min(z + 2, depth)):
            for j in range(max(y - 1, 0), min(y + 2, height)):
                for x in range(width):
                    line[x + 1] = max(line[x + 1], image[k, j, x])
        for x in range(width):
            out[z, y, x] = max(line[x], line[x + 1], line[x + 2])
    return out


def blurred(image: Singles, times: int = 1) -> Singles:
    """Return `image` filtered `times` by (1, 2, 1) / 4 along each axis, with zeros around it."""
    axes = (0, 1, 2) if len(image) > 1 else (1, 2)
    return correlate(image, dict.fromkeys(axes, _binomial(2 * times)), mirror=False)


def wide_part(image: Floats, weight: Singles) -> Singles:
    """Return the mean of a half-size map around each pixel, where `weight` counts its samples."""
    sums, weights = shrunk(image, 1), shrunk(weight, 1)
    total, count = (blurred(shrunk(part, 2), _WIDE_BLURS) for part in (sums, weights))
    coarse = enlarged(total / np.maximum(count, 1e-3), sums.shape, 2)
    return enlarged(blurred(coarse) / blurred(np.ones_like(coarse)), image.shape, 1)


@cache
def _binomial(order: int) -> Singles:
    return np.array([math.comb(order, at) / 2**order for at in range(order + 1)], np.float32)
