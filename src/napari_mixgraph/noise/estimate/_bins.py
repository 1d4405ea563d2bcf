"""Measure the noise variance at each brightness, looking past texture and saturation."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles
from ._spectra import Spectra

# The frequencies, from the most textured to the least, are split at these quantiles into the
# bands low, middle, high and top. Noise is measured in the last two.
_BAND_EDGES = (0.23, 0.56, 0.77)
# Where correlated noise is weaker than this, its model is too rough to measure it by.
_LEAST_COLOUR = 0.15
# A cell counts a quarter when its lower frequencies exceed the noise by this share. Less shuts
# out more texture, but also the cells in which shot noise happens to be strong.
_TEXTURE_TOLERANCE = 0.5
# The share of one band's excess that may reach the next band, as in a 1/f² spectrum.
_TEXTURE_REACH = 0.4
# At most so many bins of equal count, each of at least so many cells.
_MOST_BINS, _LEAST_CELLS = 16, 6
# Cells with a larger share of their samples at the greatest value are saturated.
_MOST_SATURATED = 0.25
# Far below any variance that matters, in the units of a cell's typical range.
TINY = 1e-14


@dataclass(frozen=True)
class Bins:
    """The noise of the flat cells in each range of brightness, darkest first."""

    level: Doubles
    variance: Doubles
    error: Doubles
    """The standard error of `variance`, as a share of it."""
    texture: Doubles
    """How much of `variance` may be texture."""
    unclipped: Doubles
    """The share of its variance that normal noise would keep, if clipped at the bottom as here."""
    cells: NDArray[np.intp]
    """The indices of all bins' cells, darkest first."""
    member: NDArray[np.intp]
    """The bin of each of `cells`."""
    flatness: Doubles
    """The weight of each of `cells`, from 0 to 1."""


def split_bands(rank: Doubles, colour: Doubles) -> list[NDArray[np.bool_]]:
    """Return the bands low, middle, high and top. In a tiny cell, some are the same."""
    usable = (rank > 0) & (colour >= min(_LEAST_COLOUR, colour[rank > 0].max()))
    noise_over_texture = colour * rank**3
    edges = np.quantile(noise_over_texture[usable], _BAND_EDGES, method="higher")
    index = np.searchsorted(edges, noise_over_texture, side="right")
    bands = [usable & (index == band) for band in range(4)]
    for band in (2, 1, 0):
        if not bands[band].any():
            bands[band] = bands[band + 1]
    return bands


def measure_bins(spectra: Spectra, bands: list[NDArray[np.bool_]], colour: Doubles) -> Bins:
    """Average the flat cells of each bin, for noise whose spectrum is `colour` (Y, X).

    Flatness is judged on the lower frequencies and noise is measured on the higher ones, so that
    choosing flat cells does not also choose those where the noise happens to be weak. The average
    is a mean: at a few photons a pixel, a median is far too low.
    """
    at_bottom, at_top = _shares_at_ends(spectra.pixels)
    level = spectra.levels(bands[2] | bands[3])
    cells = np.flatnonzero(at_top <= max(_MOST_SATURATED, np.quantile(at_top, 0.1)))
    cells = cells[np.argsort(level[cells], kind="stable")]
    kept = _kept_by_clipping(np.minimum(at_top[cells], _MOST_SATURATED))
    low, middle, high, top = (
        spectra.band_energy(band / colour / band.sum())[cells] / kept for band in bands
    )
    lower, upper = (low + 2 * middle) / 3, (high + top) / 2

    starts = _bin_starts(len(cells))
    member = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(cells)))
    flatness = np.ones(len(cells))

    def mean(values: Doubles) -> Doubles:
        return np.add.reduceat(flatness * values, starts) / np.add.reduceat(flatness, starts)

    for _ in range(4):
        excess = np.maximum(lower / (mean(upper)[member] + TINY) - 1, 0)
        flatness = (1 + (excess / _TEXTURE_TOLERANCE) ** 2) ** -2

    count = np.add.reduceat(flatness, starts) / mean(flatness) * spectra.cells.independence
    # Shot noise and texture both scatter the cells' energy more than normal noise does.
    scatter = mean((upper / (mean(upper)[member] + TINY) - 1) ** 2)
    error = np.sqrt(np.maximum(scatter, 2 / np.count_nonzero(bands[2] | bands[3])) / count)
    variance, error, texture = _look_past_texture(mean(middle), mean(high), mean(top), error)
    unclipped = mean(_kept_by_clipping(at_bottom[cells]))
    return Bins(mean(level[cells]), variance, error, texture, unclipped, cells, member, flatness)


def _look_past_texture(
    middle: Doubles, high: Doubles, top: Doubles, error: Doubles
) -> tuple[Doubles, Doubles, Doubles]:
    """Return the variance, its relative error and the doubt from texture, given three bands."""
    both = (high + top) / 2 + TINY
    suspected = _TEXTURE_REACH * np.maximum(middle - both, 0)
    # The top band alone is noisier, so it takes over only where texture is the greater risk.
    share = suspected**2 / (suspected**2 + (2 * error * both) ** 2)
    fall = np.maximum(high - top, 0)
    # Texture that shrinks by a constant ratio from band to band leaves this much in the top one.
    ratio = np.minimum(fall / np.maximum(middle - high, TINY), _TEXTURE_REACH)
    left = np.minimum(fall * ratio / (1 - ratio), top / 2)
    variance = (1 - share) * both + share * (top - left) + TINY
    # A fall can be missed by chance, so a strong middle band leaves some doubt regardless.
    doubt = np.maximum(fall * ratio / _TEXTURE_REACH, np.minimum(suspected, top / 4))
    texture = (1 - share) * suspected + share * doubt
    return variance, error * np.sqrt(1 + share), texture


def _shares_at_ends(pixels: Doubles) -> list[Doubles]:
    """Return each cell's share of samples at the least value of all, and at the greatest."""
    counts = [np.count_nonzero(pixels == end, axis=(1, 2)) for end in (pixels.min(), pixels.max())]
    # Some sample has to be the extreme, clipped or not.
    return [count * (count.max() > 1) / pixels[0].size for count in counts]


@cache
def _clipping_table() -> tuple[Doubles, Doubles]:
    normal, limits = NormalDist(), np.linspace(-4, 3, 57)
    below, density = (np.array([f(z) for z in limits]) for f in (normal.cdf, normal.pdf))
    mean = limits * below + density
    return below, limits**2 * below + 1 - below + limits * density - mean**2


def _kept_by_clipping(share: Doubles) -> Doubles:
    """Return the variance of unit normal noise after `share` of it has been clipped at one end."""
    return np.interp(share, *_clipping_table(), left=1.0)


def _bin_starts(count: int) -> NDArray[np.intp]:
    """Split sorted cells evenly, and ever finer at the ends, where a few cells say the most."""
    bins = int(np.clip(count // _LEAST_CELLS, 1, _MOST_BINS))
    tail = count // bins // 2 ** np.arange(1, 12)
    tail = tail[tail >= _LEAST_CELLS]
    return np.unique(np.concatenate([np.arange(bins) * count // bins, tail[:2], count - tail]))
