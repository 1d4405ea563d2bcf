"""Which results the buttons under a run act on."""

from napari.components import ViewerModel
from napari.layers import Image

from ..layers._lineage import Role, lineage_of


def current_results(viewer: ViewerModel) -> list[Image]:
    """Return the selected results, or else those of one run.

    That run is the one that made a selected layer, or the last that started from one, or the last
    of all.
    """
    selected = {str(layer.unique_id) for layer in viewer.layers.selection}
    made = [(layer, lineage) for layer in viewer.layers if (lineage := lineage_of(layer))]
    results = [(layer, lineage) for layer, lineage in made if lineage.role == Role.RESULT]
    if chosen := [layer for layer, _ in results if str(layer.unique_id) in selected]:
        return chosen
    runs = {lineage.run for layer, lineage in made if str(layer.unique_id) in selected}
    related = [
        lineage for _, lineage in results if lineage.run in runs or lineage.source_id in selected
    ]
    candidates = related or [lineage for _, lineage in results]
    return [layer for layer, lineage in results if lineage.run == candidates[-1].run]
