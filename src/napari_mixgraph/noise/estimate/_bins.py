"""Measure the noise variance at each brightness, looking past texture."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles, Flags
from ._cosines import Spectra

# The frequencies, from the most textured to the least, are split at these quantiles into the
# bands low, middle, high and top. Noise is measured in the last two.
_BAND_EDGES = (0.23, 0.56, 0.77)
# Where correlated noise is weaker than this, its model is too rough to measure it by.
_LEAST_POWER = 0.15
# A cell counts a quarter when its lower frequencies exceed the noise by this share. Less shuts
# out more texture, but also the cells in which shot noise happens to be strong.
_TEXTURE_TOLERANCE = 0.5
# The share of one band's excess that may reach the next band, as in a 1/f² spectrum.
_TEXTURE_REACH = 0.4
# The same share for the finest texture, such as distant grass, from the low band to the upper ones.
_GRAIN_REACH = 0.75
# At most so many bins of equal count, each of at least so many cells.
_MOST_BINS, _LEAST_CELLS = 16, 6
# No bin spans much more than one of so many equal ranges of brightness.
_RANGES = 8
# Rounds in which the cells' weights and the noise that they give are fitted to each other.
_ROUNDS = 4
TINY = 1e-14
"""Far below any variance that matters, in the units of a cell's typical range."""


def split_bands(rank: Doubles, power: Doubles) -> list[Flags]:
    """Return the bands low, middle, high and top. In a tiny cell, some are the same."""
    usable = (rank > 0) & (power >= min(_LEAST_POWER, power[rank > 0].max()))
    noise_over_texture = power * rank**3
    edges = np.quantile(noise_over_texture[usable], _BAND_EDGES, method="higher")
    index = np.searchsorted(edges, noise_over_texture, side="right")
    bands = [usable & (index == band) for band in range(4)]
    for band in (2, 1, 0):
        if not bands[band].any():
            bands[band] = bands[band + 1]
    return bands


@dataclass(frozen=True)
class Readings:
    """Each cell's brightness, and the noise variance that each of its four bands would mean."""

    level: Doubles
    variances: Doubles
    """(4, cell), from the low band to the top one."""
    frequencies: int
    """The number of frequencies in the two upper bands."""
    independence: float

    @classmethod
    def of(cls, spectra: Spectra, bands: list[Flags], power: Doubles) -> Self:
        """Return the readings for noise that, at unit variance, has `power` at each frequency."""
        weights = [band / np.where(band, power, 1) / band.sum() for band in bands]
        upper = bands[2] | bands[3]
        variances = np.array([spectra.band_energy(weight) for weight in weights])
        return cls(spectra.levels(upper), variances, int(upper.sum()), spectra.cells.independence)

    @property
    def lower(self) -> Doubles:
        """The variance that the lower bands show, by which flatness is judged."""
        return (self.variances[0] + 2 * self.variances[1]) / 3

    @property
    def upper(self) -> Doubles:
        """The variance that the upper bands show."""
        return (self.variances[2] + self.variances[3]) / 2


@dataclass(frozen=True)
class Groups:
    """The noise of the flat cells in each of some groups."""

    variance: Doubles
    error: Doubles
    """The standard error of `variance`, as a share of it."""
    texture: Doubles
    """How much of `variance` may be texture, judged by the fall of the spectrum."""
    surely_noise: Doubles
    """The least that the variance can be."""
    member: NDArray[np.intp]
    """The group of each cell."""
    flatness: Doubles
    """The weight of each cell, from 0 to 1."""

    def mean(self, values: Doubles) -> Doubles:
        """Return each group's weighted mean of a value for each cell."""
        return _mean(self.member, self.flatness, values)


def flatness_of(lower: Doubles, noise: Doubles) -> Doubles:
    """Return the weight of cells whose lower bands show `lower`, where the noise is `noise`."""
    excess = np.maximum(lower / (noise + TINY) - 1, 0)
    return (1 + (excess / _TEXTURE_TOLERANCE) ** 2) ** -2


def measure_groups(readings: Readings, member: NDArray[np.intp]) -> Groups:
    """Average the flat cells of each group. Groups are numbered from 0, and none is empty.

    Flatness is judged on the lower frequencies and noise is measured on the higher ones, so that
    choosing flat cells does not also choose those where the noise happens to be weak. The average
    is a mean: at a few photons a pixel, a median is far too low.
    """
    lower, upper, flatness = readings.lower, readings.upper, np.ones(len(member))
    for _ in range(_ROUNDS):
        flatness = flatness_of(lower, _mean(member, flatness, upper)[member])

    def mean(values: Doubles) -> Doubles:
        return _mean(member, flatness, values)

    count = np.bincount(member, flatness) / mean(flatness) * readings.independence
    # Shot noise and texture both scatter the cells' energy more than normal noise does.
    scatter = mean((upper / (mean(upper)[member] + TINY) - 1) ** 2)
    error = np.sqrt(np.maximum(scatter, 2 / readings.frequencies) / np.maximum(count, 1))
    low, middle, high, top = map(mean, readings.variances)
    both = (high + top) / 2 + TINY
    suspected = _TEXTURE_REACH * np.maximum(middle - both, 0)
    # The top band alone is noisier, so it takes over only where texture is the greater risk.
    share = suspected**2 / (suspected**2 + (2 * error * both) ** 2)
    fall = np.maximum(high - top, 0)
    # Texture that shrinks by a constant ratio from band to band leaves this much in the top one.
    ratio = np.minimum(fall / np.maximum(middle - high, TINY), _TEXTURE_REACH)
    left = np.minimum(fall * ratio / (1 - ratio), top / 2)
    variance = (1 - share) * both + share * (top - left) + TINY
    texture = (1 - share) * suspected + share * fall * ratio / _TEXTURE_REACH
    # Fine texture can look level from the middle band up, and still rise in the low one.
    surely_noise = variance - _GRAIN_REACH * np.clip(low - variance, 0, variance)
    return Groups(variance, error * np.sqrt(1 + share), texture, surely_noise, member, flatness)


def by_brightness(level: Doubles) -> NDArray[np.intp]:
    """Number the cells' bins: even ones, and ever finer at the ends, where few cells say most."""
    count = len(level)
    bins = int(np.clip(count // _LEAST_CELLS, 1, _MOST_BINS))
    tail = count // bins // 2 ** np.arange(1, 12)
    tail = tail[tail >= _LEAST_CELLS]
    starts = np.unique(np.concatenate([np.arange(bins) * count // bins, tail[:2], count - tail]))
    order = np.argsort(level, kind="stable")
    # A range of brightness that few cells have, as on the rim of a saturated area, is split too.
    steps = np.linspace(level[order[0]], level[order[-1]], _RANGES + 1)[1:-1]
    for start in np.searchsorted(level[order], steps):
        if abs(np.append(starts, count) - start).min() >= 2 * _LEAST_CELLS:
            starts = np.sort(np.append(starts, start))
    member = np.empty(count, np.intp)
    sizes = np.diff(starts, append=count)
    member[order] = np.repeat(np.arange(len(starts)), sizes)
    return member


def _mean(member: NDArray[np.intp], weights: Doubles, values: Doubles) -> Doubles:
    return np.bincount(member, weights * values) / np.bincount(member, weights)
