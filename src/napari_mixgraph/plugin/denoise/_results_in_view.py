"""Which results the buttons under a run act on."""

from napari.components import ViewerModel
from napari.layers import Image

from ..layers._lineage import Role, lineage_of
from ..layers._show import current_run


def current_results(viewer: ViewerModel) -> list[Image]:
    """Return the selected results, or else those of the run that the selection belongs to."""
    made = [(layer, lineage) for layer in viewer.layers if (lineage := lineage_of(layer))]
    results = [layer for layer, lineage in made if lineage.role == Role.RESULT]
    selected = [layer for layer in results if layer in viewer.layers.selection]
    run = current_run(viewer) if results and not selected else []
    return selected or [layer for layer in results if layer in run]
