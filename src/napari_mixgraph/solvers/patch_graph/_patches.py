"""Move a group's patches between a canvas and the rows of a matrix."""

from ...runtime import LANES, STRIDE, Singles, borrowing_kernel, load, splat, store
from ._canvas import Addresses


@borrowing_kernel
def gather(matrix: Singles, image: Singles, group: Addresses, rows: Addresses, width: int) -> None:
    """Copy each patch to a row of `matrix`. Up to LANES columns past the patch are spoiled."""
    for member in range(len(group)):
        to = member * STRIDE
        for row in rows:
            store(matrix, to, load(image, group[member] + row))
            to += width


@borrowing_kernel
def scatter(
    sums: Singles,
    weights: Singles,
    start: int,
    matrix: Singles,
    group: Addresses,
    rows: Addresses,
    width: int,
    taper: Singles,
    weight: float,
) -> None:
    """Add each row of `matrix` to its patch in `sums`, which begins at the address `start`.

    `taper` has LANES weights for each row of the patch, zero past its width.
    """
    for member in range(len(group)):
        for row in range(len(rows)):
            to = group[member] + rows[row] - start
            share = load(taper, row * LANES) * splat(weight)
            store(sums, to, load(sums, to) + share * load(matrix, member * STRIDE + row * width))
            store(weights, to, load(weights, to) + share)
