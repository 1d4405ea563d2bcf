"""Where a layer's pixels lie in the viewer's world."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pint
from napari.layers import Labels, Layer
from numpy.typing import ArrayLike, NDArray

from ...geometry import corners_of, homogeneous, whole
from ...io.images import rounded

Matrix = NDArray[np.float64]
LayerAxes = tuple[int, ...]
"""Axes of a layer, counted from the end as napari aligns them: -1 is x, also in an RGB layer."""
Wrapped = TypeVar("Wrapped")

NEGLIGIBLE = 1e-9
"""An entry of a matrix that is this small, beside the others, is taken for a rounding error."""


def unwrapped(thing: Wrapped) -> Wrapped:
    """Return the viewer or layer behind napari's proxy, which is slow and fails ``is`` tests."""
    return getattr(thing, "__wrapped__", thing)


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a layer is shown in the world. The fields are keywords of every napari layer.

    This is not its `Calibration`, which says how large the pixels truly are. A layer may be shown
    turned, or dragged aside, or with pixels of size 1 although its file knows better.
    """

    scale: Matrix
    translate: Matrix
    rotate: Matrix
    shear: Matrix
    affine: Matrix
    units: tuple[Any, ...]
    axis_labels: tuple[str, ...]

    @classmethod
    def of(cls, layer: Layer) -> "Placement":
        """Return the placement that `layer` has now."""
        shear = np.array(layer.shear, float)
        return cls(
            np.array(layer.scale, float),
            np.array(layer.translate, float),
            np.array(layer.rotate, float),
            shear if shear.ndim == 2 else _upper_triangle(shear, layer.ndim),
            np.array(layer.affine.affine_matrix, float),
            # Another plugin's units may be of a registry that cannot be compared with napari's.
            tuple(unit_named(str(unit)) for unit in layer.units),
            tuple(layer.axis_labels),
        )

    @property
    def matrix(self) -> Matrix:
        """The homogeneous matrix from array indices to world coordinates."""
        return self.affine @ homogeneous(self._linear, self.translate)

    @property
    def _linear(self) -> Matrix:
        return self.rotate @ self.shear * self.scale

    def factors_to(self, units: Sequence[Any]) -> Matrix:
        """Return what converts each world axis to `units`, which may cover the last axes only."""
        factors = np.ones(len(self.units))
        for axis in range(-min(len(units), len(self.units)), 0):
            factors[axis] = _conversion(self.units[axis], units[axis])
        return factors

    def matrix_in(self, units: Sequence[Any]) -> Matrix:
        """Return `matrix` for a world that is measured in `units`."""
        return np.append(self.factors_to(units), 1)[:, None] * self.matrix

    def spacing(self, axes: LayerAxes) -> tuple[float, ...]:
        """Return the distance between pixels along `axes`, in the unit of the last of them."""
        linear = self.matrix_in([self.units[axes[-1]]] * len(self.units))[:-1, :-1]
        # Rounding keeps equal spacings equal under a rotated layer.
        return tuple(rounded(float(np.linalg.norm(linear[:, axis]))) for axis in axes)

    def mixes(self, axes: LayerAxes) -> bool:
        """Return whether `axes` are turned or sheared towards the other axes."""
        linear = np.abs(self.matrix[:-1, :-1])
        chosen = np.isin(np.arange(-len(linear), 0), axes)
        return bool((linear > NEGLIGIBLE * linear.max(axis=0))[chosen[:, None] != chosen].any())

    def regridded(self, axes: LayerAxes, step: ArrayLike, start: ArrayLike) -> "Placement":
        """Return the placement of a grid whose index i lies at ``start + step * i`` of this one."""
        steps, starts = np.ones(len(self.scale)), np.zeros(len(self.scale))
        steps[list(axes)], starts[list(axes)] = step, start
        return replace(
            self, scale=self.scale * steps, translate=self.translate + self._linear @ starts
        )

    def stretched(self, factors: Any, units: Sequence[Any]) -> "Placement":
        """Return this placement in a world whose axes are `factors` times as long, in `units`."""
        affine = self.affine.copy()
        affine[:-1, -1] *= factors
        scale, translate = self.scale * factors, self.translate * factors
        return replace(self, scale=scale, translate=translate, affine=affine, units=tuple(units))

    def part(self, axes: LayerAxes) -> "Placement":
        """Return the placement of a layer that has only `axes`. This one may not mix them."""
        square = np.ix_(axes, axes)
        return Placement(
            self.scale[list(axes)],
            self.translate[list(axes)],
            self.rotate[square],
            self.shear[square],
            self.affine[homogeneous_part(axes)],
            tuple(self.units[axis] for axis in axes),
            tuple(self.axis_labels[axis] for axis in axes),
        )

    def indices_in(self, other: "Placement", axes: LayerAxes) -> Matrix:
        """Return the homogeneous matrix from this layer's indices to `other`'s, along `axes`."""
        part = homogeneous_part(axes)
        # Rounding keeps a whole-pixel shift whole, and so exact.
        relation = np.linalg.solve(other.matrix[part], self.matrix_in(other.units)[part])
        return np.asarray(relation.round(12), float)

    def with_axes_of(self, other: "Placement", axes: LayerAxes) -> "Placement":
        """Return this placement with `axes` placed as in `other`. Neither may mix them."""
        merged: dict[str, Any] = {}
        for name in ("scale", "translate", "rotate", "shear", "affine"):
            merged[name] = mine = getattr(self, name).copy()
            part = homogeneous_part(axes) if name == "affine" else np.ix_(*[axes] * mine.ndim)
            mine[part] = getattr(other, name)[part]
        units = [(other if a in axes else self).units[a] for a in range(-len(self.units), 0)]
        return replace(self, units=tuple(units), **merged)


def matching_axes(other: Layer, shape: tuple[int, ...], channel_axis: int | None) -> LayerAxes:
    """Return the axes of an image of this shape that the last axes of `other` stand for.

    napari lines up the last axes. But an annotation with fewer axes than the image was most
    likely made on one channel, so it is taken to lack that axis, unless its shape says otherwise.
    """
    every = tuple(range(-len(shape), 0))
    if channel_axis is None or other.ndim >= len(every):
        return every
    if isinstance(other, Labels) and tuple(other.level_shapes[0]) == shape[-other.ndim :]:
        return every
    return tuple(axis for axis in every if axis != channel_axis)


def extent(matrix: Matrix, shape: Sequence[int]) -> Matrix:
    """Return the least and the greatest world coordinates of an array's pixels, (2, ndim)."""
    world = projected(matrix, corners_of(whole(shape)).T)
    return np.array([world.min(axis=0), world.max(axis=0)])


def projected(matrix: Matrix, points: Matrix) -> Matrix:
    """Return `points`, whose last axis holds coordinates, after a homogeneous matrix."""
    moved = points @ matrix[:, :-1].T + matrix[:, -1]
    return moved[..., :-1] / moved[..., -1:]


def is_identity(matrix: Matrix, tolerance: float = 1e-6) -> bool:
    """Return whether a square matrix leaves every point where it is."""
    return np.allclose(matrix, np.eye(len(matrix)), atol=tolerance)


def homogeneous_part(axes: LayerAxes) -> tuple[NDArray[np.intp], ...]:
    """Return the index of the part of a homogeneous matrix that acts on `axes`."""
    rows = [axis - 1 for axis in axes] + [-1]
    return np.ix_(rows, rows)


def _upper_triangle(values: Matrix, ndim: int) -> Matrix:
    """Return the matrix of a shear that napari gives as the entries above the diagonal."""
    matrix = np.eye(ndim)
    matrix[np.triu_indices(ndim, 1)] = values
    return matrix


@cache
def unit_named(name: str | None) -> Any:
    """Return a unit of napari's registry. A name that it does not know counts as a pixel."""
    try:
        return pint.get_application_registry().Unit(name or "pixel")
    except pint.UndefinedUnitError:
        return unit_named(None)


@cache
def _conversion(unit: Any, target: Any) -> float:
    """Return how many `target` make one `unit`. Like napari, take unlike units as equal."""
    return float((1 * unit).m_as(target)) if unit.is_compatible_with(target) else 1.0
