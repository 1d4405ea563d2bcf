"""K = Θ Σ Θᵀ, the covariance of the interpolated noise in each patch.

Θ is separable, and so is each term of Σ. K is then an entrywise product of one small matrix an
axis, and the dense Θ is never formed.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...denoisers import batches
from ...runtime import Doubles, kernel
from ._lattice import Indices

_MISSING_VARIANCE = 100.0
"""Added for a missing sample, in noise variances. Larger trusts its first guess less."""


def separable_terms(autocorrelation: Doubles) -> Doubles:
    """Return factors (R, ndim, L), centred, whose outer products add up to `autocorrelation`."""
    width = max(autocorrelation.shape)

    def terms(array: Doubles) -> list[list[Doubles]]:
        if array.ndim == 1:
            return [[array]]
        left, values, right = np.linalg.svd(array.reshape(len(array), -1), full_matrices=False)
        return [
            [left[:, rank] * values[rank], *rest]
            for rank in np.flatnonzero(values > 1e-12 * values[0])
            for rest in terms(right[rank].reshape(array.shape[1:]))
        ]

    padding = [((width - size) // 2,) * 2 for size in autocorrelation.shape]
    return np.array(terms(np.pad(autocorrelation, padding)))


def noise_covariances(
    indices: Indices, weights: Doubles, terms: Doubles, observed: NDArray[np.bool_] | None
) -> Iterator[Doubles]:
    """Yield K for each of `batches`, from the taps (B, N, P, ndim, T) of each patch's pixels.

    `terms` comes from `separable_terms`, and `observed` covers the input.
    """
    count, pixels, parts, ndim, _ = indices.shape
    # Each of a pixel's P separable parts counts as a pixel of its own, until they are summed.
    size = pixels * parts
    indices, weights = (
        indices.reshape(count, size, ndim, -1),
        weights.reshape(count, size, ndim, -1),
    )
    first, last = indices.min(axis=1).min(axis=2), indices.max(axis=1).max(axis=2)
    columns = np.empty((ndim, int((last - first).max()) + terms.shape[2], size))
    rows = np.empty((2, size))

    def of_holes(patch: int, seen: NDArray[np.bool_]) -> Doubles:
        holes = np.argwhere(~seen[tuple(map(slice, first[patch], last[patch] + 1))])
        _spread(columns, indices[patch], weights[patch], first[patch], np.ones((ndim, 1)))
        reached = columns[np.arange(ndim), holes].prod(axis=1)
        return _MISSING_VARIANCE * reached.T @ reached

    for batch in batches(count, pixels):
        if observed is None:
            out = np.zeros((batch.stop - batch.start, size, size))
        else:
            out = np.array([of_holes(patch, observed) for patch in range(count)[batch]])
        for factors in terms:
            _add_term(out, indices[batch], weights[batch], first[batch], factors, columns, rows)
        yield out if parts == 1 else out.reshape(-1, pixels, parts, pixels, parts).sum(axis=(2, 4))


@kernel
def _spread(
    columns: Doubles, indices: Indices, weights: Doubles, first: Indices, factors: Doubles
) -> None:
    """Set ``columns[axis]`` to the transpose of Θ along that axis, convolved with its factor."""
    size, ndim, taps = indices.shape
    columns.fill(0.0)
    for pixel in range(size):
        for axis in range(ndim):
            for tap in range(taps):
                at = indices[pixel, axis, tap] - first[axis]
                for lag in range(factors.shape[1]):
                    columns[axis, at + lag, pixel] += weights[pixel, axis, tap] * factors[axis, lag]


@kernel
def _add_term(
    out: Doubles,
    indices: Indices,
    weights: Doubles,
    first: Indices,
    factors: Doubles,
    columns: Doubles,
    rows: Doubles,
) -> None:
    count, size, ndim, taps = indices.shape
    centre = factors.shape[1] // 2
    product, along = rows[0], rows[1]
    for patch in range(count):
        _spread(columns, indices[patch], weights[patch], first[patch], factors)
        for i in range(size):
            for j in range(size):
                product[j] = 1.0
                along[j] = 0.0
            for axis in range(ndim):
                for tap in range(taps):
                    at = indices[patch, i, axis, tap] - first[patch, axis] + centre
                    weight = weights[patch, i, axis, tap]
                    for j in range(size):
                        along[j] += weight * columns[axis, at, j]
                for j in range(size):
                    product[j] *= along[j]
                    along[j] = 0.0
            for j in range(size):
                out[patch, i, j] += product[j]
