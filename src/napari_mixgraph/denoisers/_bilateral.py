"""The bilateral filter."""

from dataclasses import dataclass

from ._base import Denoiser, require_positive


@dataclass(frozen=True)
class Bilateral(Denoiser):
    """Average pixels that lie close together and have similar values, which keeps edges.

    Parameters
    ----------
    sigma_spatial
        The kernel's standard deviation in pixels. None chooses it from the noise.
    sigma_range
        Its standard deviation in intensity, in the image's units. None chooses it from the noise.
    """

    sigma_spatial: float | None = None
    sigma_range: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "sigma_spatial", optional=True)
        require_positive(self, "sigma_range", optional=True)
