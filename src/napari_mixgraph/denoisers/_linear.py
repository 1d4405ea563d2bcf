"""The user's own linear denoiser."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._base import Denoiser


@dataclass(frozen=True)
class LinearDenoiser(Denoiser):
    """Filter each patch by a matrix of your own.

    Parameters
    ----------
    function
        Takes one channel of a noisy patch of N pixels and returns its N x N matrix.
    """

    function: Callable[[NDArray[np.float64]], ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function must take a patch and return its matrix, not be {self.function!r}."
            )
