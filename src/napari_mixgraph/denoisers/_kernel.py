"""A valid Ψ from a Gaussian kernel on features of the pixels.

exp(−‖f − g‖²) is positive semi-definite whatever the features are, as long as no window cuts it
off. Every later step here keeps that, so no eigenvalue is ever computed.
"""

from collections.abc import Iterator

import numpy as np

from ..runtime import Doubles, kernel
from ._patches import LEAST_EIGENVALUE, Patches, batches

# Whatever a row's sum still lacks after these steps goes on the diagonal, which lets noise through.
# More steps lessen that, and cost time.
_SINKHORN_STEPS = 5
# Smaller weights are as good as zero, and their products would be slow subnormal numbers.
_LEAST_EXPONENT = -60.0
# Features are clipped to this, so that their squares stay finite under any width.
_LARGEST_FEATURE = 1e100


def in_units(values: Doubles, unit: float | Doubles) -> Doubles:
    """Return patches (B, ...) divided by one unit, or by a unit each, and kept finite."""
    with np.errstate(over="ignore"):
        return np.clip((values.T / unit).T, -_LARGEST_FEATURE, _LARGEST_FEATURE)


def positions(patches: Patches, sigma: float | None, chosen: float | Doubles) -> Doubles:
    """Return the features (B, ndim, N) of a spatial Gaussian.

    Its deviation is `sigma` pixels of the patch or, if that is None, `chosen` input pixels.
    """
    points = np.indices(patches.shape).reshape(len(patches.shape), -1) / 2**0.5
    if sigma is not None:
        return np.broadcast_to(in_units(points, sigma), (len(patches.steps), *points.shape))
    return points * (patches.steps / np.reshape(chosen, (-1, 1)))[:, :, None]


def kernel_matrices(*features: Doubles, window: Doubles | None = None) -> Iterator[Doubles]:
    """Yield batches of doubly stochastic Ψ from features, each (B, F, N).

    The weights are multiplied by `window` (N, N), which must be positive semi-definite.
    """
    stacked = np.ascontiguousarray(np.concatenate(features, axis=1))
    count, _, size = stacked.shape
    scales, sums = np.empty((2, size))
    for batch in batches(count, size):
        matrices = np.empty((batch.stop - batch.start, size, size))
        _exponents(stacked[batch], matrices)
        np.exp(matrices, out=matrices)
        if window is not None:
            matrices *= window
        _balance(matrices, scales, sums)
        yield matrices


@kernel
def _exponents(features: Doubles, out: Doubles) -> None:
    count, depth, size = features.shape
    for patch in range(count):
        for i in range(size):
            for j in range(size):
                out[patch, i, j] = 0.0
            for feature in range(depth):
                own = features[patch, feature, i]
                for j in range(size):
                    gap = features[patch, feature, j] - own
                    out[patch, i, j] -= gap * gap
            for j in range(size):
                out[patch, i, j] = max(out[patch, i, j], _LEAST_EXPONENT)


@kernel
def _balance(matrices: Doubles, scales: Doubles, sums: Doubles) -> None:
    """Make symmetric weights doubly stochastic, exactly, in a fixed number of steps.

    After symmetric Sinkhorn steps, a last scaling leaves no row's sum above 1. What each row then
    lacks goes on the diagonal, which can only raise the eigenvalues.
    """
    count, size, _ = matrices.shape
    for patch in range(count):
        for i in range(size):
            scales[i] = 1.0
        for step in range(_SINKHORN_STEPS + 1):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += matrices[patch, i, j] * scales[j]
                sums[i] = total * scales[i]
            for i in range(size):
                scales[i] /= np.sqrt(sums[i]) if step < _SINKHORN_STEPS else max(sums[i], 1.0)
        for i in range(size):
            own = scales[i] * (1 - LEAST_EIGENVALUE)
            total = 0.0
            for j in range(size):
                weight = matrices[patch, i, j] * own * scales[j]
                matrices[patch, i, j] = weight
                total += weight
            matrices[patch, i, i] += 1 - total
