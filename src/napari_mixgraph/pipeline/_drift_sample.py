"""The drift of a whole series, from a copy of each frame whose size is bounded."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..motion import Drift, Stabilise, stabilise_in, track, unbinning
from ..runtime import Progress, part_of, step_of
from ._binned import bins_for, in_space, read_binned, spread_planes
from ._settings import Settings
from ._source import Source

_READ_PIXELS = 1 << 24
"""The most pixels of a channel that are read from a frame. Of a larger one, the middle is."""
_TRACKED_PIXELS = 1 << 19
"""A larger frame is binned down to this, which loses little: binning keeps every photon."""
_MOST_PLANES = 4
"""How many planes of a time point are looked at, where other axes lie beside time."""
_APART = 3.0
"""Pixels by which such a plane may stray from the common drift in most frames."""


def measure(source: Source, settings: Settings, wanted: Stabilise, progress: Progress) -> Drift:
    """Return the drift. All planes of a time point share it, since one stage carries them."""
    axes = source.axes
    assert axes.time is not None
    count, planes = source.shape[axes.time], spread_planes(source, _MOST_PLANES, axes.time)
    alone = planes if len(planes) > 1 else []
    channels, shape = _leading_channels(source, settings, wanted), axes.part(source.shape)[1]
    sizes = np.maximum(shape // bins_for(shape, _READ_PIXELS), 1)
    corner = (shape - sizes) // 4 * 2
    window = tuple(map(slice, corner.tolist(), (corner + sizes).tolist()))
    bins = np.minimum(bins_for(sizes.tolist(), _TRACKED_PIXELS), sizes)
    if settings.mosaic:  # Whole cells of a colour mosaic do not show its pattern.
        bins += bins % 2
    outward, centre = in_space(unbinning(bins, corner), 3), tuple((n - 1) / 2 for n in shape)

    def follow(planes: Sequence[tuple[int, ...]], report: Progress) -> Drift:
        def frame(time: int) -> NDArray:
            places = (axes.at_frame(plane, time) for plane in planes)
            return np.concatenate(
                [read_binned(source, at, channels, window, bins) for at in places]
            )

        return track(frame, count, wanted.motion, outward, centre, report)

    drift = follow(planes, part_of(progress, 0, 0.5 if alone else 1))
    for done, plane in enumerate(alone):
        own = follow([plane], step_of(part_of(progress, 0.5, 1), done, len(alone)))
        gaps = np.delete(np.linalg.norm(own.shifts - drift.shifts, axis=1), own.failed)
        if gaps.size and np.quantile(gaps, 0.75) > _APART:
            others = " and ".join(str(axis) for axis in axes.batch if axis != axes.time)
            raise ValueError(
                f"The planes along axis {others} drift differently, as separate stage positions "
                "do, so no one correction suits them all. Process each position by itself. If "
                "that axis is z or the channels, set spatial_ndim=3 or channel_axis."
            )
    return drift


def check_motion(source: Source, settings: Settings) -> None:
    """Refuse a `Stabilise` or a `Drift` that does not suit the image."""
    time = source.axes.time
    for step in settings.transform.steps if settings.transform else ():
        if step.per_frame and time is None:
            raise ValueError(
                f"{type(step).__name__} moves each frame of a time-lapse, so it needs a time_axis, "
                "such as time_axis=0."
            )
        if isinstance(step, Drift) and len(step.matrices) != (count := source.shape[time or 0]):
            raise ValueError(
                f"The drift has {len(step.matrices)} frames, but the image has {count} along its "
                "time_axis. Use Stabilise() to measure this image's own drift."
            )
    if wanted := stabilise_in(settings.transform):
        _leading_channels(source, settings, wanted)


def _leading_channels(source: Source, settings: Settings, wanted: Stabilise) -> list[int]:
    """Return the channels on which the drift is measured, or refuse one that is not there."""
    count = source.channels - settings.alpha
    if wanted.channel is None:
        return list(range(count))
    if not -count <= wanted.channel < count:
        has = "no channel_axis" if source.axes.channel is None else f"channels 0 to {count - 1}"
        raise ValueError(f"The drift cannot follow channel {wanted.channel}: the image has {has}.")
    return [wanted.channel % count]
