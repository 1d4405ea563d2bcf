"""The graph inspector: click a pixel of a result, and see what the solver did there."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Label, SpinBox
from napari.components import ViewerModel
from napari.layers import Image

from ...evaluation import PixelGraph, graph_at
from ...runtime import Progress
from ..controls._forms import Choice
from ..controls._layout import Button, Form, Note, Row
from ..controls._panel import Panel
from ..controls._plot import Plot
from ..controls._save_dialog import export
from ..controls._temporary import TemporaryLayers
from ..layers._lineage import METADATA
from ..layers._request import Request, request_of
from ..layers._selection import add_quietly, fit_view, layer_with_id
from ..layers._snapshot import Snapshot, world_scale
from ._layers import COLOURS, Drawing, refill

_CLICK_SLACK = 4
"""Screen pixels that the mouse may move in a click. More is a drag, which pans."""
_VIEWS = [("the whole patch", "patch"), ("this pixel's edges", "pixel")]
_GROUP_VIEW = ("the similar patches", "group")


class InspectorWidget(Panel):
    """Shows the mixed graph of the patch under a click, and that pixel's weights."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.channel = Choice(
            [("red", 0), ("green", 1), ("blue", 2)], label="Colour", tooltip="Each has its graph."
        )
        self.view = Choice(_VIEWS, label="Show", tooltip="What to draw on the image.")
        self.lines = SpinBox(
            value=40,
            min=1,
            max=5000,
            step=10,
            label="Lines",
            tooltip="How many of the strongest denoising edges to draw.",
        )
        self.lines.native.setKeyboardTracking(False)
        self.zoom = CheckBox(value=True, text="Zoom in on it", tooltip="Fill the view with it.")
        self.fields = Form(self.channel, self.view, self.lines, self.zoom)
        self.legend = Label(value=_legend(), tooltip="The stronger an edge, the more opaque it is.")
        self.plot = Plot(self, lines=22)
        self.remark = Note()
        self.export_button = self.button("Export…", "Save the plots as PNG or SVG.", self._export)
        self.clear_button = Button(
            "Clear", "Remove the graph, and go back to the view from before.", self._clear
        )
        self.body.extend([self.fields, self.legend, self.plot, self.remark])
        self.footer.extend([Row(self.export_button, self.clear_button), self.job.view])
        self.drawing: Drawing | None = None
        self._result_id: str | None = None
        self._temporary = TemporaryLayers(self)
        self._tidy = self.debounced(self._remove_orphans)

        self.channel.changed.connect(self._inspect_again)
        for field in (self.view, self.lines, self.zoom):
            field.changed.connect(self._draw)
        self.hidden.connect(self._clear)
        self._temporary.dismissed.connect(self._clear)
        self.closed.connect(self._on_closed)
        self.viewer.mouse_drag_callbacks.append(self._on_mouse)
        self.listen(self.viewer.layers.events.inserted, self._on_layers)
        self.listen(self.viewer.layers.events.removed, self._on_layers)
        self._clear()

    def inspect(self, result: Image, pixel: Sequence[int]) -> None:
        """Start to work out the graph at an index of a result layer, as a click there does."""
        with self.job.reporting():
            request = request_of(self.viewer, result)
            if request.settings.strength == 0:
                raise ValueError(f"“{result.name}” is not denoised. Click on a result that is.")
            index = [*pixel, self.channel.value] if request.rgb else list(pixel)
            source = layer_with_id(self.viewer, request.source.layer_id)
            self.job.start(
                partial(_graph, request, index),
                partial(self._show, str(result.unique_id), request, pixel),
                layers=[result, source],
            )

    def _on_mouse(self, _: Any, event: Any) -> Iterator[None]:
        active = self.viewer.layers.selection.active
        editing = active is not None and active.mode != "pan_zoom"
        if editing or event.button != 1 or self.native.visibleRegion().isEmpty():
            return
        pressed, position, cell = np.array(event.pos), event.position, event.viewbox
        yield
        while True:
            if abs(event.pos - pressed).max() > _CLICK_SLACK:
                return
            if event.type != "mouse_move":
                break
            yield
        with self.job.reporting():
            self.inspect(*_clicked(self.viewer, position, cell))

    def _inspect_again(self) -> None:
        if self.drawing is not None:
            self.inspect(layer_with_id(self.viewer, self._result_id), self.drawing.pixel)

    def _show(self, identity: str, request: Request, pixel: Any, graph: PixelGraph) -> None:
        result = layer_with_id(self.viewer, identity)
        if identity != self._result_id:
            self._temporary.empty()
        self.drawing = None  # Offering other views must not draw the last graph again.
        self.view.offer(_VIEWS if graph.group is None else [*_VIEWS, _GROUP_VIEW])
        self.drawing = Drawing(graph, pixel, request.axes, request.result.placement)
        self._result_id = identity
        self.heading.say(
            f"Pixel {tuple(pixel)} of “{result.name}”. Its patch gives it {graph.estimate:.5g}."
        )
        self.remark.say(_remark(graph, request))
        self.channel.visible = request.rgb
        self.plot.draw(graph.draw)
        self._draw()
        self._adapt()

    def _draw(self) -> None:
        if self.drawing is None:
            return
        view, layers = self.view.value, self.viewer.layers
        self.lines.visible = self.legend.visible = view != "group"
        if view == "group":
            new = self.drawing.group()
        else:
            new = self.drawing.patch(self.lines.value, whole=view == "patch")
        added = [] if refill(self._temporary.layers, new) else new
        if added:
            self._temporary.empty()
        result = layer_with_id(self.viewer, self._result_id)
        covering = [over for over in layers[layers.index(result) + 1 :] if isinstance(over, Image)]
        self._temporary.show([], hide=covering)  # Leave the grid first, or each layer gets a cell.
        for layer in added:
            add_quietly(self.viewer, layer)
        self._temporary.show(added, hide=[])
        if self.zoom.value:
            fit_view(self.viewer, self._temporary.layers)

    def _adapt(self) -> None:
        shown = self.drawing is not None
        self.fields.visible = self.export_button.enabled = self.clear_button.enabled = shown
        if not shown:
            self.heading.say(_invitation(self.viewer))
            for part in (self.legend, self.plot, self.remark):
                part.hide()

    def _export(self) -> None:
        assert self.drawing is not None
        export(self.drawing.graph.save, "weights", (".png", ".svg"), self.job.status)

    def _clear(self) -> None:
        self.job.cancel("")
        self.drawing = self._result_id = None
        self._temporary.clear()
        self._adapt()

    def _on_layers(self, event: Any) -> None:
        if event.type == "removed" and str(event.value.unique_id) == self._result_id:
            self.drawing = self._result_id = None
            self._temporary.restore()
            self._tidy.throttle()  # Not now: napari may be about to delete the graph's layers too.
        self._adapt()

    def _remove_orphans(self) -> None:
        if self.drawing is None:
            self._temporary.empty()

    def _on_closed(self) -> None:
        self.drawing = None
        if self._on_mouse in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._on_mouse)


def _graph(request: Request, index: list[int], progress: Progress) -> PixelGraph:
    progress(0)
    return graph_at(request.plan(), index)


def _remark(graph: PixelGraph, request: Request) -> str:
    words = [f"The result is {graph.method}."]
    if graph.on_input:
        words = ["The result is separable: it was denoised on the input's grid, then interpolated."]
    if request.settings.time_axis is not None:
        words.append("The input is this frame, averaged with the frames around it.")
    if graph.group is not None:
        offset = graph.offsets[graph.method]
        words.append(f"The similar patches add {offset:.5g} to the weighted input.")
    return " ".join(words)


def _invitation(viewer: ViewerModel) -> str:
    if any(METADATA in layer.metadata for layer in viewer.layers):
        return "Click on a result in the viewer, to see how that pixel was made."
    return "Make a result with “Denoise and resample” first. Then click on one of its pixels."


def _clicked(viewer: ViewerModel, position: Any, cell: Any) -> tuple[Image, list[int]]:
    """Return the result under a click, the active one before the top one, and the pixel."""
    if viewer.dims.ndisplay != 2:
        raise ValueError("Switch to the 2-D view to pick a pixel.")
    layers, grid = list(viewer.layers), viewer.canvas.grid
    if grid.enabled:
        layers = [layers[at] for at in grid.contents_at(cell, viewer.layers)]
    results = [layer for layer in reversed(layers) if layer.visible and METADATA in layer.metadata]
    for layer in sorted(results, key=lambda layer: layer is not viewer.layers.selection.active):
        snapshot = Snapshot.of(layer)
        point = np.divide(position[-layer.ndim :], world_scale(viewer, snapshot.placement))
        pixel = list(snapshot.index_at(point).values())
        if all(0 <= at < size for at, size in zip(pixel, snapshot.shape, strict=True)):
            return layer, pixel
    raise ValueError("There is no result here. Click on a denoised layer, with its eye open.")


def _legend() -> str:
    def mark(colour: Any, symbol: str) -> str:
        return f'<b style="color: {colour}">{symbol}</b>'

    def signs(kind: str, symbol: str) -> str:
        positive, negative = COLOURS[kind]
        return f"{mark(positive, symbol)} positive, {mark(negative, symbol)} negative"

    return (
        f"○ input, {mark(COLOURS['output'], '●')} output, {mark(COLOURS['pixel'], '●')} clicked<br>"
        f"Interpolation: {signs('arrows', '→')}<br>Denoising: {signs('lines', '—')}"
    )
