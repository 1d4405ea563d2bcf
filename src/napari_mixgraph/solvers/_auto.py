"""What ``method="auto"`` stands for. docs/joint.md has the measurements behind the rule."""

import numpy as np

from ..denoisers import Denoiser, Method, PatchDenoiser, Weights
from ..geometry import Grid

# The magnifications between which joint keeps up with separable. Above them an output patch holds
# too few samples; below them, interpolation has averaged away what tells edges from noise.
_MAGNIFICATIONS = (0.49, 1.51)
# A warp's magnification is read at this many points along each axis.
_PROBES = 5


def choose_method(denoiser: Denoiser, grid: Grid, weights: Weights | None = None) -> str:
    """Return "joint" or "separable"."""
    if weights is not None:  # They would have no effect on separable.
        return Method.JOINT
    # Only a filter that chooses its own widths has a ρ, and widths to suit it.
    gains = isinstance(denoiser, PatchDenoiser) and denoiser.compares_values and denoiser.rho
    if gains and grid.ndim == 2 and not grid.is_identity and _keeps_scale(grid):
        return Method.JOINT
    return Method.SEPARABLE


def _keeps_scale(grid: Grid) -> bool:
    steps = np.linalg.norm(grid.sampled_jacobians(_PROBES), axis=0)
    least, most = _MAGNIFICATIONS
    return bool(steps.size and steps.max() * least <= 1 <= steps.min() * most)
