"""The user's own linear denoiser."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..runtime import Doubles
from ..theory import sinkhorn_knopp
from ._patches import LEAST_EIGENVALUE, PatchDenoiser, Patches, batches

# How far a matrix may stray from a condition through rounding, also if it was made in float32.
_SLACK = 1e-6


@dataclass(frozen=True)
class LinearDenoiser(PatchDenoiser):
    """Filter each patch by a matrix of your own.

    Parameters
    ----------
    function : callable
        Takes one channel of a noisy patch, a float64 array of N pixels in the image's units, and
        returns its N x N matrix, with the pixels in C order. It is called from several threads.

        A symmetric, positive definite and non-expansive matrix is used as it is. Any other matrix
        of non-negative weights is made symmetric and Sinkhorn-balanced, as in the paper. If an
        eigenvalue is then zero or negative, just enough of the identity is mixed in.

    Raises
    ------
    TypeError
        If `function` cannot be called.
    ValueError
        During a run, if it returns a matrix of another shape, or one that cannot be made valid.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> towards_mean = mg.LinearDenoiser(lambda patch: (np.eye(patch.size) + 1 / patch.size) / 2)
    >>> noisy = np.random.default_rng(0).normal(100, 10, (24, 24))
    >>> result = mg.denoise_interpolate(noisy, None, towards_mean, noise=10)
    >>> bool(result.std() < 0.7 * noisy.std())
    True
    """

    function: Callable[[Doubles], ArrayLike]

    compares_values = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function must take a patch and return its matrix, not be {self.function!r}."
            )

    def matrices(self, patches: Patches) -> Iterator[Doubles]:
        given = valid = np.empty(0)
        for batch in batches(len(patches.values), patches.values[0].size):
            matrices = []
            for matrix in map(self._call, patches.values[batch]):
                # Most functions give every patch the same matrix, and checking one is slow.
                if not np.array_equal(matrix, given):
                    given, valid = matrix, _made_valid(matrix)
                matrices.append(valid)
            yield np.array(matrices)

    def _call(self, patch: Doubles) -> Doubles:
        result = self.function(patch.copy())
        matrix = np.asarray(result.toarray() if hasattr(result, "toarray") else result)
        if matrix.shape != (patch.size, patch.size):
            raise ValueError(
                f"For a patch of shape {patch.shape}, the denoiser's function must return a "
                f"{patch.size} x {patch.size} matrix, not one of shape {matrix.shape}."
            )
        if matrix.dtype.kind not in "biuf" or not np.isfinite(matrix).all():
            raise ValueError("The denoiser's function must return finite real numbers.")
        if not matrix.any():
            raise ValueError("The denoiser's function returned only zeros, which is no filter.")
        return matrix.astype(np.float64)


def _made_valid(matrix: NDArray) -> NDArray:
    identity = np.eye(len(matrix))
    symmetric = (matrix + matrix.T) / 2
    if abs(matrix - symmetric).max() > _SLACK or not _is_definite(
        (1 + _SLACK) * identity - symmetric
    ):
        if (matrix < 0).any():
            raise ValueError(
                "The denoiser's function returned a matrix with negative weights that is not both "
                "symmetric and non-expansive. Make it so, or return non-negative weights."
            )
        # A positive diagonal is enough for the balancing to converge.
        symmetric = sinkhorn_knopp(symmetric + _SLACK * symmetric.max() * identity, tolerance=1e-10)
    if _is_definite(symmetric - 1e-3 * _SLACK * identity):
        return symmetric
    least = np.linalg.eigvalsh(symmetric)[0]
    share = (LEAST_EIGENVALUE - least) / (1 - least)
    return (1 - share) * symmetric + share * identity


def _is_definite(matrix: Doubles) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
