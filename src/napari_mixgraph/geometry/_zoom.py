"""Enlarging and shrinking."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ._grid import Grid, Shape, homogeneous
from ._transform import Transform, numbers, per_axis, rounded_shape


@dataclass(frozen=True)
class Zoom(Transform):
    """Divide the pixel size by exactly `factor`, keeping the image's first corner in place.

    Parameters
    ----------
    factor : float or sequence of float
        One number, or one for each spatial axis. Above 1 enlarges. Below 1 shrinks, with
        anti-aliasing. The result's shape is the input's times `factor`, rounded.

    Raises
    ------
    TypeError
        If `factor` is not made of numbers.
    ValueError
        If a factor is not finite and above 0.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> mg.interpolate(np.ones((4, 10, 10)), mg.Zoom((3, 1, 0.5))).shape
    (12, 10, 5)
    """

    factor: float | tuple[float, ...]

    def __post_init__(self) -> None:
        factor = numbers("factor", self.factor)
        if not factor.ndim and factor <= 0:
            raise ValueError(f"factor must be above 0, not {self.factor!r}. To flip, use Affine.")
        self._set(factor=per_axis("factor", self.factor) if factor.ndim else float(factor))

    @classmethod
    def isotropic(cls, spacing: Sequence[float]) -> Self:
        """Return the zoom that gives every axis the finest of these pixel sizes.

        Parameters
        ----------
        spacing : sequence of float
            The pixel sizes, (y, x) or (z, y, x), in one unit.

        Returns
        -------
        Zoom
            With a factor of 1 along the finest axis.

        Raises
        ------
        ValueError
            If `spacing` is not two or three positive numbers.

        Examples
        --------
        >>> Zoom.isotropic((0.5, 0.125, 0.125))
        Zoom(factor=(4.0, 1.0, 1.0))
        """
        sizes = per_axis("spacing", spacing)
        return cls(tuple(size / min(sizes) for size in sizes))

    @property
    def ndim(self) -> int | None:
        return len(self.factor) if isinstance(self.factor, tuple) else None

    def _spacing_after(self, spacing: Sequence[float] | None) -> Sequence[float] | None:
        if spacing is None or self.ndim not in (None, len(spacing)):
            return None
        return np.divide(spacing, self.factor).tolist()

    def _grid(self, shape: Shape) -> Grid:
        sizes = np.array(shape, float)
        with np.errstate(over="ignore"):
            output_shape = rounded_shape(sizes * self.factor)
            # An axis that would shrink to nothing becomes one pixel that covers it.
            steps = np.where(sizes * self.factor < 0.5, sizes, 1 / np.array(self.factor))
        return Grid(shape, output_shape, homogeneous(np.diag(steps), (steps - 1) / 2))
