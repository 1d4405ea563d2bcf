"""Rotation about the centre."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from ._grid import Grid, Shape, homogeneous
from ._transform import Transform, cos_sin, enclosing_grid, flag, number, numbers, per_axis


@dataclass(frozen=True)
class Rotate(Transform):
    """Rotate about the centre, on the same grid as ``skimage.transform.rotate``.

    Parameters
    ----------
    angle : float
        Degrees, anticlockwise as the plane is displayed: first axis down, second to the right.
    resize : bool, optional
        Enlarge the result to hold the whole image. False keeps the input's shape.
    axes : (int, int), optional
        The plane of rotation. (-2, -1) is the image plane. Positive numbers count the axes
        (z, y, x) of a volume, so (0, 2) turns it about y.
    spacing : sequence of float, optional
        The pixel size along each spatial axis, so that the rotation is right in physical space.
        The result has the same pixel sizes. None means equal sizes.

    Raises
    ------
    TypeError
        If a parameter is not a number, or `resize` is not True or False.
    ValueError
        If `angle` is not finite, `axes` names no plane, or `spacing` does not suit it.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> mg.interpolate(np.array([[1, 2], [3, 4]]), mg.Rotate(90)).tolist()
    [[2.0, 4.0], [1.0, 3.0]]
    >>> mg.interpolate(np.ones((40, 40)), mg.Rotate(45)).shape
    (56, 56)
    """

    angle: float
    resize: bool = True
    _: KW_ONLY
    axes: tuple[int, int] = (-2, -1)
    spacing: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        axes = numbers("axes", self.axes)
        if axes.shape != (2,) or not np.isin(axes, range(-3, 3)).all() or np.ptp(axes % 3) == 0:
            raise ValueError(
                f"axes must be two different axes of (z, y, x), such as (0, 2), not {self.axes!r}."
            )
        self._set(
            angle=number("angle", self.angle),
            resize=flag("resize", self.resize),
            axes=tuple(sorted(int(axis) % 3 - 3 for axis in axes)),
            spacing=None if self.spacing is None else per_axis("spacing", self.spacing),
        )
        if self.spacing is not None and len(self.spacing) < -self.axes[0]:
            raise ValueError("A rotation out of the image plane needs a spacing of (z, y, x).")

    @property
    def ndim(self) -> int | None:
        if self.spacing is not None:
            return len(self.spacing)
        return 3 if -3 in self.axes else None

    def with_spacing(self, spacing: Sequence[float]) -> Self:
        if self.spacing is not None or len(spacing) < -self.axes[0]:
            return self
        if len({spacing[axis] for axis in self.axes}) == 1:
            return self
        return replace(self, spacing=tuple(spacing))

    def output_spacing(self, spacing: Sequence[float], shape: Sequence[int]) -> tuple[float, ...]:
        return tuple(float(size) for size in spacing)

    def _spacing_after(self, spacing: Sequence[float] | None) -> Sequence[float] | None:
        return self.spacing or spacing

    def _grid(self, shape: Shape) -> Grid:
        cos, sin = cos_sin(self.angle)
        down, right = self.axes
        aspect = self.spacing[right] / self.spacing[down] if self.spacing else 1.0
        plane = np.ix_(self.axes, self.axes)
        backward, forward = np.eye(len(shape)), np.eye(len(shape))
        backward[plane] = [[cos, sin * aspect], [-sin / aspect, cos]]
        forward[plane] = [[cos, -sin * aspect], [sin / aspect, cos]]
        if not self.resize:
            centre = (np.array(shape) - 1) / 2
            return Grid(shape, shape, homogeneous(backward, centre - backward @ centre))
        return enclosing_grid(shape, forward, backward)
