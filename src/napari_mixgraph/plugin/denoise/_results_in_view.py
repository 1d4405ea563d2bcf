"""Which results the buttons under a run act on, and bringing one into view."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ..layers._lineage import Role, lineage_of
from ..layers._show import current_run
from ..layers._source import Snapshot, slider_point, world_scale


def current_results(viewer: ViewerModel) -> list[Image]:
    """Return the selected results, or else those of the run that the selection belongs to."""
    made = [(layer, lineage) for layer in viewer.layers if (lineage := lineage_of(layer))]
    results = [layer for layer, lineage in made if lineage.role == Role.RESULT]
    selected = [layer for layer in results if layer in viewer.layers.selection]
    run = current_run(viewer) if results and not selected else []
    return selected or [layer for layer in results if layer in run]


def move_sliders_onto(viewer: ViewerModel, layer: Image) -> None:
    """Move each slider that stands off `layer`, as after a deskew, to the middle of it."""
    shown = Snapshot.of(layer)
    index = shown.index_at(slider_point(viewer, shown.placement))
    middle = shown.placement.matrix @ [*np.floor_divide(shown.shape, 2), 1]
    middle = middle[:-1] * world_scale(viewer, shown.placement)
    for axis, at in index.items():
        slider = axis + viewer.dims.ndim
        if slider in viewer.dims.not_displayed and not 0 <= at < shown.shape[axis]:
            viewer.dims.set_point(slider, middle[axis])
