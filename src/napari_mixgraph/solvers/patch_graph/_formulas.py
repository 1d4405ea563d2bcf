"""Formulas that several steps apply to each pixel. Callers leave out the argument `out`."""

import numpy as np

from ...runtime import Singles, pixel_kernel


@pixel_kernel
def faded(out: Singles, first: Singles, second: Singles, share: Singles) -> None:
    """Give `first` where `share` is 0, `second` where it is 1, and a blend between."""
    for at in range(len(out)):
        out[at] = first[at] + share[at] * (second[at] - first[at])


@pixel_kernel
def weighted_sum(out: Singles, first: Singles, second: Singles, one: float, other: float) -> None:
    """Give ``one * first + other * second``."""
    for at in range(len(out)):
        out[at] = np.float32(one) * first[at] + np.float32(other) * second[at]


@pixel_kernel
def squared_gap(
    out: Singles, first: Singles, second: Singles, variance: Singles | None, less: float
) -> None:
    """Give ``(first - second) ** 2 / variance - less``. None stands for a variance of 1."""
    for at in range(len(out)):
        square = (first[at] - second[at]) * (first[at] - second[at])
        out[at] = (square if variance is None else square / variance[at]) - np.float32(less)


def difference(first: Singles, second: Singles) -> Singles:
    """Return ``first - second``."""
    return weighted_sum(first, second, 1.0, -1.0)
