"""A deskew interpolates between the samples that are neighbours in the specimen."""

import dask.array as da
import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.geometry import Interpolator, as_transform, resolve, whole
from napari_mixgraph.solvers.patchwise._noise import noise_covariances

COS, SIN = np.sqrt(3) / 2, 0.5


def beads(z, y, x):
    """Two beads above a coverslip: 1.2 pixels wide within a sheet at 30°, and 3 across it."""
    light = 0
    for height, scan in ((11.3, 50.6), (12.8, 71.2)):
        along, across = (x - scan) * COS - (z - height) * SIN, (x - scan) * SIN + (z - height) * COS
        light += np.exp(-(along**2 + (y - 5.4) ** 2) / 2 / 1.2**2 - across**2 / 2 / 3**2)
    return light


def scanned(step):
    plane, row, column = np.indices((int(100 / step), 12, 48))
    return beads((47 - column) * SIN, row, plane * step + column * COS)


def error(result, truth):
    return np.linalg.norm(result - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("step", [1.3, 2.4, 3.85, 5.8])
def test_beads_on_the_coverslip_keep_their_shape_and_light(step):
    stack = scanned(step)
    result = mg.interpolate(stack, mg.Deskew(30, (step, 1, 1), True))
    assert error(result, beads(*np.indices(result.shape))) < 0.04
    assert result.sum() == pytest.approx(stack.sum() * step * SIN, rel=0.005)


DESKEW = mg.Deskew(30, (4, 1, 1), True)
TURN = mg.Rotate(30, axes=(0, 2))
SHIFT = mg.Affine([[1, 0, 0, 0.4], [0, 1, 0, 0], [0, 0, 1, -1.3]])
SWAP = mg.Affine([[0, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0]], shape=(25, 12, 48))


@pytest.mark.parametrize(
    ("chain", "stored"),
    [
        ([mg.Deskew(30, (4, 1, 1)), mg.Zoom((2, 1, 1)), TURN], lambda a: a),
        ([SHIFT, DESKEW, mg.Zoom(1.3)], lambda a: a),
        ([mg.Zoom((1, 1, 2)), mg.Deskew(30, (4, 1, 0.5), True)], lambda a: a),
        ([SWAP, DESKEW], np.transpose),
    ],
    ids=["turned after", "drift before", "zoom before", "planes along x"],
)
def test_any_chain_that_holds_a_deskew(chain, stored):
    stack = stored(scanned(4))
    where = resolve(as_transform(chain), stack.shape).coordinates()
    plane, row, column = where if stored is not np.transpose else where[::-1]
    truth = beads((47 - column) * SIN, row, plane * 4 + column * COS)
    assert error(mg.interpolate(stack, chain), truth) < 0.04


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("chain", [DESKEW, [DESKEW, mg.Zoom(0.4)]])
def test_the_dense_matrix_and_the_covariance_are_those_of_the_operator(order, chain):
    stack = np.random.default_rng(0).random((5, 3, 12))
    interpolator = Interpolator(resolve(as_transform(chain), stack.shape), order)
    window = whole(interpolator.grid.output_shape)
    rows, source = interpolator.matrix(window)
    np.testing.assert_allclose(
        rows @ stack[source].ravel(), interpolator.apply(stack[None]).ravel()
    )
    indices, weights = (taps[None, 5:40] for taps in interpolator.taps(window))
    (covariance,) = next(noise_covariances(indices, weights, np.ones((1, 3, 1)), None))
    np.testing.assert_allclose(covariance, rows[5:40] @ rows[5:40].T, atol=1e-12)


@pytest.mark.parametrize("chain", [DESKEW, mg.Zoom(1.7), mg.Deskew(30, (4, 1, 1))])
def test_a_thinned_interpolator_gives_the_same_pixels(chain):
    stack = np.random.default_rng(0).random((1, 5, 7, 12))
    full = Interpolator(resolve(chain, stack.shape[1:]), 3)
    thin = full.thinned((1, 2, 2)).apply(stack)
    np.testing.assert_allclose(thin, full.apply(stack)[..., ::2, ::2], atol=1e-9)


@pytest.mark.usefixtures("small_tiles")
def test_tiles_read_all_the_taps_that_they_need():
    stack = np.random.default_rng(0).random((14, 6, 60))
    lazy = mg.interpolate(da.from_array(stack.astype(np.float64) * 1000, 9).astype(int), DESKEW)
    assert lazy.npartitions > 1
    operator = Interpolator(resolve(DESKEW, stack.shape), 3)
    expected = operator.apply(np.floor(stack * 1000)[None])[0] * operator.inside()
    np.testing.assert_allclose(lazy, expected, atol=1e-3)
