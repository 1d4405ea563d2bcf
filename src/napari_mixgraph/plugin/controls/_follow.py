"""Keep track of the viewer's layers, without keeping any of them alive."""

from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal

from ..layers._selection import TEMPORARY, active_image, is_adding, layer_with_id
from ._forms import Choice
from ._panel import Panel

_ALTERATIONS = {"data", "name", "units", "axis_labels"}
_ALTERATIONS |= {"scale", "translate", "rotate", "shear", "affine"}


class ActiveImage:
    """The image layer that a panel works on: the active one, unless that is a temporary layer."""

    changed = Signal(description="Another layer is followed, or this one was altered.")

    def __init__(self, panel: Panel) -> None:
        self._viewer = panel.viewer
        self._id: str | None = None
        self._last_id: str | None = None  # Between two selections, napari passes through none.
        self.problem = ""
        """Why there is no layer to work on, and what to do about it. Empty if there is one."""
        selection = self._viewer.layers.selection.events
        panel.listen(selection.changed, self._update)
        panel.listen(selection.active, self._update)
        panel.listen(self._viewer.layers.events, self._on_layer_event)
        self._update()

    @property
    def layer(self) -> Image | None:
        """The layer, if there is one."""
        return layer_with_id(self._viewer, self._id)

    def _update(self, _: Any = None) -> None:
        if is_adding():
            return
        state: tuple[str | None, str]
        try:
            state = str(active_image(self._viewer).unique_id), ""
        except (TypeError, ValueError) as error:
            state = None, str(error)
            temporary = any(TEMPORARY in layer.metadata for layer in self._viewer.layers.selection)
            if temporary and layer_with_id(self._viewer, self._last_id) is not None:
                state = self._last_id, ""
        self._last_id = state[0] or self._last_id
        if state != (self._id, self.problem):
            self._id, self.problem = state
            self.changed.emit()

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "removed":
            self._update()
        elif event.type in _ALTERATIONS and event.sources[0] is self.layer:
            self.changed.emit()


class LayerChoice(Choice):
    """A drop-down list of the viewer's layers of some kinds, which starts at none of them."""

    def __init__(
        self,
        panel: Panel,
        kinds: tuple[type[Layer], ...] = (Image,),
        *,
        nothing: str = "none",
        **options: Any,
    ) -> None:
        self._viewer, self._kinds, self._nothing = panel.viewer, kinds, nothing
        super().__init__(self._listed(), **options)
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

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "moved", "name"):
            self.offer(self._listed())
        elif event.type in {*_ALTERATIONS, "paint"} and event.sources[0] is self.layer:
            self.changed.emit(self.value)
