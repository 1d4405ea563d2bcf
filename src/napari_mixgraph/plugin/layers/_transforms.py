"""Transforms that are read from the viewer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from ...geometry import Affine, Homography, Rectify, Registration, Transform, Zoom
from ...motion import Alignment, check_motion_name
from ._calibration import PIXEL
from ._snapshot import Snapshot
from ._world import LayerAxes, Matrix, Placement, homogeneous_part, is_identity, unwrapped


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
    """Resample the layer onto another layer's pixels: where it lies, or where a matrix puts it.

    Pixel sizes that only the layers' files hold count too, unless a layer was resized by hand.

    Parameters
    ----------
    reference
        The Image or Labels layer whose shape and calibration the result takes.
    matrix
        From the layer's pixels to the reference's, as for `napari_mixgraph.Registration`, or an
        `Alignment` that holds such a matrix. None takes the layer where it lies in the viewer.

    Raises
    ------
    TypeError
        If `reference` is another kind of layer.
    ValueError
        If the matrix is singular, or is not that of a plane or a volume.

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
    matrix: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.reference, Image | Labels):
            raise TypeError(f"reference must be an Image or Labels layer, not {self.reference!r}.")
        if not isinstance(self.matrix, Alignment | None):
            object.__setattr__(self, "matrix", Registration(self.matrix).matrix)

    @property
    def target(self) -> Snapshot:
        """The reference as it is now."""
        return Snapshot.of(unwrapped(self.reference))

    def ndim_for(self, source: Snapshot) -> int:
        if self.matrix is not None:
            return len(getattr(self.matrix, "matrix", self.matrix)) - 1
        target = self.target
        if not source.may_be_volume or len(target.shape) < -source.free_axes[-3]:
            return 2
        axes = source.spatial_axes(3)
        relation = indices_between(source, target, axes)
        in_plane = np.allclose(relation[0], [1, 0, 0, 0]) and np.allclose(relation[1:, 0], 0)
        return 2 if in_plane and source.shape[axes[0]] == target.shape[axes[0]] else 3

    def transform_for(self, source: Snapshot, axes: LayerAxes) -> Transform:
        matrix = between(source, self.target, axes) if self.matrix is None else self.matrix
        if not isinstance(matrix, Alignment):
            return onto(self.target, matrix, axes)
        step = onto(self.target, matrix.matrix, axes)
        # If only the layer has pixel sizes, it takes an `Affine` to work out those of the result.
        if isinstance(step, Registration) or source.calibration.is_unset(axes):
            return replace(Alignment(**vars(step)), error=matrix.error, doubts=matrix.doubts)
        return step


@dataclass(frozen=True)
class AlignTo(OntoLayer):
    """Measure how the layer lies on another, and resample it onto that layer's pixels.

    The search is that of `napari_mixgraph.estimate_alignment`. It starts from where the layer lies
    in the viewer, with the pixel sizes of both. Of several layers, the first is measured and the
    others follow it. Channels are averaged, and so are planes that are processed separately.

    Parameters
    ----------
    reference
        The layer that stays where it is. The result takes its shape and calibration.
    motion : {"shift", "rigid", "similarity", "affine"}
        What may be added to the layer's present place.

    Raises
    ------
    TypeError, ValueError
        If `reference` is no Image or Labels layer, or `motion` is none of the four.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> from napari_mixgraph.plugin import AlignTo, run_on_layer
    >>> from skimage import data
    >>> viewer = ViewerModel()
    >>> fixed = viewer.add_image(data.camera()[80:176, 180:276])
    >>> moved = viewer.add_image(data.camera()[85:165, 183:263])
    >>> spots = viewer.add_points([[10, 10]])
    >>> new = run_on_layer(viewer, moved, AlignTo(fixed), carry=spots, strength=0)
    >>> new[0].data.shape, new[1].data.round().tolist()
    ((96, 96), [[15.0, 13.0]])
    """

    # Until it is measured, it stands for the layer's present place, as `OntoLayer` does.
    matrix: Any = field(default=None, init=False, repr=False)
    motion: str = "rigid"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_motion_name(self.motion)

    def ndim_for(self, source: Snapshot) -> int:
        pair = source, self.target
        volumes = all(each.may_be_volume and "Z" in each.calibration.axes for each in pair)
        return 3 if volumes else super().ndim_for(source)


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
        corners: Any = self.corners_on(source, axes)
        return Rectify(corners)

    def corners_on(self, source: Snapshot, axes: LayerAxes) -> Matrix:
        """Return the corners as (y, x) indices of `source`."""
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
        return np.asarray(np.linalg.solve(plane, world[-3:])[:-1].T, float)


def onto(target: Snapshot, matrix: Any, axes: LayerAxes) -> Transform:
    """Return the transform that moves an image onto the pixels of `target`, by `matrix`."""
    _require_axes(target, axes)
    shape, calibration = target.sizes(axes), target.calibration
    if calibration.is_unset(axes) or any(map(calibration.lacks_step, axes)):
        # The reference has no pixel sizes to give, so they follow from the image's.
        return (Homography if np.any(matrix[-1][:-1]) else Affine)(matrix, shape=shape)
    unit = calibration.units[axes[-1]]
    origin = target.true_placement.matrix_in([unit] * len(target.shape))[:-1, -1]
    return Registration(
        matrix,
        shape=shape,
        reference_spacing=target.spacing(axes),
        reference_origin=tuple(origin[list(axes)].tolist()),
        unit=None if unit == PIXEL else str(unit),
    )


def between(source: Snapshot, target: Snapshot, axes: LayerAxes) -> Matrix:
    """Return the matrix from one layer's pixels to another's, or raise if they do not overlap."""
    for layer in (source, target):
        _require_axes(layer, axes)
    relation = indices_between(source, target, axes)
    last, shape = np.array(source.sizes(axes)) - 1, np.array(target.sizes(axes))
    centre = relation[:-1] @ [*last / 2, 1]
    reach = np.abs(relation[:-1, :-1]) @ (last + 1) / 2
    if (centre + reach < -0.5).any() or (centre - reach > shape - 0.5).any():
        raise ValueError(
            f"“{source.name}” does not overlap “{target.name}”. Move it onto the reference, "
            "and check the scale of both."
        )
    return relation


def indices_between(source: Snapshot, target: Snapshot, axes: LayerAxes) -> Matrix:
    """Return the homogeneous matrix from the indices of one layer to those of another."""
    sized = sized_axes(source, target, axes)
    own, other = (_at_true_size(layer, sized) for layer in (source, target))
    return own.indices_in(other, axes)


def sized_axes(source: Snapshot, target: Snapshot, axes: LayerAxes) -> LayerAxes:
    """Return the axes along which two layers are matched by their true pixel sizes.

    napari shows a file with pixels of size 1, whatever the file says. Once the user or a
    registration plugin has resized such a layer, the two are matched as they are shown.
    """
    for layer in (source, target):
        linear = layer.placement.affine[homogeneous_part(axes)][:-1, :-1]
        resized = not is_identity(linear.T @ linear, 1e-4)
        if resized and not np.allclose(layer.stretch[list(axes)], 1):
            return ()
    units = source.calibration.units, target.calibration.units
    return tuple(axis for axis in axes if PIXEL not in (units[0][axis], units[1][axis]))


def _at_true_size(layer: Snapshot, axes: LayerAxes) -> Placement:
    stretched = layer.placement.stretched(layer.stretch, layer.calibration.units)
    return layer.placement.with_axes_of(stretched, axes) if axes else layer.placement


def _require_axes(layer: Snapshot, axes: LayerAxes) -> None:
    if len(layer.shape) < -axes[0]:
        raise ValueError(
            f"“{layer.name}” has too few axes for this. Choose another reference, or "
            "process separate planes."
        )
    if layer.placement.mixes(axes):
        raise ValueError(
            f"“{layer.name}” is tilted out of the axes that are resampled. "
            "Process it as one volume (spatial_ndim=3)."
        )
