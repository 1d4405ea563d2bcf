"""Noise that changes with place, depth or frame: whether it does, and its factor at each pixel."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles, Floats
from .._channel import ChannelNoise
from ._bins import TINY, Readings, flatness_of, measure_groups, split_bands
from ._cells import SIDE, Cells
from ._cosines import measure_spectra
from ._spectrum import expected_power

# Planes count as unlike only if they differ by this many standard errors more.
_SIGNIFICANT = 2.5
# Planes get estimates of their own if their noise differs by this factor.
_UNLIKE = 1.5
# The local factor is a mean over cells with these weights along each axis. A wider mean is
# steadier, and blurs a step in the noise.
_WEIGHTS = np.array([0.1, 0.4, 0.8, 1, 0.8, 0.4, 0.1])
# Rounds in which the local factor and the cells' flatness are fitted to each other.
_ROUNDS = 2
FACTOR_REACH = (len(_WEIGHTS) // 2 * _ROUNDS + 2) * SIDE
"""How far from a pixel the samples lie that decide its factor, but for a trace."""
MOST_GAPS = 0.125
"""A cell with a larger share of its samples missing does not count towards the local factor."""
# The model itself counts for this many flat cells, so that it stands where there are none.
_PRIOR = 0.02
# The factor is kept between this and its inverse.
_LEAST_FACTOR = 1e-3


def in_units_of(readings: Readings, variance: Floats) -> Readings:
    """Return readings in units of each cell's expected variance."""
    return replace(readings, variances=readings.variances / (variance + TINY))


def planes_differ(readings: Readings, plane: NDArray[np.intp]) -> bool:
    """Return whether planes differ in the noise's level, or in its growth with the light.

    `readings` are relative to the common model, and `plane` is each cell's.
    """
    plane = np.unique(plane, return_inverse=True)[1]
    planes = measure_groups(readings, plane)
    if _spread_out(np.log(planes.variance), planes.error):
        return True
    is_bright = readings.level > planes.mean(readings.level)[plane]
    if len(np.unique(2 * plane + is_bright)) < 2 * len(planes.variance):
        return False
    halves = measure_groups(readings, 2 * plane + is_bright)
    slope = np.diff(np.log(halves.variance).reshape(-1, 2))[:, 0]
    return _spread_out(slope, np.linalg.norm(halves.error.reshape(-1, 2), axis=1))


def local_factor(planes: Floats, noise: ChannelNoise) -> Floats:
    """Return the measured variance over the model's around each sample of planes (plane, Y, X).

    NaN marks a missing sample. Cells start at multiples of their side, as tiles do.
    """
    from scipy import ndimage

    count, rows, columns = len(planes), *(size // SIDE for size in planes.shape[1:])
    if not rows * columns:
        return np.ones(planes.shape, np.float32)
    pixels = planes[:, : rows * SIDE, : columns * SIDE].reshape(count, rows, SIDE, columns, SIDE)
    pixels = pixels.swapaxes(2, 3).reshape(-1, SIDE, SIDE).astype(np.float64)
    gaps = np.isnan(pixels).mean(axis=(1, 2))
    usable = (gaps <= MOST_GAPS) & (np.fmax.reduce(pixels, (1, 2)) > np.fmin.reduce(pixels, (1, 2)))
    if not usable.any():
        return np.ones(planes.shape, np.float32)
    nowhere = np.empty(0, np.intp)
    spectra = measure_spectra(Cells(pixels[usable], nowhere, nowhere, 1), mosaic=False)
    power = expected_power(noise.table, (SIDE, SIDE))
    readings = Readings.of(spectra, split_bands(spectra.rank, power), power)
    expected = noise.variance(readings.level) + noise.gain**2 / SIDE**2
    readings = in_units_of(readings, expected)

    def total(values: Doubles) -> Doubles:
        sums = np.zeros((count, rows, columns))
        sums.reshape(-1)[usable] = values
        for axis in (1, 2):
            sums = ndimage.correlate1d(sums, _WEIGHTS, axis, mode="constant")
        return sums.reshape(-1)

    def mean(values: Doubles, weights: Doubles) -> Doubles:
        return (total(weights * values) + _PRIOR) / (total(weights) + _PRIOR)

    factor = mean(readings.upper, np.ones(len(expected)))
    # Beside a seam, a cell can be far louder than its neighbours and still be flat.
    own = readings.variances[2:].min(axis=0)
    for _ in range(_ROUNDS):
        factor = mean(readings.upper, flatness_of(readings.lower, np.maximum(factor[usable], own)))
    factor = np.log(factor.clip(_LEAST_FACTOR, 1 / _LEAST_FACTOR)).astype(np.float32)
    factor = factor.reshape(count, rows, columns)
    for axis in (1, 2):
        places = ((np.arange(planes.shape[axis]) + 0.5) / SIDE - 0.5).clip(0, None)
        first, second = (np.minimum(places.astype(int) + n, factor.shape[axis] - 1) for n in (0, 1))
        share = (places % 1).astype(np.float32).reshape(-1, *[1] * (2 - axis))
        factor = factor.take(first, axis) * (1 - share) + factor.take(second, axis) * share
    return np.exp(factor)


def _spread_out(logarithms: Doubles, errors: Doubles) -> bool:
    margins = _SIGNIFICANT * errors
    return bool((logarithms - margins).max() - (logarithms + margins).min() > np.log(_UNLIKE))
