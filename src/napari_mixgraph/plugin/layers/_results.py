"""Compute a result and its difference maps, and make napari layers of them."""

import math
import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils import Colormap

from ...denoisers import Method
from ...evaluation import difference
from ...io.images import record_of
from ...pipeline import Plan
from ...runtime import Progress, part_of, thread_limit
from ._arrays import layer_data, levels_of
from ._lineage import METADATA, update_report, watch_report
from ._names import result_name
from ._request import Request
from ._selection import checked_image
from ._snapshot import Snapshot
from ._world import unwrapped

_PLAIN_COST = 0.03
"""The share of the progress bar for an interpolation, where a denoising run takes 1."""
_PLAIN, _TRUTH = "plain", "truth"
"""What the interpolated image and the reference are called, beside the methods' results."""
NewLayer = tuple[Any, dict[str, Any]]
"""An array, or a list of levels, and the keywords of its Image layer."""

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")
_SHOWN_PERCENT = 99.5
"""Percent of a difference map within its contrast limits: outliers must not bleach the rest."""
_SAMPLED = 1 << 18
"""How many pixels of a map decide its contrast limits. More would only take longer."""
_STRETCHED = 0.5
"""A result that spans less than this share of its source's contrast range gets its own."""
SHOWN_SIGMAS = 3
"""How many deviations of the noise a map's colours span, where its pixels do not decide."""


@dataclass(frozen=True, eq=False)
class Maps:
    """Which difference maps to make.

    Attributes
    ----------
    reference
        What the error is measured against.
    in_noise_units
        Whether the removed noise is in deviations of the expected noise, or in grey levels.
    """

    removed_noise: bool = True
    joint_minus_sequential: bool = False
    reference: Snapshot | None = None
    in_noise_units: bool = True


def with_maps(
    request: Request,
    plans: list[Plan],
    maps: Maps,
    title: str,
    progress: Progress,
    threads: int | None = None,
) -> list[NewLayer]:
    """Return the result of `plans`, one for each level, and then its maps."""
    method = plans[0].method
    # The plans of each array to compute, and for each map the two arrays whose difference it is.
    runs = {method: plans}
    pairs: dict[str, tuple[str, str]] = {}
    if maps.removed_noise:
        runs[_PLAIN] = [replace(plan, denoise=False) for plan in plans]
        pairs["removed noise"] = _PLAIN, method
    if maps.joint_minus_sequential:
        pairs["joint − sequential"] = both = Method.JOINT, Method.SEQUENTIAL
        for other in set(both) - {method}:
            runs[other] = [replace(p, settings=replace(p.resolved, method=other)) for p in plans]
    if maps.reference is not None:
        runs[_TRUTH] = truth_plans(request, plans, maps.reference)
        pairs["error"] = method, _TRUTH
    arrays = _run_each(runs, progress, threads)
    new = [result_layer(request, plans[0], layer_data(arrays[method]), result_name(request, title))]
    for kind, (first, second) in pairs.items():
        if first == _PLAIN and maps.in_noise_units:
            # The deviation of the mean of three independent colours is smaller.
            limit = SHOWN_SIGMAS / math.sqrt(3) if request.rgb else SHOWN_SIGMAS
            triples = zip(plans, arrays[first], arrays[second], strict=True)
            with thread_limit(threads):
                levels = [p.removed_noise(a, b, part_of(progress, 1, 1)) for p, a, b in triples]
        else:
            levels, limit = list(map(difference, arrays[first], arrays[second])), None
        new.append(difference_layer(request, plans[0], levels, f"{title} {kind}", limit))
    return new


def reference_for(request: Request, layer: Image | None) -> Snapshot | None:
    """Return the part of a reference layer that matches the source of `request`."""
    if layer is None:
        return None
    layer, source = checked_image(unwrapped(layer)), request.source
    if layer.ndim != len(source.shape):
        raise ValueError(
            f"The reference “{layer.name}” has {layer.ndim} axes, and “{source.name}” has "
            f"{len(source.shape)}. Choose a clean version of the same image."
        )
    whole = Snapshot.of(layer, source.level if layer.multiscale else 0)
    return whole.cut({axis: at for axis, at in source.position if whole.shape[axis] > 1})


def truth_plans(request: Request, plans: list[Plan], reference: Snapshot) -> list[Plan]:
    """Return the plans that bring a reference onto each level of the result."""
    source, shape, finest = request.source, tuple(reference.data.shape), plans[0]
    as_source, as_result = shape == tuple(source.data.shape), shape == finest.shape
    if not (as_source or as_result):
        raise ValueError(
            f"The reference “{reference.name}” has the shape {shape}. Choose one with that of the "
            f"image, {tuple(source.data.shape)}, or of the result, {finest.shape}."
        )
    lies_on_source = np.allclose(reference.placement.matrix, source.placement.matrix)
    lies_on_result = np.allclose(reference.placement.matrix, request.result.placement.matrix)
    settings = replace(request.settings, noise=0, method=Method.AUTO, dtype=None)
    if not as_source or (as_result and lies_on_result and not lies_on_source):
        settings = replace(
            settings,
            transform=None,
            channel_axis=finest.axes.channel,
            spatial_ndim=finest.grid.ndim,
        )
    truth = replace(request, source=reference, settings=settings, excluded=None).plans()
    if [plan.shape for plan in truth] != [plan.shape for plan in plans]:
        raise ValueError(
            f"The reference “{reference.name}” must have the same levels as “{source.name}”."
        )
    return [replace(plan, denoise=False, lazy=finest.lazy) for plan in truth]


def _run_each(
    runs: dict[str, list[Plan]], progress: Progress, threads: int | None
) -> dict[str, list[Any]]:
    """Return the levels of each run. Each gets a share of the progress by its cost."""
    costs = [1 if plans[0].denoise else _PLAIN_COST for plans in runs.values()]
    marks = (np.cumsum([0, *costs]) / sum(costs)).tolist()
    return {
        name: [plan.run(part_of(progress, start, stop), threads) for plan in plans]
        for (name, plans), start, stop in zip(runs.items(), marks[:-1], marks[1:], strict=True)
    }


def result_layer(request: Request, plan: Plan, data: Any, name: str) -> NewLayer:
    """Return `data`, the result of `plan`, to be shown as its source is."""
    keywords = {
        **request.source.display,
        **_common(request, data, name),
        "rgb": request.rgb,
        "contrast_limits_range": request.source.contrast_range,
        "metadata": {METADATA: _record(request, plan)},
    }
    if plan.report.outliers and (limits := _without_outliers(data, request.source)):
        keywords.update(contrast_limits=limits, contrast_limits_range=limits)
    watch_report(data, plan.report)
    return data, keywords


def difference_layer(
    request: Request, plan: Plan, data: Any, name: str, limit: float | None = None
) -> NewLayer:
    """Return a hidden map of `data`, white at zero. That of an RGB image is its colours' mean."""
    levels = levels_of(data)
    if request.rgb:
        levels = [level[..., :3].mean(axis=-1) for level in levels]
    data = layer_data(levels)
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
    lazy = isinstance(levels_of(data)[0], da.Array)
    # A visible layer would compute its first slice at once.
    layer = Image(data, visible=visible and not lazy, **keywords)
    if lazy and "qtpy.QtCore" in sys.modules:
        from ..background import slice_in_background

        record = layer.metadata.get(METADATA)
        slice_in_background(viewer, layer, partial(update_report, record, data))
    if contrast_limits_range is not None:  # The constructor has no keyword for it.
        layer.contrast_limits_range = contrast_limits_range
    layer.visible = visible
    return layer


def _common(request: Request, data: Any, name: str) -> dict[str, Any]:
    return {**vars(request.result.placement), "name": name, "multiscale": isinstance(data, list)}


def _record(request: Request, plan: Plan) -> dict[str, Any]:
    source, excluded = request.source, request.excluded
    painted = isinstance(excluded, Snapshot)
    record = {
        **record_of(plan, request.chosen or request.settings),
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
        return float(np.percentile(sizes, _SHOWN_PERCENT)) if sizes.size else 1.0
    middle = np.mean(source.display["contrast_limits"])
    return SHOWN_SIGMAS * float(np.sqrt(plan.noise.channel(0).variance(middle))) or 1.0
