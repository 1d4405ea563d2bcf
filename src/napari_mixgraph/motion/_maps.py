"""Small filters on float32 volumes (Z, Y, X), which run for every pair of frames.

Unlike `blur` and `halve` in `runtime`, each is a single kernel with no Python around it. The maps
are so small that the Python would take longer than the filter, and would hold the GIL meanwhile.
"""

from functools import lru_cache

import numpy as np

from ..runtime import Floats, Singles, kernel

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


def blurred(image: Singles, times: int = 1) -> Singles:
    """Return `image` filtered by (1, 2, 1) / 4 along each axis, taking zeros around it."""
    return _filter(image, False, times)


def wide_part(image: Floats, weight: Singles) -> Singles:
    """Return the mean of a half-size map around each pixel, where `weight` counts its samples."""
    sums, weights = shrunk(image, 1), shrunk(weight, 1)
    total, count = (blurred(shrunk(part, 2), _WIDE_BLURS) for part in (sums, weights))
    coarse = enlarged(total / np.maximum(count, 1e-3), sums.shape, 2)
    return enlarged(blurred(coarse) / share_inside(coarse.shape), image.shape, 1)


def widened(image: Singles) -> Singles:
    """Return the greatest of each pixel's neighbours, itself and zero."""
    return _filter(image, True, 1)


@lru_cache(maxsize=8)
def share_inside(shape: tuple[int, ...], times: int = 1) -> Singles:
    """Return the share of the weights of `blurred` that lie on the image, at each pixel."""
    return blurred(np.ones(shape, np.float32), times)


@kernel
def _filter(image: Singles, greatest: bool, times: int) -> Singles:
    depth, height, width = image.shape
    line, quarter = np.zeros(width + 2, np.float32), np.float32(0.25)
    for _ in range(times):
        source, image = image, np.empty_like(image)
        for z, y in np.ndindex(depth, height):
            for x in range(width):
                line[x + 1] = 0
            for k in range(max(z - 1, 0), min(z + 2, depth)):
                for j in range(max(y - 1, 0), min(y + 2, height)):
                    row = source[k, j]
                    share = np.float32(
                        (2 - abs(j - y)) * (2 - abs(k - z)) / (16 if depth > 1 else 8)
                    )
                    for x in range(width):
                        old = line[x + 1]
                        line[x + 1] = max(old, row[x]) if greatest else old + share * row[x]
            row = image[z, y]
            for x in range(width):
                a, b, c = line[x], line[x + 1], line[x + 2]
                row[x] = max(max(a, b), c) if greatest else quarter * (a + b + b + c)
    return image
