"""What the network believes of a sample's noise: its spectrum, its level, and if it is uneven."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles, Floats, serial_blas
from ._cells import Cells, Cutter
from ._cosines import measure_spectra
from ._features import BAND, RANGES, WIDE, describe
from ._network import WEIGHTS, forward

# The network was trained on no fewer cells than this.
_LEAST_CELLS = 2 * RANGES
# With more equal neighbours than this, the cells hold only lone photons, and no texture to judge.
_MOST_EQUAL = 0.97
# The pixels in the cells that it sees. A small sample's cells overlap to reach the first number, as
# they did in training. The second bounds the time.
LEAST_PIXELS, _MOST_PIXELS = 30_000, 100_000


@dataclass(frozen=True)
class Judgement:
    """The noise's power, in the sample's own units. Each first axis is of `QUANTILES`."""

    spectrum: Doubles
    """(quantile, Y, X): at each frequency of a wide cell of typical brightness."""
    with_grain: Doubles
    """(Y, X): the highest of those spectra, if an even grain counts as noise too."""
    by_range: Doubles
    """(quantile, range): at the contested frequencies, in each range of brightness."""
    is_uneven: bool
    ranges: NDArray[np.intp]
    """Each cell's range."""
    levels: Doubles
    """Each cell's brightness."""
    cells: Cells

    def mean(self, values: Floats) -> Doubles:
        """Return each range's mean of a value for each cell."""
        return np.bincount(self.ranges, values) / np.bincount(self.ranges)


def judge(cutter: Cutter, sample: Doubles) -> Judgement | None:
    """Return the judgement of a sample (piece, plane, Y, X), or None if it shows too little."""
    cells = cutter.cut(sample, WIDE, int(np.clip(0.8 * sample.size, LEAST_PIXELS, _MOST_PIXELS)))
    if len(cells.pixels) < _LEAST_CELLS or cells.pixels.shape[1:] != BAND.shape:
        return None
    if np.mean(cells.pixels[..., 1:] == cells.pixels[..., :-1]) > _MOST_EQUAL:
        return None
    spectra = measure_spectra(cells)
    with serial_blas():
        features = describe(spectra)
        sets = {"all": 0 * features.ranges, "range": features.ranges, "region": features.regions}
        members = {s: np.eye(n.max() + 1, dtype=np.float32)[:, n] for s, n in sets.items()}
        found = forward(_weights(), features.cells, members)
    return Judgement(
        features.unit * np.exp(np.sort(found["band"]).T, dtype=float)[:, BAND],
        features.unit * np.exp(np.maximum(found["grain"], found["band"].max(1)), dtype=float)[BAND],
        features.unit * np.exp(np.sort(found["range"]).T, dtype=float),
        bool(found["uneven"] > 0),
        features.ranges,
        spectra.pixels.mean(axis=(1, 2)),
        cells,
    )


@cache
def _weights() -> dict[str, Floats]:
    with np.load(WEIGHTS) as stored:
        return {name: values.astype(np.float32) for name, values in stored.items()}
