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
from ...runtime import Doubles, Singles, blur, halve, kernel, mirrored, ramp, run_all
from ._noise import GridNoise, blurred_variance

# The standard deviations of the spots that are looked for, in samples, by number of axes. A spot
# that lies between two of them loses about 6% of its significance.
_WIDTHS = {2: (1.0, 2.0, 4.0), 3: (1.0, 2.0)}
# Nothing is put back below the first of these significances, in deviations of the matched filter's
# noise, and all of it above the second. Lower saves fainter spots, and makes false ones of noise.
_SIGNIFICANT = (5.1, 5.4)
# Dark spots are rarer in real images, so they must be this much more significant.
_DARK_MARGIN = 0.4
# The same ramp for the part of the spot that the estimate lacks. Lower makes heights truer, and
# puts noise back on spots that were whole.
_LACKING = (0.1, 0.5)
# The surroundings are read on a ring of this radius, in widths. A wider one is clear of the spot's
# own skirt, and more often meets a neighbour.
_RING = 4.5
# Texture makes peaks too, so the variance among the ring's sides counts as noise, this many times.
# Less restores spots among other structure, and puts beads on filaments.
_CLUTTER = 8
# The fit has a second Gaussian, this much wider, and a window of this radius in widths.
_SKIRT = 1.6
_WINDOW = 5
# Pixels that one thread searches at a time.
_JOB = 1 << 16


def restore_spots(estimate: Singles, removed: Singles, noise: GridNoise, pixel_size: float) -> None:
    """Move the spots that ``estimate + removed`` clearly has from `removed` to `estimate`."""
    ndim = estimate.ndim - 1
    for index, channel in enumerate(noise.channels):
        for width in _WIDTHS[ndim]:
            images = [estimate[index : index + 1], removed[index : index + 1]]
            images += [] if noise.factor is None else [noise.factor[index : index + 1]]
            wide, step = width / pixel_size, 1
            while wide >= 2 * step:
                images, step = list(map(halve, images)), 2 * step
            share = blurred_variance(channel, width, ndim)
            points, weights = _find(channel, share, wide / step, *images)
            if len(points):
                points[:, 3 - ndim :] = points[:, 3 - ndim :] * step + step // 2
                source, target = _as_volume(removed[index]), _as_volume(estimate[index])
                _move_spots(source, target, points, weights, _spot_shapes(wide, ndim))


def _find(
    noise: ChannelNoise,
    share: float,
    width: float,
    estimate: Singles,
    removed: Singles,
    factor: Singles | None = None,
) -> tuple[NDArray[np.intp], Singles]:
    """Return one channel's lost spots as (z, y, x), and how much of each to put back.

    `share` is the variance of the matched filter over that of a sample.
    """
    shape, radius = _as_volume(estimate[0]).shape, round(_RING * width)
    ring = _ring(tuple(size > radius for size in shape), radius)
    nothing = np.empty((0, 3), np.intp), np.empty(0, np.float32)
    if not len(ring):
        return nothing
    own, lost = (blur(image, width).reshape(shape) for image in (estimate, removed))
    rows, job = shape[0] * shape[1], max(_JOB // shape[2], 1)

    def search(start: int) -> Doubles:
        return _peaks(own, lost, ring, start, min(start + job, rows))

    found = np.concatenate(list(run_all(search, range(0, rows, job))))
    if not len(found):
        return nothing
    points, (level, height, clutter, lacking) = found[:, :3].astype(np.intp), found[:, 3:].T
    # Shot noise has a long upper tail. The variance a third of the way up the spot allows for it.
    variance = share * np.maximum(noise.variance(level), noise.variance(level + height / 3))
    if factor is not None:
        variance *= blur(factor, width / 2**0.5).reshape(shape)[tuple(points.T)]
    variance *= _border_factor(points[:, 1 - estimate.ndim :], estimate.shape[1:], width)
    deviation = np.sqrt(variance) + np.finfo(np.float32).tiny
    significance = abs(height) / np.hypot(deviation, clutter)
    significance -= _DARK_MARGIN * (height < 0)
    weights = ramp(significance.astype(np.float32), *_SIGNIFICANT)
    weights *= ramp((lacking / deviation).astype(np.float32), *_LACKING)
    return points[weights > 0], weights[weights > 0]


@kernel
def _peaks(own: Singles, lost: Singles, ring: NDArray[np.intp], start: int, stop: int) -> Doubles:
    """Return the peaks and pits of ``own + lost`` in some rows that `own` does not fully show.

    Each has z, y and x, the level around it, its least height above that (negative for a pit), the
    deviation that the texture around it counts for, and how much of it `own` lacks. Those that the
    texture alone makes insignificant are left out.
    """
    depth, rows, columns = own.shape
    found, count = np.empty(((stop - start) * columns // 2 + 1, 7)), 0
    for row in range(start, stop):
        z, y = divmod(row, rows)
        line, gaps = own[z, y], lost[z, y]
        upper, lower = max(y - 1, 0), min(y + 1, rows - 1)
        for x in range(columns):
            # Testing four neighbours without a branch rules out nearly every pixel.
            left, right = np.uintp(max(x - 1, 0)), np.uintp(min(x + 1, columns - 1))
            value, sign = line[x] + gaps[x], np.float32(1 if gaps[x] > 0 else -1)
            nearest = max(
                max(sign * (line[left] + gaps[left]), sign * (line[right] + gaps[right])),
                max(
                    sign * (own[z, upper, x] + lost[z, upper, x]),
                    sign * (own[z, lower, x] + lost[z, lower, x]),
                ),
            )
            if nearest > sign * value or gaps[x] == 0 or count == len(found):
                continue
            for k in range(max(z - 1, 0), min(z + 2, depth)):
                for j in range(upper, lower + 1):
                    for i in range(max(x - 1, 0), min(x + 2, columns)):
                        nearest = max(nearest, sign * (own[k, j, i] + lost[k, j, i]))
            if nearest > sign * value:
                continue
            # The mean of opposite sides is not misled by a slope.
            height, total, squares = np.inf, 0.0, 0.0
            for side in range(len(ring)):
                gap = np.float64(value)
                for way in range(-1, 2, 2):
                    k = mirrored(z + way * ring[side, 0], depth)
                    j = mirrored(y + way * ring[side, 1], rows)
                    gap -= own[k, j, mirrored(x + way * ring[side, 2], columns)] / 2
                height, total, squares = min(height, sign * gap), total + gap, squares + gap * gap
            clutter = np.sqrt(_CLUTTER * max(squares / len(ring) - (total / len(ring)) ** 2, 0.0))
            if height > _SIGNIFICANT[0] * clutter:
                peak = found[count]
                peak[0], peak[1], peak[2], peak[3] = z, y, x, value - sign * height
                peak[4], peak[5], peak[6] = sign * height, clutter, sign * gaps[x]
                count += 1
    return found[:count]


def _as_volume(image: Singles) -> Singles:
    return image if image.ndim == 3 else image[None]


@functools.cache
def _ring(long_enough: tuple[bool, ...], radius: int) -> NDArray[np.intp]:
    """Return one of each pair of opposite points on a ring or sphere, along the longer axes."""
    reach = 2 if sum(long_enough) == 2 else 1
    steps = itertools.product(*(range(-reach, reach + 1) if long else [0] for long in long_enough))
    ahead = [s for s in steps if s > (0,) * len(s) and max(map(abs, s)) == reach]
    directions = np.reshape(ahead, (-1, len(long_enough)))
    lengths = np.linalg.norm(directions, axis=1)[:, None]
    return np.rint(radius * directions / lengths).astype(np.intp)


def _border_factor(points: NDArray[np.intp], shape: tuple[int, ...], width: float) -> Doubles:
    """Return the factor on a blur's variance from the samples that it counts twice at a border."""
    before, after = (points + 0.5) / width, (shape - (points + 0.5)) / width
    return ((1 + np.exp(-before * before)) * (1 + np.exp(-after * after))).prod(axis=1)


@kernel
def _move_spots(
    removed: Singles, estimate: Singles, points: NDArray[np.intp], weights: Singles, shapes: Singles
) -> None:
    """Move each weight times the spot that fits best at its point from `removed` to `estimate`.

    `shapes` has the axes (z, y, x, shape).
    """
    depth, rows, columns, count = shapes.shape
    sizes = np.empty(count, np.float32)
    for index in range(len(points)):
        front = points[index, 0] - depth // 2
        top, left = points[index, 1] - rows // 2, points[index, 2] - columns // 2
        for shape in range(count):
            sizes[shape] = 0
        # The first round fits the size of each shape, and the second moves their sum.
        for is_moving in range(2):
            for z in range(max(front, 0), min(front + depth, removed.shape[0])):
                for y in range(max(top, 0), min(top + rows, removed.shape[1])):
                    for x in range(max(left, 0), min(left + columns, removed.shape[2])):
                        spot = np.float32(0)
                        for shape in range(count):
                            part = shapes[z - front, y - top, x - left, shape]
                            if is_moving:
                                spot += weights[index] * sizes[shape] * part
                            else:
                                sizes[shape] += part * removed[z, y, x]
                        estimate[z, y, x] += spot
                        removed[z, y, x] -= spot


@functools.lru_cache(maxsize=8)
def _spot_shapes(width: float, ndim: int) -> Singles:
    """Return an orthonormal basis for spots of about this width, near the centre of a window."""
    reach = round(_WINDOW * width)
    offsets = (np.indices((2 * reach + 1,) * ndim) - reach) / width
    core = np.exp(-np.sum(offsets**2, axis=0) / 2)
    shapes = np.array([core, core ** (_SKIRT**-2), *(offsets * core)])
    basis = np.linalg.qr(shapes.reshape(len(shapes), -1).T)[0]
    return np.ascontiguousarray(basis.reshape(*_as_volume(core).shape, -1), np.float32)
