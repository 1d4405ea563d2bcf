"""A line that the user drags over a result, and a plot of the result and its source along it."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from matplotlib.figure import Figure
from napari.layers import Image, Shapes
from numpy.typing import NDArray
from scipy import ndimage

from ...runtime import Progress
from ..controls._job import explain
from ..controls._layout import Column, Note
from ..controls._panel import Panel
from ..controls._plot import Plot
from ..layers._request import Request, request_of
from ..layers._selection import TEMPORARY, ids_of, layers_with_ids
from ..layers._snapshot import Snapshot, slider_point
from ._live import LiveJob
from ._results_in_view import current_results

_LARGEST_BOX = 2048**2
"""Pixels of the box around the line. All of it is read, and for a lazy result computed."""
_FIRST_LENGTH = 0.5
"""The line starts as this share of the width on screen, or of the image if that is narrower."""
_LONGEST_FIRST_LINE = 512
_LINE_SCREEN_PIXELS = 2
_HINT = "Drag the line. Thin: source. Thick: result."


@dataclass(frozen=True, eq=False)
class Curve:
    """The values of a result, and of its source at the same places in the specimen."""

    distance: NDArray[np.floating]
    unit: str
    source: NDArray[np.floating]
    result: NDArray[np.floating]
    colour: Any


class LineProfile(LiveJob):
    """Owns a button, and the line's layer and the plot in `view` while that is pressed."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel, Note())
        self.button = PushButton(text="Profile", tooltip="Plot source and result along a line.")
        self.button.native.setCheckable(True)
        self.plot = Plot(panel, lines=9)
        self.view = Column(self.plot, self.note)
        self.line: Shapes | None = None
        self.curves: list[Curve] = []
        self._result_ids: list[str] = []
        self.button.native.toggled.connect(self._on_toggled)
        panel.listen(self._viewer.layers.events, self._on_layer_event)
        panel.listen(self._viewer.dims.events.point, self.refresh)
        panel.hidden.connect(self.stop)
        panel.closed.connect(self.stop, priority=1)

    def stop(self) -> None:
        """Release the button."""
        if self.line is not None or self.running:
            self.button.native.setChecked(False)

    def follow(self, results: list[Image]) -> None:
        """Plot these results from now on, with the line on top of them."""
        self._result_ids = ids_of(results)
        if self.line is not None:
            layers = self._viewer.layers
            layers.move(layers.index(self.line), len(layers))
            self.refresh()

    @property
    def results(self) -> list[Image]:
        """The results that are plotted."""
        return layers_with_ids(self._viewer, self._result_ids)

    def _on_toggled(self, pressed: bool) -> None:
        layers = self._viewer.layers
        if pressed and (results := current_results(self._viewer)):
            self.follow(results)
            self.note.say("Preparing the line. The first time, napari takes a while…")
            # napari compiles its own kernels for the first Shapes layer, on the calling thread.
            keywords = _line_across(self._viewer, results[0])
            self.start(lambda _: Shapes(**keywords), self._add_line)
            return
        line, self.line = self.line, None
        self.halt()
        if line is not None and line in layers:
            if line in layers.selection and self.results:
                layers.selection = set(self.results)
            layers.remove(line)
        self._clear("")

    def _add_line(self, line: Shapes) -> None:
        self.line = line
        self._viewer.layers.append(line)
        line.mode, line.selected_data = "direct", {0}
        self._update()

    def refresh(self, _: Any = None) -> None:
        if self.line is not None:
            super().refresh()

    def _on_layer_event(self, event: Any) -> None:
        # napari is in the middle of removing layers, so the line goes only after the pause.
        removed = event.type == "removed" and (event.value is self.line or not self.results)
        if removed or (event.type in ("data", "set_data") and event.sources[0] is self.line):
            self.refresh()

    def _begin(self) -> None:
        if self.line not in self._viewer.layers or not self.results:
            self.stop()
            return
        cuts = [_cut(self._viewer, result, self.line) for result in self.results]
        self.start(partial(_curves, cuts), self._show)

    def _show(self, curves: list[Curve]) -> None:
        self.curves = curves
        self.plot.draw(partial(_draw, curves))
        self.note.say(_HINT)

    def _on_error(self, error: Exception) -> None:
        self.drop()
        self._clear(f"No profile. {explain(error)}")

    def _clear(self, text: str) -> None:
        self.curves = []
        self.plot.hide()
        self.note.say(text)


@dataclass(frozen=True, eq=False)
class _Cut:
    """A line through one plane of a result. `points` (2, n) count from the corner of `index`."""

    request: Request
    result: Snapshot
    index: tuple[int | slice, ...]
    points: NDArray[np.floating]
    colour: Any


def _line_across(viewer: Any, result: Image) -> dict[str, Any]:
    """Return the keywords of a layer on `result`, with a line across the middle of the view."""
    camera, shown = viewer.scene.camera, Snapshot.of(result)
    plane = shown.placement.matrix[-3:, -3:]
    world = shown.placement.matrix_in(viewer.layers.units or shown.placement.units)[-3:, -3:]
    last = np.array(shown.shape[-2:]) - 1
    y, x = np.linalg.solve(world, [*camera.center[-2:], 1])[:2].clip(0, last)
    pixel = camera.zoom * np.linalg.norm(world[:2, 1])
    half = min(_FIRST_LENGTH * min(viewer.canvas.size[1] / pixel, last[1]), _LONGEST_FIRST_LINE) / 2
    ends = np.rint([[y, max(x - half, 0)], [y, min(x + half, last[1])]])
    return {
        "data": [ends],
        "shape_type": "line",
        "name": "Profile line",
        "edge_color": "yellow",
        "edge_width": _LINE_SCREEN_PIXELS / pixel,
        "affine": plane,
        "units": shown.placement.units[-2:],
        "axis_labels": result.axis_labels[-2:],
        "metadata": {TEMPORARY: True},
    }


def _cut(viewer: Any, layer: Image, line: Shapes) -> _Cut:
    request, result = request_of(viewer, layer), Snapshot.of(layer)
    ndim = viewer.dims.ndim
    if set(viewer.dims.displayed) != {ndim - 2, ndim - 1}:
        raise ValueError("Go back to the 2-D view of the last two axes.")
    if not line.nshapes:
        raise ValueError("Draw a line in the layer “Profile line”.")
    at = result.index_at(slider_point(viewer, result.placement))
    plane = [at[axis] for axis in range(-layer.ndim, -2)]
    world = np.array([[*line.data_to_world(vertex), 1] for vertex in line.data[-1]])
    vertices = np.linalg.solve(result.placement.matrix[-3:, -3:], world.T)[:2]
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(vertices), axis=0)))
    steps = np.linspace(0, along[-1], round(min(along[-1], _LARGEST_BOX)) + 1)
    points = np.array([np.interp(steps, along, coordinate) for coordinate in vertices])
    points = points[:, ((np.rint(points).T >= 0) & (result.shape[-2:] > np.rint(points).T)).all(1)]
    if not points.size or not all(0 <= i < n for i, n in zip(plane, result.shape, strict=False)):
        raise ValueError("The line is off the result. Move it, or move the slider.")
    start, stop = np.rint(points.min(1)).astype(int), np.rint(points.max(1)).astype(int) + 1
    if math.prod(stop - start) > _LARGEST_BOX:
        raise ValueError("The line spans too much of the image. Shorten it.")
    colour = "white" if layer.rgb else tuple(layer.colormap.colors[-1][:3].tolist())
    index: Any = (*plane, *map(slice, start.tolist(), stop.tolist()))
    return _Cut(request, result, index, points - start[:, None], colour)


def _curves(cuts: list[_Cut], progress: Progress) -> list[Curve]:
    curves = []
    for cut in cuts:
        # The source goes through the result's own geometry. Nearest pixels keep all its noise.
        settings = replace(cut.request.settings, order=0, method="auto", dtype=None)
        plan = replace(replace(cut.request, settings=settings).plan(), denoise=False)
        if plan.shape != tuple(cut.result.data.shape):
            raise ValueError(f"“{cut.result.name}” or its source was changed. Run again.")
        boxes = plan.compute(cut.index, progress), np.asarray(cut.result.data[cut.index], float)
        source, result = (
            ndimage.map_coordinates(
                box[..., :3].mean(-1) if cut.result.rgb else box,
                cut.points,
                order=0,
                mode="nearest",
            )
            for box in boxes
        )
        steps = np.diff(cut.points).T * cut.result.spacing((-2, -1))
        distance = np.append(0, np.cumsum(np.linalg.norm(steps, axis=1)))
        unit = f"{cut.result.calibration.units[-1]:~P}"
        curves.append(Curve(distance, unit, source, result, cut.colour))
    return curves


def _draw(curves: list[Curve], figure: Figure) -> None:
    axes = figure.subplots()
    for curve in curves:
        axes.plot(curve.distance, curve.source, color=curve.colour, linewidth=0.6, alpha=0.6)
        axes.plot(curve.distance, curve.result, color=curve.colour, linewidth=1.6)
    axes.set(xlabel=f"Distance ({curves[0].unit})", ylabel="Intensity")
    axes.margins(x=0)
