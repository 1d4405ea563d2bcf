"""The noise's spectrum, as the table of correlations that a noise model holds."""

from dataclasses import replace
from functools import cache

import numpy as np

from ...runtime import Doubles, Flags
from .._channel import ChannelNoise, trimmed
from .._fields import Table
from ._bins import Groups
from ._cosines import Spectra, cosine_basis
from ._features import CONTESTED, WIDE

# How far, in its logarithm, a weak frequency is raised. More blurs sharp detail.
_HEADROOM = 0.35
# A table that was cut short can predict less power than this, or none, where there is little.
_LEAST_POWER = 0.05
# The furthest distance at which a correlation is measured, within a plane and across planes.
_LAGS, _PLANE_LAGS = 5, 3
# Noise whose neighbours are less correlated than this counts as white. A negative correlation
# has to be twice as strong, since sharp detail mimics one.
_LEAST_CORRELATION = 0.08


def expected_power(table: Table, shape: tuple[int, ...]) -> Doubles:
    """Return the energy that unit noise with this correlation has at a cell's frequencies."""
    lags = np.array(table or ((1.0,),))
    down, across = (_lag_power(size, count) for size, count in zip(shape, lags.shape, strict=True))
    return np.maximum(down @ lags @ across.T, 0)


def contested_power(table: Table) -> float:
    """Return the mean of `expected_power` at the frequencies where noise and detail compete."""
    return float(expected_power(table, CONTESTED.shape)[CONTESTED].mean())


def along_axes(table: Table) -> Table:
    """Return a table's first column and first row, as in `NoiseModel.correlation`."""
    lags = np.array(table or ((1.0,),))
    return _rounded(lags[1:, 0]), _rounded(lags[0, 1:])


def table_for(power: Doubles) -> Table:
    """Return the `correlation_2d` that gives a wide cell this spectrum; empty if it is white."""
    table = _table_of(_covariances(power))
    return table if any(along_axes(table)) else ()


def with_headroom(noise: ChannelNoise) -> ChannelNoise:
    """Return noise of a measured spectrum with a margin at its weak frequencies.

    A filter trusts the frequencies that have little noise, so it keeps whatever the measurement
    missed there, as where the smear changes over the field. Each frequency is therefore moved
    part of the way to the level of the low ones. Uneven noise gets no margin, since its local
    factor is measured against the model at just those frequencies.
    """
    if noise.uneven or not noise.correlation_2d:
        return noise
    power = np.maximum(expected_power(noise.correlation_2d, (WIDE, WIDE)), _LEAST_POWER)
    weakness = np.maximum(power[:4, :4].mean() / power, 1)
    covariances = _covariances(power * weakness**_HEADROOM)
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
        lags.append(np.sum(first * second) / energy)
        earlier = np.where(paired, before[earlier], -1)
    # What does not die away with distance is structure, or the sensor's fixed pattern.
    if not 2 * _LEAST_CORRELATION < lags[0] < 0.9 or lags[-1] > lags[0] / 2:
        return ()
    return _rounded(np.array(lags))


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
    if not lags.size or -2 * _LEAST_CORRELATION < lags[0] < _LEAST_CORRELATION:
        return ()
    # Each further lag makes the solvers' covariance wider, so the negligible ones go.
    return tuple(np.trim_zeros(np.clip(lags, -0.95, 0.95) * (abs(lags) > 0.015), "b"))
