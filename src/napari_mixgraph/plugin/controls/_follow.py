"""Keep track of the viewer's layers, without keeping any of them alive."""

from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal

from ..layers._geometry import steps_of
from ..layers._lineage import Role, is_a, lineage_of
from ..layers._selection import (
    ANNOTATIONS,
    TEMPORARY,
    ids_of,
    images_under,
    in_sight,
    is_lasting,
    layer_with_id,
    layers_with_ids,
    selected_layers,
    source_of,
)
from ..layers._transforms import FourCorners, OntoLayer
from ._forms import Choice
from ._panel import Panel

_ALTERATIONS = {"data", "name", "units", "axis_labels"}
_ALTERATIONS |= {"scale", "translate", "rotate", "shear", "affine"}


class SelectedLayers:
    """The images and annotations that a panel works on. A selected result stands for its source.

    A run selects its results, to show their contrast controls. The next run must not denoise
    those again, unless `takes_results` is set. While a temporary layer is selected, the last
    selection holds.
    """

    changed = Signal(description="Other layers are followed, or one of them was altered.")
    takes_results = False

    def __init__(self, panel: Panel) -> None:
        self._viewer = viewer = panel.viewer
        self._ids: list[str] = []
        self._last_ids: list[str] = []  # Between two selections, napari briefly selects nothing.
        self._result_ids: list[str] = []  # The selected results, which stand for their sources.
        self._drawn_on: dict[str, list[str]] = {}
        """For each annotation, the images that the user saw with it, the topmost first."""
        self._edited: set[str] = set()
        """The annotations that the user has changed. Such a copy replaces its original in a run."""
        self.problem = ""
        """Why there is no layer to work on, and what to do about it. Empty if there is one."""
        for layer in viewer.layers:
            self._note_images_under(layer)
        panel.listen(viewer.layers.selection.events.changed, self.update)
        panel.listen(viewer.layers.selection.events.active, self.update)
        panel.listen(viewer.layers.events, self._on_layer_event)
        self.update()

    @property
    def layer(self) -> Image | None:
        """The first image, if there is one."""
        return next(iter(self.images), None)

    @property
    def images(self) -> list[Image]:
        """The images, in the order of the layer list."""
        return [layer for layer in self._found(self._ids) if isinstance(layer, Image)]

    @property
    def annotations(self) -> list[Layer]:
        """The Labels, Points and Shapes layers."""
        return [layer for layer in self._found(self._ids) if not isinstance(layer, Image)]

    def seen_on(self, transform: Any, *annotations: Layer | None) -> dict[Layer, Image]:
        """Return the layers of a run whose place the user judged on a result, with that result.

        These are the annotations that were drawn on a result and not on its source. For a transform
        onto a reference, they are also the sources of the selected results, which may have been
        dragged into place.
        """
        viewer, images, steps = self._viewer, self.images, steps_of(transform)
        found = {}
        if any(isinstance(step, OntoLayer) for step in steps):
            results = (each for each in self._found(self._result_ids) if each not in images)
            found = {source: each for each in results if (source := source_of(viewer, each))}
        marks = [step.marks for step in steps if isinstance(step, FourCorners)]
        for layer in filter(None, [*annotations, *marks]):
            beneath = self._found(self._drawn_on.get(str(layer.unique_id), []))
            own = [each for each in beneath if each in images or source_of(viewer, each) in images]
            if own and own[0] not in images:
                found[layer] = own[0]
        return found

    def update(self) -> None:
        """Look at the selection again."""
        layers = self._viewer.layers
        if is_lasting(layers.selection):
            chosen = (layer for layer in layers if layer in layers.selection)
            self._result_ids = ids_of(layer for layer in chosen if is_a(layer, Role.RESULT))
        try:
            ids, problem = ids_of(self._pick()), ""
        except (TypeError, ValueError) as error:
            ids, problem = [], str(error)
            temporary = layers.selection and not is_lasting(layers.selection)
            if temporary and 0 < len(self._found(self._last_ids)) == len(self._last_ids):
                ids, problem = self._last_ids, ""
        self._last_ids = ids or self._last_ids
        if (ids, problem) != (self._ids, self.problem):
            self._ids, self.problem = ids, problem
            self.changed.emit()

    def _found(self, ids: list[str]) -> list[Any]:
        return layers_with_ids(self._viewer, ids)

    def _pick(self) -> list[Layer]:
        """Return the layers to follow, the images first, or raise and say what to select."""
        viewer = self._viewer
        images, annotations = selected_layers(viewer)
        if self.takes_results:
            return [*images, *annotations]
        for run in dict.fromkeys(made.run for layer in images if (made := lineage_of(layer))):
            annotations += [layer for layer in viewer.layers if is_a(layer, Role.CARRIED, run)]
        inputs = [source_of(viewer, layer) or layer for layer in images]
        inputs += [self._original(layer, ids_of(inputs)) for layer in annotations]
        return list(dict.fromkeys(inputs))

    def _original(self, annotation: Layer, image_ids: list[str]) -> Any:
        """Return the layer that an annotation was carried from, or else the annotation itself.

        A copy stands for itself if the user has edited it, or if its original cannot be placed.
        """
        lineage, original = lineage_of(annotation), source_of(self._viewer, annotation)
        if lineage is None or original is None or lineage.image_id not in image_ids:
            return annotation
        # Without the result that it was drawn on, the original cannot be traced back.
        beneath = self._drawn_on.get(lineage.source_id, [])
        traceable = len(self._found(beneath)) == len(beneath)
        return (
            original if traceable and str(annotation.unique_id) not in self._edited else annotation
        )

    def _note_images_under(self, layer: Layer, *, drawing: bool = False) -> None:
        """Remember which images an annotation lies on."""
        layers = self._viewer.layers
        if not isinstance(layer, ANNOTATIONS):
            return
        if lineage := lineage_of(layer):
            images = [each for each in layers if is_a(each, Role.RESULT, lineage.run)]
        else:
            images = in_sight(layers) if drawing else images_under(self._viewer, layer)
        self._drawn_on[str(layer.unique_id)] = ids_of(images)

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "inserted":
            self._note_images_under(event.value)
        elif event.type in ("data", "paint") and isinstance(layer := event.sources[0], ANNOTATIONS):
            self._edited.add(str(layer.unique_id))
            if getattr(event, "action", None) not in ("removing", "removed"):
                self._note_images_under(layer, drawing=True)
            self.update()
        if event.type == "removed":
            self.update()
        elif event.type in _ALTERATIONS and self._follows(event.sources[0]):
            self.changed.emit()

    def _follows(self, layer: Any) -> bool:
        return layer in self._found(self._ids + self._result_ids)


class LayerChoice(Choice):
    """A drop-down list of the viewer's layers of some kinds.

    It starts at the entry `nothing`. If a layer is `required`, that is the message for as long as
    none is chosen. With `takes_the_only`, the only layer that fits is chosen at once.
    """

    holds = "layer"
    relisted = Signal(description="Layers have come, gone, moved or been renamed.")

    def __init__(
        self,
        panel: Panel,
        kinds: tuple[type[Layer], ...] = (Image,),
        *,
        nothing: str = "choose a layer",
        required: str = "",
        takes_the_only: bool = False,
        **options: Any,
    ) -> None:
        self._viewer, self._kinds, self._nothing = panel.viewer, kinds, nothing
        self._required, self._takes_the_only = required, takes_the_only
        super().__init__(self._listed(), **options)
        self._take_the_only()
        panel.listen(self._viewer.layers.events, self._on_layer_event)

    @property
    def layer(self) -> Any:
        """The chosen layer. If there is none, that is None, or raises if one is required."""
        if self._required and not self.value:
            raise ValueError(self._required)
        return layer_with_id(self._viewer, self.value)

    @layer.setter
    def layer(self, layer: Layer | None) -> None:
        self.value = "" if layer is None else str(layer.unique_id)

    def _listed(self) -> list[tuple[str, str]]:
        return [(f"({self._nothing})", "")] + [
            (layer.name, str(layer.unique_id))
            for layer in self._viewer.layers
            if isinstance(layer, self._kinds) and TEMPORARY not in layer.metadata
        ]

    def _take_the_only(self) -> None:
        if self._takes_the_only and len(self.choices) == 2:
            self.value = self.choices[1]

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "moved", "name"):
            self.offer(self._listed())
            self._take_the_only()
            self.relisted.emit()
        elif event.type in {*_ALTERATIONS, "paint"} and ids_of(event.sources[:1]) == [self.value]:
            self.changed.emit(self.value)
