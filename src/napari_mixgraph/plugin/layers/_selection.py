"""Which layer is worked on, and adding layers without changing that."""

from contextvars import ContextVar
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

TEMPORARY = "mixgraph_temporary"
"""The metadata key of a layer that a widget owns, such as the preview. It is never an input."""

_adding = ContextVar("adding", default=False)


def layer_with_id(viewer: ViewerModel, identity: str | None) -> Any:
    """Return the layer whose ``unique_id`` reads as `identity`, or None if it has gone."""
    return next((layer for layer in viewer.layers if str(layer.unique_id) == identity), None)


def active_image(viewer: ViewerModel) -> Image:
    """Return the active layer if it is an image to work on. Otherwise raise, and say what to do."""
    selected = list(viewer.layers.selection)
    if not viewer.layers:
        raise ValueError("Open an image to begin, or try File > Open Sample > MixGraph.")
    if len(selected) > 1:
        raise ValueError("Several layers are selected. Select one image layer.")
    if not selected:
        raise ValueError("No layer is selected. Select an image layer.")
    return checked_image(selected[0])


def checked_image(layer: Any) -> Image:
    """Return `layer` if it is an image to work on."""
    if not isinstance(layer, Layer):
        raise TypeError(
            f"layer must be a napari Image layer, not a {type(layer).__name__}. "
            "For an array, use napari_mixgraph.denoise_interpolate."
        )
    if not isinstance(layer, Image):
        kind = type(layer).__name__
        raise TypeError(f"“{layer.name}” is a {kind} layer. Select an image layer.")
    if TEMPORARY in layer.metadata:
        raise ValueError(f"“{layer.name}” is a temporary layer. Select the image that it shows.")
    return layer


def add_quietly(viewer: ViewerModel, layer: Layer) -> None:
    """Add `layer` to the viewer, and leave the selection as it was."""
    selection = viewer.layers.selection
    active, selected = selection.active, set(selection)
    token = _adding.set(True)
    try:
        viewer.layers.append(layer)
        selection.active = active
        selection.update(selected)
    finally:
        _adding.reset(token)


def is_adding() -> bool:
    """Return whether the selection is passing through states that `add_quietly` will undo."""
    return _adding.get()
