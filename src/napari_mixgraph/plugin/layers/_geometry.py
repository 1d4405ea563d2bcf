"""Follow a layer through a list of transforms: what each does, and where the result lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...geometry import Deskew, Rectify, Transform, as_transform, resolve, transform_points
from ...io.images import regrid
from ._calibration import Origin
from ._source import Snapshot
from ._transforms import FourCorners, LayerTransform, OntoLayer
from ._world import LayerAxes

Step = Transform | LayerTransform
Transforms = Step | Sequence[Step | None] | None
"""What a user may give as a transform for a layer."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """The transform of a layer's array, and the layer that it gives, whose pixels are blank."""

    transform: Transform | None
    result: Snapshot


def steps_of(transform: Any) -> list[Any]:
    """Return the transforms in a list or a chain, in order. Their types are checked later."""
    if isinstance(transform, list | tuple):
        return [step for part in transform for step in steps_of(part)]
    if isinstance(transform, Transform):
        return list(transform.steps)
    return [] if transform is None else [transform]


def ndim_of(steps: list[Step], source: Snapshot) -> int:
    """Return the number of spatial axes that the steps need, if the caller does not say."""
    fixed = [step.ndim for step in steps if isinstance(step, Transform) and step.ndim]
    fitted = [step.ndim_for(source) for step in steps if isinstance(step, LayerTransform)]
    return max(fixed or fitted or [2])


def geometry_of(steps: list[Step], source: Snapshot, axes: LayerAxes) -> Geometry:
    """Read each layer transform from the layer as the steps before it leave it."""
    done: list[Transform] = []
    current = source
    for step in steps:
        if isinstance(step, FourCorners) and done:
            transform: Transform = _corners_after(done, step, source, axes)
        elif isinstance(step, LayerTransform):
            transform = step.transform_for(current, axes)
        else:
            transform = step.with_spacing(current.spacing(axes))
        done.append(transform)
        current = _after(transform, current, axes)
        if isinstance(step, OntoLayer):
            current = onto(current, step.target, axes)
    return Geometry(as_transform(done), current)


def onto(result: Snapshot, target: Snapshot, axes: LayerAxes) -> Snapshot:
    """Return `result`, which has the pixels of `target` along `axes`, in the place of `target`."""
    placement = result.placement.with_axes_of(target.placement, axes)
    calibration = result.calibration
    # Layers are matched as they are shown. That says nothing of sizes which only files hold.
    if calibration.scale_from in (Origin.LAYER, Origin.NOWHERE):
        true = result.true_placement.with_axes_of(target.true_placement, axes)
        calibration = replace(calibration.placed_as(true), scale_from=target.calibration.scale_from)
    return replace(result, placement=placement, calibration=calibration)


def _after(transform: Transform, source: Snapshot, axes: LayerAxes) -> Snapshot:
    spatial = [source.shape[axis] for axis in axes]
    calibrated = source.calibration.scale_from != Origin.NOWHERE
    step, start = regrid(transform, spatial, source.spacing(axes) if calibrated else None)
    if isinstance(transform, Deskew):
        source = _with_known_depth(source, axes)
    shape = np.array(source.shape)
    shape[list(axes)] = resolve(transform, spatial).output_shape
    return replace(source.regridded(axes, step, start), levels=(_Blank(tuple(shape.tolist())),))


def _with_known_depth(source: Snapshot, axes: LayerAxes) -> Snapshot:
    """A deskew brings its own step along z, so the result has one even if the file had none."""
    calibration, (z, _, x) = source.calibration, axes
    if calibration.scale_from == Origin.NOWHERE:
        calibration = replace(calibration, scale_from=Origin.LAYER)
    elif calibration.lacks_step(z):
        scale, units = list(calibration.scale), list(calibration.units)
        scale[z], units[z] = source.spacing(axes)[0], units[x]
        calibration = calibration.changed(scale=scale, units=units)
    return replace(source, calibration=calibration)


@dataclass(frozen=True)
class _Blank:
    shape: tuple[int, ...]


def _corners_after(
    earlier: list[Transform], step: FourCorners, source: Snapshot, axes: LayerAxes
) -> Rectify:
    """The corners were marked on the source, so they move with the earlier steps."""
    marked: Any = step.transform_for(source, axes)
    # A drift leaves the first frame where it is.
    steady = [transform for transform in earlier if not transform.per_frame]
    shape = [source.shape[axis] for axis in axes]
    corners: Any = transform_points(marked.corners, steady, shape)
    return Rectify(corners)
