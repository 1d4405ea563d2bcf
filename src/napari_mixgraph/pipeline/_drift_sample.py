"""The drift of a whole series, from a copy of each frame whose size is bounded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..geometry import Window, shape_of
from ..motion import Drift, Stabilise, stabilise_in, track, with_small_holes_filled
from ..runtime import Doubles, Progress, part_of, step_of
from ._settings import Settings
from ._source import Source, samples, working_dtype

_READ_PIXELS = 1 << 24
"""The most pixels of a channel that are read from a frame. Of a larger one, the middle is."""
_TRACKED_PIXELS = 1 << 19
"""A larger frame is binned down to this, which loses little: binning keeps every photon."""
_MOST_PLANES = 4
"""How many planes of a time point are looked at, where other axes lie beside time."""
_APART = 3.0
"""Pixels by which such a plane may stray from the common drift in most frames."""
_SPIKE = 5.0
"""Deviations by which a hot pixel stands out from the mean of its four neighbours."""
_SHARPNESS = 4.0
"""How much more it stands out than they do from theirs. For the narrowest real spot it is 3."""
_PADDING_PROBES = 6
"""Frames in which an area must hold one value to count as padding."""
_MOST_PADDING = 0.8
"""Where more of a frame than this is flat, it is a drawing, whose edges are the specimen."""


def measure(source: Source, settings: Settings, wanted: Stabilise, progress: Progress) -> Drift:
    """Return the drift. All planes of a time point share it, since one stage carries them."""
    axes = source.axes
    assert axes.time is not None
    count, planes = source.shape[axes.time], _planes(source)
    alone = planes if len(planes) > 1 else []

    def follow(planes: Sequence[tuple[int, ...]], report: Progress) -> Drift:
        reader = _Reader(source, settings, _leading_channels(source, settings, wanted), planes)
        matrices, failed = track(reader.frame, count, wanted.motion, report)
        centre = [(size - 1) / 2 for size in axes.part(source.shape)[1]]
        return Drift(reader.in_pixels(matrices), centre=tuple(centre), failed=tuple(failed))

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


def _planes(source: Source) -> list[tuple[int, ...]]:
    """Return a few planes of the first time point, spread over the other batch axes."""
    axes = source.axes
    sizes = [1 if axis == axes.time else source.shape[axis] for axis in axes.batch]
    total = math.prod(sizes)
    count = min(total, _MOST_PLANES)
    chosen = np.unravel_index((2 * np.arange(count) + 1) * total // (2 * count), sizes)
    return [tuple(plane) for plane in np.transpose(chosen).tolist()]


@dataclass(frozen=True)
class _Reader:
    """Gives frames as (C, Z, Y, X), without what stays fixed on the camera."""

    source: Source
    settings: Settings
    channels: list[int]
    planes: Sequence[tuple[int, ...]]

    @cached_property
    def window(self) -> Window:
        shape = self.source.axes.part(self.source.shape)[1]
        sizes = np.ceil(shape / _halvings(shape, _READ_PIXELS)).astype(int).tolist()
        starts = [(whole - size) // 4 * 2 for whole, size in zip(shape, sizes, strict=True)]
        return tuple(slice(at, at + size) for at, size in zip(starts, sizes, strict=True))

    @cached_property
    def bins(self) -> NDArray[np.int_]:
        bins = _halvings(shape_of(self.window), _TRACKED_PIXELS)
        # The pattern of a colour mosaic is fixed on the camera too.
        return np.maximum(bins, 2) if self.settings.mosaic else bins

    @cached_property
    def padding(self) -> NDArray[np.bool_]:
        """The flat areas that never change. Their edges would hold the drift at zero."""
        from scipy import ndimage

        last = self.source.shape[self.source.axes.time or 0] - 1
        times = np.unique(np.linspace(0, last, _PADDING_PROBES).round().astype(int)).tolist()
        first, box = self._read(0), (1, 1, 3, 3)
        still = ndimage.maximum_filter(first, box) == ndimage.minimum_filter(first, box)
        for time in times[1:]:
            if still.any():
                still &= self._read(time) == first
        return ndimage.maximum_filter(still, box) & (
            still.mean((1, 2, 3), keepdims=True) < _MOST_PADDING
        )

    def frame(self, time: int) -> NDArray:
        data = _without_spikes(self._read(time))
        data[self.padding] = np.nan
        for axis, size in zip(range(-len(self.bins), 0), self.bins.tolist(), strict=True):
            along = np.moveaxis(data, axis, 0)
            stop = len(along) // size * size
            data = np.moveaxis(
                (along[:stop] / size).reshape(-1, size, *along.shape[1:]).sum(1), 0, axis
            )
        return data

    def in_pixels(self, matrices: Doubles) -> Doubles:
        """Return matrices between binned volumes as matrices on the image's own axes."""
        ndim = len(self.bins)
        outward = np.diag([*self.bins, 1.0])
        outward[:-1, -1] = [part.start for part in self.window] + (self.bins - 1) / 2
        return outward @ matrices[:, -ndim - 1 :, -ndim - 1 :] @ np.linalg.inv(outward)

    def _read(self, time: int) -> NDArray:
        source, blocks = self.source, []
        places = [(source.axes.at_frame(plane, time), self.window) for plane in self.planes]
        for parts in source.read(places):
            data, observed = samples(parts, source.axes, working_dtype(source.image.dtype))
            if observed is not None:
                data[~observed] = np.nan
            blocks.append(data[self.channels])
        data = np.concatenate(blocks)
        return data if data.ndim == 4 else data[:, None]


def _halvings(shape: Sequence[int], most: int) -> NDArray[np.int_]:
    """Return for each axis a power of two that divides it, the longest first, down to `most`."""
    factors = np.ones(len(shape), int)
    while (sizes := shape / factors).prod() > most:
        factors[np.argmax(sizes)] *= 2
    return factors


def _without_spikes(data: NDArray) -> NDArray:
    """Return `data` with hot pixels and small holes replaced by their surroundings."""
    rim = np.pad(data, [(0, 0), (0, 0), (2, 2), (2, 2)], "reflect")
    height, width = data.shape[2:]

    def ring(distance: int) -> NDArray:
        """Return the median of four neighbours, which a second hot pixel does not move."""
        places = [(2 - distance, 2), (2 + distance, 2), (2, 2 - distance), (2, 2 + distance)]
        a, b, c, d = (rim[..., y : y + height, x : x + width] for y, x in places)
        low = np.maximum(np.minimum(a, b), np.minimum(c, d))
        return low / 2 + np.minimum(np.maximum(a, b), np.maximum(c, d)) / 2

    near = ring(1)
    excess, support = np.abs(data / 2 - near / 2), np.abs(near / 2 - ring(2) / 2)
    for channel, size, limit, fill in zip(data, excess, support, near, strict=True):
        sample = size.ravel()[:: max(size.size >> 14, 1) | 1]
        if (sample := sample[sample > 0]).size:
            # For normal noise, the median of the absolute value is two thirds of the deviation.
            spikes = (size > _SPIKE * 1.5 * np.median(sample)) & (size / _SHARPNESS > limit)
            channel[spikes] = fill[spikes]
    return with_small_holes_filled(data) if np.isnan(data).any() else data
