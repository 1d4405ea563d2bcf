"""Measure one drift for all the layers of a run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da

from ...geometry import as_transform
from ...motion import Drift, drift_in, frozen, stabilise_in
from ...pipeline import Plan, plan
from ...runtime import Progress
from ._geometry import steps_of
from ._request import Request
from ._source import as_dask


def with_one_drift(
    requests: Sequence[Request], progress: Progress
) -> tuple[list[Request], Drift | None]:
    """Return the requests with a measured drift in place of `Stabilise`, and that drift."""
    first = requests[0]
    transform = first.settings.transform
    if transform is None or not stabilise_in(transform):
        return list(requests), drift_in(transform)
    drift: Any = _leading_plan(requests).measure_drift(progress)
    shared, fixed = steps_of(frozen(transform, drift)), []
    for request in requests:
        steps = list(shared)
        if len(own := steps_of(request.settings.transform)) > len(steps_of(transform)):
            # The drift is in the first layer's pixels, so the step onto those stays before it.
            at = int(bool(request.settings.mosaic))
            steps.insert(at, own[at])
        settings = replace(request.settings, transform=as_transform(steps))
        # Running `Stabilise` again gives the same drift only if it was measured on one layer alone.
        chosen = request.settings if len(requests) == 1 else None
        fixed.append(replace(request, settings=settings, chosen=chosen))
    return fixed, drift


def _leading_plan(requests: Sequence[Request]) -> Plan:
    """Return the plan whose drift all layers take. Single channels on one grid are stacked."""
    first = requests[0]
    if len(requests) == 1 or first.settings.channel_axis is not None or first.settings.mosaic:
        return first.plan()
    alike = [
        request
        for request in requests
        if request.source.data.shape == first.source.data.shape
        and request.settings.transform == first.settings.transform
    ]
    leader = stabilise_in(first.settings.transform).channel  # type: ignore[union-attr]
    if leader is not None and len(alike) < len(requests):
        raise ValueError(
            "The layers lie on different pixels, so the first one leads the drift. Put the leading "
            "layer first, and leave out Stabilise's channel."
        )
    stack = da.stack([as_dask(request.source.data) for request in alike])
    time: Any = first.source.time_axis
    settings = replace(first.settings, channel_axis=0, time_axis=time + stack.ndim)
    return plan(stack, settings, first.missing)
