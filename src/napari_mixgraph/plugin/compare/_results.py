"""Show a comparison: its layers in napari's grid, and its figures in a table."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import Table
from napari.components import ViewerModel
from napari.experimental import link_layers
from napari.layers import Image
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from ...denoisers import Method
from ...evaluation import PLAIN, Comparison, difference
from ..controls._layout import Column, Note
from ..controls._temporary import TemporaryLayers
from ..layers._request import Request
from ..layers._results import SHOWN_SIGMAS, NewLayer, difference_layer, new_image, result_layer
from ..layers._selection import add_quietly, fit_view
from ..layers._snapshot import Snapshot, world_scale

_CAPTION_POINTS = 7
"""Small enough for five columns in a window of 1280 pixels."""
_SHARED = ("contrast_limits", "gamma", "colormap")
_HEADINGS = {
    "Time (s)": "The run alone, without the noise estimate.",
    "PSNR (dB)": "Peak signal-to-noise ratio. Higher is better.",
    "SSIM": "Structural similarity. 1 is the same as the reference.",
    "Removed": "The size of what was removed, as a share of the noise.",
    "Correlation": "Between neighbouring pixels of what was removed.",
}


def show_in_grid(
    viewer: ViewerModel,
    temporary: TemporaryLayers,
    request: Request,
    comparison: Comparison,
    *,
    added: bool,
) -> Generator[None, None, dict[str, Image]]:
    """Put the results in a row, above their maps. With `added`, the image was given noise.

    It yields after each layer, since napari takes a moment for each and the window must not freeze.
    It returns each result's layer, under its title.
    """
    temporary.empty()
    others, source, placement = list(viewer.layers), request.source, request.result.placement

    def add(new: NewLayer) -> Image:
        add_quietly(viewer, layer := new_image(viewer, new[0], **new[1] | {"visible": False}))
        temporary.show([layer], hide=[])
        return layer

    if added:  # The results' recipes, and so the inspector, need their true input as a layer.
        keywords = {**source.display, **vars(source.placement), "rgb": source.rgb}
        layer = add((comparison.noisy, keywords | {"name": f"{source.name} + noise"}))
        noisy = Snapshot.of(layer, channel_axis=source.channel_axis, time_axis=source.time_axis)
        request = replace(request, source=replace(noisy, contrast_range=source.contrast_range))
    results, maps = [], []
    for title, outcome in comparison.outcomes.items():
        yield
        own = replace(request, settings=outcome.recipe)
        results.append(add(result_layer(own, own.plan(), outcome.image, title)))
    for new in _maps(request, comparison):
        yield
        maps.append(add(new))
    alike = maps[: len(results) - 1]
    widest = SHOWN_SIGMAS  # The removed noise is in deviations, and an error in grey levels.
    if comparison.truth is not None:
        widest = max(layer.contrast_limits[1] for layer in alike)
    for layer in alike:
        layer.contrast_limits_range = layer.contrast_limits = -widest, widest
    for group in (results, alike):
        if len(group) > 1:
            link_layers(group, _SHARED)
    for layer in (*results, *maps):
        _caption(layer)
    temporary.show([], hide=others, columns=len(results))
    fit_view(viewer, results)
    # Shrunk into a narrow column, a noisy result would look as smooth as a clean one.
    pixel = np.min(np.multiply(placement.spacing((-2, -1)), world_scale(viewer, placement)[-2:]))
    viewer.scene.camera.zoom = max(viewer.scene.camera.zoom, 1 / pixel)
    return dict(zip(comparison.outcomes, results, strict=True))


def _maps(request: Request, comparison: Comparison) -> list[NewLayer]:
    """Return a map for each result, and then joint minus sequential if both methods ran."""
    runs = {title: outcome for title, outcome in comparison.outcomes.items() if title != PLAIN}
    maps: dict[str, Any]
    if (truth := comparison.truth) is None:
        maps = {f"{title} removed": outcome.removed for title, outcome in runs.items()}
    else:
        maps = {f"{title} error": difference(got.image, truth) for title, got in runs.items()}
    if {Method.JOINT, Method.SEQUENTIAL} <= runs.keys():
        joint, sequential = runs[Method.JOINT].image, runs[Method.SEQUENTIAL].image
        maps["joint − sequential"] = difference(joint, sequential)
    plan = replace(request, settings=comparison.outcomes[PLAIN].recipe).plan()
    return [difference_layer(request, plan, np.nan_to_num(v), name) for name, v in maps.items()]


def _caption(layer: Image) -> None:
    layer.name_overlay.font_size = _CAPTION_POINTS
    layer.visible = layer.name_overlay.visible = True


class ScoreTable(Column):
    """A row for each result, and a line on how to read them."""

    def __init__(self) -> None:
        self.table, self.caption = Table(), Note()
        self.table.read_only = True
        native = self.table.native
        native.itemChanged.disconnect()  # On PySide, magicgui's slot would keep the panel alive.
        native.setSelectionBehavior(native.SelectionBehavior.SelectRows)
        native.setSelectionMode(native.SelectionMode.SingleSelection)
        native.setItemDelegate(QStyledItemDelegate(native))  # magicgui's own pads the decimals.
        native.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        native.horizontalHeader().setStretchLastSection(True)
        native.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        super().__init__(self.table, self.caption)
        self.hide()

    def fill(self, comparison: Comparison, name: str) -> None:
        """Show the figures of a comparison on the layer `name`."""
        if comparison.truth is None:
            columns, rows = ["Time (s)", "Removed", "Correlation"], _noise_rows(comparison)
            caption = (
                "A good result removes a little less than the noise. If it removes more, or what "
                "it removes is more correlated than the noise, detail was lost."
            )
        else:
            columns = ["Time (s)", "PSNR (dB)", "SSIM"]
            rows = {
                method: [f"{got.seconds:.2f}", _written(got.psnr, ".2f"), _written(got.ssim, ".4f")]
                for method, got in comparison.outcomes.items()
            }
            caption = f"Higher PSNR and SSIM are better. The peak is {comparison.data_range:.5g}."
        self.table.value = {"data": list(rows.values()), "index": list(rows), "columns": columns}
        native = self.table.native
        for at, heading in enumerate(columns):
            native.horizontalHeaderItem(at).setToolTip(_HEADINGS[heading])
        self.caption.say(f"On “{name}”. {caption}")
        self.caption.tooltip = f"Noise model: {comparison.noise.describe()}"
        self.visible = True
        native.verticalHeader().setDefaultSectionSize(native.verticalHeader().sectionSizeHint(0))
        heights = native.horizontalHeader().sizeHint().height(), native.verticalHeader().length()
        widths = map(native.horizontalHeader().sectionSizeHint, range(len(columns)))
        margin = 2 * native.frameWidth()
        native.setFixedHeight(sum(heights) + margin)
        native.setMinimumWidth(native.verticalHeader().sizeHint().width() + sum(widths) + margin)


def _noise_rows(comparison: Comparison) -> dict[str, list[str]]:
    rows, expected = {}, math.nan
    for method, outcome in comparison.outcomes.items():
        if (check := outcome.removed_noise) is not None:
            figures = _written(check.level, ".0%"), _written(check.correlation, "z.2f")
            rows[method], expected = (
                [f"{outcome.seconds:.2f}", *figures],
                check.expected_correlation,
            )
    level = "no noise" if math.isnan(expected) else "100%"
    return rows | {"the noise": ["", level, _written(expected, "z.2f")]}


def _written(number: float | None, style: str) -> str:
    return "–" if number is None or math.isnan(number) else format(number, style)
