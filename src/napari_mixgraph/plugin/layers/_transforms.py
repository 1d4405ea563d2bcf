"""Transforms that are read from the viewer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from ...geometry import Affine, Rectify, Transform, Zoom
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
    """Give every spatial axis the finest of the layer's pixel sizes.

    The sizes are the layer's own or, if it has none, those in its file. The axis before y and x
    counts as z unless it is known to hold channels or time.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.components import ViewerModel
    >>> from napari_mixgraph.plugin import Isotropic, run_on_layer
    >>> viewer = ViewerModel()
    >>> stack = viewer.add_image(np.ones((8, 16, 16)), scale=(0.6, 0.2, 0.2), units="um")
    >>> result = run_on_layer(viewer, stack, Isotropic())[0]
    >>> result.data.shape, result.scale.round(3).tolist()
    ((24, 16, 16), [0.2, 0.2, 0.2])
    """

    def ndim_for(self, source: Snapshot) -> int:
        return 3 if source.may_be_volume else 2

    def transform_for(self, source: Snapshot, axes: LayerAxes) -> Transform:
        if any(map(source.calibration.lacks_step, axes)):
            raise ValueError(
                f"The file of “{source.name}” does not say how far apart its planes are. Give "
                "that step as the layer's scale, or use Zoom."
            )
        spacing = source.spacing(axes)
        if np.allclose(spacing, spacing[0], rtol=1e-8, atol=0):
            raise ValueError(
                f"The pixels of “{source.name}” are already the same size along every axis. If "
                "they should not be, set the layer's scale first, or use Zoom. "
                + source.calibration.describe()
            )
        return Zoom.isotropic(spacing)


@dataclass(frozen=True)
class OntoLayer(LayerTransform):
    """Apply the layer's own transform: resample it, where it lies, onto another layer's pixels.

    Parameters
    ----------
    reference
        The Image or Labels layer whose shape and calibration the result takes.

    Raises
    ------
    TypeError
        If `reference` is another kind of layer.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.components import ViewerModel
    >>> from napari_mixgraph.plugin import OntoLayer, run_on_layer
    >>> viewer = ViewerModel()
    >>> fixed = viewer.add_image(np.ones((40, 50)))
    >>> moved = viewer.add_image(np.ones((20, 20)), scale=(2, 2), rotate=5)
    >>> run_on_layer(viewer, moved, OntoLayer(fixed))[0].data.shape
    (40, 50)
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
        relation = source.placement.indices_in(target.placement, axes)
        in_plane = np.allclose(relation[0], [1, 0, 0, 0]) and np.allclose(relation[1:, 0], 0)
        return 2 if in_plane and source.shape[axes[0]] == target.shape[axes[0]] else 3

    def transform_for(self, source: Snapshot, axes: LayerAxes) -> Transform:
        return between(source, self.target, axes)


@dataclass(frozen=True)
class FourCorners(LayerTransform):
    """Rectify a perspective view from four corners that are marked in a layer, in any order.

    Parameters
    ----------
    marks
        A Points layer with four points, or a Shapes layer with one four-sided shape. Among more,
        the selected ones count.

    Raises
    ------
    TypeError
        If `marks` is another kind of layer.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.components import ViewerModel
    >>> from napari_mixgraph.plugin import FourCorners, run_on_layer
    >>> viewer = ViewerModel()
    >>> page = viewer.add_image(np.ones((40, 50)))
    >>> marks = viewer.add_points([[5, 5], [5, 35], [25, 35], [25, 5]])
    >>> run_on_layer(viewer, page, FourCorners(marks))[0].data.shape
    (21, 31)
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


def between(source: Snapshot, target: Snapshot, axes: LayerAxes) -> Transform:
    """Return the transform from the pixels of one layer to those of another."""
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
    relation: Any = source.placement.indices_in(target.placement, axes)
    last = np.array([source.shape[axis] for axis in axes]) - 1
    centre = relation[:-1] @ [*last / 2, 1]
    reach = np.abs(relation[:-1, :-1]) @ (last + 1) / 2
    if (centre + reach < -0.5).any() or (centre - reach > np.array(shape) - 0.5).any():
        raise ValueError(
            f"“{source.name}” does not overlap “{target.name}”. Move it onto the reference, "
            "and check the scale of both."
        )
    return Affine(relation, shape=shape)
