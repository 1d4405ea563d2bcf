"""The default denoiser: a graph learned from similar patches."""

from dataclasses import dataclass
from typing import Literal, get_args

from ._base import Denoiser

Effort = Literal["fast", "balanced", "best"]


@dataclass(frozen=True)
class PatchGraph(Denoiser):
    """Filter each patch by a graph learned from the patches that resemble it.

    With C the covariance of a group of similar patches in a pilot estimate, the filter is
    Ψ = C (C + σ²I)⁻¹, whose graph Laplacian is proportional to σ² C⁻¹. Everything follows from the
    noise model, so there is nothing to tune.

    Parameters
    ----------
    effort : {"fast", "balanced", "best"}, optional
        ``"fast"`` is for previews, and ``"best"`` takes several times as long as ``"balanced"``
        for a slightly cleaner result.

    Raises
    ------
    ValueError
        If `effort` is none of those three.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> noisy = np.random.default_rng(0).normal(100, 10, (24, 24))
    >>> result = mg.denoise_interpolate(noisy, None, mg.PatchGraph("fast"), noise=10)
    >>> bool(result.std() < 0.7 * noisy.std())
    True
    """

    effort: Effort = "balanced"

    def __post_init__(self) -> None:
        if self.effort not in get_args(Effort):
            choices = ", ".join(map(repr, get_args(Effort)))
            raise ValueError(f"effort must be one of {choices}, not {self.effort!r}.")
