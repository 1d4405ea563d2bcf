"""The Gaussian filter."""

from dataclasses import dataclass

import numpy as np

from ._base import require_positive
from ._kernel import kernel_matrices, positions
from ._patches import Doubles, PatchDenoiser, Patches

# The width, in input pixels, for a patch that varies as much as the noise: for the other methods,
# and for joint. Wider removes more noise and more detail.
_WIDTH = {False: 1.5, True: 1.5}
# The width falls as a patch's variance to this power. Larger keeps edges and the noise near them.
_FALL = {False: 0.4, True: 0.4}
_RHO = 1.0


@dataclass(frozen=True)
class Gaussian(PatchDenoiser):
    """Average pixels that lie close together.

    Parameters
    ----------
    sigma
        The kernel's standard deviation in pixels: of the input for the separable method, and of
        the output otherwise. None chooses it for each patch: the further a patch's contrast
        stands above the noise, the narrower the kernel.
    """

    sigma: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "sigma", optional=True)

    @property
    def rho(self) -> float:
        return _RHO

    def matrices(self, patches: Patches) -> Doubles:
        variances = patches.guide.reshape(len(patches.guide), -1).var(axis=1)
        widths = _WIDTH[patches.joint] / np.maximum(variances, 1e-6) ** _FALL[patches.joint]
        return kernel_matrices(positions(patches, self.sigma, widths))
