"""Spread work on a whole image over the cores, a band of rows at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._threads import run_all

# Pixels in a band. Fewer are done before another thread has woken, and more leave the cache.
_BAND = 1 << 17


def by_rows(work: Callable[..., None], rows: int, columns: int, *arguments: Any) -> None:
    """Call ``work(start, stop, *arguments)`` for bands of rows. Threads do not change the bands."""
    count = min(rows * columns // _BAND, rows)
    if count < 2:
        work(0, rows, *arguments)
        return

    def band(index: int) -> None:
        work(rows * index // count, rows * (index + 1) // count, *arguments)

    for _ in run_all(band, range(count)):
        pass


def pixelwise(formula: Callable[..., NDArray[Any]], image: NDArray[Any], *others: Any) -> Any:
    """Return ``formula(image, *others)``, which treats each pixel by itself, in `image`'s type.

    Those of `others` that have the image's shape are cut into bands with it. Channels come first,
    and every band has them all.
    """
    if image.size < 2 * _BAND:
        return formula(image, *others).astype(image.dtype, copy=False)
    out = np.empty(image.shape, image.dtype)

    def work(start: int, stop: int) -> None:
        parts = (
            each[:, start:stop] if getattr(each, "shape", None) == image.shape else each
            for each in (image, *others)
        )
        out[:, start:stop] = formula(*parts)

    by_rows(work, image.shape[1], len(image) * math.prod(image.shape[2:]))
    return out
