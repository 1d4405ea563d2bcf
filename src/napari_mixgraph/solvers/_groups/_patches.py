"""Move a group's patches between a canvas and the rows of a matrix."""

from ..._runtime.jit import borrowing_kernel
from ..._runtime.matrices import STRIDE, Floats
from ..._runtime.simd import LANES, load, splat, store
from ._canvas import Addresses


@borrowing_kernel
def gather(matrix: Floats, image: Floats, group: Addresses, rows: Addresses, width: int) -> None:
    """Copy each patch to a row of `matrix`. Up to LANES columns past the patch are spoiled."""
    for member in range(len(group)):
        to = member * STRIDE
        for row in rows:
            store(matrix, to, load(image, group[member] + row))
            to += width


@borrowing_kernel
def scatter(
    sums: Floats,
    weights: Floats,
    start: int,
    matrix: Floats,
    group: Addresses,
    rows: Addresses,
    width: int,
    taper: Floats,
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
