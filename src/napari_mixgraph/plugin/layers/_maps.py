"""Compute one result together with its difference maps."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from ...denoisers import Method
from ...evaluation import difference
from ...pipeline import Plan
from ...runtime import Progress, part_of, thread_limit
from ._names import result_name
from ._request import Request
from ._results import SHOWN_SIGMAS, NewLayer, difference_layer, result_layer
from ._selection import checked_image
from ._source import Snapshot
from ._world import unwrapped

_PLAIN_COST = 0.03
"""The share of the progress bar for an interpolation, where a denoising run takes 1."""
_PLAIN, _TRUTH = "plain", "truth"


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
    name = result_name(request, title)
    new = [result_layer(request, plans[0], _layer_data(arrays[method]), name)]
    for kind, (first, second) in pairs.items():
        if first == _PLAIN and maps.in_noise_units:
            # The deviation of the mean of three independent colours is smaller.
            limit = SHOWN_SIGMAS / math.sqrt(3) if request.rgb else SHOWN_SIGMAS
            triples = zip(plans, arrays[first], arrays[second], strict=True)
            with thread_limit(threads):
                levels = [p.removed_noise(a, b, part_of(progress, 1, 1)) for p, a, b in triples]
        else:
            levels, limit = list(map(difference, arrays[first], arrays[second])), None
        data = _layer_data(levels)
        new.append(difference_layer(request, plans[0], data, f"{title} {kind}", limit))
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
    lies_on_result = np.allclose(reference.placement.matrix, request.placement.matrix)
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
    costs = [1 if plans[0].denoise else _PLAIN_COST for plans in runs.values()]
    marks = (np.cumsum([0, *costs]) / sum(costs)).tolist()
    return {
        name: [plan.run(part_of(progress, start, stop), threads) for plan in plans]
        for (name, plans), start, stop in zip(runs.items(), marks[:-1], marks[1:], strict=True)
    }


def _layer_data(levels: list[Any]) -> Any:
    return levels if len(levels) > 1 else levels[0]
