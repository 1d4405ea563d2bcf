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
    joint: bool
    """Whether the solver knows how interpolation has coloured the noise."""


@dataclass(frozen=True)
class PatchDenoiser(Denoiser, ABC):
    """A denoiser whose Ψ follows from one patch alone. The patchwise solver takes any of them."""

    @property
    def reach(self) -> int:
        """How many pixels around a patch its Ψ depends on."""
        return 0

    @property
    def rho(self) -> float:
        """The ρ of the joint method when no weights are given."""
        return 1.0

    @abstractmethod
    def matrices(self, patches: Patches) -> Doubles:
        """Return each patch's Ψ, (B, N, N), which meets the conditions of Theorem 1."""
