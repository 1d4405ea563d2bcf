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
    coordinates : array_like
        The input position of each output pixel, as ``scipy.ndimage.map_coordinates`` takes
        them: of shape (2, Y, X) or (3, Z, Y, X). They are copied.

    Raises
    ------
    TypeError
        If `coordinates` is not made of numbers.
    ValueError
        If it has another shape, or holds NaN or infinity.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> rows, columns = np.indices((1, 3))
    >>> mirror = mg.CoordinateMap([rows, 2 - columns])
    >>> mg.interpolate(np.array([[5, 6, 7]]), mirror).tolist()
    [[7.0, 6.0, 5.0]]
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
