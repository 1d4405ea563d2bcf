"""A copy of all that a run needs from a layer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels
from numpy.typing import ArrayLike

from ._arrays import levels_of, sliceable
from ._calibration import Calibration, calibration_of
from ._world import LayerAxes, Placement

_DISPLAY = (
    *("colormap", "contrast_limits", "gamma", "opacity", "blending", "projection_mode"),
    *("interpolation2d", "interpolation3d", "rendering", "iso_threshold", "attenuation"),
)
MOST_CHANNELS = 6
"""An unnamed axis up to this long may hold channels. With more, thin z-stacks would be in doubt."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The pixels and calibration of a layer at one moment. It does not keep the layer alive.

    Attributes
    ----------
    levels
        The array to process, followed by the coarser levels of a multiscale layer.
    placement
        Where the layer is shown.
    calibration
        What its axes are, and its true pixel sizes, which the layer itself may not show.
    level
        The layer's level that `levels` starts at.
    position
        The index along each axis that was cut down to one slice.
    channel_axis, time_axis
        The axes that are processed as channels and as time, counted from the end.
    display, contrast_range
        How the layer looks, for its results to look the same.
    """

    name: str
    layer_id: str
    levels: tuple[Any, ...]
    placement: Placement
    calibration: Calibration
    rgb: bool
    channel_axis: int | None
    display: dict[str, Any]
    contrast_range: tuple[float, ...]
    level: int = 0
    position: tuple[tuple[int, int], ...] = ()
    time_axis: int | None = None

    @classmethod
    def of(
        cls,
        layer: Image | Labels,
        level: int = 0,
        channel_axis: int | None = None,
        calibration: Calibration | None = None,
        time_axis: int | None = None,
    ) -> "Snapshot":
        """Copy from `layer`. The two axes count from the end. The pixels are not copied."""
        levels = tuple(levels_of(layer.data))
        if isinstance(level, bool) or level not in range(len(levels)):
            raise ValueError(
                f"level must be from 0 to {len(levels) - 1} for “{layer.name}”, not {level!r}."
            )
        steps = np.divide(levels[0].shape, levels[level].shape)[: layer.ndim] if level else 1.0
        finest = cls(
            name=layer.name,
            layer_id=str(layer.unique_id),
            levels=levels[level:],
            placement=Placement.of(layer),
            calibration=calibration or calibration_of(layer),
            rgb=getattr(layer, "rgb", False),
            channel_axis=channel_axis,
            display={name: getattr(layer, name) for name in _DISPLAY if hasattr(layer, name)},
            contrast_range=tuple(getattr(layer, "contrast_limits_range", (0, 1))),
            level=level,
            time_axis=time_axis,
        )
        return finest.regridded(tuple(range(-layer.ndim, 0)), steps, (steps - 1) / 2)

    @property
    def data(self) -> Any:
        """The array to process."""
        return self.levels[0]

    @property
    def shape(self) -> tuple[int, ...]:
        """The size along each of the layer's axes, which leave out the colours of RGB."""
        return tuple(self.data.shape[: len(self.placement.scale)])

    @property
    def free_axes(self) -> LayerAxes:
        """The axes that are processed neither as channels nor as time."""
        taken = self.channel_axis, self.time_axis
        return tuple(axis for axis in range(-len(self.shape), 0) if axis not in taken)

    @property
    def may_be_volume(self) -> bool:
        """Whether there is an axis before y and x that is not known to be time."""
        return len(self.free_axes) > 2 and self.calibration.axes[self.free_axes[-3]] != "T"

    @property
    def doubtful_axis(self) -> int | None:
        """The axis that a volume would take as z, if it may just as well hold channels.

        Such an axis is short and unnamed. It also has no step of its own, or it follows a longer
        unnamed axis, as the channels of a (Z, C, Y, X) stack do.
        """
        if not self.may_be_volume or self.channel_axis is not None or self.rgb:
            return None
        *before, axis, _, _ = self.free_axes
        letters, size = self.calibration.axes, self.shape[axis]
        if letters[axis] != "?" or not 1 < size <= MOST_CHANNELS:
            return None
        follows = any(letters[other] in "?Z" and self.shape[other] > size for other in before)
        return axis if follows or self.calibration.scale[axis] == 1 else None

    @property
    def true_placement(self) -> Placement:
        """Where the layer would be shown if it had its calibration."""
        return self.calibration.applied_to(self.placement)

    @property
    def stretch(self) -> Any:
        """For each axis, its true pixel size over the one that the layer shows."""
        return np.divide(self.calibration.scale, self.placement.scale)

    def sizes(self, axes: LayerAxes) -> tuple[int, ...]:
        """Return the number of pixels along `axes`."""
        return tuple(self.shape[axis] for axis in axes)

    def spacing(self, axes: LayerAxes) -> tuple[float, ...]:
        """Return the true distance between pixels along `axes`, in the unit of the last of them.

        An axis whose step the file leaves out is taken to be as fine as the last.
        """
        sizes = self.true_placement.spacing(axes)
        pairs = zip(axes, sizes, strict=True)
        return tuple(sizes[-1] if self.calibration.lacks_step(a) else size for a, size in pairs)

    def regridded(self, axes: LayerAxes, step: ArrayLike, start: ArrayLike) -> "Snapshot":
        """Return a copy whose index i lies at ``start + step * i`` of this one, along `axes`."""
        true = self.true_placement.regridded(axes, step, start)
        return replace(
            self,
            placement=self.placement.regridded(axes, step, start),
            calibration=self.calibration.placed_as(true),
        )

    def placed_like(self, other: "Snapshot", axes: LayerAxes) -> "Snapshot":
        """Return a copy that has the place and the true pixel sizes of `other` along `axes`."""
        true = self.true_placement.with_axes_of(other.true_placement, axes)
        return replace(
            self,
            placement=self.placement.with_axes_of(other.placement, axes),
            calibration=self.calibration.placed_as(true, other.calibration.scale_from),
        )

    def spatial_axes(self, ndim: int) -> LayerAxes:
        """Return the axes of a plane (2) or of a volume (3)."""
        if ndim > len(self.free_axes):
            besides = "" if len(self.free_axes) == len(self.shape) else " besides channels and time"
            raise ValueError(
                f"This needs {ndim} spatial axes, but “{self.name}” has {len(self.free_axes)}"
                f"{besides}. Choose a stack, or a transform for planes."
            )
        return self.free_axes[-ndim:]

    def index_at(self, point: Any) -> dict[int, int]:
        """Return the index along each axis that is nearest to a point of this layer's world."""
        world = [*point[-len(self.shape) :], 1]
        index = np.rint(np.linalg.solve(self.placement.matrix, world)[:-1]).astype(int)
        return {axis: int(index[axis]) for axis in range(-len(self.shape), 0)}

    def cut(self, position: dict[int, int]) -> "Snapshot":
        """Return one slice. Its axes stay, one pixel long, so that it keeps its place."""
        if not position:
            return self
        for axis, at in position.items():
            if not 0 <= at < self.shape[axis]:
                raise ValueError(f"“{self.name}” has no slice here. Move the slider onto it.")
        cut = replace(self, position=tuple(position.items()))
        levels = tuple(cut.slice_of(level, self.shape) for level in self.levels)
        return replace(cut, levels=levels).regridded(tuple(position), 1, list(position.values()))

    def slice_of(self, array: Any, whole: tuple[int, ...]) -> Any:
        """Cut `array`, which spans a layer of shape `whole`, as this snapshot was cut."""
        index = [slice(None)] * len(whole)
        for axis, at in self.position:
            at = at * array.shape[len(whole) + axis] // whole[axis]
            index[axis] = slice(at, at + 1)
        return sliceable(array)[tuple(index)]


def channel_names(source: Snapshot) -> list[str]:
    """Return a name for each channel of one layer, or none if it has no channel axis."""
    if source.rgb:
        return ["red", "green", "blue"]
    count = 0 if source.channel_axis is None else source.shape[source.channel_axis]
    names = [channel.name for channel in source.calibration.channels]
    names = names if len(names) == count else [""] * count
    return [name or f"Channel {index}" for index, name in enumerate(names)]


def slider_point(viewer: ViewerModel, placement: Placement) -> Any:
    """Return where the viewer's sliders stand, in the units of `placement`."""
    return np.array(viewer.dims.point[-len(placement.units) :]) / world_scale(viewer, placement)


def world_scale(viewer: ViewerModel, placement: Placement) -> Any:
    """Return how many of the viewer's units make one of the units of `placement`, for each axis."""
    return placement.factors_to(getattr(viewer.layers, "units", None) or ())
