"""A warp given pixel by pixel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime import Doubles
from ._grid import Grid, Shape
from ._transform import Transform, numbers


@dataclass(frozen=True, eq=False, repr=False)
class CoordinateMap(Transform):
    """Sample the input at given positions, such as those of a non-rigid registration.

    Parameters
    ----------
    coordinates
        The input position of each output pixel, as ``scipy.ndimage.map_coordinates`` takes
        them: of shape (2, Y, X) or (3, Z, Y, X). They are copied.
    """

    coordinates: Doubles

    def __post_init__(self) -> None:
        coordinates = numbers("coordinates", self.coordinates)
        shape = coordinates.shape
        if len(shape) not in (3, 4) or shape[0] != len(shape) - 1 or not coordinates.size:
            raise ValueError(f"coordinates must have shape (2, Y, X) or (3, Z, Y, X), not {shape}.")
        coordinates.flags.writeable = False
        self._set(coordinates=coordinates)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CoordinateMap) and np.array_equal(
            self.coordinates, other.coordinates
        )

    def __hash__(self) -> int:
        return hash(self.coordinates.shape)

    def __repr__(self) -> str:
        return f"CoordinateMap(<array of shape {self.coordinates.shape}>)"

    @property
    def ndim(self) -> int:
        return len(self.coordinates)

    def _spacing_after(self, spacing: Sequence[float] | None) -> None:
        return None

    def _grid(self, shape: Shape) -> Grid:
        return Grid(shape, self.coordinates.shape[1:], None, self.coordinates)
