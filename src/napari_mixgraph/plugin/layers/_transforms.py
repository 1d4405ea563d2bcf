"""Transforms that are read from the viewer, and where the result of any transform belongs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from ...geometry import Affine, Deskew, Rectify, Rotate, Transform, Zoom, resolve
from ._source import Snapshot
from ._world import LayerAxes, Placement, homogeneous_part, unwrapped


class LayerTransform(ABC):
    """A transform that is known only once there is a layer to apply it to."""

    @abstractmethod
    def ndim_for(self, source: Snapshot) -> int:
        """Return the number of spatial axes to use if the caller does not say."""

    @abstractmethod
    def transform_for(self, source: Snapshot, axes: LayerAxes) -> Transform:
        """Return the transform of the array."""


@dataclass(frozen=True)
class Isotropic(LayerTransform):
    """Give every spatial axis the finest of the layer's pixel sizes."""

    def ndim_for(self, source: Snapshot) -> int:
        return 3 if source.may_be_volume else 2

    def transform_for(self, source: Snapshot, axes: LayerAxes) -> Transform:
        spacing = source.placement.spacing(axes)
        if len(set(spacing)) == 1:
            raise ValueError(
                f"The pixels of “{source.name}” are already the same size along every axis. If "
                "they should not be, set the layer's scale first, or use Zoom."
            )
        return Zoom.isotropic(spacing)


@dataclass(frozen=True)
class OntoLayer(LayerTransform):
    """Apply the layer's own transform: resample it, where it lies, onto another layer's pixels.

    Parameters
    ----------
    reference
        The Image or Labels layer whose shape and calibration the result takes.
    """

    reference: Image | Labels

    def __post_init__(self) -> None:
        if not isinstance(self.reference, Image | Labels):
            raise TypeError(f"reference must be an Image or Labels layer, not {self.reference!r}.")

    @property
    def target(self) -> Snapshot:
        """The reference as it is now."""
        return Snapshot.of(unwrapped(self.reference))

    def ndim_for(self, source: Snapshot) -> int:
        target = self.target
        if not source.may_be_volume or len(target.shape) < -source.free_axes[-3]:
            return 2
        axes = source.spatial_axes(3)
        relation = _relation(source, target, axes)
        in_plane = np.allclose(relation[0], [1, 0, 0, 0]) and np.allclose(relation[1:, 0], 0)
        return 2 if in_plane and source.shape[axes[0]] == target.shape[axes[0]] else 3

    def transform_for(self, source: Snapshot, axes: LayerAxes) -> Transform:
        target = self.target
        if len(target.shape) < -axes[0]:
            raise ValueError(
                f"“{target.name}” has too few axes for this. Choose another reference, or "
                "process separate planes."
            )
        for layer in (source, target):
            if layer.placement.mixes(axes):
                raise ValueError(
                    f"“{layer.name}” is tilted out of the axes that are resampled. "
                    "Process it as one volume (spatial_ndim=3)."
                )
        shape = tuple(target.shape[axis] for axis in axes)
        relation: Any = _relation(source, target, axes)
        last = np.array([source.shape[axis] for axis in axes]) - 1
        centre = relation[:-1] @ [*last / 2, 1]
        reach = np.abs(relation[:-1, :-1]) @ (last + 1) / 2
        if (centre + reach < -0.5).any() or (centre - reach > np.array(shape) - 0.5).any():
            raise ValueError(
                f"“{source.name}” does not overlap “{target.name}”. Move it onto the reference, "
                "and check the scale of both."
            )
        return Affine(relation, shape=shape)


@dataclass(frozen=True)
class FourCorners(LayerTransform):
    """Rectify a perspective view from four corners that are marked in a layer, in any order.

    Parameters
    ----------
    marks
        A Points layer with four points, or a Shapes layer with one four-sided shape. Among more,
        the selected ones count.
    """

    marks: Points | Shapes

    def __post_init__(self) -> None:
        if not isinstance(self.marks, Points | Shapes):
            raise TypeError(f"marks must be a Points or Shapes layer, not {self.marks!r}.")

    def ndim_for(self, source: Snapshot) -> int:
        return 2

    def transform_for(self, source: Snapshot, axes: LayerAxes) -> Transform:
        marks = unwrapped(self.marks)
        wanted = 4 if isinstance(marks, Points) else 1
        items = list(marks.data)
        if len(items) > wanted and len(marks.selected_data) == wanted:
            items = [items[index] for index in marks.selected_data]
        points = np.reshape(np.vstack(items) if items else [], (-1, marks.ndim))
        if len(points) != 4:
            raise ValueError(
                f"“{marks.name}” marks {len(points)} corners. Mark exactly four, as points or as "
                "one four-sided shape, or select the ones to use."
            )
        world = Placement.of(marks).matrix_in(source.placement.units) @ [*points.T, np.ones(4)]
        plane = source.placement.matrix[homogeneous_part(axes[-2:])]
        corners: Any = np.linalg.solve(plane, world[-3:])[:-1].T
        return Rectify(corners)


def placement_after(transform: Transform | None, source: Snapshot, axes: LayerAxes) -> Placement:
    """Return the calibration of the result of `transform`.

    A zoomed result covers its source. A rotated one keeps its centre in place, a deskewed one its
    first plane, and a rectified one its first corner. A matrix moves the picture over the
    source's own grid.
    """
    shape = [source.shape[axis] for axis in axes]
    if isinstance(transform, Rotate):
        fixed = (np.array(shape) - 1) / 2
    elif isinstance(transform, Rectify):
        fixed = np.array(transform.corners[0])
    elif isinstance(transform, Zoom | Deskew):
        fixed = np.zeros(len(axes))
    else:
        return source.placement
    spacing = source.placement.spacing(axes)
    step = np.divide(transform.output_spacing(spacing, shape), spacing)
    if isinstance(transform, Deskew) and spacing[-1] != 1:
        step /= step[-1]  # The layer is calibrated, and its unit need not be the transform's.
    matrix: Any = resolve(transform, shape).matrix
    landed = np.linalg.solve(matrix, [*fixed, 1])
    return source.placement.regridded(axes, step, fixed - step * landed[:-1] / landed[-1])


def _relation(source: Snapshot, target: Snapshot, axes: LayerAxes) -> Any:
    """Return the matrix from the source's indices to the target's, along `axes`."""
    part = homogeneous_part(axes)
    world = source.placement.matrix_in(target.placement.units)[part]
    # Rounding keeps a whole-pixel shift whole, and so exact.
    return np.linalg.solve(target.placement.matrix[part], world).round(12)
