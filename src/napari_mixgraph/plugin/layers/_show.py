"""Add the layers of a run to the viewer, and decide what is then visible and selected."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from ._lineage import METADATA, Lineage, Role, lineage_of
from ._names import differences
from ._results import new_image
from ._run import NewLayers
from ._selection import add_quietly, layers_with_ids


def showing(viewer: ViewerModel, made: NewLayers) -> Iterator[Layer | None]:
    """Add the layers as the widget does: the results are selected, and replace their sources.

    Lazy results have nothing to show yet, so hiding their sources is left to the caller. The hidden
    maps of earlier runs on the same images are removed, to keep the list short.

    napari takes a tenth of a second or more to add or remove a layer. So this works in steps, each
    of which yields its new layer or None, and a widget takes one at each turn of the event loop.
    """
    remaining, count = adding(viewer, made), len(made.results)
    new: list[Layer] = []
    for layer in itertools.islice(remaining, count + len(made.carried)):
        new.append(layer)
        yield layer
    if not made.lazy:
        hide_sources(viewer, new)
    if results := [layer for layer in new[:count] if layer in viewer.layers]:
        # The layer list scrolls to the active layer, and not to a selection of several.
        viewer.layers.selection.active = results[-1]
        viewer.layers.selection.update(results)
    yield None
    sources = {lineage.source_id for _, lineage in _with_lineage(new)}
    for layer, lineage in _with_lineage(viewer.layers):
        stale = lineage.role == Role.MAP and lineage.source_id in sources and not layer.visible
        # A map that the user has duplicated has a parent, and is kept.
        if stale and layer.source.parent is None and layer in viewer.layers:
            viewer.layers.remove(layer)
            yield None
    yield from remaining


def adding(viewer: ViewerModel, made: NewLayers) -> Iterator[Layer]:
    """Add the results, the carried layers and the maps, one at each step, and change nothing else.

    A layer whose name is taken is named for the settings that differ.
    """
    endings: dict[str, str] = {}
    for layer in itertools.chain(
        (new_image(viewer, data, **keywords) for data, keywords in made.results),
        (Layer.create(*layer_data) for layer_data in made.carried),
        (new_image(viewer, data, **keywords) for data, keywords in made.maps),
    ):
        lineage: Any = lineage_of(layer)
        if lineage.role == Role.RESULT:
            endings[lineage.image_id] = _ending(viewer, layer)
        if layer.name in viewer.layers:
            layer.name += endings[lineage.image_id]
        add_quietly(viewer, layer)
        yield layer


def hide_sources(viewer: ViewerModel, new: list[Layer]) -> None:
    """Hide the layers that `new` were made from, and whatever else was made from those."""
    sources = {lineage.source_id for _, lineage in _with_lineage(new)}
    images = {lineage.image_id for _, lineage in _with_lineage(new)}
    for layer in viewer.layers:
        lineage = lineage_of(layer)
        earlier = lineage is not None and (
            lineage.source_id in sources or lineage.image_id in images
        )
        if layer not in new and (earlier or str(layer.unique_id) in sources):
            layer.visible = False


def current_run(viewer: ViewerModel, layers: Iterable[Layer] | None = None) -> list[Layer]:
    """Return the results and carried layers of the run that `layers`, or the selected, belong to.

    That is the last run that made one of them, or else the last that started from one, or else the
    last of all.
    """
    chosen = {str(layer.unique_id) for layer in (layers or viewer.layers.selection)}
    added = _with_lineage(viewer.layers)
    runs = {lineage.run for layer, lineage in added if str(layer.unique_id) in chosen}
    made = [(layer, lineage) for layer, lineage in added if lineage.role != Role.MAP]
    every = [lineage for _, lineage in made]
    own = [lineage for lineage in every if lineage.run in runs]
    candidates = own or [lineage for lineage in every if lineage.source_id in chosen] or every
    return [layer for layer, lineage in made if lineage.run == candidates[-1].run]


def flip(viewer: ViewerModel, layers: Iterable[Layer] | None = None) -> bool:
    """Show the sources of the `current_run` in place of its results, or the results again.

    Returns whether the sources are now shown.
    """
    if not (results := current_run(viewer, layers)):
        raise ValueError("There is no result to set beside its source yet. Press Run first.")
    source_ids = [lineage.source_id for _, lineage in _with_lineage(results)]
    if not (sources := layers_with_ids(viewer, source_ids)):
        raise ValueError("The source of this result has been deleted.")
    to_sources = any(layer.visible for layer in results)
    hide_sources(viewer, results)
    for layer in results:
        layer.visible = not to_sources
    for layer in sources if to_sources else ():
        layer.visible = True
    return to_sources


def _with_lineage(layers: Iterable[Layer]) -> list[tuple[Layer, Lineage]]:
    return [(layer, lineage) for layer in layers if (lineage := lineage_of(layer))]


def _ending(viewer: ViewerModel, result: Layer) -> str:
    """Return what to add to a name that an earlier result has: the settings that differ."""
    record = result.name in viewer.layers and viewer.layers[result.name].metadata.get(METADATA)
    if not isinstance(record, dict):
        return ""
    changed = differences(result.metadata[METADATA]["recipe"], record.get("recipe"))
    return f", {changed}" if changed else ""
