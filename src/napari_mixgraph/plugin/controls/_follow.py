"""Keep track of the viewer's layers, without keeping any of them alive."""

from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal

from ..layers._lineage import Role, lineage_of
from ..layers._selection import (
    TEMPORARY,
    active_image,
    is_adding,
    layer_with_id,
    selected_layers,
    source_of,
)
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

    @property
    def images(self) -> list[Image]:
        """The images, in the order of the layer list."""
        return [layer for layer in self._found(self._ids) if isinstance(layer, Image)]

    @property
    def annotations(self) -> list[Layer]:
        """The Labels, Points and Shapes layers."""
        return [layer for layer in self._found(self._ids) if not isinstance(layer, Image)]

    def _pick(self) -> list[Layer]:
        viewer = self._viewer
        images, annotations = selected_layers(viewer)
        if self.takes_results:
            return [*images, *annotations]
        runs = {lineage.run for layer in images if (lineage := lineage_of(layer))}
        for layer in viewer.layers:
            lineage = lineage_of(layer)
            if lineage and lineage.run in runs and lineage.role == Role.CARRIED:
                annotations.append(layer)
        # Annotations that an earlier run carried fit its result, and so not the source.
        inputs = [source_of(viewer, layer) or layer for layer in images]
        inputs += [(runs and source_of(viewer, layer)) or layer for layer in annotations]
        return list(dict.fromkeys(inputs))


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
