"""Level out noise that changes across the field, so that its spectrum can be measured.

The spectrum is told from the picture's by being as strong in busy cells as in flat ones. After
flat-fielding it is not, and smeared noise would pass for picture.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles
from ._bins import TINY
from ._cells import SIDE
from ._cosines import Spectra
from ._rings import RING

# The rings, from this one out, in which noise usually outweighs the picture.
_FIRST_RING = 4
# The width, in pixels, over which the noise's level is averaged. A narrower average would also
# level out patchy texture.
_WIDTH = 24
# Cells are levelled if the loudest quarter of the field has this many times the variance of the
# quietest. A smaller change does not hide the spectrum.
_LEAST_RATIO = 2.0
# That ratio must be the same in every ring, to this factor. Texture fades towards the outer ones.
_ALIKE = 1.25


def levelled(spectra: Spectra, ranges: list[NDArray[np.intp]]) -> Spectra:
    """Return wide cells with their energy divided by the noise's smooth change across the field.

    They are returned as they are if it shows no such change. `ranges` lists the cells of each range
    of brightness, which has a level of noise of its own.
    """
    rings = np.equal.outer(np.arange(_FIRST_RING, RING.max() + 1), RING)
    logs = np.log([spectra.band_energy(ring) + TINY for ring in rings.astype(float)])
    for cells in ranges:
        logs[:, cells] -= logs[:, cells].mean(axis=1, keepdims=True)
    field = _local_mean(logs.mean(axis=0), spectra)
    quiet, loud = np.quantile(field, [0.25, 0.75])
    ratios = logs[:, field >= loud].mean(axis=1) - logs[:, field <= quiet].mean(axis=1)
    if ratios.min() < np.log(_LEAST_RATIO) or np.ptp(ratios) > np.log(_ALIKE):
        return spectra
    return replace(spectra, energy=spectra.energy * np.exp(-field)[:, None, None])


def _local_mean(values: Doubles, spectra: Spectra) -> Doubles:
    """Return the Gaussian mean of a value for each cell, over the cells around it in its plane."""
    from scipy import ndimage

    index, shape = spectra.cells.squares(SIDE)

    def total(weights: Doubles) -> Doubles:
        sums = np.bincount(index, weights, int(np.prod(shape))).reshape(shape)
        blurred = ndimage.gaussian_filter(sums, (0, 0, *[_WIDTH / SIDE] * 2), mode="constant")
        return blurred.ravel()[index]

    return total(values) / total(np.ones(len(values)))
