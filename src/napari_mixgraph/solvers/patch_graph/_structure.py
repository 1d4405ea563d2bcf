"""Decide where each channel needs patches at all, and where channels may share them.

Most of a fluorescence image is background, for which the half-size estimate is as good as any, and
a filter could only find false detail. And a channel that is filtered with an unrelated one has its
noise averaged along that one's shapes, which then show in it.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ...runtime import Flags, Singles, blur, double, gaussian, halve, halved_axes, ramp
from ._formulas import squared_gap
from ._noise import GridNoise, correlation_area, halved_variance

# The Gaussian width, in half-size pixels, of the area in which structure is looked for.
_AREA = 2.0
_AREA_SAMPLES = float(1 / np.sum(gaussian(_AREA) ** 2))
# There is no structure where the energy of the half-size estimate's own finest detail is below the
# first of these shares of its noise variance, and there surely is above the second. More saves
# time, and loses faint edges.
_COARSE_DETAIL = (0.002, 0.006)
# Textures too fine to show at half size make the data depart from that estimate by more than noise
# would. These limits are in standard errors of the local variance. Lower ones let ripples through.
_STANDARD_ERRORS = (4.0, 7.0)
# The standard error is taken as at least this, since the noise model itself is no more exact.
_LEAST_ERROR = 0.05

# Channels are compared in the detail that a blur of this width takes from the half-size image, and
# over a Gaussian area of this width, by number of axes. A wider area judges more surely, and
# follows the image less closely.
_BAND = 1.5
_SHARED_AREA = {2: 6.0, 3: 2.5}
# Added to the energy of each channel's detail, in noise variances, so that noise alone never counts
# as shared structure.
_FAINT = 0.2
# A channel is filtered alone below the first of these squared correlations with any other, and with
# the others above the second. Lower helps colour photographs, and lets chance likenesses through.
_RELATED = (0.015, 0.06)


@dataclass(frozen=True)
class ChannelSet:
    """Channels that are filtered together."""

    channels: list[int]
    shares: Singles
    """For each of them, the share of each pixel's estimate that this set gives."""


def structure_in(
    noisy: Singles,
    missing: Flags | None,
    noise: GridNoise,
    coarse: Singles,
    coarse_noise: GridNoise,
    smooth: Singles,
) -> Singles:
    """Return from 0 to 1 how surely each pixel has detail that the half-size estimate lacks.

    `smooth` is that estimate, `coarse`, doubled. Nothing is mirrored at the borders, since noise
    that is counted twice would pass for structure.
    """
    axes, ndim = halved_axes(noisy, coarse), noisy.ndim - 1
    coarser = double(halve(coarse, axes), coarse.shape[1:])
    detail = squared_gap(coarse, coarser, coarse_noise.variance(coarse), 0.0)
    excess = squared_gap(noisy, smooth, noise.variance(smooth), 1.0)
    if missing is not None:
        excess *= ~missing
        detail *= halve((~missing).astype(np.float32), axes) > 0

    samples = 2 ** len(axes) * _AREA_SAMPLES**ndim
    excess = blur(halve(excess, axes), _AREA, mirror=False)
    for plane, channel in zip(excess, noise.channels, strict=True):
        error = (2 * correlation_area(channel, ndim) / samples) ** 0.5
        plane[...] = ramp(plane, *(max(error, _LEAST_ERROR) * count for count in _STANDARD_ERRORS))
    found = np.maximum(excess, ramp(blur(detail, _AREA, mirror=False), *_COARSE_DETAIL))
    return double(found, noisy.shape[1:])


def channel_sets_of(
    stable: Singles, noise: GridNoise, structure: Singles | None, split: bool
) -> tuple[ChannelSet, ...]:
    """Return the sets for a stabilised image. Unless `split`, there is one, of all channels."""
    shares = np.ones(stable.shape, np.float32) if structure is None else structure
    if len(stable) == 1 or not split:
        if len(stable) > 1:
            shares = np.broadcast_to(shares.max(axis=0), shares.shape)
        return (ChannelSet(list(range(len(stable))), shares),) if shares.any() else ()
    together = shares * double(_relatedness(stable, noise), stable.shape[1:])
    alone = shares - together
    members = [channel for channel, shares in enumerate(together) if shares.any()]
    sets = [
        ChannelSet([channel], shares[None]) for channel, shares in enumerate(alone) if shares.any()
    ]
    return (*sets, ChannelSet(members, together[members])) if members else tuple(sets)


def _relatedness(stable: Singles, noise: GridNoise) -> Singles:
    """Return from 0 to 1, at half size, how surely each channel shares structure with another."""
    ndim = stable.ndim - 1
    detail, area = halve(stable), _SHARED_AREA[ndim]
    detail = detail - blur(detail, _BAND)
    for plane, channel in zip(detail, noise.channels, strict=True):
        plane /= halved_variance(channel, ndim) ** 0.5
    if noise.factor is not None:
        detail /= np.sqrt(halve(noise.factor))
    energies = np.maximum(blur(detail * detail, area) - 1, 0) + _FAINT
    best = np.zeros_like(energies)
    for first, second in itertools.combinations(range(len(stable)), 2):
        shared = blur((detail[first] * detail[second])[None], area, mirror=False)[0]
        squared = (shared / energies[first]) * (shared / energies[second])
        best[[first, second]] = np.maximum(best[[first, second]], squared)
    return ramp(best, *_RELATED)
