"""What a patchwise denoiser is shown, and what it must give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._base import Denoiser

Doubles = NDArray[np.float64]

LEAST_EIGENVALUE = 1e-3
"""Of every Ψ. Smaller removes a little more noise and makes the joint system worse conditioned."""


@dataclass(frozen=True)
class Patches:
    """B noisy patches of one channel, on the grid where they are denoised."""

    shape: tuple[int, ...]
    values: Doubles
    """(B, ...) in the image's units, with a border of the denoiser's `reach`."""
    guide: Doubles
    """The same pixels in units of the input's noise."""
    steps: Doubles
    """(B, ndim): how many input pixels lie between neighbours along each axis."""
    method: str


@dataclass(frozen=True)
class Tuned:
    """A setting at its best for each method, so that comparing the methods is fair.

    A pair holds the best value with no magnification and at twofold or more; in between, the
    value moves from one to the other. They maximise the mean PSNR on crops of scikit-image's
    photographs under noise of 4 to 20% of the range.
    """

    joint: tuple[float, float]
    sequential: tuple[float, float] = (1.0, 1.0)
    separable: float = 1.0

    def __call__(self, patches: Patches) -> Doubles:
        """Return the value for each patch, (B,)."""
        if patches.method == "separable":
            return np.full(len(patches.steps), self.separable)
        same, doubled = self.sequential if patches.method == "sequential" else self.joint
        octaves = -np.log2(np.clip(patches.steps, 0.5, 1)).mean(axis=1)
        return same * (doubled / same) ** octaves


@dataclass(frozen=True)
class PatchDenoiser(Denoiser, ABC):
    """A denoiser whose Ψ follows from one patch alone. The patchwise solver takes any of them."""

    @property
    def reach(self) -> int:
        """How many pixels around a patch its Ψ depends on."""
        return 0

    @property
    def pilot(self) -> "PatchDenoiser | None":
        """A denoiser whose result takes the place of the noisy image in `Patches.guide`."""
        return None

    def rho(self, patches: Patches) -> Doubles | float:
        """Return each patch's ρ for the joint method, when no weights are given."""
        return 1.0

    @abstractmethod
    def matrices(self, patches: Patches) -> Doubles:
        """Return each patch's Ψ, (B, N, N), which meets the conditions of Theorem 1."""
