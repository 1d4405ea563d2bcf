import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.runtime import double, halve
from napari_mixgraph.solvers import prefill


def test_a_hole_in_a_ramp_is_filled_from_its_neighbours():
    ramp = np.add.outer(np.arange(9.0), 2 * np.arange(9.0))[None]
    holed = ramp.copy()
    holed[0, 4, 4] = np.nan
    np.testing.assert_allclose(prefill(holed, np.isfinite(holed)), ramp)


def test_one_sample_fills_a_whole_volume():
    data = np.full((1, 5, 20, 33), np.nan)
    data[0, 1, 2, 3] = 1e6
    np.testing.assert_array_equal(prefill(data, np.isfinite(data)), 1e6)


@pytest.mark.parametrize("pattern", ["RGGB", "GBRG"])
def test_a_mosaic_of_a_grey_parabola_stays_grey(pattern):
    # Averaging neighbours would raise each missing sample; the measured curvature undoes that.
    grey = np.add.outer(np.arange(16.0) ** 2, np.zeros(16))
    colours = np.stack([grey] * 3)
    filled = prefill(colours, mg.Demosaic(pattern).observed(grey.shape))
    np.testing.assert_allclose(filled[:, 4:-4, 4:-4], colours[:, 4:-4, 4:-4], atol=0.51)


def test_halving_and_doubling_keep_a_ramp_in_place():
    ramp = np.add.outer(np.arange(12.0), 3 * np.arange(11.0))[None]
    np.testing.assert_allclose(double(halve(ramp), (12, 11))[0, 1:-1, 1:-3], ramp[0, 1:-1, 1:-3])
