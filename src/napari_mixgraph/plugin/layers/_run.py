"""The one path from a layer to its result and difference maps, for scripts and the widget."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ...denoisers import Denoiser
from ...evaluation import difference
from ...geometry import Transform
from ...pipeline import Plan
from ...runtime import Progress, part_of, silent
from ._request import Request, prepare
from ._results import NewLayer, add_layers, difference_layer, result_layer
from ._selection import checked_image
from ._source import Snapshot
from ._transforms import LayerTransform
from ._world import unwrapped

_PLAIN_COST = 0.03
"""The share of the progress bar for an interpolation, where a denoising run takes 1."""
_LARGEST_OVERVIEW = 1 << 24
"""Samples. A larger coarsest level has many slices, and napari asks for one at a time."""


@dataclass(frozen=True, eq=False)
class Maps:
    """Which difference maps to make. `reference` is what the error is measured against."""

    removed_noise: bool = True
    joint_minus_sequential: bool = False
    reference: Snapshot | None = None


def run_on_layer(
    viewer: ViewerModel,
    layer: Image | None = None,
    transform: Transform | LayerTransform | None = None,
    denoiser: Denoiser | None = None,
    *,
    current_slice: bool = False,
    level: int = 0,
    missing: Any = None,
    removed_noise: bool = Maps.removed_noise,
    joint_minus_sequential: bool = Maps.joint_minus_sequential,
    reference: Image | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    **keywords: Any,
) -> list[Image]:
    """Denoise and resample a layer, as the widget's Run button does, and wait for the result.

    Parameters
    ----------
    viewer
        A napari viewer, or a ``ViewerModel`` with no window.
    layer
        The image layer, which is never changed. None takes the active one.
    transform
        A transform such as ``Rotate(20)``, which is given the layer's pixel sizes; or `Isotropic`,
        `OntoLayer` or `FourCorners`, which are read from the viewer. None only denoises.
    current_slice
        Process only the plane or volume that the sliders stand on.
    level
        The level of a multiscale layer to start from. 0 is the finest.
    missing
        A Labels layer that is painted over bad pixels, or a mask.
    removed_noise
        Add a map of plain interpolation minus the result.
    joint_minus_sequential
        Add a map of the difference between those two methods.
    reference
        Add a map of the result minus this layer. It is either a clean version of `layer`, which is
        interpolated likewise, or lies on the result's grid already.
    denoiser, threads, progress, **keywords
        As for `napari_mixgraph.denoise_interpolate`. An RGB layer sets `channel_axis` and `alpha`,
        and so does an axis that is labelled "c" or "channel".

    Returns
    -------
    list of Image
        The new layers: the result, then the maps, which start hidden. The result keeps the
        source's calibration and display settings, and ``metadata["mixgraph"]`` holds its recipe.
        A lazy or multiscale layer gives lazy or multiscale ones.
    """
    request = prepare(
        viewer,
        layer,
        transform,
        denoiser,
        current_slice=current_slice,
        level=level,
        missing=missing,
        **keywords,
    )
    maps = Maps(removed_noise, joint_minus_sequential, reference_for(request, reference))
    return add_layers(unwrapped(viewer), compute(request, maps, progress or silent, threads))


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


def compute(
    request: Request,
    maps: Maps,
    progress: Progress,
    threads: int | None = None,
    *,
    for_display: bool = False,
) -> list[NewLayer]:
    """Return the result and its maps, ready to add. This touches no layer, so any thread may."""
    progress(0)
    plans = request.plans()
    if for_display and plans[-1].lazy:
        plans = _with_head_start(plans, progress)
    method = plans[0].method
    runs = {method: plans}
    pairs = {}
    if maps.removed_noise:
        runs["plain"] = [replace(plan, denoise=False) for plan in plans]
        pairs["removed noise"] = "plain", method
    if maps.joint_minus_sequential:
        for other in {"joint", "sequential"} - {method}:
            runs[other] = [replace(p, settings=replace(p.resolved, method=other)) for p in plans]
        pairs["joint − sequential"] = "joint", "sequential"
    if maps.reference is not None:
        runs["truth"] = truth_plans(request, plans, maps.reference)
        pairs["error"] = method, "truth"
    arrays = dict(_run_each(runs, progress, threads))
    new = [result_layer(request, plans[0], _layer_data(arrays[method]))]
    for title, (first, second) in pairs.items():
        levels = list(map(difference, arrays[first], arrays[second]))
        name = f"{request.source.name} {title}"
        new.append(difference_layer(request, plans[0], _layer_data(levels), name))
    return new


def _with_head_start(plans: list[Plan], progress: Progress) -> list[Plan]:
    """Do now what napari would do on the interface's thread to show a lazy result.

    That is to compile the kernels, and to compute the coarsest level for each thumbnail.
    """
    *finer, coarsest = plans
    if finer and math.prod(coarsest.shape) <= _LARGEST_OVERVIEW:
        return [*finer, replace(coarsest, lazy=False)]
    coarsest.compute([size // 2 for size in coarsest.shape], part_of(progress, 0, 0))
    return plans


def _run_each(
    runs: dict[str, list[Plan]], progress: Progress, threads: int | None
) -> Iterator[tuple[str, list[Any]]]:
    costs = [1 if plans[0].denoise else _PLAIN_COST for plans in runs.values()]
    marks = np.cumsum([0, *costs]) / sum(costs)
    for (name, plans), start, stop in zip(runs.items(), marks[:-1], marks[1:], strict=True):
        yield (
            name,
            [plan.run(part_of(progress, float(start), float(stop)), threads) for plan in plans],
        )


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
    settings = replace(request.settings, noise=0, method="auto", dtype=None)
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


def _layer_data(levels: list[Any]) -> Any:
    return levels if len(levels) > 1 else levels[0]
