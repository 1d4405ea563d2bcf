"""Draw a bounded sample of one channel, as a single array of equal pieces."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles

# This bounds the time. Up to it, every pixel is taken.
_MOST_PIXELS = 400_000
# A larger image is sampled in pieces of this shape: small, to reach every part of it.
_PIECE = (4, 48, 48)
# Blank pieces are passed over, until this many times the sample has been looked at.
_MOST_TRIES = 20
_GOLDEN = (5**0.5 - 1) / 2


def draw_sample(blocks: Sequence[NDArray[np.generic]]) -> Doubles:
    """Return (piece, plane, Y, X) from blocks (plane, Y, X). NaN marks what is unusable."""
    shape = tuple(np.max([block.shape for block in blocks], axis=0))
    pieces = list(blocks)
    if len(blocks) * math.prod(shape) > _MOST_PIXELS:
        shape = tuple(np.minimum(shape, _PIECE))
        pieces = list(_varied_pieces(blocks, shape))
    sample = np.full((len(pieces), *shape), np.nan)
    for target, piece in zip(sample, pieces, strict=True):
        target[tuple(map(slice, piece.shape))] = piece
    sample[np.isinf(sample)] = np.nan
    return sample


def _varied_pieces(
    blocks: Sequence[NDArray[np.generic]], shape: tuple[int, ...]
) -> Iterator[NDArray[np.generic]]:
    grids = [[-(-n // side) for n, side in zip(b.shape, shape, strict=True)] for b in blocks]
    starts = np.cumsum([0, *map(math.prod, grids)])
    total = int(starts[-1])
    # Steps of the golden ratio cover the image evenly, wherever they stop.
    stride = round(total * _GOLDEN)
    while math.gcd(stride, total) > 1:
        stride += 1
    wanted = _MOST_PIXELS // max(math.prod(shape), _PIECE[-1] ** 2 // 4)
    for turn in range(min(total, wanted * _MOST_TRIES)):
        index = turn * stride % total
        which = int(np.searchsorted(starts, index, side="right")) - 1
        place = np.unravel_index(index - starts[which], grids[which])
        window = tuple(slice(i * n, (i + 1) * n) for i, n in zip(place, shape, strict=True))
        piece = blocks[which][window]
        if np.fmax.reduce(piece, axis=None) > np.fmin.reduce(piece, axis=None):
            yield piece
            wanted -= 1
            if not wanted:
                return
