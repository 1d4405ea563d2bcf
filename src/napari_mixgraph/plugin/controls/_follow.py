"""Keep track of the viewer's layers, without keeping any of them alive."""

from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal

from ..layers._geometry import steps_of
from ..layers._lineage import Role, lineage_of
from ..layers._selection import (
    ANNOTATIONS,
    TEMPORARY,
    active_image,
    is_adding,
    layer_with_id,
    owner_of,
    selected_layers,
    source_of,
    topmost,
)
from ..layers._transforms import FourCorners, OntoLayer
from ._forms import Choice
from ._panel import Panel

_ALTERATIONS = {"data", "name", "units", "axis_labels"}
_ALTERATIONS |= {"scale", "translate", "rotate", "shear", "affine"}


class ActiveImage:
    """The image layer that a panel works on: the active one, unless that is a temporary layer."""

    changed = Signal(description="Other layers are followed, or one of them was altered.")

    def __init__(self, panel: Panel) -> None:
        self._viewer = panel.viewer
        self._ids: list[str] = []
        self._last_ids: list[str] = []  # Between two selections, napari passes through none.
        self.problem = ""
        """Why there is no layer to work on, and what to do about it. Empty if there is one."""
        selection = self._viewer.layers.selection.events
        panel.listen(selection.changed, self.update)
        panel.listen(selection.active, self.update)
        panel.listen(self._viewer.layers.events, self._on_layer_event)
        self.update()

    @property
    def layer(self) -> Image | None:
        """The layer, or the first of several, if there is one."""
        return next(iter(self._found(self._ids)), None)

    def update(self, _: Any = None) -> None:
        """Look at the selection again."""
        if is_adding():
            return
        try:
            ids, problem = [str(layer.unique_id) for layer in self._pick()], ""
        except (TypeError, ValueError) as error:
            ids, problem = [], str(error)
            temporary = any(TEMPORARY in layer.metadata for layer in self._viewer.layers.selection)
            if temporary and 0 < len(self._found(self._last_ids)) == len(self._last_ids):
                ids, problem = self._last_ids, ""
        self._last_ids = ids or self._last_ids
        if (ids, problem) != (self._ids, self.problem):
            self._ids, self.problem = ids, problem
            self.changed.emit()

    def _pick(self) -> list[Layer]:
        """Return the layers to follow, an image first, or raise and say what to select."""
        return [active_image(self._viewer)]

    def _found(self, ids: list[str]) -> list[Any]:
        layers = (layer_with_id(self._viewer, identity) for identity in ids)
        return [layer for layer in layers if layer is not None]

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "removed":
            self.update()
        elif event.type in _ALTERATIONS and event.sources[0] in self._found(self._ids):
            self.changed.emit()


class SelectedLayers(ActiveImage):
    """All the selected images and annotations. A selected result stands for its run's input.

    A run selects its results, to show their contrast controls. The next run must not denoise
    those again, unless `takes_results` is set.
    """

    takes_results = False

    def __init__(self, panel: Panel) -> None:
        self._drawn_on: dict[str, str] = {}
        """For the id of each annotation, that of the image which the user saw beneath it."""
        self._edited: set[str] = set()
        """The carried annotations that the user has changed since."""
        self._result_ids: list[str] = []
        super().__init__(panel)
        for layer in self._viewer.layers:
            if isinstance(layer, ANNOTATIONS):
                self._note(layer, owner_of(self._viewer, layer))

    @property
    def images(self) -> list[Image]:
        """The images, in the order of the layer list."""
        return [layer for layer in self._found(self._ids) if isinstance(layer, Image)]

    @property
    def annotations(self) -> list[Layer]:
        """The Labels, Points and Shapes layers."""
        return [layer for layer in self._found(self._ids) if not isinstance(layer, Image)]

    def seen_on(self, transform: Any, *annotations: Layer | None) -> dict[Layer, Image]:
        """Return the layers of a run that the user saw on a result, each with that result.

        An annotation was drawn on it. An image that goes onto a reference lies where it does.
        """
        layers = list(annotations)
        for step in steps_of(transform):
            layers += [step.marks] if isinstance(step, FourCorners) else []
            layers += self.images if isinstance(step, OntoLayer) else []
        viewer, images, found = self._viewer, self.images, {}
        selected = {source_of(viewer, each): each for each in self._found(self._result_ids)}
        for layer in filter(None, layers):
            on = selected.get(layer) or self._beneath(layer)
            if on is not None and on not in images and source_of(viewer, on) in images:
                found[layer] = on
        return found

    def _pick(self) -> list[Layer]:
        viewer = self._viewer
        images, annotations = selected_layers(viewer)
        if self.takes_results:
            return [*images, *annotations]
        made = {layer: lineage for layer in viewer.layers if (lineage := lineage_of(layer))}
        runs = {made[layer].run for layer in images if layer in made}
        annotations += [
            layer for layer in made if made[layer].run in runs and made[layer].role == Role.CARRIED
        ]
        inputs = [source_of(viewer, layer) or layer for layer in images]
        return list(dict.fromkeys([*inputs, *map(self._original, annotations)]))

    def update(self, _: Any = None) -> None:
        selection = self._viewer.layers.selection
        # While a temporary layer is selected, or none, the panel goes on with the last selection.
        if selection and not any(TEMPORARY in layer.metadata for layer in selection):
            results = (layer for layer in self._viewer.layers if _plays(layer, Role.RESULT))
            self._result_ids = [str(layer.unique_id) for layer in results if layer in selection]
        super().update()

    def _original(self, annotation: Layer) -> Layer:
        """Return what a carried layer was made from, unless only the carried one is up to date."""
        original = source_of(self._viewer, annotation)
        if original is None or str(annotation.unique_id) in self._edited:
            return annotation
        lost = str(original.unique_id) in self._drawn_on and self._beneath(original) is None
        return annotation if lost else original

    def _beneath(self, annotation: Layer) -> Any:
        return layer_with_id(self._viewer, self._drawn_on.get(str(annotation.unique_id)))

    def _note(self, layer: Layer, image: Layer | None) -> None:
        if lineage := lineage_of(layer):  # A carried layer lies on the result of its own run.
            run = (each for each in self._viewer.layers if _plays(each, Role.RESULT, lineage.run))
            image = next(run, None)
        if image is not None:
            self._drawn_on[str(layer.unique_id)] = str(image.unique_id)

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "inserted" and isinstance(event.value, ANNOTATIONS):
            self._note(event.value, owner_of(self._viewer, event.value))
        elif event.type in ("data", "paint") and isinstance(layer := event.sources[0], ANNOTATIONS):
            self._edited.add(str(layer.unique_id))
            if getattr(event, "action", None) not in ("removing", "removed"):
                self._note(layer, topmost(self._viewer.layers))
            self.update()
        elif event.type in _ALTERATIONS and event.sources[0] in self._found(self._result_ids):
            self.changed.emit()
        super()._on_layer_event(event)


def _plays(layer: Layer, role: Role, run: str | None = None) -> bool:
    lineage = lineage_of(layer)
    return lineage is not None and lineage.role == role and run in (None, lineage.run)


class LayerChoice(Choice):
    """A drop-down list of the viewer's layers of some kinds.

    It starts at none of them. With `takes_the_only`, a layer that has no rival is chosen at once.
    """

    def __init__(
        self,
        panel: Panel,
        kinds: tuple[type[Layer], ...] = (Image,),
        *,
        nothing: str = "none",
        takes_the_only: bool = False,
        **options: Any,
    ) -> None:
        self._viewer, self._kinds, self._nothing = panel.viewer, kinds, nothing
        self._takes_the_only = takes_the_only
        super().__init__(self._listed(), **options)
        self._take_the_only()
        panel.listen(self._viewer.layers.events, self._on_layer_event)

    @property
    def layer(self) -> Any:
        """The chosen layer, or None."""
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
        elif event.type in {*_ALTERATIONS, "paint"} and event.sources[0] is self.layer:
            self.changed.emit(self.value)
