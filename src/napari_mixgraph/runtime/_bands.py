"""Spread work on a whole image over the cores, a band of rows at a time."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._jit import borrowing_kernel
from ._threads import run_all

# Pixels in a band. A smaller band is finished before another thread has woken to help, and a larger
# one does not fit in the processor's cache.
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


def pixel_kernel(loop: Callable[..., None]) -> Callable[..., Any]:
    """Turn ``loop(out, image, *others)``, a loop over flat arrays, into a function of images.

    The function returns `out`, with the shape and type of `image`. Each of `others` is a number,
    None or an array of that shape. One call does what would take numpy several, each of which
    needs the GIL, and it spreads a large image over the cores.
    """
    compiled = borrowing_kernel(loop)

    def band(start: int, stop: int, arguments: list[Any]) -> None:
        compiled(*[a[start:stop] if isinstance(a, np.ndarray) else a for a in arguments])

    @wraps(loop)
    def function(image: NDArray[Any], *others: Any) -> NDArray[Any]:
        out = np.empty(image.shape, image.dtype)
        arguments = [out, image, *others]
        for index, argument in enumerate(arguments):
            if isinstance(argument, np.ndarray):
                assert argument.shape == out.shape, "The loop checks no bounds."
                arguments[index] = argument.ravel()
        if out.size < 2 * _BAND:
            compiled(*arguments)
        else:
            by_rows(band, out.size, 1, arguments)
        return out

    return function
