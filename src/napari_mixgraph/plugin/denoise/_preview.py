"""The live preview: temporary layers that follow the settings and the view."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Image, Layer

from ...motion import Alignment
from ...runtime import Progress
from ..controls._job import COMPILING, explain
from ..controls._layout import Note
from ..controls._panel import Panel
from ..controls._temporary import TemporaryVisibility, dismiss_temporary_layers
from ..layers._geometry import steps_of
from ..layers._lineage import lineage_of
from ..layers._request import Request
from ..layers._selection import TEMPORARY, add_quietly, layers_with_ids
from ._live import LiveJob, NotYet
from ._preview_window import PreviewTile, Viewport, pictures

_FOLLOWED = ("contrast_limits", "colormap", "gamma", "interpolation2d")
_WORKING = "Preview: working…"


class Preview(LiveJob):
    """Owns a check box and a note, and a layer for each image while the box is ticked."""

    def __init__(self, panel: Panel, read: Callable[[], list[Request]]) -> None:
        super().__init__(panel, Note())
        self._read = read
        self.box = CheckBox(
            text="Preview", tooltip="Show the result for what is on screen, as you change settings."
        )
        self.layers: list[Image] = []
        self._source_ids: list[str] = []
        self.flipped = TemporaryVisibility(self._viewer)
        self._hidden = TemporaryVisibility(self._viewer)
        """The layers that are hidden so that an alignment is seen over its reference."""
        self._stop_soon = panel.debounced(self.stop)
        dims, camera = self._viewer.dims.events, self._viewer.scene.camera.events
        moves = dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom
        for event in (*moves, self._viewer.canvas.events.size):
            panel.listen(event, self.refresh)
        panel.listen(self._viewer.layers.events, self._on_layer_event)
        self.box.changed.connect(self._on_toggled)
        panel.hidden.connect(self.stop)
        panel.closed.connect(self.stop)

    def refresh(self, _: Any = None) -> None:
        """Drop what is being computed, and start again once nothing has changed for a moment."""
        if self.box.value:
            self.drop()
            self.note.say(_WORKING)
            super().refresh()

    def flip(self) -> bool:
        """Show the sources in place of the preview, or the preview again. True is the sources."""
        if self.flipped.before:
            self.flipped.undo()
            return False
        self.flipped.change([*self.layers, *self._earlier_results()], False)
        self.flipped.change(self._sources(), True)
        return True

    def stop(self) -> None:
        """Untick the box."""
        self.box.value = False

    def _on_toggled(self, ticked: bool) -> None:
        if ticked:
            dismiss_temporary_layers(self._viewer)
            self._update()
        else:
            self.halt()
            self._clear("")

    def _sources(self) -> list[Image]:
        return layers_with_ids(self._viewer, self._source_ids)

    def _earlier_results(self) -> list[Layer]:
        """Return the layers that earlier runs have made from the sources."""
        return [
            layer
            for layer in self._viewer.layers
            if (lineage := lineage_of(layer))
            and lineage.image_id in self._source_ids
            and str(layer.unique_id) not in self._source_ids
        ]

    def _begin(self) -> None:
        requests = self._read()
        views = [Viewport.of(self._viewer, request) for request in requests]
        if not requests:
            self._clear("")
            return
        self._source_ids = [request.source.layer_id for request in requests]
        self.note.say(_WORKING)
        steps = steps_of(requests[0].settings.transform)
        overlay = requests[0].onto is not None and any(isinstance(s, Alignment) for s in steps)
        self.start(partial(_together, requests, views), partial(self._show, overlay))

    def _on_progress(self, fraction: float) -> None:
        if self.compiling:
            self.note.say(COMPILING)

    def _show(self, overlay: bool, shown: tuple[PreviewTile, ...]) -> None:
        sources = self._sources()
        if len(sources) < len(self._source_ids):
            return
        kinds = [(picture.rgb, picture.data.ndim) for picture in shown]
        alike = kinds == [(layer.rgb, layer.data.ndim) for layer in self.layers]
        if alike and overlay == bool(self._hidden.before):
            layers = self._viewer.layers
            for layer, picture in zip(self.layers, shown, strict=True):
                layer.data, layer.affine, layer.units = picture.data, picture.affine, picture.units
                layers.move(layers.index(layer), len(layers))
        else:
            self._clear("")
            for source, picture in zip(sources, shown, strict=True):
                self.layers.append(_layer_for(picture, source, first=not self.layers))
                add_quietly(self._viewer, self.layers[-1])
            if overlay:
                self._uncover(sources)
        for source in sources:
            self._copy_display(source)
        words = ["Preview: a quick draft, refining…" if shown[0].draft else "Preview: up to date."]
        if any(picture.cropped for picture in shown):
            words.append("It covers the middle; zoom in or pan.")
        self.note.say(" ".join(words))

    def _uncover(self, sources: list[Image]) -> None:
        """Blend the preview as the results will be, with their sources out of the way."""
        for layer, source in zip(self.layers, sources, strict=True):
            layer.blending, layer.opacity = source.blending, source.opacity
        self._hidden.change([*sources, *self._earlier_results()], False)

    def _copy_display(self, source: Image) -> None:
        for identity, layer in zip(self._source_ids, self.layers, strict=False):
            for name in _FOLLOWED if identity == str(source.unique_id) else ():
                setattr(layer, name, getattr(source, name))

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "removed" and event.value in self.layers:
            self.layers.remove(event.value)
            if self.layers:  # napari may be about to remove the others itself.
                self._stop_soon.throttle()
            else:
                self.stop()
        elif event.type in _FOLLOWED:
            self._copy_display(event.sources[0])

    def _on_error(self, error: Exception) -> None:
        self._clear(str(error) if isinstance(error, NotYet) else f"No preview. {explain(error)}")

    def _clear(self, text: str) -> None:
        self.flipped.undo()
        self._hidden.undo()
        layers = self._viewer.layers
        owned, self.layers = [layer for layer in self.layers if layer in layers], []
        if layers.selection and layers.selection <= set(owned):
            layers.selection = set(self._sources())
        for layer in owned:
            layers.remove(layer)
        self.note.say(text)


def _together(
    requests: list[Request], views: list[Viewport], progress: Progress
) -> Iterator[tuple[PreviewTile, ...]]:
    """Yield the drafts of all the images, and then their finished pictures."""
    each = [pictures(*pair, progress) for pair in zip(requests, views, strict=True)]
    yield from zip(*each, strict=True)


def _layer_for(picture: PreviewTile, source: Image, *, first: bool) -> Image:
    return Image(
        picture.data,
        name="Preview" if first else f"Preview of {source.name}",
        rgb=picture.rgb,
        affine=picture.affine,
        units=picture.units,
        axis_labels=source.axis_labels,
        contrast_limits=source.contrast_limits_range,
        # The first one covers the noisy layers beneath, which an additive one would be mixed with.
        blending="translucent" if first else source.blending,
        metadata={TEMPORARY: True},
    )
