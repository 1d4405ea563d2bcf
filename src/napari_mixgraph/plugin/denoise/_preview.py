"""The live preview: one temporary layer that follows the settings and the view."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Image

from ..controls._job import COMPILING, Job, Pause, explain
from ..controls._panel import Note, Panel
from ..layers._request import Request
from ..layers._selection import TEMPORARY, add_quietly, layer_with_id
from ._preview_window import Picture, View, pictures

# An additive preview would be mixed with the noise beneath it, so it keeps its own blending.
_FOLLOWED = ("contrast_limits", "colormap", "gamma", "interpolation2d")
_WORKING = "Preview: working…"


class Preview:
    """Owns a check box, a note on the preview's state, and the layer while the box is ticked."""

    def __init__(self, panel: Panel, read: Callable[[], Request | None]) -> None:
        self._viewer, self._read = panel.viewer, read
        self.box = CheckBox(
            text="Preview", tooltip="Show the result for what is on screen, as you change settings."
        )
        self.note = Note()
        self.layer: Image | None = None
        self._source_id: str | None = None
        self._job = Job(panel)
        self._pause = Pause(panel, self._start)
        self._job.failed.connect(self._fail)
        self._job.advanced.connect(self._on_progress)
        self.box.changed.connect(self._on_toggled)
        panel.hidden.connect(self.stop)
        panel.closed.connect(self.stop)

    def refresh(self, _: Any = None) -> None:
        """Drop what is being computed, and start again once nothing has changed for a moment."""
        if self.box.value:
            self._job.drop()
            self.note.say(_WORKING)
            self._pause.restart()

    def stop(self) -> None:
        """Untick the box."""
        self.box.value = False

    def _on_toggled(self, ticked: bool) -> None:
        dims, camera = self._viewer.dims.events, self._viewer.scene.camera.events
        moves = dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom
        listeners = [(event, self.refresh) for event in (*moves, self._viewer.canvas.events.size)]
        for event, listener in [*listeners, (self._viewer.layers.events, self._on_layer_event)]:
            (event.connect if ticked else event.disconnect)(listener)
        if ticked:
            self._start()
        else:
            self._job.drop()
            self._pause.stop()
            self._clear("")

    def _start(self) -> None:
        try:
            if (request := self._read()) is None:
                self._clear("")
                return
            view = View.of(self._viewer, request)
        except (TypeError, ValueError) as error:
            self._fail(error)
            return
        self._source_id = request.source.layer_id
        self.note.say(_WORKING)
        self._job.start(partial(pictures, request, view), self._show)

    def _on_progress(self) -> None:
        if self._job.compiling:
            self.note.say(COMPILING)

    def _show(self, picture: Picture) -> None:
        source = layer_with_id(self._viewer, self._source_id)
        if source is None:
            return
        layer, layers = self.layer, self._viewer.layers
        if layer is not None and (layer.rgb, layer.data.ndim) == (picture.rgb, picture.data.ndim):
            layer.data, layer.affine, layer.units = picture.data, picture.affine, picture.units
            layers.move(layers.index(layer), len(layers))
        else:
            self._clear("")
            self.layer = Image(
                picture.data,
                name="Preview",
                rgb=picture.rgb,
                affine=picture.affine,
                units=picture.units,
                axis_labels=source.axis_labels,
                contrast_limits=source.contrast_limits_range,
                metadata={TEMPORARY: True},
            )
            add_quietly(self._viewer, self.layer)
        self._copy_display(source)
        state = "Preview: a quick draft, refining…" if picture.draft else "Preview: up to date."
        self.note.say(state + (" It covers the middle; zoom in or pan." if picture.cropped else ""))

    def _copy_display(self, source: Image) -> None:
        for name in _FOLLOWED if self.layer is not None else ():
            setattr(self.layer, name, getattr(source, name))

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "removed" and event.value is self.layer:
            self.layer = None
            self.stop()
        elif event.type in _FOLLOWED and str(event.sources[0].unique_id) == self._source_id:
            self._copy_display(event.sources[0])

    def _fail(self, error: Exception) -> None:
        self._clear(f"No preview. {explain(error)}")

    def _clear(self, text: str) -> None:
        layer, self.layer = self.layer, None
        layers = self._viewer.layers
        if layer is not None and layer in layers:
            if layers.selection.active is layer:
                layers.selection.active = layer_with_id(self._viewer, self._source_id)
            layers.remove(layer)
        self.note.say(text)
