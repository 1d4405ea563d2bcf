"""Hold a noise model against samples that it is about to be used on."""

import numpy as np

from ...runtime import Floats
from .._channel import ChannelNoise
from ._cells import Cutter
from ._features import CONTESTED, WIDE
from ._judge import judge
from ._mosaic import split_lattices
from ._sample import pieces_of
from ._spectrum import contested_power

# The pixels that are looked at. A factor of 2 shows in fewer than an estimate needs.
_PIXELS = 40_000
# They are taken in pieces of this shape, spread evenly through the planes.
_PIECE = (1, 64, 64)


def verify(planes: Floats, noise: ChannelNoise, factor: Floats | None) -> Floats | None:
    """Return the least, likely and greatest deviation of the samples' noise, over the model's.

    `planes` are (plane, Y, X), with NaN for a missing sample, and `factor` multiplies the model's
    variance. The result is None if they cannot show their noise.
    """
    lattice = split_lattices(planes)[0]
    places = [place for _, place in pieces_of([lattice], _PIECE, _PIXELS)]
    if not places:
        return None
    sample = np.array([lattice[place] for place in places], np.float64)
    origin, unit = float(np.nanmean(sample)), float(np.nanmax(sample) - np.nanmin(sample))
    if (judgement := judge(Cutter(sample), (sample - origin) / unit)) is None:
        return None
    expected = noise.in_units(origin, unit).variance(judgement.levels)
    if factor is not None and factor.shape == lattice.shape:
        middles = judgement.cells.places + np.array([0, 0, WIDE // 2, WIDE // 2])[:, None]
        expected *= np.array([factor[place] for place in places])[tuple(middles)]
    least, likely, most = judgement.by_range.mean(axis=1)
    # A model may count an even grain as noise, as the user can ask it to.
    most *= judgement.with_grain[CONTESTED].mean() / judgement.spectrum[-1][CONTESTED].mean()
    with np.errstate(divide="ignore", over="ignore"):
        return np.sqrt([least, likely, most] / (expected.mean() * contested_power(noise.table)))
