"""Layers that a widget shows for a while, and the view to go back to afterwards."""

from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Layer
from psygnal import Signal

from ..layers._selection import TEMPORARY, ids_of, is_lasting, layers_with_ids
from ._panel import Panel

_GRID = ("stride", "shape", "spacing", "enabled")
_CAMERA = ("center", "zoom")
_GRID_SPACING = 4
_in_view: "WeakKeyDictionary[TemporaryLayers, int]" = WeakKeyDictionary()
"""The owners whose layers are on a canvas, the earliest first, each with its viewer's id."""


def dismiss_temporary_layers(viewer: Any) -> None:
    """Ask each panel that shows temporary layers in `viewer` to remove them, the latest first."""
    for owner, identity in reversed(list(_in_view.items())):
        if identity == id(viewer):
            owner.dismissed.emit()


class TemporaryVisibility:
    """Shows or hides the user's layers for a while."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.before: dict[str, bool] = {}
        """Whether each layer that was changed had been visible, under its id."""

    def change(self, layers: Iterable[Layer], visible: bool) -> None:
        """Show or hide `layers`."""
        for layer in layers:
            if layer.visible != visible:
                self.before[str(layer.unique_id)], layer.visible = layer.visible, visible

    def undo(self) -> None:
        """Put every layer that was changed back as it was."""
        before, self.before = self.before, {}
        for layer in layers_with_ids(self._viewer, before):
            layer.visible = before[str(layer.unique_id)]


class TemporaryLayers:
    """Owns temporary layers. They go when the panel closes, unless the user has renamed them."""

    changed = Signal(description="The view was taken, or was given back.")
    dismissed = Signal(description="Another panel needs the view, so the owner should clear.")

    def __init__(self, panel: Panel) -> None:
        self._viewer = panel.viewer
        self._owned: list[str] = []
        self._hidden = TemporaryVisibility(self._viewer)
        self._view: list[tuple[Any, str, Any]] = []
        self._selected: list[str] = []
        """The last selection of the user's own layers."""
        self._note_selection()
        panel.listen(self._viewer.layers.events, self._on_layer_event, last=True)
        panel.listen(self._viewer.layers.selection.events.changed, self._note_selection)
        panel.closed.connect(self.clear)

    @property
    def layers(self) -> list[Any]:
        """The layers that are owned."""
        return layers_with_ids(self._viewer, self._owned)

    def show(self, layers: Iterable[Layer], hide: Iterable[Layer], columns: int = 0) -> None:
        """Own `layers`, which are in the viewer, and hide others. With `columns`, use the grid."""
        grid, camera = self._viewer.canvas.grid, self._viewer.scene.camera
        if not self._view:
            parts = (grid, _GRID), (camera, _CAMERA)
            self._view = [(of, name, getattr(of, name)) for of, names in parts for name in names]
            _in_view[self] = id(self._viewer)
        for layer in layers:
            layer.metadata[TEMPORARY] = True
            self._owned.append(str(layer.unique_id))
        self._hidden.change(hide, False)
        if columns:
            grid.stride, grid.shape, grid.spacing = 1, (-1, columns), _GRID_SPACING
        grid.enabled = bool(columns)
        self.changed.emit()

    def empty(self) -> None:
        """Remove the layers, and leave the view as it is for the next ones."""
        layers, self._owned = self.layers, []
        if self._viewer.layers.selection & set(layers):  # napari would select any other layer.
            self._viewer.layers.selection = set(layers_with_ids(self._viewer, self._selected))
        if layers:
            with self._viewer.layers.batched_update():  # napari collects garbage only once.
                for layer in layers:
                    self._viewer.layers.remove(layer)

    def clear(self) -> None:
        """Remove the layers, and restore the view."""
        self.empty()
        self.restore()

    def restore(self) -> None:
        """Put back what `show` changed."""
        view, self._view = self._view, []
        _in_view.pop(self, None)
        self._hidden.undo()
        for part, name, value in view:
            setattr(part, name, value)
        self.changed.emit()

    def _note_selection(self, _: Any = None) -> None:
        if is_lasting(self._viewer.layers.selection):
            self._selected = ids_of(self._viewer.layers.selection)

    def _on_layer_event(self, event: Any) -> None:
        if event.type not in ("name", "removed"):
            return
        layer = event.value if event.type == "removed" else event.sources[0]
        if str(layer.unique_id) in self._owned:
            self._owned.remove(str(layer.unique_id))
            layer.metadata.pop(TEMPORARY, None)
            if not self._owned:
                self.restore()
