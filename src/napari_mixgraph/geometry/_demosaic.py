"""The Bayer mosaic of a colour camera."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._grid import Grid, Shape
from ._transform import Transform, resolve

BAYER_PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")


@dataclass(frozen=True)
class Demosaic(Transform):
    """Turn a raw Bayer mosaic (..., Y, X) into a colour image (..., Y, X, 3).

    In a list of transforms it must come first.

    Parameters
    ----------
    pattern : str, optional
        The colours of the top left 2 x 2 pixels, row by row: RGGB, BGGR, GRBG or GBRG.

    Raises
    ------
    ValueError
        If `pattern` is none of those four.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> mosaic = np.tile([[9, 5], [5, 1]], (4, 4))
    >>> colour = mg.interpolate(mosaic, mg.Demosaic("RGGB"))
    >>> colour.shape, colour[3, 3].round().tolist()
    ((8, 8, 3), [9.0, 5.0, 1.0])
    """

    pattern: str = "RGGB"

    def __post_init__(self) -> None:
        if not isinstance(self.pattern, str) or self.pattern.upper() not in BAYER_PATTERNS:
            raise ValueError(
                f"pattern must be one of {', '.join(BAYER_PATTERNS)}, not {self.pattern!r}."
            )
        self._set(pattern=self.pattern.upper())

    @property
    def ndim(self) -> int:
        return 2

    def observed(self, shape: Sequence[int], origin: Sequence[int] = (0, 0)) -> NDArray[np.bool_]:
        """Return where red, green and blue were measured, (3, Y, X), in a window at `origin`."""
        observed = np.zeros((3, *shape), bool)
        for site, colour in enumerate(self.pattern):
            row, column = (site // 2 - origin[0]) % 2, (site - origin[1]) % 2
            observed["RGB".index(colour), row::2, column::2] = True
        return observed

    def _grid(self, shape: Shape) -> Grid:
        if min(shape) < 2:
            raise ValueError(f"A mosaic needs 2 x 2 pixels to hold every colour, not {shape}.")
        return resolve(None, shape)
