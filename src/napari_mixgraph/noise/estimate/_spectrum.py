"""Measure the noise's spectrum, and tell it from the picture's.

Both may fall with frequency. But noise is as strong in the flattest cells as in busier ones, and
it still falls at the highest frequencies, where the picture has faded out into the noise.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles, Flags
from .._channel import ChannelNoise, trimmed
from .._fields import Table
from ._bins import TINY, Groups
from ._cosines import Spectra, cosine_basis
from ._levelling import levelled
from ._picture import without_picture
from ._rings import ACROSS, DOWN, INNER, MIDDLE, RADIUS, RING, WIDE, by_ring

# Each range of brightness has its own level of noise, so its cells are compared only with each
# other. There are at most so many ranges, of at least so many independent cells.
_MOST_RANGES, _LEAST_CELLS = 8, 12
# Cells that are more skewed than this hold spots: it is the skew of about one photon a grain. The
# median of so many cells decides.
_MOST_SKEW, _JUDGED_CELLS = 0.9, 48
# A range's say halves when its busier cells exceed its flattest by this share.
_EVEN = 0.15
# A ring is noise if that excess, times the spectrum's log-log slope, is less than this. Gravel,
# which is nearly as even as noise, has 0.75 or more; blocks of JPEG noise have about 0.3.
_MOST_STRUCTURE = 0.6
# The least ratio between lower and higher frequencies along an axis that counts as correlation:
# that of about 0.1 between neighbours. Faint, even texture reaches nearly as far.
_LEAST_CONTRAST = 1.35
# The same ratio where the spectrum ends in a floor, as that of crowded, bright spots does.
_FLOOR_CONTRAST = 1.55
# A spectrum that is steeper than this all through its middle is that of smooth structure.
_STEEPEST = 3.5
# A raw image ends in a floor of white noise. One whose spectrum falls more steeply than this has
# been filtered, its noise with it, so twice as much structure is allowed.
_FILTERED = 6.0
# How far, in its logarithm, a weak frequency is raised. More blurs sharp detail.
_HEADROOM = 0.2
# The factor on a measured spectrum's variance. Smeared noise that a filter leaves looks like
# structure, so too little costs dim images more than too much costs sharp ones.
_MARGIN = 1.15
# A table that was cut short can predict less power than this, or none, where there is little.
_LEAST_POWER = 0.05
# The furthest distance at which a correlation is measured, within a plane and across planes.
_LAGS, _PLANE_LAGS = 5, 3
# An axis whose neighbours are less correlated than this is listed as white.
_LEAST_CORRELATION = 0.08


def expected_power(table: Table, shape: tuple[int, ...]) -> Doubles:
    """Return the energy that unit noise with this correlation has at a cell's frequencies."""
    lags = np.array(table or ((1.0,),))
    down, across = (_lag_power(size, count) for size, count in zip(shape, lags.shape, strict=True))
    return np.maximum(down @ lags @ across.T, 0)


def along_axes(table: Table) -> Table:
    """Return a table's first column and first row, as in `NoiseModel.correlation`."""
    lags = np.array(table or ((1.0,),))
    return _rounded(lags[1:, 0]), _rounded(lags[0, 1:])


def fit_spectrum(spectra: Spectra, lenience: float = 1.0) -> Table:
    """Return the noise's `correlation_2d` from cells of side `WIDE`; empty if it passes for white.

    A `lenience` above 1 lets less even grain count as noise.
    """
    count = len(spectra.pixels) * spectra.cells.independence
    if spectra.pixels.shape[1:] != RADIUS.shape or count < _LEAST_CELLS:
        return ()
    order = np.argsort(spectra.coefficients[:, 0, 0], kind="stable")
    ranges = np.array_split(order, int(min(count // _LEAST_CELLS, _MOST_RANGES)))
    kept = [cells for cells in ranges if not _holds_spots(spectra, cells)]
    if not kept:
        return ()
    count *= len(kept) / len(ranges)
    flat, busier = _flat_and_busier(levelled(spectra, ranges), kept)
    excess = np.exp(by_ring(np.log(busier / flat)))
    if not _is_correlated(flat, excess, (6 / count) ** 0.5, lenience):
        return ()
    return _table_of(_covariances(without_picture(flat, excess)))


def with_headroom(noise: ChannelNoise) -> ChannelNoise:
    """Return the noise that a solver should assume: a measured spectrum, with a margin.

    A filter trusts the frequencies that have little noise, so it keeps whatever the measurement
    missed there, as where the smear changes over the field. Each frequency is therefore moved
    part of the way to the level of the low ones.
    """
    if not noise.correlation_2d:
        return noise
    power = np.maximum(expected_power(noise.correlation_2d, RADIUS.shape), _LEAST_POWER)
    weakness = np.maximum(power[RING == INNER].mean() / power, 1)
    covariances = _covariances(_MARGIN * power * weakness**_HEADROOM)
    return replace(noise.scaled(covariances[0, 0] ** 0.5), correlation_2d=_table_of(covariances))


def fit_across_planes(spectra: Spectra, bins: Groups, top: Flags) -> tuple[float, ...]:
    """Return the correlation along Z, from the high frequencies of flat cells above each other."""
    before = spectra.cells.before
    if (before < 0).all():
        return ()
    weight = bins.flatness / bins.variance[bins.member]
    detail = spectra.coefficients[:, top] * np.sqrt(weight)[:, None]
    lags, earlier = [], before
    for _ in range(_PLANE_LAGS):
        paired = earlier >= 0
        first, second = detail[paired], detail[earlier[paired]]
        energy = np.sqrt(np.sum(first**2) * np.sum(second**2))
        if energy == 0:
            return ()
        lag = np.sum(first * second) / energy
        lags.append(lag * (abs(lag) > 4 / (first.size * spectra.cells.independence) ** 0.5))
        earlier = np.where(paired, before[earlier], -1)
    # What does not die away with distance is structure, or the sensor's fixed pattern.
    if not 2 * _LEAST_CORRELATION < lags[0] < 0.9 or lags[-1] > lags[0] / 2:
        return ()
    return _rounded(np.array(lags))


def _holds_spots(spectra: Spectra, cells: NDArray[np.intp]) -> bool:
    """Return whether most of some cells hold separate, round specks.

    A crowd of beads or molecules is as even as noise, and has the spectrum of smeared noise. But
    noise is the sum of many photons in each grain, so it is less skewed.
    """
    cells = cells[:: max(len(cells) // _JUDGED_CELLS, 1)]
    detail = spectra.pixels[cells] - spectra.pixels[cells].mean(axis=(1, 2), keepdims=True)
    squares = detail * detail
    variance = squares.mean(axis=(1, 2)) + TINY
    if abs(np.median((squares * detail).mean(axis=(1, 2)) / variance**1.5)) < _MOST_SKEW:
        return False
    # A scanner's slow amplifier smears single photons too, but only along rows.
    return min(_contrasts(np.tensordot(1 / variance, spectra.energy[cells], 1))) > _LEAST_CONTRAST


def _contrasts(power: Doubles) -> list[float]:
    """Return, for each axis, the power of its lower frequencies over that of its higher ones."""
    return [side[10:, 2:8].mean() / (side[10:, 10:].mean() + TINY) for side in (power, power.T)]


def _flat_and_busier(spectra: Spectra, ranges: list[NDArray[np.intp]]) -> tuple[Doubles, Doubles]:
    """Return the mean spectrum of the flattest third of the cells, and of the next third.

    Cells are ranked by the even frequencies to measure the odd ones, and the reverse. The two
    sets are independent in noise of any spectrum, so the ranking biases nothing.
    """
    judging, odd = (RING >= 0) & (RADIUS < 12), (DOWN + ACROSS) % 2 == 1
    middle = (MIDDLE.start <= RING) & (MIDDLE.stop > RING)
    found = np.empty((len(ranges), 2, WIDE, WIDE))
    for pair, cells in zip(found, ranges, strict=True):
        energy, third = spectra.energy[cells] + TINY, len(cells) // 3
        usual = np.sqrt(energy[:: max(len(energy) // 64, 1)]).mean(axis=0) ** 2
        for judged in (odd, ~odd):
            order = np.argsort(np.einsum("nyx,yx->n", energy, (judged & judging) / usual))
            means = energy[order[: 2 * third]].reshape(2, third, WIDE, WIDE).mean(axis=1)
            pair[:, ~judged] = means[:, ~judged]
        pair /= pair[0, middle].mean()
    excess = np.log((found[:, 1] / found[:, 0])[:, middle].mean(axis=1))
    flat, busier = np.average(found, 0, 1 / (_EVEN**2 + np.maximum(excess, 0) ** 2))
    return flat, busier


def _is_correlated(flat: Doubles, excess: Doubles, error: float, lenience: float) -> bool:
    """Return whether the spectrum has a slope that is the noise's.

    `error` is the relative standard error of one frequency.
    """
    slopes = -np.diff(by_ring(np.log(flat))) / np.diff(np.log(by_ring(RADIUS)))
    steepness = np.clip((slopes[1:] + slopes[:-1])[MIDDLE.start - 1 : MIDDLE.stop - 1] / 2, 1, 3)
    # A few cells of texture can look even by chance, so a small image must be more even.
    structure = (excess[MIDDLE] - 1 + error / 4) * steepness
    allowed = _MOST_STRUCTURE * lenience * (2 if slopes.max() > _FILTERED else 1)
    if structure.min() > allowed or slopes[INNER : INNER + 3].min() > _STEEPEST * lenience:
        return False
    least = np.exp(max(np.log(_LEAST_CONTRAST), error))
    if slopes.max() > _FILTERED and slopes[-1] < 1:
        # The steep fall ends in a floor, which is the noise unless the fall reaches far into it.
        least = max(least, _FLOOR_CONTRAST)
    return any(not 1 / least < contrast < least for contrast in _contrasts(flat))


def _table_of(covariances: Doubles) -> Table:
    if covariances[0, 0] <= 0:
        return ()
    table = np.clip(covariances / covariances[0, 0], -0.98, 0.98)
    table[0, 0] = 1
    return trimmed(table)


def _covariances(power: Doubles) -> Doubles:
    """Return the covariance at each offset that best gives this spectrum."""
    design = np.kron(*[_lag_power(WIDE, _LAGS + 1)] * 2)
    weights = 1 / (power + 0.1 * power.mean()).reshape(-1, 1)
    design, target = design * weights, power.reshape(-1, 1) * weights
    return np.linalg.solve(design.T @ design, design.T @ target).reshape(_LAGS + 1, -1)


@cache
def _lag_power(size: int, count: int) -> Doubles:
    """Return (frequency, lag): what a unit covariance at each lag adds along a cell's side."""
    basis = cosine_basis(size)
    distance = abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.stack([np.diag(basis @ (distance == d) @ basis.T) for d in range(count)], axis=1)


def _rounded(lags: Doubles) -> tuple[float, ...]:
    if not lags.size or abs(lags[0]) < _LEAST_CORRELATION:
        return ()
    # Each further lag makes the solvers' covariance wider, so the negligible ones go.
    return tuple(np.trim_zeros(np.clip(lags, -0.95, 0.95) * (abs(lags) > 0.015), "b"))
