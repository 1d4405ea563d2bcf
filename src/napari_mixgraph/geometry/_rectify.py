"""The homography that turns four corners into a rectangle."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..runtime import Doubles
from ._grid import Grid, Shape
from ._transform import Transform, given_shape, numbers, rounded_shape

_LEAST_TURN = 1e-6
"""The sine of the least angle at a corner: below it, three corners lie on a line."""


@dataclass(frozen=True)
class Rectify(Transform):
    """Show a rectangle that was seen in perspective from straight ahead.

    Parameters
    ----------
    corners : array_like of shape (4, 2)
        Four (y, x) positions, in any order. They become the result's corner pixels, with no
        mirroring and the least turn.
    shape : (int, int), optional
        The result's shape. None takes the longer of each pair of opposite sides.

    Raises
    ------
    TypeError
        If `corners` is not made of numbers.
    ValueError
        If they are not four corners of a convex shape. Applying it also fails if they all lie
        outside the image.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> page = mg.Rectify([(4, 8), (2, 50), (44, 54), (40, 3)], shape=(30, 40))
    >>> mg.interpolate(np.ones((48, 56)), page).shape
    (30, 40)
    >>> mg.transform_points([44, 54], page, (48, 56)).round(6).tolist()
    [29.0, 39.0]
    """

    corners: tuple[tuple[float, float], ...]
    _: KW_ONLY
    shape: Shape | None = None

    def __post_init__(self) -> None:
        corners = numbers("corners", self.corners)
        if corners.shape != (4, 2):
            raise ValueError(
                f"corners must be four (y, x) positions, but their shape is {corners.shape}."
            )
        self._set(
            corners=tuple(map(tuple, _clockwise(corners).tolist())),
            shape=given_shape(self.shape, 2),
        )

    @property
    def ndim(self) -> int:
        return 2

    def _spacing_after(self, spacing: Sequence[float] | None) -> None:
        return None

    def _grid(self, shape: Shape) -> Grid:
        corners = np.array(self.corners)
        top, right, bottom, left = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)
        size = self.shape or rounded_shape(np.array([max(left, right), max(top, bottom)]) + 1)
        # A homography sends the unit square's corners to multiples of the four homogeneous points.
        # In the square, the opposite corner is the sum of its two neighbours minus the first
        # corner. The same must hold for their images, which determines the multiples.
        first, across, opposite, down = np.column_stack([corners, np.ones(4)])
        gap = (first - across + opposite - down)[:2]
        sides = np.column_stack([across - opposite, down - opposite])[:2]
        extra_across, extra_down = np.linalg.solve(sides, gap)
        columns = [down * (1 + extra_down) - first, across * (1 + extra_across) - first, first]
        steps = np.maximum(np.array([*size, 2]) - 1, 1)
        grid = Grid(shape, size, np.column_stack(columns) / steps)
        if (corners.max(axis=0) < -0.5).any() or (corners.min(axis=0) > np.array(shape)).any():
            raise ValueError(
                f"The corners lie outside the image of shape {shape}. Give them in pixels, (y, x)."
            )
        return grid


def _clockwise(corners: Doubles) -> Doubles:
    """Return the corners as displayed clockwise from the top left, whatever their order."""
    corners = corners[np.lexsort(corners.T)]
    ring = corners[np.argsort(np.arctan2(*(corners - corners.mean(axis=0)).T))]
    sides = np.roll(ring, -1, axis=0) - ring
    following = np.roll(sides, -1, axis=0)
    turns = sides[:, 1] * following[:, 0] - sides[:, 0] * following[:, 1]
    lengths = np.linalg.norm(sides, axis=1)
    if (turns <= _LEAST_TURN * lengths * np.roll(lengths, -1)).any():
        raise ValueError(
            "The corners must form a convex shape: no two alike, no three on a line, and none "
            "inside the other three. Move them onto the corners of the rectangle."
        )
    directions = sides / lengths[:, None]
    # Start at the side that makes the shape most upright: going clockwise from the top left, the
    # sides of an upright rectangle point right, down, left and up.
    right, down = directions[:, 1], np.roll(directions[:, 0], -1)
    upright = right + down - np.roll(right + down, 2)
    return np.roll(ring, -int(np.argmax(upright)), axis=0)
