"""The Gaussian filter."""

from dataclasses import dataclass

from ._base import Denoiser, require_positive


@dataclass(frozen=True)
class Gaussian(Denoiser):
    """Average pixels that lie close together.

    Parameters
    ----------
    sigma
        The kernel's standard deviation in pixels. None chooses it from the noise.
    """

    sigma: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "sigma", optional=True)
