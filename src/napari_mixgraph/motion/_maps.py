"""Small filters on float32 volumes (Z, Y, X), which run for every pair of frames."""

import numpy as np

from ..runtime import Floats, Singles, kernel

_WIDE_BLURS = 10
"""Passes of blur on cells of 8 pixels in `wide_part`. Fewer leave more noise in the result."""


def shrunk(image: Floats, planes: int = 2) -> Singles:
    """Return the sums of 2 x 2 pixels, over `planes` planes. Ragged edges hold fewer."""
    depth, height, width = image.shape
    out = np.zeros((-(-depth // planes), -(-height // 2), -(-width // 2)), np.float32)
    _shrink(image, planes, out)
    return out


def enlarged(image: Floats, shape: tuple[int, ...], planes: int = 2) -> Singles:
    """Undo the change of shape of `shrunk`, by repeating pixels."""
    out = np.empty(shape, np.float32)
    _enlarge(image, planes, out)
    return out


def blurred(image: Singles, times: int = 1) -> Singles:
    """Return `image` filtered by (1, 2, 1) / 4 along each axis, taking zeros around it."""
    for _ in range(times):
        image = _filter(image, False)
    return image


def wide_part(image: Floats, weight: Singles) -> Singles:
    """Return the mean of a half-size map around each pixel, where `weight` counts its samples."""
    shapes = image.shape, shrunk(weight, 1).shape
    total, count = (blurred(shrunk(shrunk(a, 1)), _WIDE_BLURS) for a in (image, weight))
    coarse = enlarged(total / np.maximum(count, 1e-3), shapes[1])
    return enlarged(blurred(coarse) / blurred(np.ones_like(coarse)), shapes[0], 1)


def widened(image: Singles) -> Singles:
    """Return the greatest of each pixel's neighbours, itself and zero."""
    return _filter(image, True)


@kernel
def _shrink(image: Floats, planes: int, out: Singles) -> None:
    for z in range(image.shape[0]):
        for y in range(image.shape[1]):
            row, sums = image[z, y], out[z // planes, y // 2]
            for x in range(len(row) // 2):
                sums[x] += row[2 * x] + row[2 * x + 1]
            if len(row) % 2:
                sums[-1] += row[-1]


@kernel
def _enlarge(image: Floats, planes: int, out: Singles) -> None:
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            row, coarse = out[z, y], image[z // planes, y // 2]
            for x in range(len(row) // 2):
                row[2 * x] = row[2 * x + 1] = coarse[x]
            row[-1] = coarse[-1]


@kernel
def _filter(image: Singles, greatest: bool) -> Singles:
    depth, height, width = image.shape
    out, line = np.empty_like(image), np.zeros(width + 2, np.float32)
    quarter = np.float32(0.25)
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                line[x + 1] = 0
            for k in range(max(z - 1, 0), min(z + 2, depth)):
                for j in range(max(y - 1, 0), min(y + 2, height)):
                    row = image[k, j]
                    share = np.float32(
                        (2 - abs(j - y)) * (2 - abs(k - z)) / (16 if depth > 1 else 8)
                    )
                    for x in range(width):
                        old = line[x + 1]
                        line[x + 1] = max(old, row[x]) if greatest else old + share * row[x]
            row = out[z, y]
            for x in range(width):
                a, b, c = line[x], line[x + 1], line[x + 2]
                row[x] = max(max(a, b), c) if greatest else quarter * (a + b + b + c)
    return out
