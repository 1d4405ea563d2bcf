"""Follow a layer through a list of transforms: what each does, and where the result lies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from ...geometry import (
    Deskew,
    Rectify,
    Registration,
    Transform,
    as_transform,
    resolve,
    transform_points,
)
from ...io.images import make_step, regrid
from ._calibration import Origin
from ._seen import Seen, projected, steady
from ._source import Snapshot
from ._transforms import FourCorners, LayerTransform, OntoLayer, between, onto
from ._world import LayerAxes, unit_named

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


def geometry_of(
    steps: list[Step],
    source: Snapshot,
    axes: LayerAxes,
    seen: Mapping[str, Seen] = MappingProxyType({}),
) -> Geometry:
    """Read each layer transform from the layer as the steps before it leave it.

    `seen` holds, by a layer's id, the result on which the user saw that layer.
    """
    done: list[Transform] = []
    current, shown = source, seen.get(source.layer_id)
    for at, step in enumerate(steps):
        transform: Transform
        if isinstance(step, FourCorners):
            transform = _rectified(step, done, source, axes, seen.get(str(step.marks.unique_id)))
        elif isinstance(step, OntoLayer) and step.matrix is None and shown is not None:
            placed, undone = shown.without_repeats(done, len(steps) - at - 1)
            if undone is None or placed.axes != axes:
                undone = current.placement.indices_in(source.placement, axes)
            forward = np.linalg.solve(placed.to_image(source, axes), undone)
            transform = onto(step.target, between(placed.result, step.target, axes) @ forward, axes)
        elif isinstance(step, LayerTransform):
            transform = step.transform_for(current, axes)
        else:
            transform = step.with_spacing(current.spacing(axes))
        done.append(transform)
        current = _after(transform, current, axes)
        if isinstance(step, OntoLayer):
            current, shown = _in_place_of(step.target, current, axes), None
        elif isinstance(step, Registration) and step.reference_spacing:
            current = _with_stated_sizes(step, current, axes)
    return Geometry(as_transform(done), current)


def _in_place_of(target: Snapshot, result: Snapshot, axes: LayerAxes) -> Snapshot:
    """Return `result`, which has the pixels of `target` along `axes`, in the place of `target`."""
    placement = result.placement.with_axes_of(target.placement, axes)
    calibration = result.calibration
    # If the reference has no pixel sizes, the result's follow from those in its source's file.
    if calibration.scale_from == Origin.LAYER or not target.calibration.is_unset(axes):
        true = result.true_placement.with_axes_of(target.true_placement, axes)
        calibration = replace(calibration.placed_as(true), scale_from=target.calibration.scale_from)
    elif calibration.scale_from == Origin.NOWHERE:
        calibration = calibration.placed_as(placement)
    return replace(result, placement=placement, calibration=calibration)


def _with_stated_sizes(step: Registration, result: Snapshot, axes: LayerAxes) -> Snapshot:
    """Return `result` with the calibration that a registration states for its reference."""
    true, at = result.true_placement, list(axes)
    scale, translate, units = true.scale.copy(), true.translate.copy(), np.array(true.units, object)
    given = np.array([step.reference_spacing, step.reference_origin])
    one = make_step("X", 1, step.unit)  # The unit is read as a file's is.
    units[at], (scale[at], translate[at]) = unit_named(one.unit), one.size * given
    placement = stated = replace(true, scale=scale, translate=translate, units=tuple(units))
    if not result.calibration.is_unset(axes):  # It stays in the world that its source is shown in.
        relation = stated.indices_in(true, axes)[:-1]
        placement = result.placement.regridded(axes, np.diag(relation), relation[:, -1])
    calibration = replace(result.calibration.placed_as(stated), scale_from=Origin.USER)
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


def _rectified(
    step: FourCorners, done: list[Transform], source: Snapshot, axes: LayerAxes, seen: Seen | None
) -> Rectify:
    """The corners were marked on the source or on a result, so they move with the steps `done`."""
    corners: Any = step.corners_on(seen.result if seen else source, axes)
    if seen is not None:
        corners = projected(seen.to_image(source, axes[-2:]), corners)
    if done:
        corners = transform_points(corners, steady(done), [source.shape[axis] for axis in axes])
    return Rectify(corners)
