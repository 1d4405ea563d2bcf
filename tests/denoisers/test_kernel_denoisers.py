"""Every Ψ meets the conditions of Theorem 1, and has the weights that its name promises."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from napari_mixgraph import Bilateral, Gaussian, LinearDenoiser, NonLocalMeans, Weights, theory
from napari_mixgraph.denoisers import Patches

WIDTHS = st.none() | st.floats(0.05, 50) | st.sampled_from([5e-324, 1e-30, 1e30, 1e308])
KERNELS = (
    st.builds(Gaussian, WIDTHS)
    | st.builds(Bilateral, WIDTHS, WIDTHS)
    | st.just(Bilateral().pilot)
    | st.builds(NonLocalMeans, st.sampled_from([1, 3, 9]), st.sampled_from([3, 9, 31]), WIDTHS)
)


def matrix_of(denoiser, bordered, method="joint", step=1.0):
    shape = tuple(size - 2 * denoiser.reach for size in bordered.shape)
    steps = np.full((1, len(shape)), step)
    return next(denoiser.matrices(Patches(shape, bordered[None], bordered[None], steps, method)))[0]


def kernel_of(matrix):
    """Return the weights of a 1 x 4 patch in a form that no scaling of rows or columns changes."""
    return matrix[0, 1] * matrix[2, 3] / (matrix[0, 2] * matrix[1, 3])


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    KERNELS,
    st.sampled_from([(1, 1), (1, 7), (10, 10), (3, 4, 5)]),
    st.sampled_from([0, 1, 1e9]),
    st.sampled_from(["joint", "sequential", "separable"]),
    st.sampled_from([0, 0.5, 1, 1e6]),
)
def test_a_kernel_is_valid_at_every_setting(denoiser, shape, contrast, method, step):
    values = contrast * np.random.default_rng(0).normal(size=np.add(shape, 2 * denoiser.reach))
    matrix = matrix_of(denoiser, values, method, step)
    assert_allclose(matrix, matrix.T, atol=1e-14)
    assert_allclose(matrix.sum(axis=1), 1)
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert 1e-4 < eigenvalues[0] <= eigenvalues[-1] < 1 + 1e-12


def test_the_gaussian_is_close_to_the_fully_balanced_kernel():
    points = np.indices((6, 6)).reshape(2, -1).T
    weights = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / (2 * 1.3**2))
    matrix = matrix_of(Gaussian(1.3), np.zeros((6, 6)))
    assert_allclose(matrix, theory.sinkhorn_knopp(weights), atol=3e-3)


def test_the_bilateral_weights_on_paper():
    matrix = matrix_of(Bilateral(2, 5), np.array([[0.0, 1, 4, 6]]))
    spatial, tonal = (1 + 1 - 4 - 4) / (2 * 2**2), (1 + 4 - 16 - 25) / (2 * 5**2)
    assert kernel_of(matrix) == pytest.approx(np.exp(-spatial - tonal))


def test_the_non_local_weights_on_paper():
    matrix = matrix_of(NonLocalMeans(3, 7, 4), np.tile([0.0, 0, 1, 3, 3, 3], (3, 1)))
    # The neighbourhoods' rows are 001, 013, 133 and 333; the window falls to 3/4, then 1/2.
    squares = (5 + 4 - 14 - 13) / 3
    assert kernel_of(matrix) == pytest.approx(np.exp(-squares / 4**2) * (0.75 / 0.5) ** 2)


def test_a_valid_matrix_of_the_users_is_used_as_it_is():
    matrix = np.array([[0.6, -0.2], [-0.2, 0.5]])
    for given_as in (matrix, matrix.tolist(), sparse.csr_array(matrix)):
        denoiser = LinearDenoiser(lambda _, result=given_as: result)
        assert_array_equal(matrix_of(denoiser, np.zeros((1, 2))), matrix)


BOX = abs(np.subtract.outer(range(8), range(8))) <= 1


@pytest.mark.parametrize(
    "weights",
    [BOX, BOX / BOX.sum(axis=1, keepdims=True), np.full((8, 8), 1 / 8), np.eye(8, k=1)],
    ids=["box", "row-stochastic", "singular", "shift"],
)
def test_other_non_negative_weights_are_made_valid(weights):
    matrix = matrix_of(LinearDenoiser(lambda _: weights), np.zeros((2, 4)))
    laplacian = theory.denoiser_to_laplacian(matrix, 1)
    assert_allclose(laplacian.sum(axis=1), 0, atol=1e-5)
    assert matrix[2, 3] > 0.1


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (np.eye(3), "2 x 2 matrix"),
        (None, "2 x 2 matrix"),
        (np.full((2, 2), np.nan), "finite real"),
        (1j * np.eye(2), "finite real"),
        ([[2, -1], [-1, 2]], "negative weights"),
        (np.zeros((2, 2)), "only zeros"),
    ],
)
def test_a_matrix_beyond_repair_is_refused(result, message):
    with pytest.raises(ValueError, match=message):
        matrix_of(LinearDenoiser(lambda _: result), np.zeros((1, 2)))


@pytest.mark.parametrize(
    ("kind", "name", "value", "error"),
    [
        (Gaussian, "sigma", 0, ValueError),
        (Gaussian, "sigma", "1", TypeError),
        (Bilateral, "sigma_range", np.nan, ValueError),
        (Bilateral, "sigma_spatial", True, TypeError),
        (NonLocalMeans, "patch_size", 4, ValueError),
        (NonLocalMeans, "search_size", 9.0, TypeError),
        (NonLocalMeans, "h", np.inf, ValueError),
        (LinearDenoiser, "function", np.eye(2), TypeError),
        (Weights, "mu", -1, ValueError),
        (Weights, "gamma", None, TypeError),
    ],
)
def test_a_bad_setting_is_named(kind, name, value, error):
    with pytest.raises(error, match=f"{name} must"):
        kind(**{name: value})


def test_the_papers_weights_give_rho_3():
    assert Weights().rho == pytest.approx(3)
