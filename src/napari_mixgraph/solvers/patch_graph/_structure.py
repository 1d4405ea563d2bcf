"""Decide where each channel needs patches at all, and where channels may share them.

Most of a fluorescence image is background, for which the half-size estimate is as good as any, and
a filter could only find false detail. And a channel that is filtered with an unrelated one has its
noise averaged along that one's shapes, which then show in it.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ...runtime import Flags, Singles, blur, gaussian
from .._pyramid import double, halve, halved_axes, repeat
from ._noise import GridNoise, mean_variance
from ._scales import ramp

# The Gaussian width, in half-size pixels, of the area in which structure is looked for.
_AREA = 2.0
# There is structure where the half-size estimate's own finest detail has this energy, as a share of
# its noise variance. More saves time, and loses faint edges.
_COARSE_DETAIL = 0.004
# There is also structure where the data depart from that estimate by more than noise would: by this
# many standard errors of their variance, and at least by this share of it, which the noise model
# itself may be off by. That finds textures too fine to show at half size.
_STANDARD_ERRORS = 3.5
_LEAST_EXCESS = 0.2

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
_RELATED = (0.03, 0.1)
# Where no channel's detail reaches these energies, in noise variances, the correlation cannot be
# measured and there are no shapes to draw into another, so the channels stay together.
_VISIBLE = (0.2, 0.5)


@dataclass(frozen=True)
class Team:
    """Channels that are filtered together."""

    channels: list[int]
    shares: Singles
    """For each of them, the share of each pixel's estimate that this team gives."""


def has_structure(
    noisy: Singles, missing: Flags | None, coarse: Singles, smooth: Singles, noise: GridNoise
) -> Flags:
    """Return where each channel has detail that `smooth`, the doubled `coarse`, may lack."""
    axes, ndim = halved_axes(noisy, coarse), noisy.ndim - 1
    detail = coarse - double(halve(coarse, axes), coarse.shape[1:])
    variance = noise.halved([axis - 1 for axis in axes], ndim).variance(coarse)
    found = blur(detail * detail / variance, _AREA) > _COARSE_DETAIL

    energy = np.square(noisy - smooth) / noise.variance(smooth)
    seen: Singles | float = 1.0
    if missing is not None:
        energy *= ~missing
        seen = blur(halve((~missing).astype(np.float32), axes), _AREA)
        found &= seen > 0
    energy = blur(halve(energy, axes), _AREA)
    samples = 2 ** len(axes) / np.sum(gaussian(_AREA) ** 2) ** ndim
    errors = [np.sqrt(2 * np.sum(c.autocorrelation(ndim) ** 2) / samples) for c in noise.channels]
    limits = 1 + np.maximum(_STANDARD_ERRORS * np.array(errors, np.float32), _LEAST_EXCESS)
    found |= energy > seen * limits.reshape(-1, *[1] * ndim)
    return repeat(found, noisy.shape[1:])


def teams_of(
    stable: Singles, noise: GridNoise, structure: Flags | None, split: bool
) -> tuple[Team, ...]:
    """Return the teams for a stabilised image. Unless `split`, there is one, of all channels."""
    alone = np.ones(stable.shape, np.float32) if structure is None else structure.astype(np.float32)
    together = np.broadcast_to(alone.max(axis=0), alone.shape)
    if len(stable) == 1 or not split:
        return (Team(list(range(len(stable))), together),) if together.any() else ()
    related = double(_relatedness(stable, noise), stable.shape[1:])
    together, alone = together * related, alone * (1 - related)
    members = [channel for channel, shares in enumerate(together) if shares.any()]
    teams = [Team([channel], shares[None]) for channel, shares in enumerate(alone) if shares.any()]
    return (*teams, Team(members, together[members])) if members else tuple(teams)


def _relatedness(stable: Singles, noise: GridNoise) -> Singles:
    """Return at half size, from 0 to 1, how surely each channel shares structure with another."""
    ndim = stable.ndim - 1
    detail, area = halve(stable), _SHARED_AREA[ndim]
    detail = detail - blur(detail, _BAND)
    for plane, channel in zip(detail, noise.channels, strict=True):
        plane /= np.float32(mean_variance(channel, np.array([0.5, 0.5]), ndim) ** 0.5)
    if noise.factor is not None:
        detail /= np.sqrt(halve(noise.factor))
    energies = np.maximum(blur(detail * detail, area) - 1, 0) + _FAINT
    best = np.zeros_like(energies)
    for first, second in itertools.combinations(range(len(stable)), 2):
        shared = blur((detail[first] * detail[second])[None], area)[0]
        squared = (shared / energies[first]) * (shared / energies[second])
        best[[first, second]] = np.maximum(best[[first, second]], squared)
    return np.maximum(ramp(best, *_RELATED), 1 - ramp(energies.max(axis=0) - _FAINT, *_VISIBLE))
