"""The non-local means filter."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime import Doubles
from ._base import require_odd, require_positive
from ._kernel import in_units, kernel_matrices
from ._patches import PatchDenoiser, Patches, Tuned

# h in noise deviations, and ρ. Larger removes more noise and more detail.
_WIDTH = Tuned((1.2, 0.8), (1.7, 4.0), 1.9)
_RHO = Tuned((3.0, 8.0))


@dataclass(frozen=True)
class NonLocalMeans(PatchDenoiser):
    """Average pixels whose neighbourhoods look alike, which keeps edges and texture.

    Parameters
    ----------
    patch_size : int, optional
        The width of the neighbourhoods that are compared, in pixels; odd, from 1 to 9.
    search_size : int, optional
        The width of the window that is searched, in pixels; odd, from 3 to 31. Weights fall
        towards its edge, and the search stays within the solver's own patch.
    h : float, optional
        The root-mean-square difference between two neighbourhoods at which their weight falls to
        1/e, in the image's units. None follows the noise at each pixel's level.

    Raises
    ------
    TypeError
        If a size is not a whole number, or `h` is not a number or None.
    ValueError
        If a size is even or out of its range, or `h` is not finite and above 0.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> noisy = np.random.default_rng(0).normal(100, 10, (24, 24))
    >>> result = mg.denoise_interpolate(noisy, None, mg.NonLocalMeans(), noise=10)
    >>> bool(result.std() < 0.7 * noisy.std())
    True
    """

    patch_size: int = 3
    search_size: int = 9
    h: float | None = None

    def __post_init__(self) -> None:
        require_odd(self, "patch_size", range(1, 10, 2))
        require_odd(self, "search_size", range(3, 32, 2))
        require_positive(self, "h", optional=True)

    @property
    def reach(self) -> int:
        return self.patch_size // 2

    @property
    def rho(self) -> Tuned | None:
        return _RHO if self.h is None else None

    def matrices(self, patches: Patches) -> Iterator[Doubles]:
        if self.h is None:
            levels = in_units(patches.guide, _WIDTH(patches))
        else:
            levels = in_units(patches.values, self.h)
        neighbours = self.patch_size ** len(patches.shape)
        shifted = sliding_window_view(levels / neighbours**0.5, (len(levels), *patches.shape))
        features = shifted.reshape(neighbours, len(levels), -1).swapaxes(0, 1)
        return kernel_matrices(features, window=_triangle(patches.shape, self.search_size))


@lru_cache(maxsize=4)
def _triangle(shape: tuple[int, ...], width: int) -> Doubles:
    """Return the search window (N, N). Unlike a box, a triangle is positive semi-definite."""
    gaps = (abs(np.subtract.outer(np.arange(size), np.arange(size))) for size in shape)
    return reduce(np.kron, (np.maximum(1 - gap / (width // 2 + 1), 0) for gap in gaps))
