"""The non-local means filter."""

from dataclasses import dataclass

from ._base import Denoiser, require_odd, require_positive


@dataclass(frozen=True)
class NonLocalMeans(Denoiser):
    """Average pixels whose neighbourhoods look alike, which keeps edges and texture.

    Parameters
    ----------
    patch_size
        The width of the neighbourhoods that are compared, in pixels; odd, from 1 to 9.
    search_size
        The width of the window that is searched, in pixels; odd, from 3 to 31.
    h
        The root-mean-square difference between two neighbourhoods at which their weight falls to
        1/e, in the image's units. None chooses it from the noise.
    """

    patch_size: int = 3
    search_size: int = 9
    h: float | None = None

    def __post_init__(self) -> None:
        require_odd(self, "patch_size", range(1, 10, 2))
        require_odd(self, "search_size", range(3, 32, 2))
        require_positive(self, "h", optional=True)
