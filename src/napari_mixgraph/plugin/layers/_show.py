"""Add the layers of a run to the viewer, and decide what is then visible and selected."""

from collections.abc import Iterable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from ._lineage import METADATA, Lineage, Role, lineage_of
from ._names import differences
from ._results import new_image
from ._run import Outcome
from ._selection import add_quietly, layer_with_id


def add(viewer: ViewerModel, outcome: Outcome) -> list[Layer]:
    """Add the results, the carried layers and the maps, and change nothing else."""
    new: list[Layer] = [new_image(viewer, data, **keywords) for data, keywords in outcome.results]
    endings = {_lineage(layer).image_id: _ending(viewer, layer) for layer in new}
    new += [Layer.create(*layer_data) for layer_data in outcome.carried]
    new += [new_image(viewer, data, **keywords) for data, keywords in outcome.maps]
    for layer in new:
        if layer.name in viewer.layers:
            layer.name += endings[_lineage(layer).image_id]
        add_quietly(viewer, layer)
    return new


def show(viewer: ViewerModel, outcome: Outcome) -> list[Layer]:
    """Add the layers as the widget does: the results alone are seen, and they are selected.

    The hidden maps of earlier runs on the same images are removed, to keep the list short.
    """
    sources = {keywords["metadata"][METADATA]["source_id"] for _, keywords in outcome.results}
    for layer, lineage in _made(viewer.layers):
        stale = lineage.role == Role.MAP and lineage.source_id in sources and not layer.visible
        if stale and layer.source.parent is None:  # A duplicate is the user's own.
            viewer.layers.remove(layer)
    new = add(viewer, outcome)
    hide_sources(viewer, new)
    results = new[: len(outcome.results)]
    if len(results) == 1:
        viewer.layers.selection.active = results[0]
    else:
        viewer.layers.selection = set(results)
    return new


def hide_sources(viewer: ViewerModel, new: list[Layer]) -> None:
    """Hide the layers that `new` were made from, and whatever else was made from those."""
    sources = {lineage.source_id for _, lineage in _made(new)}
    images = {lineage.image_id for _, lineage in _made(new)}
    for layer in viewer.layers:
        lineage = lineage_of(layer)
        earlier = lineage is not None and (
            lineage.source_id in sources or lineage.image_id in images
        )
        if layer not in new and (earlier or str(layer.unique_id) in sources):
            layer.visible = False


def flip(viewer: ViewerModel, layers: Iterable[Layer] | None = None) -> bool:
    """Show the sources of a run in place of its results, or the results again.

    The run is the last in the layer list that made, or started from, one of `layers`. They default
    to the selected ones, and if those belong to no run, the last run is taken. Returns whether the
    sources are now shown.
    """
    chosen = {str(layer.unique_id) for layer in (layers or viewer.layers.selection)}
    made = [(layer, lineage) for layer, lineage in _made(viewer.layers) if lineage.role != Role.MAP]
    if not made:
        raise ValueError("There is no result to set beside its source yet. Press Run first.")
    own = [lineage for layer, lineage in _made(viewer.layers) if str(layer.unique_id) in chosen]
    from_chosen = [lineage for _, lineage in made if lineage.source_id in chosen]
    run = (own or from_chosen or [made[-1][1]])[-1].run
    results = [layer for layer, lineage in made if lineage.run == run]
    found = [layer_with_id(viewer, _lineage(layer).source_id) for layer in results]
    sources = [layer for layer in found if layer is not None]
    if not sources:
        raise ValueError("The source of this result, or the result itself, has been deleted.")
    to_sources = any(layer.visible for layer in results)
    hide_sources(viewer, results)
    for layer in results:
        layer.visible = not to_sources
    for layer in sources if to_sources else ():
        layer.visible = True
    return to_sources


def _made(layers: Iterable[Layer]) -> list[tuple[Layer, Lineage]]:
    return [(layer, lineage) for layer in layers if (lineage := lineage_of(layer))]


def _lineage(layer: Layer) -> Any:
    return lineage_of(layer)


def _ending(viewer: ViewerModel, result: Layer) -> str:
    """Return what to add to a name that an earlier result has: the settings that differ."""
    record = (
        viewer.layers[result.name].metadata.get(METADATA) if result.name in viewer.layers else None
    )
    if not isinstance(record, dict):
        return ""
    changed = differences(result.metadata[METADATA]["recipe"], record.get("recipe"))
    return f", {changed}" if changed else ""
