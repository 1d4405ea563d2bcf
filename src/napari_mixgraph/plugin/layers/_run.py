"""The one path from layers to their results, for scripts and the widget.

`prepare_run` reads the viewer. `compute_run` touches no layer, so any thread may call it.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...denoisers import Denoiser
from ...geometry import Affine, Demosaic, Zoom
from ...motion import ChannelOffsets, Drift, channel_step_in
from ...pipeline import Plan
from ...runtime import Progress, part_of, step_of, thread_limit
from ._align import with_one_drift
from ._arrays import levels_of
from ._calibration import stage_position
from ._carry import Annotation, carried
from ._geometry import Transforms, steps_of
from ._lineage import Lineage, Role
from ._names import titles, what_moved
from ._request import Request, prepare
from ._results import Maps, NewLayer, reference_for, with_maps
from ._selection import checked_image
from ._snapshot import Snapshot
from ._transforms import Isotropic, OntoLayer, between, indices_between
from ._world import LayerAxes, is_identity, unwrapped

_DRIFT_SHARE = 0.15
_CARRY_SHARE = 0.05
"""The shares of the progress bar for measuring the drift, and for carrying annotations."""


@dataclass(frozen=True, eq=False)
class Run:
    """Images that get one geometry, the annotations that follow the first, and the maps."""

    requests: tuple[Request, ...]
    carried: tuple[Annotation, ...]
    maps: Maps


@dataclass(frozen=True, eq=False)
class NewLayers:
    """The new layers of a run, ready to add. `carried` holds napari's layer data tuples."""

    results: list[NewLayer]
    carried: list[tuple[Any, dict[str, Any], str]]
    maps: list[NewLayer]
    plans: list[Plan]
    titles: list[str]
    drift: Drift | None

    @property
    def lazy(self) -> bool:
        """Whether any result is computed only as it is viewed."""
        return any(plan.lazy for plan in self.plans)

    @property
    def changes(self) -> tuple[str, ...]:
        """What the steps before the filter did, such as filling hot pixels, in sentences."""
        return tuple(
            f"“{title}”: {change}" if len(self.plans) > 1 else change
            for title, plan in zip(self.titles, self.plans, strict=True)
            for change in plan.report.changes
        )

    @property
    def doubts(self) -> tuple[str, ...]:
        """What may be wrong with the results, in sentences. Empty after a good run."""
        if len(self.plans) == 1:
            return self.plans[0].report.doubts
        shared = self.drift.doubts if self.drift else ()
        return shared + tuple(
            f"“{title}”: {doubt}"
            for title, plan in zip(self.titles, self.plans, strict=True)
            for doubt in plan.report.doubts
            if doubt not in shared
        )


def prepare_run(
    viewer: ViewerModel,
    images: Sequence[Image | None],
    transform: Transforms = None,
    denoiser: Denoiser | None = None,
    *,
    carry: Sequence[Layer] = (),
    maps: Maps | None = None,
    reference: Image | None = None,
    **keywords: Any,
) -> Run:
    """Read the layers of a run. The first image decides its geometry."""
    if not images:
        raise ValueError("The list of layers is empty. Give at least one image layer.")
    first = prepare(viewer, images[0], transform, denoiser, **keywords)
    others = [_following(viewer, layer, first, transform, keywords) for layer in images[1:]]
    requests = _as_channels((first, *others))
    annotations = tuple(Annotation.of(layer, first) for layer in carry)
    ids = [request.source.layer_id for request in requests]
    ids += [annotation.layer_id for annotation in annotations]
    if len(set(ids)) < len(ids):
        raise ValueError("A layer is listed twice. List each one once.")
    maps = replace(maps or Maps(), reference=reference_for(first, reference))
    if others and reference is not None:
        raise ValueError(
            "A reference belongs to one image. Run on that image alone to see its error."
        )
    return Run(requests, annotations, maps)


def compute_run(run: Run, progress: Progress, threads: int | None = None) -> NewLayers:
    """Return the results, the carried layers and the maps."""
    progress(0)
    first, identity = run.requests[0], uuid.uuid4().hex
    grid = first.onto.layer_id if first.onto else None
    start = _DRIFT_SHARE if first.settings.transform and first.settings.transform.per_frame else 0
    stop = 1 - _CARRY_SHARE if run.carried else 1
    with thread_limit(threads):
        requests, drift = with_one_drift(run.requests, part_of(progress, 0, start))
    made = NewLayers([], [], [], [], titles(run.requests), drift)
    shapes = []
    for index, (request, title) in enumerate(zip(requests, made.titles, strict=True)):
        share = step_of(part_of(progress, start, stop), index, len(requests))
        plans, source = request.plans(), request.source.layer_id
        made.plans.append(plans[0])
        shapes.append([plan.grid.output_shape for plan in plans])
        result, *maps = with_maps(request, plans, run.maps, title, share, threads)
        lineage = Lineage(Role.RESULT, identity, source, source, grid)
        made.results.append(_marked(result, lineage, request.result, plans[0].shape))
        lineage = replace(lineage, role=Role.MAP)
        made.maps.extend(_marked(new, lineage, request.result, plans[0].shape) for new in maps)
    for index, annotation in enumerate(run.carried):
        share = step_of(part_of(progress, stop, 1), index, len(run.carried))
        data, keywords = carried(annotation, requests[0], shapes[0], share)
        keywords["name"] += f", {what_moved(first) or 'copy'}"
        lineage = Lineage(Role.CARRIED, identity, annotation.layer_id, first.source.layer_id, grid)
        shape = levels_of(data)[0].shape if annotation.kind == "labels" else None
        data, keywords = _marked((data, keywords), lineage, annotation, shape)
        made.carried.append((data, keywords, annotation.kind))
    progress(1)
    return made


def _as_channels(requests: tuple[Request, ...]) -> tuple[Request, ...]:
    """Number the layers, if they are single channels that are to be aligned with each other."""
    first = requests[0]
    step = channel_step_in(first.settings.transform)
    if step is None or len(requests) == 1 or first.settings.channel_axis is not None:
        return requests
    for other in (request.source for request in requests[1:]):
        alike = other.data.shape == first.source.data.shape
        if not (alike and _same_grid(other, first.source, first.axes)):
            raise ValueError(
                f"“{other.name}” has another shape, scale or position than “{first.source.name}”, "
                "so they are not channels of one image. Use “Align to another layer” (AlignTo)."
            )
    if isinstance(step, ChannelOffsets) and len(step.matrices) != len(requests):
        raise ValueError(
            f"The offsets are of {len(step.matrices)} channels, but there are {len(requests)} "
            "layers. Select one for each channel, in the same order."
        )
    return tuple(replace(request, channel=at) for at, request in enumerate(requests))


def _following(
    viewer: ViewerModel, layer: Any, first: Request, transform: Transforms, keywords: dict[str, Any]
) -> Request:
    """Return the request that gives `layer` the geometry of `first`."""
    layer, steps = checked_image(unwrapped(layer)), steps_of(transform)
    keywords = {**keywords, "spatial_ndim": 3} if len(first.axes) == 3 else dict(keywords)
    if first.source.time_axis is not None:
        keywords["time_axis"] = first.source.time_axis
    denoiser = first.settings.denoiser
    alone = prepare(viewer, layer, None, denoiser, **keywords)
    same = alone.axes == first.axes and _same_grid(alone.source, first.source, first.axes)
    onto = any(isinstance(step, OntoLayer) for step in steps)
    # Steps that move nothing in the world are applied to each layer on its own pixels.
    if not steps or (all(map(_keeps_place, steps)) and (onto or not same)):
        return prepare(viewer, layer, transform, denoiser, **keywords)
    if alone.axes != first.axes:
        raise ValueError(
            f"“{layer.name}” and “{first.source.name}” have their spatial axes in different "
            "places, so they cannot share one geometry. Run on them one at a time."
        )
    steps = steps_of(first.settings.transform)
    if not same:
        # It goes onto the first layer's pixels, in the same resampling.
        at = 1 if first.settings.mosaic else 0  # Demosaic must stay the first step.
        matrix: Any = between(alone.source, first.source, first.axes)
        steps.insert(at, Affine(matrix, shape=first.source.sizes(first.axes)))
    request = prepare(viewer, layer, steps, denoiser, **keywords)
    result = request.result.placed_like(first.result, first.axes)
    return replace(request, result=result, onto=first.onto)


def _keeps_place(step: Any) -> bool:
    """Return whether a step leaves each point where it is, so that any two layers stay aligned."""
    if isinstance(step, OntoLayer):
        return step.matrix is None
    return isinstance(step, Zoom | Isotropic | Demosaic)


def _same_grid(source: Snapshot, other: Snapshot, axes: LayerAxes) -> bool:
    """Return whether two layers have the same pixels in the same place, along `axes`."""
    relation = indices_between(source, other, axes)
    return source.sizes(axes) == other.sizes(axes) and is_identity(relation)


def _marked(
    new: NewLayer, lineage: Lineage, placed: Snapshot | Annotation, shape: tuple[int, ...] | None
) -> NewLayer:
    """Put a layer's origin and true position in its metadata.

    An image or labels, which have a `shape` and can be saved, keep their whole calibration too.
    """
    (data, keywords), true, shown = new, placed.calibration, placed.placement
    if shape is not None:
        lineage = replace(lineage, calibration=true.stored(shown, shape[: len(true.axes)]))
    metadata = keywords.get("metadata", {}) | lineage.metadata | stage_position(true, shown)
    return data, {**keywords, "metadata": metadata}
