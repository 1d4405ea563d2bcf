"""Combine an estimate with one made at half size, where the noise is weaker.

Small patches cannot see noise that is wider than they are, and where the data hold no fine detail
they mistake a little of the noise for it. The half-size estimate mends both.
"""

from collections.abc import Sequence

import numpy as np

from ...noise import ChannelNoise
from ...runtime import Flags, Floats, Singles, blur, double, gaussian, halve, halved_axes
from ._noise import GridNoise, mean_variance

# The blur, in half-size pixels, of what the half-size estimate contributes. Less takes over its
# finest detail too, which rings; more leaves wide noise behind.
_HANDOVER = 1.4
_LEAST_HANDOVER = 0.7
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
# Below this many photons a pixel, single photons would pass for spots.
_FEW_PHOTONS = 0.3
# The Gaussian widths, in samples and by number of axes, of the blur that flat areas get, and of the
# areas whose light is kept. Wider leaves less noise, and needs a wider margin around each tile.
_FLAT_BLUR = {2: 12.0, 3: 5.5}
_LIGHT_AREA = {2: 16.0, 3: 8.0}
# An area is flat if the estimate departs from that blur by less than the first of these energies,
# and not at all flat above the second. They are multiples of the variance of the blur's own noise.
_NOT_FLAT = (3.0, 6.5)
# That variance counts as at least this share of a pixel's, which the patches themselves leave.
# Those of a volume average more samples, and leave less.
_LEAST_LEFT = {2: 0.004, 3: 0.001}


def with_low_frequencies(
    image: Singles, coarse: Singles, noise: Sequence[ChannelNoise], magnification: float = 1.0
) -> Singles:
    """Return `image` with the low frequencies of `coarse`."""
    axes = halved_axes(image, coarse)
    gap = coarse - halve(image, axes)
    for index, channel in enumerate(noise):
        # Correlated noise passes for structure at full size, so more is handed over.
        width = magnification * max(_HANDOVER - _smear(channel), _LEAST_HANDOVER)
        gap[index] = blur(gap[index : index + 1], width, axes)[0]
    return image + double(gap, image.shape[1:])


def without_false_detail(
    image: Singles, coarse: Singles, smooth: Singles, noise: GridNoise
) -> Singles:
    """Return `image`, faded into `smooth` where its detail is no more than noise would leave.

    `smooth` is `coarse`, doubled.
    """
    detail = image - smooth
    energies = detail * detail if noise.factor is None else detail * detail / noise.factor
    trust = blur(halve(energies, halved_axes(image, coarse)), _AREA, mirror=False)
    border = _BORDER_RESIDUE * _nearness_to_border(coarse.shape[1:]) ** 2
    for energy, level, channel in zip(trust, coarse, noise.channels, strict=True):
        variance = channel.variance(level)
        residue = (_RESIDUE + _RESIDUE_GROWTH * _smear(channel) ** 3 + border) * variance
        energy[...] = _exceeds(energy, residue) * _has_photons(channel, variance)
    return smooth + detail * double(trust, image.shape[1:])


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
    detail = image - smooth
    trust = blur(np.square(detail) / noise.variance(smooth), max(width, _AREA), mirror=False)
    for energy, level, channel in zip(trust, smooth, noise.channels, strict=True):
        share = max(mean_variance(channel, gaussian(width), ndim), _LEAST_LEFT[ndim])
        energy[...] = ramp(energy / share, *_NOT_FLAT) * _has_photons(
            channel, channel.variance(level)
        )
    return smooth + detail * trust


def with_local_means(
    image: Singles, removed: Singles, observed: Flags | None, noise: GridNoise, pixel_size: float
) -> Singles:
    """Return `image` with the light that was removed from each wide area. The sum is then kept.

    Each pixel takes a part in proportion to its noise variance, so that the noise of a bright
    object does not spill into the dark around it.
    """
    variance = noise.variance(image)
    # Zeros make each axis even, so that halving counts every pixel once.
    padding = [(0, 0), *((0, size % 2) for size in image.shape[1:])]
    # Two blurs in a row, at half size, add up to that width.
    width = _LIGHT_AREA[image.ndim - 1] / pixel_size / 2 / 2**0.5
    light, room = (
        blur(halve(np.pad(part, padding)), width)
        for part in (removed, variance if observed is None else variance * observed)
    )
    parts = blur(np.divide(light, room, out=np.zeros_like(light), where=room > 0), width)
    return image + variance * double(parts, image.shape[1:])


def ramp(values: Floats, least: float, most: float) -> Singles:
    """Return 0 for values up to `least`, 1 for those from `most` on, and a line between."""
    return np.clip((values - least) / (most - least), 0, 1).astype(np.float32, copy=False)


def _nearness_to_border(shape: tuple[int, ...]) -> Singles:
    """Return the share of a Gaussian around each pixel that lies beyond the last two axes' ends."""
    rows, columns = (
        blur(np.ones((1, n), np.float32), _BORDER, mirror=False)[0] for n in shape[-2:]
    )
    return 1 - np.outer(rows, columns)


def _has_photons(noise: ChannelNoise, variance: Floats) -> Floats | float:
    return _exceeds(variance, np.float32(_FEW_PHOTONS * noise.gain**2)) if noise.gain else 1.0


def _exceeds(values: Floats, limit: Floats | np.float32) -> Floats:
    """Return a smooth step from 0 to 1, which is one half where `values` equal `limit`."""
    ratio = values / (values + limit + np.finfo(np.float32).tiny)
    return ratio**2 / (ratio**2 + (1 - ratio) ** 2)


def _smear(noise: ChannelNoise) -> float:
    """Return the greatest correlation between neighbours."""
    by_offset = np.pad(noise.autocorrelation(3), 1)
    neighbours = np.array(by_offset.shape) // 2 + np.eye(3, dtype=int)
    return max(float(by_offset[tuple(neighbours.T)].max()), 0.0)
