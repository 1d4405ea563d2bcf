"""Put back faint spots that the groups took for noise.

A spot that is alone of its kind has no similar patches, so the filter flattens it. Here a matched
filter finds the places where the data stand above their surroundings in every direction, by more
than noise does once in a few million pixels. A Gaussian spot is fitted to what was removed there,
and added back.
"""

import functools
import itertools

import numpy as np
from numpy.typing import NDArray

from ...noise import ChannelNoise
from ...runtime import Doubles, Singles, blur, gaussian, halve
from ._noise import GridNoise, mean_variance
from ._scales import ramp

# The standard deviations of the spots that are looked for, in samples, by number of axes. A spot
# that lies between two of them loses about 6% of its significance.
_WIDTHS = {2: (1.0, 2.0, 4.0), 3: (1.0, 2.0)}
# Nothing is put back below the first of these significances, in deviations of the matched filter's
# noise, and all of it above the second. Lower saves fainter spots, and makes false ones of noise.
_SIGNIFICANT = (5.1, 5.4)
# Dark spots are rarer in real images, so they must be this much more significant.
_DARK_SURCHARGE = 0.4
# The same ramp for the part of the spot that the estimate lacks. Lower makes heights truer, and
# puts noise back on spots that were whole.
_LACKING = (0.1, 0.5)
# The same again, as a share of the spot's height, which leaves bright spots alone.
_LACKING_SHARE = (0.01, 0.03)
# The surroundings are read on a ring of this radius, in widths. A wider one is clear of the spot's
# own skirt, and more often meets a neighbour.
_RING = 4.5
# Texture makes peaks too, so the variance among the ring's sides counts as noise, this many times.
# Less restores spots among other structure, and puts beads on filaments.
_CLUTTER = 8
# The fit has a second Gaussian, this much wider, and a window of this radius in widths.
_SKIRT = 1.6
_WINDOW = 5


def with_lost_spots(
    estimate: Singles, removed: Singles, noise: GridNoise, pixel_size: float
) -> Singles:
    """Return `estimate` with the spots that ``estimate + removed`` clearly has and it lacks."""
    estimate, removed, ndim = estimate.copy(), removed.copy(), estimate.ndim - 1
    for index, channel in enumerate(noise.channels):
        for width in _WIDTHS[ndim]:
            images = [estimate[index : index + 1], removed[index : index + 1]]
            images += [] if noise.factor is None else [noise.factor[index : index + 1]]
            wide, step = width / pixel_size, 1
            while wide >= 2 * step:
                images, step = list(map(halve, images)), 2 * step
            share = mean_variance(channel, gaussian(width), ndim)
            points, weights = _find(channel, share, wide / step, *images)
            for point, weight in zip(points * step + step // 2, weights, strict=True):
                _move_spot(removed[index], estimate[index], point, wide, weight)
    return estimate


def _find(
    noise: ChannelNoise,
    share: float,
    width: float,
    estimate: Singles,
    removed: Singles,
    factor: Singles | None = None,
) -> tuple[NDArray[np.intp], Singles]:
    """Return one channel's lost spots (n, ndim), and how much of each to put back.

    `share` is the variance of the matched filter over that of a sample.
    """
    shape, radius = estimate.shape[1:], round(_RING * width)
    ring = _ring(tuple(size > radius for size in shape), radius)
    nothing = np.empty((0, len(shape)), np.intp), np.empty(0, np.float32)
    if not len(ring):
        return nothing
    own, lost = blur(estimate, width)[0], blur(removed, width)[0]
    data, around = own + lost, np.pad(own, radius, "symmetric")

    # One pair of opposite sides rules out nearly every pixel, and is quick to test for all.
    first, second = (
        around[
            tuple(slice(radius + at, radius + at + n) for at, n in zip(side, shape, strict=True))
        ]
        for side in (ring[0], -ring[0])
    )
    level = (first + second) / 2
    shares = np.float32(share) * (1 if factor is None else blur(factor, width / 2**0.5)[0])
    usual = shares * noise.variance(level)
    likely = (np.square(data - level) > _SIGNIFICANT[0] ** 2 * usual) & (lost * (data - level) > 0)
    at = np.flatnonzero(likely & (np.square(lost) > _LACKING[0] ** 2 * usual))
    if not len(at):
        return nothing
    points, signs = np.stack(np.unravel_index(at, shape), 1), np.sign(lost.ravel()[at])

    padded = np.pad(data, 1, "edge")
    for offset in itertools.product(range(3), repeat=len(shape)):
        peaks = signs * (data[tuple(points.T)] - padded[tuple((points + offset).T)]) >= 0
        points, signs = points[peaks], signs[peaks]

    # The mean of opposite sides is not misled by a slope.
    here, centres = tuple(points.T), points + radius
    sides = np.mean([around[tuple((centres + side[:, None]).T)] for side in (ring, -ring)], 0)
    heights = signs[:, None] * (data[here][:, None] - sides)
    height = heights.min(axis=1)
    level = data[here] - signs * height
    # Shot noise has a long upper tail. The variance a third of the way up the spot allows for it.
    variance = np.maximum(noise.variance(level), noise.variance(level + signs * height / 3))
    variance *= np.broadcast_to(shares, shape)[here] * _mirrored(points, shape, width)
    deviation = np.sqrt(variance) + np.finfo(np.float32).tiny
    significance = height / np.hypot(deviation, _CLUTTER**0.5 * sides.std(axis=1))
    weights = ramp(significance - _DARK_SURCHARGE * (signs < 0), *_SIGNIFICANT)
    weights *= ramp(abs(lost[here]) / deviation, *_LACKING)
    weights *= ramp(abs(lost[here]) / np.maximum(height, deviation), *_LACKING_SHARE)
    return points[weights > 0], weights[weights > 0]


@functools.cache
def _ring(long_enough: tuple[bool, ...], radius: int) -> NDArray[np.intp]:
    """Return one of each pair of opposite points on a ring or sphere, along the longer axes."""
    reach = 2 if sum(long_enough) == 2 else 1
    steps = itertools.product(*(range(-reach, reach + 1) if long else [0] for long in long_enough))
    ahead = [s for s in steps if s > (0,) * len(s) and max(map(abs, s)) == reach]
    directions = np.reshape(ahead, (-1, len(long_enough)))
    return np.rint(radius * directions / np.linalg.norm(directions, axis=1)[:, None]).astype(
        np.intp
    )


def _mirrored(points: NDArray[np.intp], shape: tuple[int, ...], width: float) -> Doubles:
    """Return the factor on a blur's variance from the samples that it counts twice at a border."""
    gaps = np.stack([points + 0.5, np.subtract(shape, points) - 0.5])
    return np.prod(1 + np.exp(-np.square(gaps / width)), axis=(0, 2))


def _move_spot(
    removed: Singles, estimate: Singles, point: NDArray[np.intp], width: float, weight: float
) -> None:
    """Move `weight` times the spot that fits best at `point` from `removed` to `estimate`."""
    shapes = _spot_shapes(width, removed.ndim)
    starts = point - shapes.shape[1] // 2
    first, last = np.maximum(starts, 0), np.minimum(starts + shapes.shape[1], removed.shape)
    window = tuple(map(slice, first, last))
    shapes = shapes[(slice(None), *map(slice, first - starts, last - starts))]
    rows = shapes.reshape(len(shapes), -1)
    spot = (weight * (rows @ removed[window].ravel()) @ rows).reshape(shapes.shape[1:])
    estimate[window] += spot
    removed[window] -= spot


@functools.lru_cache(maxsize=8)
def _spot_shapes(width: float, ndim: int) -> Singles:
    """Return an orthonormal basis for spots of about this width, near the centre of a window."""
    reach = round(_WINDOW * width)
    offsets = (np.indices((2 * reach + 1,) * ndim) - reach) / width
    core = np.exp(-np.sum(offsets**2, axis=0) / 2)
    shapes = np.array([core, core ** (_SKIRT**-2), *(offsets * core)])
    basis = np.linalg.qr(shapes.reshape(len(shapes), -1).T)[0]
    return basis.T.reshape(shapes.shape).astype(np.float32)
