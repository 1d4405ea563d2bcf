"""The Gaussian filter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..runtime import Doubles
from ._base import require_positive
from ._kernel import kernel_matrices, positions
from ._patches import PatchDenoiser, Patches, Tuned

# The width, in input pixels, for a patch that varies as much as the noise. Wider removes more
# noise and more detail.
_WIDTH = Tuned((2.3, 2.05), (1.8, 1.9), 2.0)
# The width is divided by a patch's variance to this power. A larger power keeps edges sharper, and
# leaves more noise near them.
_FALL = Tuned((0.5, 0.85), (0.55, 0.8), 0.6)
# The joint method's ρ. Larger smooths more.
_RHO = Tuned((0.34, 0.17))


@dataclass(frozen=True)
class Gaussian(PatchDenoiser):
    """Average pixels that lie close together.

    Parameters
    ----------
    sigma : float, optional
        The kernel's standard deviation in pixels: of the input for the separable method, and of
        the output otherwise. None chooses it for each patch: the further a patch's contrast
        stands above the noise, the narrower the kernel.

    Raises
    ------
    TypeError
        If `sigma` is not a number or None.
    ValueError
        If `sigma` is not finite and above 0.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> noisy = np.random.default_rng(0).normal(100, 10, (24, 24))
    >>> result = mg.denoise_interpolate(noisy, None, mg.Gaussian(1.5), noise=10)
    >>> bool(result.std() < 0.7 * noisy.std())
    True
    """

    sigma: float | None = None

    compares_values = False

    def __post_init__(self) -> None:
        require_positive(self, "sigma", optional=True)

    @property
    def rho(self) -> Tuned | None:
        return _RHO if self.sigma is None else None

    def matrices(self, patches: Patches) -> Iterator[Doubles]:
        widths = _WIDTH(patches) / np.maximum(patches.contrasts(), 1e-6) ** _FALL(patches)
        return kernel_matrices(positions(patches, self.sigma, widths))
