"""Follow a layer through a list of transforms to its result, and from a result back again.

The way back is needed because, after a run, the user sees the result and not the source. That is
where they draw points, and that is the layer which they drag into place. The next run starts from
the source, and must allow for both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType, SimpleNamespace
from typing import Any

import numpy as np

from ...geometry import (
    Affine,
    Demosaic,
    Deskew,
    Homography,
    Rectify,
    Registration,
    Transform,
    as_transform,
    resolve,
    transform_points,
)
from ...io.images import make_step, regrid
from ._calibration import Origin
from ._snapshot import Snapshot
from ._transforms import FourCorners, LayerTransform, OntoLayer, between, onto
from ._world import NEGLIGIBLE, LayerAxes, Matrix, homogeneous_part, projected, unit_named

AnyTransform = Transform | LayerTransform
Transforms = AnyTransform | Sequence[AnyTransform | None] | None
"""What a user may give as a transform for a layer."""


@dataclass(frozen=True, eq=False)
class Seen:
    """A result where it lies now, with the source and the transform that it was made from."""

    result: Snapshot
    source: Snapshot
    transform: Transform | None
    axes: LayerAxes

    def to_image(self, image: Snapshot, axes: LayerAxes, frame: int = 0) -> Matrix:
        """Return the homogeneous matrix from the result's indices to those of `image`.

        `image` is the source, or a layer that lies on it. Under drift, each `frame` has its own.
        """
        transform = self.transform and self.transform.at_frame(frame)
        backward = resolve(transform, self.source.sizes(self.axes)).matrix
        count = min(len(image.shape), len(self.source.shape))
        if backward is not None and count >= -self.axes[0]:
            matrix = np.eye(count + 1)
            matrix[homogeneous_part(self.axes)] = backward
            every = tuple(range(-count, 0))
            matrix = self.source.placement.indices_in(image.placement, every) @ matrix
            others = [axis for axis in every if axis not in axes]
            if not (np.abs(matrix[:-1, :-1][np.ix_(axes, others)]) > NEGLIGIBLE).any():
                return matrix[homogeneous_part(axes)]
        raise ValueError(
            f"What was drawn or moved on “{self.result.name}” cannot be traced back to its source "
            "along these axes. Treat the image as a volume, or work on the source: press W."
        )

    def without_repeats(
        self, before: Sequence[Transform], later: int
    ) -> tuple["Seen", Matrix | None]:
        """Leave out the steps that a new run will make again, so that none is made twice.

        The new run makes the steps `before`, goes onto a reference, and makes `later` more steps.
        If the result came from just such a run, it is returned as it was before its later steps.
        If its run began with steps of the same kinds as `before`, the second value is the matrix
        from their output back to the source. Otherwise that is None.
        """
        own, before = _steady(self.transform.steps if self.transform else ()), _steady(before)
        shape, count, result = self.source.sizes(self.axes), len(before), self.result
        repeated = list(map(type, own[:count])) == list(map(type, before))
        rerun = repeated and later and len(own) == count + 1 + later
        if rerun and isinstance(own[count], Affine | Homography | Registration):
            # Step number `count` went onto the reference. Take back the ones after it.
            own, after = own[: count + 1], as_transform(own[count + 1 :])
            spacing = getattr(own[-1], "reference_spacing", None)
            step, start = regrid(after, resolve(as_transform(own), shape).output_shape, spacing)
            result = result.regridded(self.axes, 1 / step, -start / step)
        undone = resolve(as_transform(own[:count]), shape).matrix if repeated and count else None
        return replace(self, result=result, transform=as_transform(own)), undone


def _steady(steps: Sequence[Transform]) -> list[Transform]:
    """Return the steps that move every frame alike. A drift leaves the first frame where it is."""
    return [step for step in steps if not step.per_frame and not isinstance(step, Demosaic)]


def steps_of(transform: Any) -> list[Any]:
    """Return the transforms in a list or a chain, in order. Their types are checked later."""
    if isinstance(transform, list | tuple):
        return [step for part in transform for step in steps_of(part)]
    if isinstance(transform, Transform):
        return list(transform.steps)
    return [] if transform is None else [transform]


def ndim_of(steps: list[AnyTransform], source: Snapshot) -> int:
    """Return the number of spatial axes that the steps need, if the caller does not say."""
    fixed = [step.ndim for step in steps if isinstance(step, Transform) and step.ndim]
    fitted = [step.ndim_for(source) for step in steps if isinstance(step, LayerTransform)]
    return max(fixed or fitted or [2])


def geometry_of(
    steps: list[AnyTransform],
    source: Snapshot,
    axes: LayerAxes,
    seen: Mapping[str, Seen] = MappingProxyType({}),
) -> tuple[Transform | None, Snapshot]:
    """Return the transform of the array, and the result as a snapshot without pixels.

    Each layer transform is read from the layer as the steps before it leave it. `seen` holds,
    by a layer's id, the result on which the user saw that layer.
    """
    done: list[Transform] = []
    current, shown = source, seen.get(source.layer_id)
    for at, step in enumerate(steps):
        transform: Transform
        if isinstance(step, FourCorners):
            transform = _rectified(step, done, source, axes, seen.get(str(step.marks.unique_id)))
        elif isinstance(step, OntoLayer) and step.matrix is None and shown is not None:
            # The user moved an earlier result into place, so the source goes where that lies.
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
    return as_transform(done), current


def _in_place_of(target: Snapshot, result: Snapshot, axes: LayerAxes) -> Snapshot:
    """Return `result`, which has the pixels of `target` along `axes`, in the place of `target`."""
    moved, own = result.placed_like(target, axes), result.calibration
    if own.scale_from == Origin.LAYER or not target.calibration.is_unset(axes):
        return moved
    # The reference has no pixel sizes, so the result keeps those that follow from its source's.
    known = own.scale_from != Origin.NOWHERE
    return replace(moved, calibration=own if known else own.placed_as(moved.placement))


def _with_stated_sizes(step: Registration, result: Snapshot, axes: LayerAxes) -> Snapshot:
    """Return `result` with the calibration that a registration states for its reference."""
    true, at = result.true_placement, list(axes)
    scale, translate, units = true.scale.copy(), true.translate.copy(), np.array(true.units, object)
    given = np.array([step.reference_spacing, step.reference_origin])
    one = make_step("X", 1, step.unit)  # The unit is read as a file's is.
    units[at], (scale[at], translate[at]) = unit_named(one.unit), one.size * given
    placement = stated = replace(true, scale=scale, translate=translate, units=tuple(units))
    # The result of a calibrated source stays in the world that the source is shown in.
    if not result.calibration.is_unset(axes):
        relation = stated.indices_in(true, axes)[:-1]
        placement = result.placement.regridded(axes, np.diag(relation), relation[:, -1])
    calibration = result.calibration.placed_as(stated, Origin.USER)
    return replace(result, placement=placement, calibration=calibration)


def _after(transform: Transform, source: Snapshot, axes: LayerAxes) -> Snapshot:
    """Return the shape, place and calibration that one step leaves, with no pixels."""
    spatial = source.sizes(axes)
    calibrated = source.calibration.scale_from != Origin.NOWHERE
    step, start = regrid(transform, spatial, source.spacing(axes) if calibrated else None)
    if isinstance(transform, Deskew):
        source = _with_known_depth(source, axes)
    shape = np.array(source.shape)
    shape[list(axes)] = resolve(transform, spatial).output_shape
    blank = SimpleNamespace(shape=tuple(shape.tolist()))
    return replace(source.regridded(axes, step, start), levels=(blank,))


def _with_known_depth(source: Snapshot, axes: LayerAxes) -> Snapshot:
    """Return `source` with a step along z. A deskew states one, even if the file has none."""
    calibration, (z, _, x) = source.calibration, axes
    if calibration.scale_from == Origin.NOWHERE:
        calibration = replace(calibration, scale_from=Origin.LAYER)
    elif calibration.lacks_step(z):
        scale, units = list(calibration.scale), list(calibration.units)
        scale[z], units[z] = source.spacing(axes)[0], units[x]
        calibration = replace(calibration, scale=tuple(scale), units=tuple(units))
    return replace(source, calibration=calibration)


def _rectified(
    step: FourCorners, done: list[Transform], source: Snapshot, axes: LayerAxes, seen: Seen | None
) -> Rectify:
    """Return the rectification of corners that were marked on the source, or on the result `seen`.

    It acts after the steps `done`, so the corners are moved through those first.
    """
    corners: Any = step.corners_on(seen.result if seen else source, axes)
    if seen is not None:
        corners = projected(seen.to_image(source, axes[-2:]), corners)
    if done:
        corners = transform_points(corners, _steady(done), source.sizes(axes))
    return Rectify(corners)
