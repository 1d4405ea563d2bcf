"""Dress a result as a napari layer: its name, calibration, display settings and metadata."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils import Colormap

from ...denoisers import PatchGraph
from ...geometry import Demosaic, Deskew, Rectify, Rotate, Zoom
from ...pipeline import Plan, recipe_of
from ._request import METADATA, Request
from ._selection import add_quietly
from ._source import Snapshot

NewLayer = tuple[Any, dict[str, Any]]
"""An array, or a list of levels, and the keywords of its Image layer."""

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")
_SHOWN_SHARE = 99.5
"""Percent of a difference map within its contrast limits: outliers must not bleach the rest."""
_SAMPLED = 1 << 18
_LAZY_SIGMAS = 3


def result_layer(request: Request, plan: Plan, data: Any, name: str | None = None) -> NewLayer:
    """Return `data`, the result of `plan`, to be shown as its source is."""
    keywords = {
        **request.source.display,
        **_common(request, data, name or _result_name(request)),
        "rgb": request.rgb,
        "contrast_limits_range": request.source.contrast_range,
        "metadata": {METADATA: _record(request, plan)},
    }
    return data, keywords


def difference_layer(request: Request, plan: Plan, data: Any, name: str) -> NewLayer:
    """Return a hidden map of `data`, white at zero. That of an RGB image is its colours' mean."""
    levels = data if isinstance(data, list) else [data]
    if request.rgb:
        levels = [level[..., :3].mean(axis=-1) for level in levels]
    data = levels if len(levels) > 1 else levels[0]
    limit = _limit(levels[0], plan, request.source)
    keywords = {"rgb": False, "colormap": _DIVERGING, "contrast_limits": (-limit, limit)}
    return data, {**_common(request, data, name), **keywords, "visible": False}


def add_layers(viewer: ViewerModel, new: Iterable[NewLayer]) -> list[Image]:
    """Add the layers. The source stays selected, so that the next run starts from it too."""
    layers = [_image(data, **keywords) for data, keywords in new]
    for layer in layers:
        add_quietly(viewer, layer)
    return layers


def _image(data: Any, contrast_limits_range: Any = None, **keywords: Any) -> Image:
    layer = Image(data, **keywords)
    if contrast_limits_range is not None:  # The constructor has no keyword for it.
        layer.contrast_limits_range = contrast_limits_range
    return layer


def _common(request: Request, data: Any, name: str) -> dict[str, Any]:
    return {**vars(request.placement), "name": name, "multiscale": isinstance(data, list)}


def _result_name(request: Request) -> str:
    source, denoiser = request.source, request.settings.denoiser
    where = ", ".join(str(at) for _, at in source.position)
    how = "" if isinstance(denoiser, PatchGraph) else f" ({type(denoiser).__name__})"
    start = f"{source.name} slice {where}" if where else source.name
    return ", ".join(filter(None, [f"{start} denoised{how}", _what_moved(request)]))


def _what_moved(request: Request) -> str:
    match request.settings.transform:
        case None:
            return ""
        case _ if request.onto is not None:
            return f"on {request.onto}"
        case Rotate(angle):
            return f"rotated {angle:g}°"
        case Zoom(factor):
            return "zoomed ×" + ", ×".join(f"{along:.3g}" for along in np.atleast_1d(factor))
        case Deskew():
            return "deskewed"
        case Rectify():
            return "rectified"
        case Demosaic():
            return "demosaiced"
    return "transformed"


def _record(request: Request, plan: Plan) -> dict[str, Any]:
    source, excluded = request.source, request.excluded
    painted = isinstance(excluded, Snapshot)
    record = {
        "method": plan.method,
        "noise": plan.noise.describe(),
        "source": source.name,
        "source_id": source.layer_id,
        "level": source.level,
        "slice": [[axis % len(source.shape), at] for axis, at in source.position],
        "missing": excluded.name if painted else None if excluded is None else "a mask",
        "missing_id": excluded.layer_id if painted else None,
    }
    try:
        return {"recipe": recipe_of(request.settings).to_dict(), **record}
    except (TypeError, ValueError):  # A recipe can hold neither a function nor a whole map.
        return {"recipe": None, "settings": request.settings, **record}


def _limit(data: Any, plan: Plan, source: Snapshot) -> float:
    """Return a contrast limit for a difference map. That of a lazy one follows from the noise."""
    if isinstance(data, np.ndarray):
        sizes = np.abs(data.flat[:: data.size // _SAMPLED | 1])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return float(np.percentile(sizes, _SHOWN_SHARE)) if sizes.size else 1.0
    middle = np.mean(source.display["contrast_limits"])
    return _LAZY_SIGMAS * float(np.sqrt(plan.noise.channel(0).variance(middle))) or 1.0
