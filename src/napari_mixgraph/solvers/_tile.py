"""What a solver is given."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..denoisers import Denoiser, Weights
from ..geometry import Grid
from ..noise import ChannelNoise
from ..runtime import Floats
from ._holes import prefill

ALIGN = 16
"""Tile corners are multiples of this on both grids, so that neighbours share their pyramids."""


@dataclass(frozen=True)
class Strategy:
    """How to solve. The method is never ``"auto"`` here, and None leaves a choice to the solver."""

    denoiser: Denoiser
    method: str
    order: int
    weights: Weights | None = None
    patch_size: int | None = None
    overlap: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class Tile:
    """A part of one plane or volume, with the grid of the output that is wanted from it."""

    data: NDArray[np.floating]
    """Channels first. Samples that are not observed hold anything."""
    observed: NDArray[np.bool_] | None
    """Shaped like `data`; None if every sample is observed."""
    grid: Grid
    noise: tuple[ChannelNoise, ...]
    origin: tuple[int, ...] = ()
    """The first output pixel's index in the whole result; empty for zeros."""
    input_origin: tuple[int, ...] = ()
    noise_factor: Floats | None = None
    """Shaped like `data`, and positive: a factor on each sample's noise variance. None means 1."""
    needed: NDArray[np.bool_] | None = None
    """The input pixels that bear on the wanted output, context included. None means all."""

    def prefilled(self) -> "Tile":
        """Return this tile with a smooth first guess at each sample that is not observed."""
        if self.observed is None:
            return self
        return replace(self, data=prefill(self.data, self.observed))
