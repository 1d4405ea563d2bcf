"""Each statement of the paper, shown numerically."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from napari_mixgraph import theory

SIZE = 6
MU, GAMMA, KAPPA = 0.3, 0.5, 0.3
RHO = 3.0


def seeded(test):
    quick = settings(derandomize=True, deadline=None, max_examples=10)
    return quick(given(st.integers(0, 2**32))(test))


def problem(seed):
    """Return a noisy signal, an invertible interpolator and a valid denoiser."""
    rng = np.random.default_rng(seed)
    interpolator = np.eye(SIZE) + rng.random((SIZE, SIZE)) / 4
    interpolator /= interpolator.sum(axis=1, keepdims=True)
    basis = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    return rng.normal(size=SIZE), interpolator, basis * rng.uniform(0.1, 1, SIZE) @ basis.T


def minimiser(objective, size):
    """Minimise with no knowledge of the normal equations."""
    return minimize(objective, np.zeros(size), jac="3-point", tol=1e-10).x


def mixed_objective(noisy, adjacency, prior=lambda x: 0):
    return lambda x: (
        np.sum((noisy - x[:SIZE]) ** 2)
        + GAMMA * theory.graph_shift_variation(x, adjacency)
        + prior(x)
    )


def test_glr_sums_weighted_squared_differences():
    path = [[2, -2, 0], [-2, 5, -3], [0, -3, 3]]
    assert theory.graph_laplacian_regulariser([1, 2, 4], path) == 2 * 1**2 + 3 * 2**2


def test_gsv_is_the_norm_under_the_random_walk_laplacian():
    shift = [[0, 1, 0], [0.5, 0, 0.5], [1, 0, 0]]
    assert theory.graph_shift_variation([1, 2, 4], shift) == 1**2 + 0.5**2 + 3**2


def test_gsv_leaves_out_the_new_pixels():
    adjacency = theory.interpolator_to_adjacency([[0.5]])
    assert theory.graph_shift_variation([3, 1], adjacency) == (3 - 2 * 1) ** 2


def test_sinkhorn_knopp_on_paper():
    # Scaling keeps the cross ratio ad / bc = 4, so the diagonal is twice the rest.
    assert_allclose(theory.sinkhorn_knopp([[1, 2], [1, 8]]), np.array([[2, 1], [1, 2]]) / 3)


@seeded
def test_sinkhorn_knopp_makes_a_symmetric_kernel_non_expansive(seed):
    half = np.random.default_rng(seed).random((SIZE, SIZE))
    balanced = theory.sinkhorn_knopp(half + half.T)
    assert_allclose(balanced, balanced.T)
    assert_allclose(balanced.sum(axis=0), 1)
    assert abs(np.linalg.eigvalsh(balanced)).max() == pytest.approx(1)


def test_sinkhorn_knopp_does_not_make_a_box_filter_positive_definite():
    box = abs(np.subtract.outer(range(8), range(8))) <= 1
    with pytest.raises(ValueError, match="positive definite"):
        theory.denoiser_to_laplacian(theory.sinkhorn_knopp(box), MU)


def test_theorem_1_on_paper():
    laplacian = theory.denoiser_to_laplacian([[0.75, 0.25], [0.25, 0.75]], 0.5)
    assert_allclose(laplacian, [[1, -1], [-1, 1]])


@seeded
def test_theorem_1_the_denoiser_minimises_the_glr_objective(seed):
    noisy, _, denoiser = problem(seed)
    laplacian = theory.denoiser_to_laplacian(denoiser, MU)
    best = minimiser(
        lambda x: np.sum((noisy - x) ** 2) + MU * theory.graph_laplacian_regulariser(x, laplacian),
        SIZE,
    )
    assert_allclose(best, denoiser @ noisy, atol=1e-6)
    assert_allclose(theory.laplacian_to_denoiser(laplacian, MU), denoiser, atol=1e-12)


@seeded
def test_theorem_2_the_interpolator_minimises_the_gsv_objective(seed):
    noisy, interpolator, _ = problem(seed)
    adjacency = theory.interpolator_to_adjacency(interpolator)
    expected = np.r_[noisy, interpolator @ noisy]
    assert_allclose(minimiser(mixed_objective(noisy, adjacency), 2 * SIZE), expected, atol=1e-6)
    for gamma in (0.01, 30):
        assert_allclose(theory.solve_full_system(noisy, adjacency, gamma), expected, atol=1e-8)
    assert_allclose(theory.adjacency_to_interpolator(adjacency), interpolator, atol=1e-12)


@seeded
def test_corollary_1_denoises_and_then_interpolates(seed):
    noisy, interpolator, denoiser = problem(seed)
    adjacency = theory.interpolator_to_adjacency(interpolator)
    prior = MU * theory.denoiser_to_laplacian(denoiser, MU)
    expected = np.r_[denoiser @ noisy, theory.separable_filter(interpolator, denoiser) @ noisy]
    objective = mixed_objective(noisy, adjacency, lambda x: x[:SIZE] @ prior @ x[:SIZE])
    assert_allclose(minimiser(objective, 2 * SIZE), expected, atol=1e-6)
    full = theory.solve_full_system(noisy, adjacency, GAMMA, input_prior=prior)
    assert_allclose(full, expected, atol=1e-9)


@seeded
def test_corollary_2_is_solved_by_the_derived_operators_and_is_not_separable(seed):
    noisy, interpolator, denoiser = problem(seed)
    adjacency = theory.interpolator_to_adjacency(interpolator)
    laplacian = theory.denoiser_to_laplacian(denoiser, MU)
    first, second = theory.derived_operators(adjacency, laplacian, GAMMA, KAPPA)
    expected = np.r_[first @ noisy, second @ first @ noisy]
    objective = mixed_objective(noisy, adjacency, lambda x: KAPPA * x[SIZE:] @ laplacian @ x[SIZE:])
    assert_allclose(minimiser(objective, 2 * SIZE), expected, atol=1e-6)
    full = theory.solve_full_system(noisy, adjacency, GAMMA, output_prior=KAPPA * laplacian)
    assert_allclose(full, expected, atol=1e-9)
    assert_allclose(theory.joint_filter(interpolator, denoiser, RHO), second @ first, atol=1e-10)
    for separate in (denoiser @ interpolator, interpolator @ denoiser):
        assert abs(second @ first - separate).max() > 0.01


@pytest.mark.parametrize("inputs", [3, 11])
def test_the_joint_filter_holds_for_any_shape_and_noise(inputs):
    rng = np.random.default_rng(inputs)
    denoiser = problem(0)[2]
    interpolator = rng.random((SIZE, inputs))
    covariance = np.cov(rng.normal(size=(inputs, 50)))
    precision = np.linalg.inv(covariance)
    prior = RHO * MU * interpolator.T @ theory.denoiser_to_laplacian(denoiser, MU) @ interpolator
    assert_allclose(
        theory.joint_filter(interpolator, denoiser, RHO, covariance),
        interpolator @ np.linalg.solve(precision + prior, precision),
        atol=1e-10,
    )


def test_joint_is_sequential_when_the_interpolator_leaves_the_noise_white():
    denoiser, shuffle = problem(1)[2], np.roll(np.eye(SIZE), 2, axis=0)
    assert_allclose(theory.joint_filter(shuffle, denoiser), denoiser @ shuffle, atol=1e-12)


def test_conjugate_gradient_reports_when_it_has_not_converged():
    noisy, interpolator, _ = problem(2)
    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        theory.solve_full_system(noisy, theory.interpolator_to_adjacency(interpolator), 1, steps=2)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (theory.denoiser_to_laplacian, ([[0.5, 0.2], [0, 0.5]], MU), "symmetric"),
        (theory.denoiser_to_laplacian, (np.full((2, 2), 0.5), MU), "positive definite"),
        (theory.denoiser_to_laplacian, (1.01 * np.eye(2), MU), "non-expansive"),
        (theory.denoiser_to_laplacian, (np.eye(2), 0), "mu must"),
        (theory.denoiser_to_laplacian, ([[np.nan]], MU), "finite"),
        (theory.laplacian_to_denoiser, (-np.eye(2), MU), "semi-definite"),
        (theory.interpolator_to_adjacency, (np.ones((2, 3)),), "square"),
        (theory.interpolator_to_adjacency, (np.ones((2, 2)),), "invertible"),
        (theory.adjacency_to_interpolator, (np.ones((2, 2)),), "adjacency must be"),
        (theory.joint_filter, (np.ones((2, 3)), np.eye(3)), "2 x 2"),
        (theory.graph_shift_variation, ([1, 2, 3], np.eye(2)), "2 pixels"),
        (theory.sinkhorn_knopp, ([[1, -1], [1, 1]],), "negative"),
        (theory.sinkhorn_knopp, ([[1, 1], [0, 1]],), "did not converge"),
        (theory.sinkhorn_knopp, ([[0, 1, 1], [1, 0, 0], [1, 0, 0]],), "did not converge"),
    ],
)
def test_a_broken_condition_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
