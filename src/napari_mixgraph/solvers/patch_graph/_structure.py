"""Decide where each channel needs patches at all, and where channels may share them.

Most of a fluorescence image is background, for which the half-size estimate is as good as any, and
a filter could only find false detail. And a channel that is filtered with an unrelated one has its
noise averaged along that one's shapes, which then show in it.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ...runtime import Flags, Singles, blur, double, gaussian, halve, halved_axes
from ._noise import GridNoise, mean_variance
from ._scales import ramp

# The Gaussian width, in half-size pixels, of the area in which structure is looked for.
_AREA = 2.0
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
# Above these, a channel is filtered wherever another has structure, even if it shows none itself.
_SURELY_RELATED = (0.08, 0.16)
# Where no channel's detail reaches these energies, in noise variances, the correlation cannot be
# measured and there are no shapes to draw into another, so the channels stay together.
_VISIBLE = (0.2, 0.5)


@dataclass(frozen=True)
class Team:
    """Channels that are filtered together."""

    channels: list[int]
    shares: Singles
    """For each of them, the share of each pixel's estimate that this team gives."""


def structure_in(
    noisy: Singles, missing: Flags | None, coarse: Singles, smooth: Singles, noise: GridNoise
) -> Singles:
    """Return from 0 to 1 how surely each pixel has detail that the half-size estimate lacks.

    `smooth` is that estimate, `coarse`, doubled. Nothing is mirrored at the borders, since noise
    that is counted twice would pass for structure.
    """
    axes, ndim = halved_axes(noisy, coarse), noisy.ndim - 1
    detail = coarse - double(halve(coarse, axes), coarse.shape[1:])
    variance = noise.halved([axis - 1 for axis in axes], ndim).variance(coarse)
    detail = np.square(detail) / variance
    excess = np.square(noisy - smooth) / noise.variance(smooth) - 1
    if missing is not None:
        excess *= ~missing
        detail *= halve((~missing).astype(np.float32), axes) > 0

    samples = 2 ** len(axes) / np.sum(gaussian(_AREA) ** 2) ** ndim
    excess = blur(halve(excess, axes), _AREA, mirror=False)
    for plane, channel in zip(excess, noise.channels, strict=True):
        error = np.sqrt(2 * np.sum(channel.autocorrelation(ndim) ** 2) / samples)
        plane[...] = ramp(plane / np.float32(max(error, _LEAST_ERROR)), *_STANDARD_ERRORS)
    found = np.maximum(excess, ramp(blur(detail, _AREA, mirror=False), *_COARSE_DETAIL))
    return double(found, noisy.shape[1:])


def teams_of(
    stable: Singles, noise: GridNoise, structure: Singles | None, split: bool
) -> tuple[Team, ...]:
    """Return the teams for a stabilised image. Unless `split`, there is one, of all channels."""
    alone = np.ones(stable.shape, np.float32) if structure is None else structure
    together = np.broadcast_to(alone.max(axis=0), alone.shape)
    if len(stable) == 1 or not split:
        return (Team(list(range(len(stable))), together),) if together.any() else ()
    related, surely = _relatedness(stable, noise)
    related = double(related, stable.shape[1:])
    surely = double(surely, stable.shape[1:])
    together, alone = np.maximum(together * surely, alone * related), alone * (1 - related)
    members = [channel for channel, shares in enumerate(together) if shares.any()]
    teams = [Team([channel], shares[None]) for channel, shares in enumerate(alone) if shares.any()]
    return (*teams, Team(members, together[members])) if members else tuple(teams)


def _relatedness(stable: Singles, noise: GridNoise) -> tuple[Singles, Singles]:
    """Return where each channel may share structure with another, and where it surely does.

    Both run from 0 to 1, at half size.
    """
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
        shared = blur((detail[first] * detail[second])[None], area, mirror=False)[0]
        squared = (shared / energies[first]) * (shared / energies[second])
        best[[first, second]] = np.maximum(best[[first, second]], squared)
    return np.maximum(
        ramp(best, *_RELATED), 1 - ramp(energies.max(axis=0) - _FAINT, *_VISIBLE)
    ), ramp(best, *_SURELY_RELATED)
