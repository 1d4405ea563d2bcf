"""Hold a noise model against samples that it is about to be used on."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...runtime import Floats
from .._channel import ChannelNoise
from .._fields import Table
from ._bins import TINY, Readings, by_brightness, measure_groups, split_bands
from ._cells import SIDE, Cells, Cutter
from ._cosines import measure_spectra
from ._mosaic import split_lattices
from ._rings import WIDE
from ._sample import spread_through
from ._spectrum import expected_power, fit_spectrum
from ._unevenness import relative

# The pixels in the cells that are compared. A factor of 2 shows in fewer than an estimate needs.
_PIXELS = 56_000
# They are cut from pieces of this side, spread evenly through the planes.
_PIECE = 48
# Fewer independent cells than this are not judged.
_LEAST_CELLS = 24
# The brightness bin at this quantile decides, since the darkest half of an image may be empty.
_DECIDING = 0.7
# Here grain is granted this much more structure than the estimate allows noise to have, so that
# what the estimate narrowly took for the picture raises a doubt.
_LENIENCE = 1.2
# The models are compared at these ranks of frequency, where a denoiser has to decide.
_CONTESTED = (3, 7)


@dataclass(frozen=True)
class Verdict:
    """The samples' noise over the model's, as a ratio of deviations. Texture leaves a range."""

    least: float
    most: float
    is_correlated: bool
    """Whether the samples' noise is."""


def verify(planes: Floats, noise: ChannelNoise, factor: Floats | None) -> Verdict | None:
    """Return how the noise of planes (plane, Y, X) compares; None if they cannot show it.

    NaN marks a missing sample, and `factor` multiplies the model's variance.
    """
    lattices = split_lattices(planes)
    factor = factor if factor is not None and factor.shape == lattices[0].shape else None
    sample = _pieces(lattices[0]).astype(np.float64)
    cutter = Cutter(sample)
    cells = cutter.cut(sample, SIDE, _PIXELS)
    if len(cells.pixels) * cells.independence < _LEAST_CELLS:
        return None
    level = np.nanmean(cells.pixels, axis=(1, 2))
    origin, unit = np.median(level), np.sqrt(np.mean(noise.variance(level))) + noise.gain
    noise = noise.in_units(origin, unit or 1)
    spectra = measure_spectra(replace(cells, pixels=(cells.pixels - origin) / (unit or 1)))
    table: Table = ()
    if lattices[0].shape == planes.shape:
        wide = cutter.cut(sample, WIDE, _PIXELS * 3 // 2)
        found = measure_spectra(replace(wide, pixels=(wide.pixels - origin) / (unit or 1)))
        if factor is not None:
            found = replace(found, energy=found.energy / _factor_at(wide, factor)[:, None, None])
        table = fit_spectrum(found, _LENIENCE)
    power = expected_power(table, spectra.rank.shape)
    readings = Readings.of(spectra, split_bands(spectra.rank, power), power)

    expected = noise.variance(readings.level)
    if factor is not None:
        expected = expected * _factor_at(cells, factor)
    contested = (spectra.rank >= _CONTESTED[0]) & (spectra.rank <= _CONTESTED[1])
    assumed = expected_power(noise.table, spectra.rank.shape)[contested].mean()
    expected = expected * assumed / (power[contested].mean() + TINY)
    bins = measure_groups(relative(readings, expected), by_brightness(readings.level))
    sizes = np.bincount(bins.member)
    least, most = (
        np.quantile(ratios, _DECIDING, weights=sizes, method="inverted_cdf") ** 0.5
        for ratios in (bins.surely_noise, bins.variance)
    )
    return Verdict(float(least), float(most), bool(table))


def _factor_at(cells: Cells, factor: Floats) -> Floats:
    """Return the local factor in the middle of each cell that was cut from `_pieces`."""
    middle = np.array([0, 0, *cells.pixels.shape[1:]])[:, None] // 2
    return _pieces(factor)[tuple(cells.places + middle)]


def _pieces(planes: Floats) -> Floats:
    """Return (piece, 1, Y, X), with about `_PIXELS` pixels in all."""
    shape = tuple(np.minimum(planes.shape[1:], _PIECE))
    pieces = sliding_window_view(planes, shape, (1, 2))[:, :: shape[0], :: shape[1]]
    total = math.prod(pieces.shape[:3])
    chosen = spread_through(total, min(total, _PIXELS // math.prod(shape)))
    return pieces[np.unravel_index(chosen, pieces.shape[:3])][:, None]
