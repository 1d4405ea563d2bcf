"""Show a comparison: its layers in napari's grid, and its figures in a table."""

import math
from dataclasses import replace

import numpy as np
from magicgui.widgets import Table
from napari.components import ViewerModel
from napari.experimental import link_layers
from napari.layers import Image
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from ...evaluation import PLAIN, Comparison, difference
from ..controls._panel import Column, Note
from ..controls._stage import Stage
from ..layers._request import Request
from ..layers._results import NewLayer, add_layers, difference_layer, result_layer
from ..layers._source import Snapshot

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
    viewer: ViewerModel, stage: Stage, request: Request, comparison: Comparison, *, added: bool
) -> None:
    """Put the results in a row, above their maps. With `added`, the image was given noise."""
    stage.empty()
    others, name, inputs = list(viewer.layers), request.source.name, []
    if added:  # The results' recipes, and so the inspector, need their true input as a layer.
        source = request.source
        keywords = {**source.display, **vars(source.placement), "rgb": source.rgb}
        inputs = add_layers(
            viewer, [(comparison.noisy, keywords | {"name": f"{name} + noise", "visible": False})]
        )
        noisy = Snapshot.of(inputs[0], channel_axis=source.channel_axis)
        request = replace(request, source=replace(noisy, contrast_range=source.contrast_range))
    new = []
    for method, outcome in comparison.outcomes.items():
        own = replace(request, settings=outcome.recipe)
        new.append(result_layer(own, own.plan(), outcome.image, method))
    results = add_layers(viewer, new)
    maps = add_layers(viewer, _maps(request, comparison))
    alike = maps[: len(results) - 1]
    widest = max(layer.contrast_limits[1] for layer in alike)
    for layer in alike:
        layer.contrast_limits_range = layer.contrast_limits = -widest, widest
    for group in (results, alike):
        if len(group) > 1:
            link_layers(group, _SHARED)
    for layer in (*results, *maps):
        _caption(layer)
    stage.show([*inputs, *results, *maps], hide=others, columns=len(results))
    viewer.fit_to_view(layers=results)


def _maps(request: Request, comparison: Comparison) -> list[NewLayer]:
    """Return a map for each method, and then joint minus sequential if both ran."""
    images = {method: outcome.image for method, outcome in comparison.outcomes.items()}
    plain, truth = images.pop(PLAIN), comparison.truth
    if truth is None:
        pairs = {f"{method} removed": (plain, image) for method, image in images.items()}
    else:
        pairs = {f"{method} error": (image, truth) for method, image in images.items()}
    if {"joint", "sequential"} <= images.keys():
        pairs["joint − sequential"] = images["joint"], images["sequential"]
    plan = replace(request, settings=comparison.outcomes[PLAIN].recipe).plan()
    maps = {name: np.nan_to_num(difference(*pair), copy=False) for name, pair in pairs.items()}
    return [difference_layer(request, plan, data, name) for name, data in maps.items()]


def _caption(layer: Image) -> None:
    layer.name_overlay.font_size = _CAPTION_POINTS
    layer.visible = layer.name_overlay.visible = True


class ScoreTable(Column):
    """A row for each method, and a line on how to read them."""

    def __init__(self) -> None:
        self.table, self.caption = Table(), Note()
        self.table.read_only = True
        native = self.table.native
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
            caption = "Above the noise model's row, detail is lost. Far below it, noise is left."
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
            figures = _written(check.level, ".0%"), _written(check.correlation, ".2f")
            rows[method], expected = (
                [f"{outcome.seconds:.2f}", *figures],
                check.expected_correlation,
            )
    level = "no noise" if math.isnan(expected) else "100%"
    return rows | {"noise model": ["", level, _written(expected, ".2f")]}


def _written(number: float | None, style: str) -> str:
    return "–" if number is None or math.isnan(number) else format(number, style)
