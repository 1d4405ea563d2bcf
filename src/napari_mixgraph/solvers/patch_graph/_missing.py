"""Missing samples: z = m + C Aᵀ (A C Aᵀ + K)⁻¹ (y − A m), where A picks the observed ones.

Every patch has an A of its own, but all share Q = (C + K)⁻¹. Completing a patch with the values
that minimise yᵀ Q y, and then filtering it as usual, gives the same z. Conjugate gradient finds
those values for the whole group at once, one patch in each lane of a vector.
"""

from ...runtime import (
    LANES,
    LARGEST,
    STRIDE,
    Singles,
    borrowing_kernel,
    load,
    solve,
    splat,
    store,
    transpose,
)

_TINY = 1e-20
"""Keeps 0 / 0 from the patches that have nothing missing."""


@borrowing_kernel
def complete(
    patches: Singles,
    solved: Singles,
    missing: Singles,
    factor: Singles,
    count: int,
    pixels: int,
    steps: int,
    work: Singles,
) -> None:
    """Improve the samples of `patches` where `missing` is 1, and keep ``solved = Q patches.T``.

    `missing` and the last three matrices of `work` are overwritten.
    """
    mask, direction, values = work[-1], work[-2], work[-3]
    transpose(mask, missing, count, pixels)
    transpose(values, patches, count, pixels)
    pushed = missing
    norms = LARGEST * STRIDE  # A spare row of `values`.
    for step in range(steps):
        for column in range(0, count, LANES):
            norm = splat(_TINY)
            for at in range(column, pixels * STRIDE, STRIDE):
                norm = norm + load(mask, at) * load(solved, at) * load(solved, at)
            momentum = norm / load(values, norms + column) if step else splat(0.0)
            store(values, norms + column, norm)
            for at in range(column, pixels * STRIDE, STRIDE):
                heading = momentum * load(direction, at) - load(mask, at) * load(solved, at)
                store(direction, at, heading)
                store(pushed, at, heading)
        solve(factor, pushed, pixels, count)
        for column in range(0, count, LANES):
            curvature = splat(_TINY)
            for at in range(column, pixels * STRIDE, STRIDE):
                curvature = curvature + load(direction, at) * load(pushed, at)
            length = load(values, norms + column) / curvature
            for at in range(column, pixels * STRIDE, STRIDE):
                store(values, at, load(values, at) + length * load(direction, at))
                store(solved, at, load(solved, at) + length * load(pushed, at))
    transpose(patches, values, pixels, count)
