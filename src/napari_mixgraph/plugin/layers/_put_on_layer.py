"""Put a calibration on a layer, and keep the layers that lie on it in place."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from ...io.images import SPACE, UNNAMED
from ._calibration import STAGE_POSITION, Calibration, calibration_of, stage_position
from ._lineage import lineage_of
from ._request import Request
from ._selection import (
    ANNOTATIONS,
    TEMPORARY,
    fit_view,
    ids_of,
    images_under,
    layers_with_ids,
    same_pixels,
)
from ._snapshot import Snapshot, slider_point, world_scale
from ._transforms import sized_axes
from ._world import Placement, matching_axes


def put_on_layer(
    viewer: ViewerModel, layer: Image, calibration: Calibration, along: Sequence[Layer] = ()
) -> None:
    """Give a layer its calibration.

    The layers `along` stay on top of it, as does whatever was made from them or drawn on them.
    """
    before = Placement.of(layer)
    stretch, labels = calibration.scale / before.scale, calibration.labels(layer.axis_labels)
    point = slider_point(viewer, before) * stretch
    for other in _on_top_of(viewer, [layer, *along]):
        axes = matching_axes(other, tuple(layer.level_shapes[0]), calibration.channel_axis)
        axes, own = axes[-other.ndim :], Placement.of(other)
        true = calibration if other is layer else _true_calibration(other)
        # Along any further axes, such as time, the other layer takes its own true steps.
        factors, units = true.scale / own.scale, list(true.units)
        shared = slice(-len(axes), None)
        factors[shared] = own.factors_to(before.part(axes).units)[shared] * stretch[list(axes)]
        units[shared] = [calibration.units[axis] for axis in axes]
        names = (*own.axis_labels[: -len(axes)], *(labels[axis] for axis in axes))
        _place(other, replace(own.stretched(factors, units), axis_labels=names), true)
    if not np.allclose(stretch, 1):
        sliders = range(viewer.dims.ndim - layer.ndim, viewer.dims.ndim)
        viewer.dims.set_point(sliders, point * world_scale(viewer, Placement.of(layer)))
        fit_view(viewer, [layer])


def show_true_proportions(viewer: ViewerModel, requests: Sequence[Request]) -> list[Image]:
    """Give the images of a run their pixel sizes, if they look distorted without. Return those.

    napari shows a file with pixels of size 1, so that a z-stack looks squashed from the side.
    """
    sources, target = [request.source for request in requests], requests[0].onto
    # The `sized` images get their own pixel sizes. The `unsized` ones only stay on top of those.
    sized = sources
    unsized: list[Snapshot] = []
    if target is not None:
        matched = all(sized_axes(source, target, requests[0].axes) for source in sources)
        sized, unsized = ([*sources, target], []) if matched else ([target], sources)
    stretches = [each.stretch[axis] for each in sized for axis in _spatial_axes(each)]
    if np.allclose(stretches, stretches[:1]) or any(map(_lacks_a_step, sized)):
        return []
    layers = layers_with_ids(viewer, (each.layer_id for each in sized))
    scales = [tuple(layer.scale) for layer in layers]
    for layer in layers:
        is_target = target is not None and str(layer.unique_id) == target.layer_id
        calibration = calibration_of(layer, **({} if is_target else requests[0].entries))
        if not np.allclose(calibration.scale / layer.scale, 1):
            along = layers_with_ids(viewer, (each.layer_id for each in unsized))
            put_on_layer(viewer, layer, calibration, along + _siblings(viewer, layer, calibration))
    return [layer for layer, old in zip(layers, scales, strict=True) if tuple(layer.scale) != old]


def _spatial_axes(image: Snapshot) -> list[int]:
    """Return the axes of space. One with no name counts if it has been given a step."""
    known = image.calibration
    return [
        axis
        for axis in image.free_axes
        if known.axes[axis] in SPACE or (known.axes[axis] == UNNAMED and not known.is_unset([axis]))
    ]


def _lacks_a_step(image: Snapshot) -> bool:
    return any(map(image.calibration.lacks_step, _spatial_axes(image)))


def _siblings(viewer: ViewerModel, layer: Image, calibration: Calibration) -> list[Image]:
    """Return the images on the very pixels of `layer`, unless they are known to differ in size."""
    found = []
    for other in viewer.layers:
        if isinstance(other, Image) and not lineage_of(other) and same_pixels(other, layer):
            own, last = calibration_of(other), range(-min(other.ndim, layer.ndim), 0)
            alike = all(np.isclose(own.scale[axis], calibration.scale[axis]) for axis in last)
            if alike or own.is_unset(range(other.ndim)):
                found.append(other)
    return found


def _on_top_of(viewer: ViewerModel, images: list[Layer]) -> list[Any]:
    """Return `images`, what runs made on their grids, and what was drawn on any of those."""
    found = list(images)
    lasting = [layer for layer in viewer.layers if TEMPORARY not in layer.metadata]
    for layer in lasting:  # A result comes after its source, so results of results are found too.
        lineage = lineage_of(layer)
        if lineage and (lineage.grid_id or lineage.image_id) in ids_of(found):
            found.append(layer)
    for layer in lasting:
        drawn = isinstance(layer, ANNOTATIONS) and not lineage_of(layer)
        owner = images_under(viewer, layer)[0] if drawn else None
        if owner is not None and owner in found and _in_one_world(layer, owner):
            found.append(layer)
    return [layer for layer in dict.fromkeys(found) if layer in lasting]


def _true_calibration(layer: Layer) -> Calibration:
    return calibration_of(layer) if isinstance(layer, Image | Labels) else Calibration.on(layer)


def _in_one_world(annotation: Layer, image: Layer) -> bool:
    """Return whether two layers are shown in units of one kind.

    An annotation in micrometres, over an image that is shown in pixels, needs no correction.
    """
    own, other = (Placement.of(layer).units[-1] for layer in (annotation, image))
    return bool(own.is_compatible_with(other))


def _place(layer: Layer, placement: Placement, true: Calibration) -> None:
    layer.metadata.pop(STAGE_POSITION, None)
    layer.metadata.update(stage_position(true, placement))
    layer.scale, layer.translate = placement.scale, placement.translate
    layer.affine, layer.units = placement.affine, placement.units
    layer.axis_labels = placement.axis_labels
