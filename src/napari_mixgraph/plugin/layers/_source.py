"""A copy of all that a run needs from a layer."""

from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from ._world import LayerAxes, Placement

_DISPLAY = (
    *("colormap", "contrast_limits", "gamma", "opacity", "blending", "projection_mode"),
    *("interpolation2d", "interpolation3d", "rendering", "iso_threshold", "attenuation"),
)
_CHANNEL_LABELS = {"c", "ch", "channel", "channels"}
_TIME_LABELS = {"t", "time", "frame", "frames"}


def labelled_channel_axis(layer: Image) -> int | None:
    """Return the axis whose label says that it holds channels. The shape never decides."""
    labels = [label.lower() for label in layer.axis_labels]
    found = [axis - layer.ndim for axis, label in enumerate(labels) if label in _CHANNEL_LABELS]
    return found[0] if found and layer.ndim > 2 and not layer.rgb else None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The pixels and calibration of a layer at one moment. It does not keep the layer alive.

    Attributes
    ----------
    levels
        The array to process, followed by the coarser levels of a multiscale layer.
    level
        The layer's level that `levels` starts at.
    position
        The index along each axis that was cut down to one slice.
    """

    name: str
    layer_id: str
    levels: tuple[Any, ...]
    placement: Placement
    rgb: bool
    channel_axis: int | None
    display: dict[str, Any]
    contrast_range: tuple[float, ...]
    level: int = 0
    position: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(
        cls, layer: Image | Labels, level: int = 0, channel_axis: int | None = None
    ) -> "Snapshot":
        """Copy from `layer`. `channel_axis` counts from the end; the pixels are not copied."""
        levels = tuple(layer.data) if layer.multiscale else (layer.data,)
        if isinstance(level, bool) or level not in range(len(levels)):
            raise ValueError(
                f"level must be from 0 to {len(levels) - 1} for “{layer.name}”, not {level!r}."
            )
        steps = np.divide(levels[0].shape, levels[level].shape)[: layer.ndim] if level else 1.0
        axes = tuple(range(-layer.ndim, 0))
        return cls(
            name=layer.name,
            layer_id=str(layer.unique_id),
            levels=levels[level:],
            placement=Placement.of(layer).regridded(axes, steps, (steps - 1) / 2),
            rgb=getattr(layer, "rgb", False),
            channel_axis=channel_axis,
            display={name: getattr(layer, name) for name in _DISPLAY if hasattr(layer, name)},
            contrast_range=tuple(getattr(layer, "contrast_limits_range", (0, 1))),
            level=level,
        )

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
        """The axes that do not hold channels."""
        return tuple(axis for axis in range(-len(self.shape), 0) if axis != self.channel_axis)

    @property
    def may_be_volume(self) -> bool:
        """Whether there is an axis before y and x that is not known to be time."""
        if len(self.free_axes) < 3:
            return False
        axis = self.free_axes[-3]
        timed = self.placement.units[axis].dimensionality == "[time]"
        return not timed and self.placement.axis_labels[axis].lower() not in _TIME_LABELS

    def spatial_axes(self, ndim: int) -> LayerAxes:
        """Return the axes of a plane (2) or of a volume (3)."""
        if ndim not in (2, 3):
            raise ValueError(f"spatial_ndim must be 2, 3 or None, not {ndim!r}.")
        if ndim > len(self.free_axes):
            raise ValueError(
                f"This needs {ndim} spatial axes, but “{self.name}” has {len(self.free_axes)}. "
                "Choose a stack, or a transform for planes."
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
        return replace(
            cut,
            levels=tuple(cut.slice_of(level, self.shape) for level in self.levels),
            placement=self.placement.regridded(tuple(position), 1, list(position.values())),
        )

    def slice_of(self, array: Any, whole: tuple[int, ...]) -> Any:
        """Cut `array`, which spans a layer of shape `whole`, as this source was cut."""
        index = [slice(None)] * len(whole)
        for axis, at in self.position:
            at = at * array.shape[len(whole) + axis] // whole[axis]
            index[axis] = slice(at, at + 1)
        return sliceable(array)[tuple(index)]


def sliceable(array: Any) -> Any:
    """Return `array` in a form that reads nothing when it is sliced."""
    if isinstance(array, np.ndarray | da.Array):
        return array
    if isinstance(inner := getattr(array, "data", None), np.ndarray | da.Array):  # xarray
        return inner
    return da.from_array(array, chunks=getattr(array, "chunks", None) or "auto", name=False)


def slider_point(viewer: ViewerModel, placement: Placement) -> Any:
    """Return where the viewer's sliders stand, in the units of `placement`."""
    return np.array(viewer.dims.point[-len(placement.units) :]) / world_scale(viewer, placement)


def world_scale(viewer: ViewerModel, placement: Placement) -> Any:
    """Return how many of the viewer's units make one of the units of `placement`, for each axis."""
    return placement.factors_to(getattr(viewer.layers, "units", None) or ())
