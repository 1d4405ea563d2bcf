"""Make a napari layer of a result: its name, calibration, display settings and metadata."""

import sys
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils import Colormap

from ...io.images import record_of
from ...pipeline import Plan
from . import _reports
from ._lineage import METADATA
from ._names import result_name
from ._request import Request
from ._source import Snapshot

NewLayer = tuple[Any, dict[str, Any]]
"""An array, or a list of levels, and the keywords of its Image layer."""

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")
_SHOWN_SHARE = 99.5
"""Percent of a difference map within its contrast limits: outliers must not bleach the rest."""
_SAMPLED = 1 << 18
"""How many pixels of a map decide its contrast limits. More would only take longer."""
_STRETCHED = 0.5
"""A result that spans less than this share of its source's contrast range gets its own."""
SHOWN_SIGMAS = 3
"""How many deviations of the noise a map's colours span, where its pixels do not decide."""


def result_layer(request: Request, plan: Plan, data: Any, name: str | None = None) -> NewLayer:
    """Return `data`, the result of `plan`, to be shown as its source is."""
    keywords = {
        **request.source.display,
        **_common(request, data, name or result_name(request, request.source.name)),
        "rgb": request.rgb,
        "contrast_limits_range": request.source.contrast_range,
        "metadata": {METADATA: _record(request, plan)},
    }
    if plan.report.outliers and (limits := _without_outliers(data, request.source)):
        keywords.update(contrast_limits=limits, contrast_limits_range=limits)
    _reports.watch(data, plan.report)
    return data, keywords


def difference_layer(
    request: Request, plan: Plan, data: Any, name: str, limit: float | None = None
) -> NewLayer:
    """Return a hidden map of `data`, white at zero. That of an RGB image is its colours' mean."""
    levels = data if isinstance(data, list) else [data]
    if request.rgb:
        levels = [level[..., :3].mean(axis=-1) for level in levels]
    data = levels if len(levels) > 1 else levels[0]
    limit = limit or _limit(levels[0], plan, request.source)
    keywords = {"rgb": False, "colormap": _DIVERGING, "contrast_limits": (-limit, limit)}
    return data, {**_common(request, data, name), **keywords, "visible": False}


def new_image(
    viewer: ViewerModel,
    data: Any,
    contrast_limits_range: Any = None,
    visible: bool = True,
    **keywords: Any,
) -> Image:
    """Return an Image layer. Where there is a window, a lazy one is computed in the background."""
    lazy = isinstance(data[0] if isinstance(data, list) else data, da.Array)
    # A visible layer would compute its first slice at once.
    layer = Image(data, visible=visible and not lazy, **keywords)
    if lazy and "qtpy.QtCore" in sys.modules:
        from ..background import slice_in_background

        record = layer.metadata.get(METADATA)
        slice_in_background(viewer, layer, partial(_reports.update, record, data))
    if contrast_limits_range is not None:  # The constructor has no keyword for it.
        layer.contrast_limits_range = contrast_limits_range
    layer.visible = visible
    return layer


def _common(request: Request, data: Any, name: str) -> dict[str, Any]:
    return {**vars(request.placement), "name": name, "multiscale": isinstance(data, list)}


def _record(request: Request, plan: Plan) -> dict[str, Any]:
    source, excluded = request.source, request.excluded
    painted = isinstance(excluded, Snapshot)
    record = {
        **record_of(plan, request.chosen or request.settings),
        "report": plan.report.to_dict(),
        "method": plan.method,
        "noise": plan.noise.describe(),
        "source": source.name,
        "source_id": source.layer_id,
        "level": source.level,
        "slice": [[axis % len(source.shape), at] for axis, at in source.position],
        "missing": excluded.name if painted else None if excluded is None else "a mask",
        "missing_id": excluded.layer_id if painted else None,
    }
    if request.channel is not None:
        record["channel"] = request.channel
    # A recipe can hold neither a function nor a whole coordinate map.
    return record if record["recipe"] else {**record, "settings": request.settings}


def _without_outliers(data: Any, source: Snapshot) -> tuple[float, float] | None:
    """Return a result's own range, if outliers stretched its source's so that it would look black.

    Contrast limits that the user has set are kept.
    """
    low, high = source.display["contrast_limits"]
    if not isinstance(data, np.ndarray) or source.rgb or (low, high) != source.contrast_range:
        return None
    own = float(np.fmin.reduce(data, axis=None)), float(np.fmax.reduce(data, axis=None))
    return own if 0 < own[1] - own[0] < _STRETCHED * (high - low) else None


def _limit(data: Any, plan: Plan, source: Snapshot) -> float:
    """Return a contrast limit for a difference map. That of a lazy one follows from the noise."""
    if isinstance(data, np.ndarray):
        sizes = np.abs(data.flat[:: data.size // _SAMPLED | 1])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return float(np.percentile(sizes, _SHOWN_SHARE)) if sizes.size else 1.0
    middle = np.mean(source.display["contrast_limits"])
    return SHOWN_SIGMAS * float(np.sqrt(plan.noise.channel(0).variance(middle))) or 1.0
