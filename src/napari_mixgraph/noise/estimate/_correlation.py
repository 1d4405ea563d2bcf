"""Find the correlation between neighbouring pixels' noise, and tell it from texture.

Both make the spectrum fall. But noise is as strong in the flattest cells as in the next ones, it
falls along one axis even at the other's high frequencies, and it levels off at low frequencies.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ...runtime import Doubles, Flags
from .._fields import Table
from ._bins import TINY, Bins
from ._cells import SIDE
from ._spectra import Spectra, cosine_basis

_RANK = np.add.outer(np.arange(SIDE), np.arange(SIDE))
# The fit starts at the first of these ranks; or at a later one, past bright, smooth structure.
_LOWEST_RANKS = (2, 3, 4)
# The furthest distance at which a cell can measure a correlation.
_LAGS = 3
# The least ratio between lower and higher frequencies along an axis that counts as correlation:
# that of about 0.1 between neighbours. Faint, even texture reaches nearly as far.
_LEAST_CONTRAST = 1.35
# The share of that contrast by which busier cells may exceed the flattest.
_MOST_UNEVENNESS = 0.4
# A steeper fall, from the lowest rank to the next two, is that of smooth structure.
_MOST_STEEPNESS = 3.7
# The relative misfit that noise may leave. A demosaiced camera's leaves about half of it.
_MOST_MISFIT = 0.2
# Busier cells that exceed the flattest by less than this, at low frequencies, hold only noise.
_EVEN = 0.15
# An axis whose neighbours are less correlated than this is left white.
_LEAST_CORRELATION = 0.08
# The flattest cells, and the next ones, end at these quantiles.
_FLATTEST, _NEXT = 0.2, 0.5
# Fewer independent cells than this cannot show a correlation.
_LEAST_CELLS = 12
# The fit allows each frequency this share of the spectrum's mean, and half as much of its own
# energy, as error. Real noise is not quite separable, and the strong frequencies matter most.
_FIT_ERROR = 0.14


@dataclass(frozen=True)
class _Flat:
    """The mean spectra of the flattest cells and of the next ones."""

    flattest: Doubles
    busier: Doubles
    error: float
    """The relative standard error of one frequency."""


@cache
def _lag_spectra() -> Doubles:
    """Return (frequency, lag): what a unit covariance at each lag adds along a cell's side."""
    basis = cosine_basis(SIDE)
    distance = abs(np.subtract.outer(np.arange(SIDE), np.arange(SIDE)))
    return np.stack([np.diag(basis @ (distance == d) @ basis.T) for d in range(_LAGS + 1)], axis=1)


def spectrum_of(correlation: Table) -> Doubles:
    """Return the energy that unit noise with a fitted correlation has at a cell's frequencies."""
    down, across = (_lag_spectra()[:, : len(lags) + 1] @ (1, *lags) for lags in correlation)
    return np.outer(np.maximum(down, 0), np.maximum(across, 0))


def fit_within_planes(spectra: Spectra, bins: Bins) -> tuple[Table, Doubles] | None:
    """Return the correlation along Y and X, or None where the noise passes for white.

    Also return the measured spectrum of unit noise, from which the short model may stray.
    """
    count = len(bins.cells) * spectra.cells.independence
    if spectra.rank.shape != _RANK.shape or count < _LEAST_CELLS:
        return None
    error = (2 / (count * _FLATTEST)) ** 0.5
    coloured = []
    for energy in _comparable_energies(spectra, bins):
        flat = _Flat(*_flat_spectra(energy), error)
        if _is_coloured(flat):
            coloured.append(flat)
    for lowest, flat in product(_LOWEST_RANKS, coloured):
        down, across = _fit_separable(flat, lowest)
        variance = down[0] * across[0]
        if variance > 0:
            correlation = (_rounded(down[1:] / down[0]), _rounded(across[1:] / across[0]))
            if any(correlation) and _is_noise(flat, correlation, lowest):
                return correlation, flat.flattest / variance
    return None


def fit_across_planes(spectra: Spectra, bins: Bins, top: Flags) -> tuple[float, ...]:
    """Return the correlation along Z, from the high frequencies of flat cells above each other."""
    before = spectra.cells.before
    if (before < 0).all():
        return ()
    weight = np.zeros(len(before))
    weight[bins.cells] = bins.flatness / bins.variance[bins.member]
    detail = spectra.coefficients[:, top] * np.sqrt(weight)[:, None]
    lags, earlier = [], before
    for _ in range(_LAGS):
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


def _rounded(lags: Doubles) -> tuple[float, ...]:
    if abs(lags[0]) < _LEAST_CORRELATION:
        return ()
    # Each further lag makes the solvers' covariance wider, so the negligible ones go.
    return tuple(np.trim_zeros(np.clip(lags, -0.95, 0.95) * (abs(lags) > 0.015), "b"))


def _comparable_energies(spectra: Spectra, bins: Bins) -> Iterator[Doubles]:
    """Yield the cells' energy as it is, then relative to cells of their own brightness.

    The first finds flat areas at whichever brightness they lie. The second is even in shot noise.
    """
    energy = spectra.energy[bins.cells] + TINY
    yield energy
    middle = (_RANK >= 5) & (_RANK <= 9)
    logarithm = np.log(spectra.band_energy(middle / middle.sum())[bins.cells] + TINY)
    typical = np.exp(np.bincount(bins.member, logarithm) / np.bincount(bins.member))
    yield energy / typical[bins.member, None, None]


def _flat_spectra(energy: Doubles) -> tuple[Doubles, Doubles]:
    """Return the mean spectrum of the flattest cells, and of the next ones.

    Cells are ranked by the even frequencies to measure the odd ones, and the reverse. The two
    sets are independent in noise of any colour, so the ranking biases nothing.
    """
    usual = np.median(energy[:: max(len(energy) // 256, 1)], axis=0)
    first, last = (round(len(energy) * share) for share in (_FLATTEST, _NEXT))
    flattest, busier = np.ones((2, SIDE, SIDE))
    for parity in (0, 1):
        judged = np.equal(_RANK % 2, parity)
        order = np.argsort(np.einsum("nyx,yx->n", energy, (judged & (_RANK > 0)) / usual))
        flattest[~judged] = energy[order[:first]].mean(axis=0)[~judged]
        busier[~judged] = energy[order[first:last]].mean(axis=0)[~judged]
    return flattest, busier


def _is_coloured(flat: _Flat) -> bool:
    """Whether the spectrum changes along one axis at the other's high frequencies."""
    lower, higher = np.s_[4:, 1:4], np.s_[4:, 5:]
    least = np.exp(max(np.log(_LEAST_CONTRAST), 5 * flat.error / _RANK[lower].size ** 0.5))
    for flattest, busier in ((flat.flattest, flat.busier), (flat.flattest.T, flat.busier.T)):
        contrasts = [group[lower].mean() / group[higher].mean() for group in (flattest, busier)]
        unevenness = busier[lower].mean() / flattest[lower].mean() - 1
        is_even = unevenness < _MOST_UNEVENNESS * abs(1 - 1 / contrasts[0])
        if is_even and (min(contrasts) > least or max(contrasts) < 1 / least):
            return True
    return False


def _is_noise(flat: _Flat, correlation: Table, lowest: int) -> bool:
    """Whether a fitted correlation is that of noise, judging by the ranks from `lowest` up."""
    step = _RANK - lowest
    steepness = flat.flattest[step == 0].mean() / flat.flattest[(step == 1) | (step == 2)].mean()
    # A few cells of texture can look even by chance, so a small image must level off more.
    if steepness * (1 + 1.5 * flat.error) > _MOST_STEEPNESS:
        return False
    unevenness = np.mean((flat.busier / flat.flattest)[(step >= 0) & (step <= 4)]) - 1
    if unevenness + flat.error < _EVEN:
        return True
    # Failing that, the shape is proof: no short correlation gives stripes, or a power law.
    model = spectrum_of(correlation)[step >= 0]
    measured = (flat.flattest + flat.busier)[step >= 0]
    model, measured = model / model.mean(), measured / measured.mean()
    misfit = np.sqrt(np.mean(((measured - model) / (model + 0.5)) ** 2))
    return bool(lowest == _LOWEST_RANKS[0] and misfit < _MOST_MISFIT)


def _fit_separable(flat: _Flat, lowest: int) -> list[Doubles]:
    """Fit the ranks from `lowest` up by a product of short covariances, one along each axis."""
    terms = _lag_spectra()
    measured, step = flat.flattest, _RANK - lowest
    # Texture shows as a difference between the two groups of cells, mostly at low ranks.
    by_rank = np.bincount(_RANK.ravel(), (flat.busier / measured - 1).ravel())
    texture = 2 * np.maximum(by_rank / np.bincount(_RANK.ravel()), 0)[_RANK] * measured
    typical = measured[step > 0].mean()
    factors = [np.eye(_LAGS + 1)[0]] * 2
    fitted = measured
    for turn in range(12):
        allowed = np.hypot(2 * flat.error, _FIT_ERROR) * (typical + abs(fitted) / 2)
        # Texture only ever adds energy, so a low frequency above the fit loses its say.
        surplus = np.maximum(measured - fitted, 0) * (step < 3)
        weight = (step >= 0) / np.sqrt(allowed**2 + texture**2 + surplus**2)
        axis = turn % 2
        other = terms @ factors[1 - axis]
        design = terms[:, None] * other[:, None] if axis == 0 else other[:, None, None] * terms
        design = (design * weight[..., None]).reshape(SIDE**2, -1)
        factors[axis] = np.linalg.lstsq(design, (measured * weight).ravel(), rcond=None)[0]
        if turn:
            fitted = np.outer(terms @ factors[0], terms @ factors[1])
    return factors
