"""Find the correlation between neighbouring pixels' noise, and tell it from texture.

Both make the spectrum fall. But noise is as strong in the flattest cells as in the next ones, it
falls along one axis even at the other's high frequencies, and it levels off at low frequencies.
"""

from collections.abc import Iterator

import numpy as np

from ._bins import TINY, Bins
from ._cells import SIDE, Flags
from ._model import ChannelNoise, Correlation
from ._sample import Floats
from ._spectra import Spectra, cosine_basis

# The furthest distance at which a cell can measure a correlation.
_LAGS = 3
# The least ratio between lower and higher frequencies along an axis that counts as correlation:
# that of about 0.1 between neighbours. Faint, even texture reaches nearly as far.
_LEAST_CONTRAST = 1.35
# The share of that contrast by which busier cells may exceed the flattest.
_MOST_UNEVENNESS = 0.4
# A steeper fall, from rank 2 to ranks 3 and 4, is that of smooth structure.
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


def spectrum_of(correlation: Correlation, shape: tuple[int, ...]) -> Floats:
    """Return the energy that unit noise with this correlation has at each frequency of a cell."""
    basis = np.kron(*map(cosine_basis, shape))
    covariance = ChannelNoise(1, correlation=correlation).covariance(shape)
    return np.sum(basis @ covariance * basis, axis=1).reshape(shape)


def fit_within_planes(spectra: Spectra, bins: Bins) -> tuple[Correlation, Floats] | None:
    """Return the correlation along Y and X, or None where the noise passes for white.

    Also return the measured spectrum of unit noise, from which the short model may stray.
    """
    count = len(bins.cells) * spectra.cells.independence
    rank = spectra.rank
    if rank.shape != (SIDE, SIDE) or count < _LEAST_CELLS:
        return None
    error = (2 / (count * _FLATTEST)) ** 0.5
    for energy in _comparable_energies(spectra, bins):
        flattest, busier = _flat_spectra(energy, rank)
        steepness = flattest[rank == 2].mean() / flattest[(rank == 3) | (rank == 4)].mean()
        # A few cells of texture can look even by chance, so a small image must level off more.
        if steepness * (1 + 1.5 * error) < _MOST_STEEPNESS and (
            _is_coloured(flattest, busier, error) or _is_coloured(flattest.T, busier.T, error)
        ):
            down, across = _fit_separable(flattest, busier, error, rank)
            correlation = (_rounded(down[1:] / down[0]), _rounded(across[1:] / across[0]))
            variance = down[0] * across[0]
            if variance <= 0 or not any(correlation):
                continue
            # Either is proof enough: no texture is so even, and none has quite this shape.
            low = (rank >= 2) & (rank <= 6)
            unevenness = np.mean(busier[low] / flattest[low]) - 1
            if unevenness + error < _EVEN or _explains(correlation, flattest + busier, rank):
                return correlation, flattest / variance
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


def _rounded(lags: Floats) -> tuple[float, ...]:
    if abs(lags[0]) < _LEAST_CORRELATION:
        return ()
    # Each further lag makes the solvers' covariance wider, so the negligible ones go.
    return tuple(np.trim_zeros(np.clip(lags, -0.95, 0.95) * (abs(lags) > 0.015), "b"))


def _comparable_energies(spectra: Spectra, bins: Bins) -> Iterator[Floats]:
    """Yield the cells' energy as it is, then relative to cells of their own brightness.

    The first finds flat areas at whichever brightness they lie. The second is even in shot noise.
    """
    energy = spectra.energy[bins.cells] + TINY
    yield energy
    middle = (spectra.rank >= 5) & (spectra.rank <= 9)
    logarithm = np.log(spectra.band_energy(middle / middle.sum())[bins.cells] + TINY)
    typical = np.exp(np.bincount(bins.member, logarithm) / np.bincount(bins.member))
    yield energy / typical[bins.member, None, None]


def _flat_spectra(energy: Floats, rank: Floats) -> tuple[Floats, Floats]:
    """Return the mean spectrum of the flattest cells, and of the next ones.

    Cells are ranked by the even frequencies to measure the odd ones, and the reverse. The two
    sets are independent in noise of any colour, so the ranking biases nothing.
    """
    usual = np.median(energy[:: max(len(energy) // 256, 1)], axis=0)
    first, last = (round(len(energy) * share) for share in (_FLATTEST, _NEXT))
    flattest, busier = np.ones((2, SIDE, SIDE))
    for parity in (0, 1):
        judged = rank % 2 == parity
        order = np.argsort(np.einsum("nyx,yx->n", energy, (judged & (rank > 0)) / usual))
        flattest[~judged] = energy[order[:first]].mean(axis=0)[~judged]
        busier[~judged] = energy[order[first:last]].mean(axis=0)[~judged]
    return flattest, busier


def _is_coloured(flattest: Floats, busier: Floats, error: float) -> bool:
    """Whether noise, and not texture, changes along X at the high frequencies of Y."""
    lower, higher = np.s_[4:, 1:4], np.s_[4:, 5:]
    contrast = flattest[lower].mean() / flattest[higher].mean()
    band_error = error / flattest[lower].size ** 0.5
    least = np.exp(max(np.log(_LEAST_CONTRAST), 5 * band_error))
    contrasts = (contrast, busier[lower].mean() / busier[higher].mean())
    if min(contrasts) < least and max(contrasts) > 1 / least:
        return False
    unevenness = busier[lower].mean() / flattest[lower].mean() - 1
    return bool(unevenness < _MOST_UNEVENNESS * abs(1 - 1 / contrast))


def _explains(correlation: Correlation, spectrum: Floats, rank: Floats) -> bool:
    """Whether the correlation gives the spectrum's shape. It cannot give stripes or a power law."""
    model, measured = spectrum_of(correlation, rank.shape)[rank > 1], spectrum[rank > 1]
    model, measured = model / model.mean(), measured / measured.mean()
    return bool(np.mean(((measured - model) / (model + 0.5)) ** 2) < _MOST_MISFIT**2)


def _fit_separable(flattest: Floats, busier: Floats, error: float, rank: Floats) -> list[Floats]:
    """Fit the spectrum by a product of one short correlation along each axis."""
    basis = cosine_basis(SIDE)
    distance = abs(np.subtract.outer(np.arange(SIDE), np.arange(SIDE)))
    terms = np.stack([np.diag(basis @ (distance == d) @ basis.T) for d in range(_LAGS + 1)], axis=1)
    # Texture shows as a difference between the two groups of cells, mostly at low ranks.
    ranks = rank.astype(int)
    uneven = np.bincount(ranks.ravel(), (busier / flattest - 1).ravel()) / np.bincount(
        ranks.ravel()
    )
    texture = 2 * np.maximum(uneven, 0)[ranks] * flattest
    typical = flattest[rank > 2].mean()
    factors = [np.eye(_LAGS + 1)[0]] * 2
    fitted = flattest
    for turn in range(12):
        scale = np.hypot(np.hypot(2 * error, _FIT_ERROR) * (typical + abs(fitted) / 2), texture)
        # Texture only ever adds energy, so a low frequency above the fit loses its say.
        weight = (rank > 1) / np.hypot(scale, np.maximum(flattest - fitted, 0) * (rank < 5))
        axis = turn % 2
        other = terms @ factors[1 - axis]
        design = terms[:, None] * other[:, None] if axis == 0 else other[:, None, None] * terms
        factors[axis] = np.linalg.lstsq(
            (design * weight[..., None]).reshape(SIDE**2, -1),
            (flattest * weight).ravel(),
            rcond=None,
        )[0]
        if turn:
            fitted = np.outer(terms @ factors[0], terms @ factors[1])
    return factors
