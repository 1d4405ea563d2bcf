"""Measure how one image lies on another, or each channel on one, from copies of a bounded size."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.linalg import inv
from numpy.typing import ArrayLike, NDArray

from ..geometry import square, translation, whole
from ..motion import (
    AlignChannels,
    Alignment,
    ChannelOffsets,
    channel_step_in,
    check_motion_name,
    find_match,
    standardised,
    unbinning,
)
from ..runtime import Doubles, Progress, Singles, part_of, silent, step_of
from ._binned import bins_for, in_space, read_binned, spread_planes
from ._settings import Settings
from ._source import Source

_MOST_PIXELS = {2: 1 << 22, 3: 1 << 24}
"""A larger plane or volume is binned down to this, which bounds memory and keeps every photon."""
_MOST_PLANES = 8
"""How many planes are averaged, where an image has further axes such as time."""
_USEFUL = 1.0
"""Pixels. A larger error raises a doubt."""


@dataclass(frozen=True, eq=False)
class Picture:
    """An image to be aligned, with what is known of its axes."""

    data: Any
    """An array, or the levels of a multiscale image with the finest first."""
    settings: Settings = field(default_factory=Settings)
    """Only the fields that name axes are used."""
    missing: Any = None


@dataclass(frozen=True)
class _Copy:
    """A small copy of an image, as (C, Z, Y, X)."""

    values: Singles
    outward: Doubles
    """From its pixels to the image's, 4 x 4."""
    shape: tuple[int, ...]
    """The image's spatial shape."""


def measure_alignment(
    image: Picture,
    reference: Picture,
    motion: str = "rigid",
    start: ArrayLike | None = None,
    progress: Progress = silent,
) -> Alignment:
    """Return what moves `image` onto `reference`, or raise ValueError if they do not match.

    `start` is the matrix from the image's pixels to the reference's, as far as it is known: from
    their pixel sizes, and from where the user has put them. `motion` is what may be added to it.
    None lays the images' middles on each other. `progress` may raise to cancel. Nothing is warned
    of: the doubts are in the result.
    """
    check_motion_name(motion)
    moving, fixed = (
        _copy_of(each, step_of(part_of(progress, 0, 0.3), done, 2))
        for done, each in enumerate((image, reference))
    )
    ndim = len(fixed.shape)
    if len(moving.shape) != ndim:
        raise ValueError("A plane cannot be aligned to a volume. Give two planes or two volumes.")
    forward = translation(np.subtract(fixed.shape, moving.shape) / 2)
    if start is not None and len(forward := square(start)) != ndim + 1:
        raise ValueError(f"The starting matrix must be {ndim + 1} x {ndim + 1} for these images.")
    # Two images need not have the same channels, so each is compared as the mean of its own.
    moving, fixed = (
        replace(each, values=each.values.mean(0, keepdims=True)) for each in (moving, fixed)
    )
    found = _match(fixed, moving, inv(forward), motion, part_of(progress, 0.3, 1))
    if found is None:
        raise ValueError(
            "No match was found between the image and the reference. They may show other things, "
            f"be too dim, overlap too little, or be mirror images{_or_more(motion)}."
        )
    backward, error, doubts = found
    matrix: Any = inv(backward)
    progress(1)
    return Alignment(matrix, shape=fixed.shape, error=error, doubts=doubts)


def measure_offsets(
    image: Picture, wanted: AlignChannels, progress: Progress = silent
) -> ChannelOffsets:
    """Return how each channel lies on the reference, or raise ValueError if one does not match."""
    copy = _copy_of(image, part_of(progress, 0, 0.3))
    count, identity = len(copy.values), np.eye(len(copy.shape) + 1)
    _check_request(wanted, image.settings, count)
    channels = [replace(copy, values=values[None]) for values in copy.values]
    reference = wanted.reference % count
    matrices: Any = [identity] * count
    errors, doubts = [0.0] * count, list[str]()
    for done, channel in enumerate(other for other in range(count) if other != reference):
        report = step_of(part_of(progress, 0.3, 1), done, count - 1)
        found = _match(channels[reference], channels[channel], identity, wanted.motion, report)
        if found is None:
            raise ValueError(
                f"Channel {channel} shows nothing that matches channel {reference}, so its offset "
                "cannot be measured. Choose another reference, or measure the offsets on an image "
                "of beads, and apply those."
            )
        matrices[channel], errors[channel], own = found
        doubts += [f"Channel {channel}: {text}" for text in own]
    progress(1)
    return ChannelOffsets(matrices, shape=copy.shape, errors=tuple(errors), doubts=tuple(doubts))


def check_channels(source: Source, settings: Settings) -> None:
    """Refuse an `AlignChannels` or `ChannelOffsets` that does not suit the image."""
    step, count = channel_step_in(settings.transform), source.channels - settings.alpha
    if isinstance(step, AlignChannels):
        _check_request(step, settings, count)
    elif step and (settings.channel_axis is None or len(step.matrices) != count):
        has = "no channel_axis" if settings.channel_axis is None else count
        raise ValueError(
            f"The offsets are of {len(step.matrices)} channels, but the image has {has}. They suit "
            "only images with the same channels, in the same order."
        )


def levels_of(data: Any) -> list[Any]:
    """Return the levels of a multiscale image, or else the one array."""
    listed = isinstance(data, list | tuple) and all(hasattr(level, "shape") for level in data)
    is_pyramid = hasattr(data, "shapes") or (listed and len({each.shape for each in data}) > 1)
    return list(data) if is_pyramid else [data]


def _check_request(wanted: AlignChannels, settings: Settings, count: int) -> None:
    if settings.channel_axis is None:
        raise ValueError("Aligning channels needs a channel_axis, such as channel_axis=0.")
    if not -count <= wanted.reference < count:
        raise ValueError(
            f"The reference cannot be channel {wanted.reference}: the image has channels 0 to "
            f"{count - 1}."
        )


def _match(
    fixed: _Copy, moving: _Copy, start: NDArray, motion: str, progress: Progress
) -> tuple[Doubles, float, tuple[str, ...]] | None:
    """Return the matrix from the fixed image to the moving one, its error, and any doubts."""
    inward = inv(moving.outward) @ in_space(start, 3) @ fixed.outward
    match = find_match(fixed.values, moving.values, inward, motion, progress)
    if match is None:
        return None
    matrix = in_space(moving.outward @ match.fit.matrix @ inv(fixed.outward), len(start) - 1)
    if motion == "shift":
        matrix[:-1, :-1] = start[:-1, :-1]  # Exactly, without the rounding of the products.
    error = match.fit.carried(fixed.outward).error
    if match.is_weak:
        doubt = (
            "The match is weak, so it may be chance. Look at the overlay. The images may be too "
            f"dim or too unlike{_or_more(motion)}."
        )
    elif match.has_rival:
        doubt = (
            "Another position matches nearly as well, so the specimen is symmetric or repeats, or "
            "the match is chance. Look at the overlay. If it is wrong, allow less motion or start "
            "nearer."
        )
    elif error > _USEFUL * max(np.diag(fixed.outward)[1], 1):
        doubt = (
            f"The alignment is uncertain by about {error:.2g} pixels. The images may be too dim, "
            f"smooth or warped{_or_more(motion)}."
        )
    else:
        return matrix, error, ()
    return matrix, error, (doubt,)


def _or_more(motion: str) -> str:
    return "" if motion == "affine" else f', or differ by more than the motion "{motion}" allows'


def _copy_of(picture: Picture, progress: Progress) -> _Copy:
    """Read the mean of a few planes, from the coarsest level that has enough pixels."""
    settings = picture.settings
    finest, *coarser = levels_of(picture.data)
    source = Source.of(finest, settings, picture.missing)
    shape = source.axes.part(source.shape)[1]
    most = _MOST_PIXELS[len(shape)]
    for level in (Source.of(each, settings) for each in coarser):
        if math.prod(level.axes.part(level.shape)[1]) >= most / 2:
            source = level
    own = source.axes.part(source.shape)[1]
    bins, planes = np.minimum(bins_for(own, most), own), spread_planes(source, _MOST_PLANES)
    channels = list(range(source.channels - settings.alpha))
    total: Any = 0
    for done, plane in enumerate(planes):
        report = step_of(progress, done, len(planes))
        total += read_binned(source, plane, channels, whole(own), bins, report) / len(planes)
    outward = unbinning(np.divide(shape, own)) @ unbinning(bins)
    return _Copy(standardised(total), in_space(outward, 3), shape)
