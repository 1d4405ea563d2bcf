"""The bilateral filter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..runtime import Doubles
from ._base import require_positive
from ._kernel import in_units, kernel_matrices, positions
from ._patches import PatchDenoiser, Patches, Tuned

# Spatial widths are in input pixels and range widths in noise deviations. In every case larger
# removes more noise and more detail. A denoised guide allows a wider kernel than a noisy one.
_GUIDED_SPATIAL = Tuned((5.6, 4.5), (7.0, 9.0), 9.0)
_NOISY_SPATIAL = 1.6
_RANGE = Tuned((0.46, 0.41), (0.58, 0.75), 0.65)
# The joint method's ρ. Larger smooths more.
_RHO = Tuned((2.2, 1.0))
# The guided spatial width is divided by a patch's variance to this power. A larger power keeps
# more of a gradient, and more of the noise on it.
_FALL = Tuned((0.6, 0.7), (0.7, 0.65), 0.65)
# The first pass: its spatial width, its blur, and its range widths on blurred and on noisy values.
_FIRST_SPATIAL = 6.0
_BLUR = Tuned((1.35, 1.35), (1.3, 1.45), 1.35)
_BLURRED_RANGE = 0.6
_NOISY_RANGE = 3.7


@dataclass(frozen=True)
class Bilateral(PatchDenoiser):
    """Average pixels that lie close together and have similar values, which keeps edges.

    Parameters
    ----------
    sigma_spatial : float, optional
        The kernel's standard deviation in pixels: of the input for the separable method, and of
        the output otherwise. None chooses it to suit the method and the magnification.
    sigma_range : float, optional
        Its standard deviation in intensity, in the image's units, on the noisy values. None
        follows the noise at each pixel's level, and compares the values of a first, rough pass
        of the filter, which tells edges from noise better.

    Raises
    ------
    TypeError
        If a width is not a number or None.
    ValueError
        If a width is not finite and above 0.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> noisy = np.random.default_rng(0).normal(100, 10, (24, 24))
    >>> result = mg.denoise_interpolate(noisy, None, mg.Bilateral(), noise=10)
    >>> bool(result.std() < 0.7 * noisy.std())
    True
    """

    sigma_spatial: float | None = None
    sigma_range: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "sigma_spatial", optional=True)
        require_positive(self, "sigma_range", optional=True)

    @property
    def pilot(self) -> PatchDenoiser | None:
        return _FirstPass() if self.sigma_range is None else None

    @property
    def rho(self) -> Tuned | None:
        return _RHO if self.sigma_range is None else None

    def matrices(self, patches: Patches) -> Iterator[Doubles]:
        if self.sigma_range is None:
            width = _GUIDED_SPATIAL(patches) / (1 + patches.contrasts()) ** _FALL(patches)
            levels = _levels(patches.guide, _RANGE(patches))
        else:
            width = np.full(len(patches.values), _NOISY_SPATIAL)
            levels = _levels(patches.values, self.sigma_range)
        return kernel_matrices(positions(patches, self.sigma_spatial, width), levels)


@dataclass(frozen=True)
class _FirstPass(PatchDenoiser):
    """Compares blurred values strictly, and noisy ones loosely, which keeps the finest detail."""

    @property
    def reach(self) -> int:
        return 2

    def matrices(self, patches: Patches) -> Iterator[Doubles]:
        blurred = patches.guide
        for size, steps in zip(patches.shape, patches.steps.T / _BLUR(patches), strict=True):
            gaps = np.arange(size + 2 * self.reach)[:, None] - np.arange(size) - self.reach
            blur = np.exp(-((steps[:, None, None] * gaps) ** 2) / 2)
            blur /= blur.sum(axis=1, keepdims=True)
            # Each product blurs the first axis of a patch and moves it to the end.
            blurred = blurred.reshape(len(blur), len(gaps), -1).swapaxes(1, 2) @ blur
        noisy = patches.guide[:, *[slice(self.reach, -self.reach)] * len(patches.shape)]
        return kernel_matrices(
            positions(patches, None, _FIRST_SPATIAL),
            _levels(blurred, _BLURRED_RANGE),
            _levels(noisy, _NOISY_RANGE),
        )


def _levels(values: Doubles, sigma: float | Doubles) -> Doubles:
    """Return the feature (B, 1, N) of a Gaussian on intensity."""
    return in_units(values, sigma).reshape(len(values), 1, -1) / 2**0.5
