"""Put a calibration on a layer, and keep the layers that lie on it in place."""

from dataclasses import replace

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ._calibration import Calibration
from ._lineage import lineage_of
from ._selection import ANNOTATIONS, TEMPORARY
from ._world import Placement, matching_axes


def put_on_layer(viewer: ViewerModel, layer: Image, calibration: Calibration) -> None:
    """Give a layer its calibration. What was made from it or drawn on it stays on top of it."""
    before = Placement.of(layer)
    # The file's stage position is left out, or the layer would leave the others far behind.
    translate = before.translate * calibration.scale / before.scale
    after = replace(calibration.applied_to(before), translate=translate)
    labels = calibration.labels(layer.axis_labels)
    for other in _on_top_of(viewer, layer):
        axes = matching_axes(other, tuple(layer.level_shapes[0]), calibration.channel_axis)
        axes, own = axes[-other.ndim :], tuple(range(-other.ndim, 0))
        relation = Placement.of(other).indices_in(before.part(axes), own)[:-1]
        step, start = np.diag(relation), relation[:, -1]
        if np.allclose(relation[:, :-1], np.diag(step)):
            moved = after.part(axes).regridded(own, step, start)
            _place(other, moved, tuple(labels[axis] for axis in axes))
    _place(layer, after, labels)
    if not np.array_equal(before.scale, after.scale):
        viewer.fit_to_view(layers=[layer])


def _on_top_of(viewer: ViewerModel, layer: Layer) -> list[Layer]:
    """Return the layers that runs made from an image, and the annotations that can only be its."""
    identity, made, drawn, shared = str(layer.unique_id), [], [], False
    for other in viewer.layers:
        if other is layer or TEMPORARY in other.metadata:
            continue
        alike = (
            other.units[-2:] == layer.units[-2:] and (other.scale[-2:] == layer.scale[-2:]).all()
        )
        if lineage := lineage_of(other):
            made += [other] if lineage.image_id == identity else []
        elif alike and isinstance(other, ANNOTATIONS):
            drawn.append(other)
        elif alike and isinstance(other, Image):
            shared = True
    return [other for other in made + ([] if shared else drawn) if other.ndim <= layer.ndim]


def _place(layer: Layer, placement: Placement, labels: tuple[str, ...]) -> None:
    layer.scale, layer.translate = placement.scale, placement.translate
    layer.units, layer.axis_labels = placement.units, labels
