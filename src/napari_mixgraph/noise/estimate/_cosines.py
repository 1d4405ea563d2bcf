"""The cosine transform of cells, in which white noise is equally strong at every frequency."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles, serial_blas
from ._cells import SIDE, Cells
from ._mosaic import without_colour

# Pixels of noise on which the effect of filling gaps is measured. More are steadier and slower.
_TRIAL_PIXELS = 1 << 17


@dataclass(frozen=True)
class Spectra:
    """Cells in the frequency domain, where white noise has its variance in every coefficient."""

    cells: Cells
    pixels: Doubles
    """(cell, Y, X), with the gaps filled."""
    coefficients: Doubles
    energy: Doubles
    """The squared coefficients."""

    @property
    def rank(self) -> Doubles:
        """(Y, X): the sum of a coefficient's two frequencies, from 0 to 14 in a full cell."""
        height, width = self.pixels.shape[1:]
        return np.add.outer(np.arange(height) * SIDE / height, np.arange(width) * SIDE / width)

    def band_energy(self, weights: NDArray) -> Doubles:
        """Return each cell's energy, summed with `weights` (Y, X) over the frequencies."""
        return np.einsum("nyx,yx->n", self.energy, weights)

    def levels(self, weights: NDArray) -> Doubles:
        """Return each cell's brightness, with pixels weighted as they enter `band_energy`."""
        down, across = (cosine_basis(size) ** 2 for size in weights.shape)
        return np.einsum("nyx,yx->n", self.pixels, down.T @ (weights / weights.sum()) @ across)


@cache
def cosine_basis(size: int) -> Doubles:
    """Return the orthonormal DCT-II, one frequency a row."""
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def measure_spectra(cells: Cells, mosaic: bool = False) -> Spectra:
    """Transform the cells. Gaps are filled, and what that does to white noise is undone."""
    missing = np.isnan(cells.pixels)
    pixels = _fill(cells.pixels, missing) if missing.any() else cells.pixels
    coefficients = cosine_transform(without_colour(pixels) if mosaic else pixels)
    if missing.any():
        coefficients /= np.sqrt(_response(missing))
    return Spectra(cells, pixels, coefficients, coefficients**2)


def cosine_transform(pixels: Doubles) -> Doubles:
    """Return the orthonormal cosine transform of cells (..., Y, X)."""
    rows, columns = pixels.shape[-2:]
    # Two large products are much quicker than a small one for each cell.
    with serial_blas():
        across = (pixels.reshape(-1, columns) @ cosine_basis(columns).T).reshape(-1, rows, columns)
        both = across.swapaxes(1, 2).reshape(-1, rows) @ cosine_basis(rows).T
    return np.ascontiguousarray(both.reshape(-1, columns, rows).swapaxes(1, 2)).reshape(
        pixels.shape
    )


def _fill(pixels: Doubles, missing: NDArray[np.bool_]) -> Doubles:
    """Fill each gap from the samples nearest to it in its cell."""
    down, across = (
        # So steep that only the nearest samples count, however far they are.
        0.05 ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
        for size in pixels.shape[1:]
    )
    known = np.where(missing, 0, pixels)
    nearby = (down @ known @ across) / (down @ (1.0 - missing) @ across)
    return np.where(missing, nearby, known)


def _response(missing: NDArray[np.bool_]) -> Doubles:
    """Return the energy that unit white noise has at each frequency, once its gaps are filled."""
    noise = np.random.default_rng(0).standard_normal(
        (_TRIAL_PIXELS // missing[0].size, *missing.shape[1:])
    )
    gaps = missing[np.linspace(0, len(missing) - 1, len(noise)).astype(int)]
    before, after = (np.mean(cosine_transform(n) ** 2, axis=0) for n in (noise, _fill(noise, gaps)))
    return after / before
