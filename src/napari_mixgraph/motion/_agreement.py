"""Where an aligned neighbour shows the same as the frame, as far as their noise lets one tell.

Their difference is tested in three ways: in 2 x 2 pixels, in spots of a few pixels, and in the
texture of a larger area. Fainter and wider changes are left to `keep_events`.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..noise import ChannelNoise
from ..runtime import Singles, kernel, pixel_kernel
from ._flow import Motion
from ._frame import Channel
from ._maps import blurred, enlarged, shrunk, wide_part, widened

_PIXEL = 45.0
"""The sum of squared differences in 2 x 2 pixels, in variances, that rules a neighbour out."""
_SPOT = 14.0
"""The same for the square of the difference under a blur of about 1.5 pixels."""
_TEXTURE = 1.8
"""The same for the excess of that square over the noise's, as the mean of an area."""
_TEXTURE_BLURS = 3
"""The size of that area. A larger one finds fainter misalignment, and rules out more around it."""
_CAP = 9.0
"""The most variances that one place adds to a mean, so that a bright change counts only once."""
_FLICKER = 2.0
"""The most deviations that a place adds to the uneven flicker, so that a flash casts no halo."""
_UNMODELLED = 0.06
"""The share of the noise that a fixed pattern may have though the model leaves no room for it.
More helps a model that holds shot noise alone, and blurs a still texture as fine as the pixels."""
_TINY = 1e-6


@dataclass(frozen=True)
class Difference:
    """A neighbour set against the frame. All maps but `gap` have half the height and width."""

    gap: Singles
    """The neighbour less the frame, in the frame's units, and zero where either has no value."""
    sums: Singles
    """The sums of `gap` over 2 x 2 pixels, without what differs over wide distances."""
    squares: Singles
    """The sums of its squares."""
    conflict: Singles
    """0 where they agree, and 1 or more where they surely differ."""
    covered: Singles
    """1 where the neighbour has a value, and else 0."""
    variance: float
    """The neighbour's noise variance, over the frame's."""
    shared: float
    """The share of their noise that the two have in common, as from a camera's fixed pattern."""
    ratio: float
    """The energy of their blurred difference, over what the noise model expects."""


def compare(
    own: Channel, motion: Motion, noise: ChannelNoise, ndim: int, strength: float
) -> Difference:
    """Test the difference of a frame and a neighbour against the noise that both have."""
    gap, other_variance = motion.aligned()
    correlation = _finest_correlation(own.values, gap)
    maps = np.empty((4, *own.variance.shape), np.float32)
    _subtract(own.values, gap, motion.gain, motion.offset, own.variance, other_variance, maps)
    sums, variance, squares, covered = maps
    # Uneven flicker is no conflict, since the frame keeps its own light over such distances.
    sums -= wide_part(_clipped(sums, variance), covered) * covered
    spots = np.square(blurred(sums))
    expected = blurred(variance) * _noise_gain(noise, ndim, len(gap) > 1) + _TINY
    capped = np.minimum(spots, _CAP * expected)
    energy, usual = (blurred(shrunk(part, 2), _TEXTURE_BLURS) for part in (capped, expected))
    texture = enlarged(energy / usual - strength**2, sums.shape, 2)
    conflict = widened(_conflict(squares, variance, spots, expected, texture)) / strength**2
    # Noise that both frames have cancels in their difference. So does noise that the model only
    # imagines, but then the finest details of the two do not correlate.
    unshared = float(np.minimum(squares, _CAP * variance).sum() / (variance.sum() + _TINY))
    # Interpolation lowers the neighbour's noise too, but hardly that of the blurred difference.
    ratio = float(capped.sum() / expected.sum())
    shared = min(max(1 - max(unshared, ratio), _UNMODELLED), correlation)
    return Difference(gap, sums, squares, conflict, covered, motion.gain**2, shared, ratio)


@pixel_kernel
def _conflict(
    out: Singles,
    squares: Singles,
    variance: Singles,
    spots: Singles,
    expected: Singles,
    texture: Singles,
) -> None:
    """Give the worst of the three tests, each as a share of its limit."""
    for at in range(len(out)):
        in_pixels = np.float32(4 / _PIXEL) * squares[at] / (variance[at] + np.float32(_TINY))
        in_spots = np.float32(1 / _SPOT) * spots[at] / expected[at]
        out[at] = max(in_pixels, in_spots, np.float32(1 / _TEXTURE) * texture[at])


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
def _noise_gain(noise: ChannelNoise, ndim: int, is_deep: bool) -> float:
    """Return the variance of blurred sums of 2 x 2 pixels of noise, over their blurred variance."""
    from scipy import ndimage

    gain = np.array(noise.autocorrelation(ndim), ndmin=3)
    in_plane = np.repeat([0.25, 0.5, 0.25], 2)
    for taps in (np.array([0.25, 0.5, 0.25] if is_deep else [1.0]), in_plane, in_plane):
        overlap = np.correlate(taps, taps, "full") / taps.sum()
        gain = ndimage.correlate1d(gain, overlap, 0, mode="constant")[len(gain) // 2]
    return float(gain)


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
            upper, lower = gap[z, 2 * y], gap[z, 2 * y + 1]
            top, bottom = own[z, 2 * y], own[z, 2 * y + 1]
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
