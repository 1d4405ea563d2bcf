"""Combine an estimate with one made at half size, where the noise is weaker.

Small patches cannot see noise that is wider than they are, and where the data hold no fine detail
they mistake a little of the noise for it. The half-size estimate mends both.
"""

from collections.abc import Sequence

import numpy as np

from ...noise import ChannelNoise
from ...runtime import Singles
from .._pyramid import double, halve
from ._noise import GridNoise

# The blur, in half-size pixels, of what the half-size estimate contributes. Less takes over its
# finest detail too, which rings; more leaves wide noise behind.
_HANDOVER = 1.0
# The energy of the detail that pure noise leaves, as a share of its variance: for white noise, and
# the growth with the cube of the neighbours' correlation, since strongly correlated noise looks
# most like structure. More flattens faint texture; less leaves ripples.
_RESIDUE = 0.001
_RESIDUE_GROWTH = 0.1
# The side, in half-size pixels, of the area over which that energy is measured.
_AREA = 7
# Below this many photons a pixel, single photons would pass for spots.
_FEW_PHOTONS = 0.3


def with_low_frequencies(
    image: Singles, coarse: Singles, noise: Sequence[ChannelNoise], magnification: float = 1.0
) -> Singles:
    """Return `image` with the low frequencies of `coarse`."""
    from scipy import ndimage

    axes = _halved_axes(image, coarse)
    gap = coarse - halve(image, axes)
    for plane, channel in zip(gap, noise, strict=True):
        # Correlated noise passes for structure at full size, so more is handed over.
        width = magnification * max(_HANDOVER - _smear(channel), _HANDOVER / 2)
        ndimage.gaussian_filter(plane, width, output=plane, axes=[axis - 1 for axis in axes])
    return image + double(gap, image.shape[1:])


def without_false_detail(image: Singles, coarse: Singles, noise: GridNoise) -> Singles:
    """Return `image`, faded into `coarse` where its detail is no more than noise would leave."""
    from scipy import ndimage

    smooth = double(coarse, image.shape[1:])
    detail = image - smooth
    energies = detail * detail if noise.factor is None else detail * detail / noise.factor
    trust = halve(energies, _halved_axes(image, coarse))
    for energy, level, channel in zip(trust, coarse, noise.channels, strict=True):
        variance = channel.variance(level)
        residue = (_RESIDUE + _RESIDUE_GROWTH * _smear(channel) ** 3) * variance
        energy[...] = _exceeds(ndimage.uniform_filter(energy, _AREA), residue)
        if channel.gain:
            energy *= _exceeds(variance, np.float32(_FEW_PHOTONS * channel.gain**2))
    return smooth + detail * double(trust, image.shape[1:])


def _exceeds(values: Singles, limit: Singles | np.float32) -> Singles:
    """Return a smooth step from 0 to 1, which is one half where `values` equal `limit`."""
    return np.square(values / (np.hypot(values, limit) + np.finfo(np.float32).tiny))


def _smear(noise: ChannelNoise) -> float:
    """Return the greatest correlation between neighbours."""
    return max([0.0, *(lags[0] for lags in noise.correlation if lags)])


def _halved_axes(image: Singles, coarse: Singles) -> list[int]:
    return [axis for axis in range(image.ndim) if coarse.shape[axis] < image.shape[axis]]
