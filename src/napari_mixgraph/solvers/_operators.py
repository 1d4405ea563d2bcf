"""One patch's mixed graph and filters, as the solver has them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class PatchOperators:
    """The operators of one patch, with M input and N output pixels, each in C order.

    With y the input at `input_points`, the joint estimate is ``joint @ y + joint_offset``, and
    likewise for sequential.
    """

    input_points: NDArray[np.integer]
    """(M, ndim) indices of the input pixels."""
    output_points: NDArray[np.integer]
    """(N, ndim) indices of the output pixels."""
    interpolator: NDArray[np.floating]
    """Θ, (N, M): the directed edges."""
    denoiser: NDArray[np.floating]
    """Ψ, (N, N)."""
    laplacian: NDArray[np.floating]
    """L, (N, N): minus its off-diagonal entries are the undirected edges."""
    joint: NDArray[np.floating]
    """(N, M) weights on the input."""
    sequential: NDArray[np.floating]
    """(N, M) weights on the input."""
    joint_offset: NDArray[np.floating]
    """(N,) the part that comes from the prior's mean; zero for the kernel denoisers."""
    sequential_offset: NDArray[np.floating]
    estimate: NDArray[np.floating]
    """(N,) the solver's own estimate of the patch, before it is blended with its neighbours."""
    index: int
    """The row of the pixel that was asked for."""
    group: NDArray[np.integer] | None
    """(k, ndim) corners of the similar patches that the graph was learned from, if any."""
    patch_shape: tuple[int, ...]

    @classmethod
    def of_filters(
        cls,
        input_points: NDArray[np.integer],
        output_points: NDArray[np.integer],
        pixel: tuple[int, ...],
        *,
        denoiser: NDArray[np.floating],
        mu: float,
        **arrays: NDArray[np.floating],
    ) -> "PatchOperators":
        """Return the operators of a denoiser that has no prior mean and no group.

        `arrays` holds `interpolator`, `joint`, `sequential` and `estimate`.
        """
        size = len(output_points)
        return cls(
            input_points,
            output_points,
            denoiser=denoiser,
            laplacian=(np.linalg.inv(denoiser) - np.eye(size)) / mu,
            joint_offset=np.zeros(size),
            sequential_offset=np.zeros(size),
            index=int((output_points == pixel).all(axis=1).argmax()),
            group=None,
            patch_shape=tuple((np.ptp(output_points, axis=0) + 1).tolist()),
            **arrays,
        )
