"""Combine an estimate with one made at half size, where the noise is weaker.

Small patches cannot see noise that is wider than they are, and where the data hold no fine detail
they mistake a little of the noise for it. The half-size estimate mends both.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...noise import ChannelNoise
from ...runtime import Flags, Singles, blur, double, halve, halved_axes, pixel_kernel, ramp
from ._formulas import faded, squared_gap, weighted_sum
from ._noise import GridNoise, blurred_variance, neighbour_correlation

# The blur, in half-size pixels, of what the half-size estimate contributes. Less takes over its
# finest detail too, which rings; more leaves wide noise behind.
_CROSSOVER = 1.4
_LEAST_CROSSOVER = 0.7
# The energy of the detail that pure noise leaves, as a share of its variance: for white noise, and
# the growth with the cube of the neighbours' correlation, since strongly correlated noise looks
# most like structure. More flattens faint texture; less leaves ripples.
_RESIDUE = 0.001
_RESIDUE_GROWTH = 0.3
# The Gaussian width, in half-size pixels, of the area over which that energy is measured.
_AREA = 2.0
# At a border, few patches cover a pixel and those of a group line up along the edge, so noise is
# left as stripes. The residue grows by up to this much there, over a Gaussian of this width in
# half-size pixels. More removes the stripes of steeper slopes, and softens real detail at the edge.
_BORDER_RESIDUE = 0.06
_BORDER = 4.0
# The Gaussian widths, in samples and by number of axes, of the blur that flat areas get, and of the
# areas whose light is kept. Wider leaves less noise, and needs a wider margin around each tile.
_FLAT_BLUR = {2: 12.0, 3: 5.5}
_LIGHT_AREA = {2: 16.0, 3: 8.0}
# An area is flat if the estimate departs from that blur by less than the first of these energies,
# and not at all flat above the second. They are multiples of the variance of the blur's own noise.
_NOT_FLAT = (3.0, 6.5)
_TINY = np.finfo(np.float32).tiny


def with_low_frequencies(image: Singles, coarse: Singles, noise: Sequence[ChannelNoise]) -> Singles:
    """Return `image` with the low frequencies of `coarse`."""
    axes = halved_axes(image, coarse)
    gap = coarse - halve(image, axes)
    for index, channel in enumerate(noise):
        # Correlated noise passes for structure at full size, so more comes from `coarse`.
        width = max(_CROSSOVER - neighbour_correlation(channel), _LEAST_CROSSOVER)
        gap[index] = blur(gap[index : index + 1], width, axes)[0]
    return weighted_sum(image, double(gap, image.shape[1:]), 1.0, 1.0)


def without_false_detail(
    image: Singles, coarse: Singles, smooth: Singles, noise: GridNoise
) -> Singles:
    """Return `image`, faded into `smooth` where its detail is no more than noise would leave.

    `smooth` is `coarse`, doubled.
    """
    energies = squared_gap(image, smooth, noise.factor, 0.0)
    trust = blur(halve(energies, halved_axes(image, coarse)), _AREA, mirror=False)
    border = _residue_at_borders(coarse.shape[1:])
    for energy, level, channel in zip(trust, coarse, noise.channels, strict=True):
        residue = _RESIDUE + _RESIDUE_GROWTH * neighbour_correlation(channel) ** 3
        energy[...] = _exceeds(energy, channel.variance(level), border, residue)
    return faded(smooth, image, double(trust, image.shape[1:]))


def blurred_where_flat(
    image: Singles, noisy: Singles, noise: GridNoise, pixel_size: float
) -> Singles:
    """Return the smallest image of a pyramid, faded into a wide blur where that is as good.

    A blur reaches no farther than a tile's margin and prefers no pattern, so flat areas show
    neither seams nor marks at the borders.
    """
    ndim = image.ndim - 1
    width = _FLAT_BLUR[ndim] / pixel_size
    smooth = blur(noisy, width)
    energies = squared_gap(image, smooth, noise.variance(smooth), 0.0)
    trust = blur(energies, max(width, _AREA), mirror=False)
    for energy, channel in zip(trust, noise.channels, strict=True):
        left = blurred_variance(channel, width, ndim)
        energy[...] = ramp(energy, left * _NOT_FLAT[0], left * _NOT_FLAT[1])
    return faded(smooth, image, trust)


def with_local_means(
    image: Singles, removed: Singles, observed: Flags | None, noise: GridNoise, pixel_size: float
) -> Singles:
    """Return `image` with the light that was removed from each wide area. The sum is then kept.

    Each pixel takes a part in proportion to its noise variance, so that the noise of a bright
    object does not spill into the dark around it.
    """
    variance = noise.variance(image)
    # Two blurs in a row, at half size, add up to that width.
    width = _LIGHT_AREA[image.ndim - 1] / pixel_size / 2 / 2**0.5
    light, room = (
        blur(halve(_even(part)), width)
        for part in (removed, variance if observed is None else variance * observed)
    )
    parts = blur(np.divide(light, room, out=np.zeros_like(light), where=room > 0), width)
    return _plus_product(image, variance, double(parts, image.shape[1:]))


@pixel_kernel
def _plus_product(out: Singles, image: Singles, first: Singles, second: Singles) -> None:
    for at in range(len(out)):
        out[at] = image[at] + first[at] * second[at]


def _even(image: Singles) -> Singles:
    """Return an image with zeros that make each axis even, so that halving counts a pixel once."""
    padding = [(0, 0), *((0, size % 2) for size in image.shape[1:])]
    return np.pad(image, padding) if any(after for _, after in padding) else image


@lru_cache(maxsize=8)
def _residue_at_borders(shape: tuple[int, ...]) -> Singles:
    """Return the further residue, from the share of a Gaussian that lies beyond a plane's edges."""
    inside = blur(np.ones(shape, np.float32), _BORDER, (-2, -1), mirror=False)
    return _BORDER_RESIDUE * (1 - inside) ** 2


@pixel_kernel
def _exceeds(
    out: Singles, energy: Singles, variance: Singles, border: Singles, residue: float
) -> None:
    """Give a smooth step from 0 to 1, which is one half where `energy` is what noise leaves."""
    for at in range(len(out)):
        limit = (np.float32(residue) + border[at]) * variance[at]
        ratio = energy[at] / (energy[at] + limit + _TINY)
        rest = np.float32(1) - ratio
        out[at] = ratio * ratio / (ratio * ratio + rest * rest)
