"""Which layer is worked on, and adding layers without changing that."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Shapes

from ._lineage import Role, is_a, lineage_of
from ._world import Placement, is_identity

TEMPORARY = "mixgraph_temporary"
"""The metadata key of a layer that a widget owns, such as the preview. It is never an input."""
ANNOTATIONS = (Labels, Points, Shapes)
"""The kinds of layer that can be carried along with an image."""


def layer_with_id(viewer: ViewerModel, identity: str | None) -> Any:
    """Return the layer whose ``unique_id`` reads as `identity`, or None if it has gone."""
    return next((layer for layer in viewer.layers if str(layer.unique_id) == identity), None)


def layers_with_ids(viewer: ViewerModel, identities: Iterable[str]) -> list[Any]:
    """Return those of the layers that are still there, in the order of their ids."""
    found = (layer_with_id(viewer, identity) for identity in identities)
    return [layer for layer in found if layer is not None]


def ids_of(layers: Iterable[Layer]) -> list[str]:
    """Return what stands for each layer where keeping the layer itself would keep it alive."""
    return [str(layer.unique_id) for layer in layers]


def is_lasting(layers: Collection[Layer]) -> bool:
    """Return whether there are layers, and none of them is one that a widget owns."""
    return bool(layers) and not any(TEMPORARY in layer.metadata for layer in layers)


def source_of(viewer: ViewerModel, layer: Layer) -> Any:
    """Return the layer that a run made `layer` from, or None if there is none or it has gone."""
    lineage = lineage_of(layer)
    return lineage and layer_with_id(viewer, lineage.source_id)


def selected_layers(viewer: ViewerModel) -> tuple[list[Image], list[Layer]]:
    """Return the selected images and annotations, each in the order of the layer list.

    If no image is selected, raise and say what to do.
    """
    if not viewer.layers:
        raise ValueError("Open an image to begin, or try File > Open Sample > MixGraph.")
    selected = [layer for layer in viewer.layers if layer in viewer.layers.selection]
    if not selected:
        raise ValueError("No layer is selected. Select an image layer.")
    lasting = [layer for layer in selected if TEMPORARY not in layer.metadata]
    images = [layer for layer in lasting if isinstance(layer, Image)]
    if not images:
        checked_image(selected[0])
    return images, [layer for layer in lasting if isinstance(layer, ANNOTATIONS)]


def active_image(viewer: ViewerModel) -> Image:
    """Return the active layer if it is an image to work on. Otherwise raise, and say what to do."""
    if len(viewer.layers.selection) > 1:
        raise ValueError("Several layers are selected. Select one image layer.")
    return selected_layers(viewer)[0][0]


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
    layers = viewer.layers
    # Each change of the selection rebuilds the layer controls, so napari is asked to make none.
    # That switch is private. Should it go, the selection is put back afterwards.
    activates, layers._activate_on_insert = getattr(layers, "_activate_on_insert", True), False
    try:
        layers.append(layer)
    finally:
        layers._activate_on_insert = activates
    if set(selection) != selected:
        selection.active = active
        selection.update(selected)


def fit_view(viewer: ViewerModel, layers: Sequence[Layer]) -> None:
    """Fit the view to `layers`, or to all the layers if another one has more axes than these.

    napari indexes the given layers by the viewer's axes, and raises if they have fewer.
    """
    has_every_axis = any(layer.ndim == viewer.dims.ndim for layer in layers)
    viewer.fit_to_view(layers=layers if has_every_axis else None)


def in_sight(layers: Iterable[Layer]) -> list[Image]:
    """Return the visible images, the topmost first. If all are hidden, return those."""
    images = [
        layer
        for layer in layers
        if isinstance(layer, Image)
        and TEMPORARY not in layer.metadata
        and not is_a(layer, Role.MAP)
    ]
    return ([image for image in images if image.visible] or images)[::-1]


def images_under(viewer: ViewerModel, annotation: Layer) -> list[Image]:
    """Return the images that an annotation may belong to, the likeliest first."""
    images = [layer for layer in viewer.layers if isinstance(layer, Image)]
    if isinstance(annotation, Labels):  # A segmentation has the very pixels of its image.
        images = [image for image in images if same_pixels(annotation, image)] or images
    beneath = viewer.layers[: viewer.layers.index(annotation)]
    return in_sight(image for image in images if image in beneath) or in_sight(images)


def same_pixels(layer: Any, other: Any) -> bool:
    """Return whether two layers have the same pixels in the same place, along y and x."""
    relation = Placement.of(layer).indices_in(Placement.of(other), (-2, -1))
    shapes = (tuple(each.level_shapes[0][-2:]) for each in (layer, other))
    return len(set(shapes)) == 1 and is_identity(relation)
