"""The bilateral filter."""

from dataclasses import dataclass

from ._base import require_positive
from ._kernel import in_units, kernel_matrices, positions
from ._patches import Doubles, PatchDenoiser, Patches

# The widths in input pixels and in noise deviations: for the other methods, and for joint.
# Wider removes more noise and more detail.
_SPATIAL = {False: 1.5, True: 1.5}
_RANGE = {False: 2.5, True: 2.5}
_RHO = 1.0


@dataclass(frozen=True)
class Bilateral(PatchDenoiser):
    """Average pixels that lie close together and have similar values, which keeps edges.

    Parameters
    ----------
    sigma_spatial
        The kernel's standard deviation in pixels: of the input for the separable method, and of
        the output otherwise. None chooses it to suit the method and the magnification.
    sigma_range
        Its standard deviation in intensity, in the image's units. None follows the noise at each
        pixel's level.
    """

    sigma_spatial: float | None = None
    sigma_range: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "sigma_spatial", optional=True)
        require_positive(self, "sigma_range", optional=True)

    @property
    def rho(self) -> float:
        return _RHO

    def matrices(self, patches: Patches) -> Doubles:
        if self.sigma_range is None:
            levels = in_units(patches.guide, _RANGE[patches.joint])
        else:
            levels = in_units(patches.values, self.sigma_range)
        return kernel_matrices(
            positions(patches, self.sigma_spatial, _SPATIAL[patches.joint]),
            levels.reshape(len(levels), 1, -1) / 2**0.5,
        )
