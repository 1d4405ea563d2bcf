"""Where an aligned neighbour shows the same as the frame, as far as their noise lets one tell."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from ..noise import ChannelNoise
from ..runtime import Singles, kernel, pixel_kernel
from ._flow import Motion
from ._frame import Channel
from ._maps import blurred, enlarged, shrunk, wide_part, widened

_LEVELS = 2
"""Changes are sought at widths of about 1.5 and 3 pixels. `keep_events` looks for wider ones."""
_SPOT = 14.0
"""The squared deviations of a difference at one of those widths that rule a neighbour out."""
_PIXEL = 45.0
"""The same for the squared differences in 2 x 2 pixels, summed."""
_TEXTURE = 1.8
"""The same for the excess of an area's squared differences over the noise's, as a share of it."""
_TEXTURE_BLURS = 3
"""The size of that area. A larger one finds fainter misalignment, and rules out more around it."""
_FLICKER = 2.0
"""The most deviations that a place adds to the wide difference, so that a flash casts no halo."""
_CAP = 9.0
"""The most squared deviations that one place adds to such a sum."""
_UNMODELLED = 0.06
"""The share of the noise that a fixed pattern may have though the model leaves no room for it.
More helps a model that holds shot noise alone, and blurs a still texture as fine as the pixels."""
_TINY = 1e-6


@dataclass(frozen=True)
class Difference:
    """A neighbour set against the frame. The maps have half the height and width."""

    gap: Singles
    """The neighbour less the frame, in the frame's units, and zero where either has no value."""
    sums: Singles
    """The sums of `gap` over 2 x 2 pixels, without what differs over wide distances."""
    squares: Singles
    """The sums of its squares."""
    conflict: Singles
    """0 where they agree, and 1 or more where they surely differ or the neighbour has no value."""
    covered: Singles
    """1 where the neighbour has a value, and else 0."""
    variance: float
    """The neighbour's noise variance, over the frame's."""
    shared: float
    """The share of their noise that the two have in common, as from a camera's fixed pattern."""
    ratio: float
    """The energy of their differences, over what the noise model expects."""


def compare(
    own: Channel, motion: Motion, noise: ChannelNoise, ndim: int, strength: float
) -> Difference:
    """Test the difference at several widths against the noise that both frames have."""
    other = motion.aligned()
    gap, maps = other.values, np.empty((4, *own.variance.shape), np.float32)
    alike = _finest_correlation(own.values, gap)
    _subtract(own.values, gap, other.gain, other.offset, own.variance, other.variance, maps)
    sums, variance, squares, covered = maps
    conflict = _at_least(np.zeros_like(squares), squares, variance, 4 / _PIXEL)
    by_pixel = float(np.minimum(squares, _CAP * variance).sum() / (variance.sum() + _TINY))
    # Uneven flicker is no conflict, since the frame keeps its own light over such distances.
    sums = local = sums - wide_part(_clipped(sums, variance), covered) * covered
    levels: list[tuple[Singles, Singles]] = []
    for gain in _noise_gains(noise, ndim, len(gap)):
        if levels:
            sums, variance = shrunk(sums, 2), shrunk(variance, 2)
        levels.append((np.square(blurred(sums)), blurred(variance) * gain + _TINY))
    # One bright change must not pass for a change of the whole area's texture.
    found, expected = np.minimum(levels[0][0], _CAP * levels[0][1]), levels[0][1]
    energy, usual = (blurred(shrunk(part, 2), _TEXTURE_BLURS) for part in (found, expected))
    texture = (energy / usual - strength**2) * (1 / _TEXTURE)
    wider = enlarged(_at_least(texture, *levels[1], 1 / _SPOT), conflict.shape, 2)
    conflict = _at_least(np.maximum(conflict, wider), *levels[0], 1 / _SPOT)
    ratio = float(found.sum() / expected.sum())
    # Noise that both frames have cancels in their difference. So does noise that the model only
    # imagines, but then the finest detail of the two is not alike.
    shared = min(max(1 - max(ratio, by_pixel), _UNMODELLED), alike)
    return Difference(
        gap, local, squares, widened(conflict) / strength**2, covered, other.gain**2, shared, ratio
    )


@pixel_kernel
def _at_least(
    out: Singles, floor: Singles, found: Singles, expected: Singles, scale: float
) -> None:
    """Give ``scale * found / expected``, but at least `floor`."""
    for at in range(len(out)):
        out[at] = max(floor[at], np.float32(scale) * found[at] / (expected[at] + np.float32(_TINY)))


@pixel_kernel
def _clipped(out: Singles, sums: Singles, variance: Singles) -> None:
    """Give the sums, limited to `_FLICKER` deviations."""
    for at in range(len(out)):
        limit = np.float32(_FLICKER) * np.sqrt(variance[at])
        out[at] = min(max(sums[at], -limit), limit)


@kernel
def _finest_correlation(own: Singles, other: Singles) -> float:
    """Return how far two frames surely correlate in a checkerboard, which is too fine for optics.

    Only signs are compared, so that a few sharp spots of the picture count for little.
    """
    agreeing = count = 0.0
    for z in range(own.shape[0]):
        for y in range(0, own.shape[1], 2):
            a, b, c, d = own[z, y], own[z, y + 1], other[z, y], other[z, y + 1]
            for x in range(0, own.shape[2], 2):
                product = (a[x] - a[x + 1] - b[x] + b[x + 1]) * (c[x] - c[x + 1] - d[x] + d[x + 1])
                agreeing += (product > 0) - (product < 0)
                count += product == product
    # One standard error comes off. The sine turns agreeing signs into a normal correlation.
    return np.sin(np.pi / 2 * max(agreeing - count**0.5, 0.0) / max(count, 1.0))


@lru_cache(maxsize=16)
def _noise_gains(noise: ChannelNoise, ndim: int, depth: int) -> list[float]:
    """Return for each level the variance of its filtered sums, over the filtered variance."""
    correlation = np.array(noise.autocorrelation(ndim), ndmin=3)
    gains = []
    for level in range(_LEVELS):
        planes = min(2**level, depth)
        overlaps = []
        for axis, size in enumerate(correlation.shape):
            taps = np.repeat([0.25, 0.5, 0.25], 2 ** (level + 1) if axis else planes)
            taps = np.ones(depth) if axis == 0 and planes == depth else taps
            overlap = np.pad(np.correlate(taps, taps, "full") / taps.sum(), size)
            overlaps.append(overlap[len(overlap) // 2 - size // 2 :][:size])
        gains.append(float((correlation * reduce(np.multiply.outer, overlaps)).sum()))
    return gains


@kernel
def _subtract(
    own: Singles,
    gap: Singles,
    gain: float,
    offset: float,
    own_variance: Singles,
    other_variance: Singles,
    maps: Singles,
) -> None:
    """Turn the neighbour in `gap` into the difference, and fill four maps of 2 x 2 pixels.

    They are its sum, that sum's variance, the sum of its squares, and whether it has a value.
    """
    sums, variance, squares, covered = maps[0], maps[1], maps[2], maps[3]
    g, o, zero = np.float32(gain), np.float32(offset), np.float32(0)
    for z in range(sums.shape[0]):
        for y in range(sums.shape[1]):
            upper, lower, top, bottom = (
                gap[z, 2 * y],
                gap[z, 2 * y + 1],
                own[z, 2 * y],
                own[z, 2 * y + 1],
            )
            for x in range(sums.shape[2]):
                i, j = 2 * x, 2 * x + 1
                whole = not np.isnan(
                    upper[i] + upper[j] + lower[i] + lower[j] + other_variance[z, y, x]
                )
                a, b = g * upper[i] + o - top[i], g * upper[j] + o - top[j]
                c, d = g * lower[i] + o - bottom[i], g * lower[j] + o - bottom[j]
                a, b = a if whole & (a == a) else zero, b if whole & (b == b) else zero
                c, d = c if whole & (c == c) else zero, d if whole & (d == d) else zero
                upper[i], upper[j], lower[i], lower[j] = a, b, c, d
                both = own_variance[z, y, x] + g * g * max(other_variance[z, y, x], zero)
                sums[z, y, x], squares[z, y, x] = a + b + c + d, a * a + b * b + c * c + d * d
                variance[z, y, x] = np.float32(4) * both if whole else zero
                covered[z, y, x] = whole
