"""Describe wide cells in the numbers that the noise network reads.

None of them changes when the image is scaled or shifted. A change here needs new weights, which
`training/train.py` makes.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles, Floats
from ._cells import Cells
from ._cosines import Spectra, cosine_basis

WIDE = 16
"""The side of the cells that the network sees. Smaller ones blur the low frequencies."""
RANGES = 8
"""The cells are sorted by brightness into this many ranges of equal count."""

_RADIUS = np.hypot(*np.indices((WIDE, WIDE)))
_SPANS = [slice(*span) for span in pairwise((0, 2, 4, 6, 9, 12, WIDE))]
_ALONG = np.concatenate([[index] * (span.stop - span.start) for index, span in enumerate(_SPANS)])
BAND = _ALONG[:, None] * len(_SPANS) + _ALONG
"""The band of each frequency of a cell. The bands are a grid of 6 x 6 rectangles."""
_IN_BAND = np.equal.outer(BAND, np.arange(BAND.max() + 1)) & (_RADIUS > 0)[..., None]
_BAND_WEIGHTS = _IN_BAND / _IN_BAND.sum(axis=(0, 1))
CONTESTED = (_RADIUS > 3) & (_RADIUS < 12)
"""The frequencies at which noise and detail compete, so that a wrong level does most harm."""
TYPICAL, OWN = slice(36, 72), 102
"""The features that hold each band's median power and the cell's contested power, as logarithms."""
# Moments are taken of a cell's coarse, middle and fine part, which end at these radii.
_PARTS = np.array([(low < _RADIUS) & (high >= _RADIUS) for low, high in pairwise((0, 3.5, 8, 99))])
# A region grows until it holds this many cells on average.
_REGION_CELLS, _REGION_SIDES = 6, (32, 48, 64, 96, 128, 192, 256)
# The network was trained on at most this many cells, so it is never told of more.
_MOST_COUNTED = 128


@dataclass(frozen=True)
class Features:
    """The network's input."""

    cells: Floats
    """(cell, feature)."""
    ranges: NDArray[np.intp]
    """Each cell's range of brightness, from dark to bright."""
    regions: NDArray[np.intp]
    """Each cell's region of the image, numbered from 0."""
    unit: float
    """The median cell's power at the contested frequencies. All other powers are relative to it."""


def band_means(energy: Doubles) -> Doubles:
    """Return the mean of each band of spectra (cell, Y, X). A cell's own mean is left out."""
    return np.tensordot(energy, _BAND_WEIGHTS, 2)


def describe(spectra: Spectra) -> Features:
    """Return the features of cells of side `WIDE`, of which there are at least `RANGES`."""
    count, contested = len(spectra.energy), spectra.band_energy(CONTESTED / CONTESTED.sum())
    unit = np.median(contested) + 1e-9 * contested.mean() + np.finfo(np.float32).tiny
    bands = np.log(band_means(spectra.energy) / unit + 1e-4)
    typical, own = np.median(bands, axis=0), np.log(contested / unit + 1e-4)

    # Rounding keeps cells of equal brightness in the same order however the image is scaled.
    level = np.round(spectra.coefficients[:, 0, 0] / WIDE / unit**0.5, 6)
    rank = np.argsort(np.argsort(level, kind="stable"))
    darkest, middle, brightest = np.quantile(level, [0.02, 0.5, 0.98])
    spread = brightest - darkest + 0.1
    pixels = spectra.cells.pixels
    columns = [
        own.clip(max=12),
        np.arcsinh(2 * (level - middle) / spread),
        np.log(np.maximum(level - darkest, 0) / spread + 0.03).clip(max=2),
        rank / count,
        min(np.log(spread), 9),
        np.log(min(count * spectra.cells.independence, _MOST_COUNTED)),
        spectra.cells.independence,
        np.isnan(pixels).mean(axis=(1, 2)),
        # Equal neighbours show rounding, clipping, doubled pixels and the dark between photons.
        (pixels[:, 1:] == pixels[:, :-1]).mean(axis=(1, 2)),
        (pixels[:, :, 1:] == pixels[:, :, :-1]).mean(axis=(1, 2)),
    ]
    table = np.column_stack(
        [
            (bands - typical).clip(-10, 10),
            np.broadcast_to(typical.clip(max=10), bands.shape),
            _moments(spectra.coefficients / np.sqrt(contested + 1e-4 * unit)[:, None, None]),
            *np.broadcast_arrays(*columns),
        ]
    )
    return Features(
        table.astype(np.float32), rank * RANGES // count, _regions(spectra.cells), float(unit)
    )


def _moments(coefficients: Doubles) -> Floats:
    """Return the mixed moments, up to the fourth, of each cell's coarse, middle and fine part.

    A spectrum cannot tell smeared noise from texture. But the edges and spots of texture tie the
    parts together, and shot noise is strong where the coarse part is bright.
    """
    basis = cosine_basis(WIDE).astype(np.float32)
    parts = coefficients.clip(-1e6, 1e6).astype(np.float32)[:, None] * _PARTS
    parts /= np.sqrt((parts * parts).mean(axis=(2, 3), keepdims=True) + 1e-6)
    parts = basis.T @ parts @ basis
    slopes = np.gradient(parts[:, :2], axis=(2, 3))
    maps = np.empty((len(parts), 8, WIDE, WIDE), np.float32)
    maps[:, :3], maps[:, 3:6] = parts, parts * parts
    maps[:, 6] = 4 * (slopes[0][:, 0] ** 2 + slopes[1][:, 0] ** 2)
    # The cosine transform does not tell one diagonal from the other, and this product does.
    maps[:, 7] = 2 * slopes[0][:, 1] * slopes[1][:, 1]
    flat = maps.reshape(len(maps), 8, -1)
    products = flat @ flat.swapaxes(1, 2) / WIDE**2
    # The parts are orthonormal, so their products with each other say nothing.
    first, second = np.triu_indices(8)
    return np.arcsinh(2 * products[:, first[second > 2], second[second > 2]])


def _regions(cells: Cells) -> NDArray[np.intp]:
    for side in _REGION_SIDES:
        regions = cells.regions(side)
        if len(regions) >= _REGION_CELLS * (regions.max() + 1):
            break
    return regions
