"""Measure the transforms that depend on the pixels: `AlignTo`, `AlignChannels` and `Stabilise`.

For an alignment, a run is prepared twice. The first time shows where the layers lie, which is where
the measurement starts. The second time, its transforms are all known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Layer

from ...geometry import as_transform
from ...motion import (
    AlignChannels,
    Alignment,
    ChannelOffsets,
    Drift,
    Stabilise,
    channel_step_in,
    drift_in,
    frozen,
    stabilise_in,
)
from ...pipeline import Picture, Plan, Settings, measure_alignment, measure_offsets, plan
from ...runtime import Progress, part_of
from ._arrays import as_dask, layer_data
from ._geometry import steps_of
from ._lineage import lineage_of
from ._request import Request
from ._selection import same_pixels
from ._snapshot import Snapshot, channel_names
from ._transforms import AlignTo, OntoLayer
from ._world import unwrapped


@dataclass(frozen=True)
class Measured:
    """What an `Aligner` found, with the motions and their errors in `words`."""

    offsets: ChannelOffsets | None = None
    alignment: Alignment | None = None
    words: str = ""

    @property
    def doubts(self) -> tuple[str, ...]:
        """Why the overlay should be looked at, in sentences."""
        return tuple(
            text for each in (self.offsets, self.alignment) if each for text in each.doubts
        )

    def applied_to(self, transform: Any) -> list[Any]:
        """Return the steps with what was measured. Offsets are in raw pixels, so they go first."""
        return steps_of(self.offsets) + [
            OntoLayer(step.reference, self.alignment) if isinstance(step, AlignTo) else step
            for step in steps_of(transform)
            if not isinstance(step, AlignChannels)
        ]


@dataclass(frozen=True, eq=False)
class Aligner:
    """All that the measurement needs. It holds no layer, so any thread may run it."""

    requests: tuple[Request, ...]
    reference: Snapshot | None = None
    motion: str = AlignTo.motion
    at: int = 0
    """The place of `AlignTo` among the steps."""

    @classmethod
    def of(cls, requests: tuple[Request, ...], transform: Any) -> "Aligner":
        """Read the reference of `transform`, from which the requests were prepared."""
        found = [(at, s) for at, s in enumerate(steps_of(transform)) if isinstance(s, AlignTo)]
        if len(found) > 1:
            raise ValueError(
                "A list of transforms would align the image twice. Keep one such step."
            )
        if not found:
            return cls(requests)
        at, step = found[0]
        reference = step.target
        if any(request.source.layer_id == reference.layer_id for request in requests):
            raise ValueError(
                f"“{reference.name}” is the reference, which stays where it is. To align, select "
                "only the layers that are to move."
            )
        if any(reference.calibration.axes[axis] in "CT" for axis in requests[0].axes):
            raise ValueError(
                f"“{reference.name}” has channels or time where “{requests[0].source.name}” has "
                "an axis of space. Split it into layers, and choose one of those as the reference."
            )
        return cls(requests, _same_slice(reference, requests[0].source), step.motion, at)

    def measure(self, progress: Progress) -> Measured:
        """Return what was found, or raise ValueError if there is no match."""
        first, found = self.requests[0], Measured()
        steps = steps_of(first.settings.transform)
        wanted = channel_step_in(first.settings.transform)
        share = 0.0
        if isinstance(wanted, AlignChannels):
            share = 1.0 if self.reference is None else 0.5
            found = self._offsets(wanted, part_of(progress, 0, share))
        if self.reference is None:
            return found
        start = np.array(steps[self.at].matrix)
        if start[-1, :-1].any():
            raise ValueError("A rectified result cannot be the start. Select its source instead.")
        # These two act on the raw pixels, wherever they stand in the list.
        raw = [step for step in steps[self.at :] if isinstance(step, Stabilise | AlignChannels)]
        before = as_transform(steps[: self.at] + raw)
        before = frozen(before, found.offsets) if found.offsets else before
        progress = part_of(progress, share, 1)
        image = _resampled(first, before, part_of(progress, 0, 0.2))
        reference = _picture_of(self.reference, first.axes)
        alignment = measure_alignment(
            image, reference, self.motion, start, part_of(progress, 0.2, 1)
        )
        motion = alignment.describe(start)
        words = f"“{first.source.name}”: {motion[0].lower()}{motion[1:]}"
        words += " The other images follow it." * (len(self.requests) > 1)
        return Measured(found.offsets, alignment, f"{found.words} {words}".strip())

    def _offsets(self, wanted: AlignChannels, progress: Progress) -> Measured:
        first, sources = self.requests[0], [request.source for request in self.requests]
        if first.channel is not None:
            levels = zip(*(source.levels for source in sources), strict=False)
            stacks = [da.stack([as_dask(array) for array in level]) for level in levels]
            axes = Settings(channel_axis=0, spatial_ndim=len(first.axes))
            picture = Picture(layer_data(stacks), axes, first.missing)
            names = [f"“{source.name}”" for source in sources]
        elif first.settings.channel_axis is not None:
            picture, names = _resampled(first, None, progress), channel_names(first.source)
        else:
            raise ValueError(
                f"“{first.source.name}” has one channel. Select the layers of all the channels, or "
                "say which axis holds them (channel_axis)."
            )
        offsets = measure_offsets(picture, wanted, progress)
        return Measured(offsets, words=offsets.describe(names))


def needs_measuring(transform: Any) -> bool:
    """Return whether a transform has a step that an `Aligner` must measure first."""
    return any(isinstance(step, AlignTo | AlignChannels) for step in steps_of(transform))


def afresh(seen_on: Mapping[Layer, Image], transform: Any) -> dict[Layer, Image]:
    """Return `seen_on` without the results of an earlier alignment that the user has not moved.

    Starting from one would keep its stretch, even where only a shift is now allowed.
    """
    references = [unwrapped(s.reference) for s in steps_of(transform) if isinstance(s, AlignTo)]

    def is_aligned(result: Image) -> bool:
        grid = (lineage := lineage_of(result)) and lineage.grid_id
        return any(grid == str(each.unique_id) and same_pixels(result, each) for each in references)

    return {
        layer: on
        for layer, on in seen_on.items()
        if not (isinstance(layer, Image) and is_aligned(on))
    }


def _resampled(request: Request, transform: Any, progress: Progress) -> Picture:
    """Return the image of a request as `transform` leaves it, without denoising."""
    given = request.settings
    axes = Settings(
        channel_axis=given.channel_axis, alpha=given.alpha, spatial_ndim=len(request.axes)
    )
    if transform is None:
        return Picture(layer_data(request.source.levels), axes, request.missing)
    settings = replace(given, transform=transform, fill=np.nan, dtype="float32")
    plans = replace(request, settings=settings).plans()
    levels = layer_data([plan.plain(progress) for plan in plans])
    return Picture(levels, replace(axes, channel_axis=plans[0].axes.channel))


def _picture_of(reference: Snapshot, axes: tuple[int, ...]) -> Picture:
    """Return the reference as the search takes it.

    Up to two axes may lie between or after the spatial ones. They are declared as channels and
    time, which the search averages over.
    """
    others: list[Any] = [axis for axis in range(axes[0], 0) if axis not in axes]
    if reference.rgb:
        others = [-1, *(axis - 1 for axis in others)]
    elif (known := reference.calibration.channel_axis) not in (None, *axes):
        others = list(dict.fromkeys([known, *others]))
    channel, time, *_ = *others, None, None
    alpha = reference.rgb and reference.data.shape[-1] == 4
    settings = Settings(channel_axis=channel, time_axis=time, alpha=alpha, spatial_ndim=len(axes))
    return Picture(layer_data(reference.levels), settings)


def _same_slice(reference: Snapshot, source: Snapshot) -> Snapshot:
    """If `source` is one slice of its layer, return the nearest slice of the reference."""
    position = {}
    for axis, _ in source.position:
        if -axis <= len(reference.shape) and axis != reference.calibration.channel_axis:
            at = source.placement.indices_in(reference.placement, (axis,))[0, -1]
            position[axis] = int(np.clip(round(at), 0, reference.shape[axis] - 1))
    return reference.cut(position)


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
    time, has_channels = first.source.time_axis, first.settings.channel_axis is not None
    # Without a time axis, the first layer's plan raises the error that asks for one.
    if len(requests) == 1 or has_channels or first.settings.mosaic or time is None:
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
    settings = replace(first.settings, channel_axis=0, time_axis=time + stack.ndim)
    return plan(stack, settings, first.missing)
