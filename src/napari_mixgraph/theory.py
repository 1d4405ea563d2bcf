"""The paper in dense matrices: slow, exact, and the reference for the fast solvers.

Viswarupan, Cheung, Lan and Brown, *Mixed Graph Signal Analysis of Joint Image Denoising /
Interpolation*, ICASSP 2024. An interpolator Θ makes N new pixels from M original ones. A signal
on the mixed graph lists the original pixels first, then the new ones.
"""

import numpy as np
from numpy.typing import ArrayLike

from .runtime import Floats

__all__ = [
    "adjacency_to_interpolator",
    "denoiser_to_laplacian",
    "derived_operators",
    "graph_laplacian_regulariser",
    "graph_shift_variation",
    "interpolator_to_adjacency",
    "joint_filter",
    "laplacian_to_denoiser",
    "separable_filter",
    "sinkhorn_knopp",
    "solve_full_system",
]


# How far rounding may take a matrix from symmetry or an eigenvalue past its bound, relatively.
_SLACK = 1e-8


def graph_laplacian_regulariser(signal: ArrayLike, laplacian: ArrayLike) -> float:
    """Return the GLR prior xᵀ L x, the roughness of a signal on an undirected graph.

    Parameters
    ----------
    signal : array_like
        x, with N pixels in any shape.
    laplacian : array_like of shape (N, N)
        L.

    Returns
    -------
    float
        The sum over the edges of their weight times the squared difference along them.

    Raises
    ------
    ValueError
        If the sizes disagree, or a number is not finite.

    Examples
    --------
    >>> graph_laplacian_regulariser([1, 4], [[1, -1], [-1, 1]])
    9.0
    """
    laplacian = _square("laplacian", laplacian)
    signal = _vector("signal", signal, len(laplacian))
    return float(signal @ laplacian @ signal)


def graph_shift_variation(signal: ArrayLike, adjacency: ArrayLike) -> float:
    """Return the GSV prior ‖x − A x‖², the roughness of a signal on a directed graph.

    The sum runs over the nodes whose rows hold an edge: for the graph of
    `interpolator_to_adjacency` that is the paper's ‖H (x − A x)‖².

    Parameters
    ----------
    signal : array_like
        x, with N pixels in any shape.
    adjacency : array_like of shape (N, N)
        A. It is used as it is, so divide each row by its sum first for the random-walk form.

    Returns
    -------
    float
        The squared distance between each node and what its edges predict for it.

    Raises
    ------
    ValueError
        If the sizes disagree, or a number is not finite.

    Examples
    --------
    >>> graph_shift_variation([1, 4], [[0, 1], [0, 0]])
    9.0
    """
    adjacency = _square("adjacency", adjacency)
    signal = _vector("signal", signal, len(adjacency))
    gaps = (signal - adjacency @ signal)[adjacency.any(axis=1)]
    return float(gaps @ gaps)


def sinkhorn_knopp(matrix: ArrayLike, *, tolerance: float = 1e-12, steps: int = 10_000) -> Floats:
    """Scale the rows and columns of a non-negative matrix until each sums to 1.

    A symmetric matrix stays symmetric and becomes non-expansive. The signs of its eigenvalues do
    not change, so this does not make it positive definite.

    Parameters
    ----------
    matrix : array_like of shape (N, N)
        With no negative entry, and no row or column of zeros.
    tolerance : float, optional
        How far from 1 a sum may be.
    steps : int, optional
        The most steps to take.

    Returns
    -------
    numpy.ndarray
        The doubly stochastic matrix, (N, N).

    Raises
    ------
    ValueError
        If the matrix is not of that kind, or the sums are not within `tolerance` after `steps`.

    Examples
    --------
    >>> sinkhorn_knopp([[3, 1], [1, 3]]).round(6).tolist()
    [[0.75, 0.25], [0.25, 0.75]]
    """
    matrix = _square("matrix", matrix)
    if (matrix < 0).any() or not (matrix.any(axis=0).all() and matrix.any(axis=1).all()):
        raise ValueError("Balancing needs no negative entry, and no row or column of zeros.")
    symmetric = np.array_equal(matrix, matrix.T)
    rows = columns = np.ones(len(matrix))
    for _ in range(steps):
        if symmetric:
            # Scaling rows and columns in turn converges very slowly on a nearly diagonal matrix.
            # Their geometric mean converges fast.
            rows = columns = np.sqrt(rows / (matrix @ rows))
        else:
            rows = 1 / (matrix @ columns)
            columns = 1 / (rows @ matrix)
        if abs(rows * (matrix @ columns) - 1).max() <= tolerance:
            return matrix * np.outer(rows, columns)
        if max(rows.max(), columns.max()) > 1e150:
            break
    raise ValueError(
        "Sinkhorn-Knopp did not converge. Allow more steps, or give the matrix a positive "
        "diagonal and a symmetric pattern of zeros."
    )


def denoiser_to_laplacian(denoiser: ArrayLike, mu: float) -> Floats:
    """Theorem 1: return L = (Ψ⁻¹ − I) / μ, for which Ψ y minimises ‖y − x‖² + μ xᵀ L x.

    Parameters
    ----------
    denoiser : array_like of shape (N, N)
        Ψ: symmetric, positive definite and non-expansive.
    mu : float
        μ, the weight of the prior; above 0.

    Returns
    -------
    numpy.ndarray
        L, (N, N). Minus its entries off the diagonal are the weights of the edges.

    Raises
    ------
    ValueError
        If Ψ does not meet those conditions, or μ is not above 0.

    Examples
    --------
    >>> denoiser_to_laplacian([[0.75, 0.25], [0.25, 0.75]], mu=0.5).round(6).tolist()
    [[1.0, -1.0], [-1.0, 1.0]]
    """
    _positive(mu=mu)
    values, vectors = np.linalg.eigh(_denoiser(denoiser))
    return (vectors * np.maximum(1 / values - 1, 0)) @ vectors.T / mu


def laplacian_to_denoiser(laplacian: ArrayLike, mu: float) -> Floats:
    """Theorem 1, backwards: return Ψ = (I + μ L)⁻¹.

    Parameters
    ----------
    laplacian : array_like of shape (N, N)
        L, symmetric and positive semi-definite.
    mu : float
        μ, the weight of the prior; above 0.

    Returns
    -------
    numpy.ndarray
        Ψ, (N, N).

    Raises
    ------
    ValueError
        If L does not meet those conditions, or μ is not above 0.

    Examples
    --------
    >>> laplacian_to_denoiser([[1, -1], [-1, 1]], mu=0.5).round(6).tolist()
    [[0.75, 0.25], [0.25, 0.75]]
    """
    _positive(mu=mu)
    laplacian = _laplacian(laplacian)
    return np.linalg.inv(np.eye(len(laplacian)) + mu * laplacian)


def interpolator_to_adjacency(interpolator: ArrayLike) -> Floats:
    """Theorem 2: return the directed graph A = [[0, Θ⁻¹], [0, 0]] of an interpolator.

    The signal (y, Θ y) then minimises ‖y − H x‖² + γ ‖H (x − A x)‖² for every γ > 0.

    Parameters
    ----------
    interpolator : array_like of shape (N, N)
        Θ, square and invertible.

    Returns
    -------
    numpy.ndarray
        A, (2 N, 2 N).

    Raises
    ------
    ValueError
        If Θ is not square or not invertible.

    Examples
    --------
    >>> interpolator_to_adjacency([[0.5]]).tolist()
    [[0.0, 2.0], [0.0, 0.0]]
    """
    edges = _inverse("interpolator", _square("interpolator", interpolator))
    return np.kron([[0.0, 1.0], [0.0, 0.0]], edges)


def adjacency_to_interpolator(adjacency: ArrayLike) -> Floats:
    """Theorem 2, backwards: return the interpolator of a directed graph.

    Parameters
    ----------
    adjacency : array_like of shape (2 N, 2 N)
        A, from `interpolator_to_adjacency`.

    Returns
    -------
    numpy.ndarray
        Θ, (N, N).

    Raises
    ------
    ValueError
        If A is not [[0, B], [0, 0]] with an invertible B.

    Examples
    --------
    >>> adjacency_to_interpolator([[0, 2], [0, 0]]).tolist()
    [[0.5]]
    """
    return _inverse("adjacency's upper right block", _edges(adjacency))


def separable_filter(interpolator: ArrayLike, denoiser: ArrayLike) -> Floats:
    """Corollary 1: return Θ Ψ, the optimal filter when the original pixels are to be smooth.

    It gives the new pixels of the minimiser of
    ‖y − H x‖² + γ ‖H (x − A x)‖² + μ (H x)ᵀ L (H x), whatever γ is.

    Parameters
    ----------
    interpolator : array_like of shape (N, M)
        Θ.
    denoiser : array_like of shape (M, M)
        Ψ: symmetric, positive definite and non-expansive.

    Returns
    -------
    numpy.ndarray
        The weights of each new pixel on the original ones, (N, M).

    Raises
    ------
    ValueError
        If the sizes disagree, or Ψ does not meet those conditions.

    Examples
    --------
    >>> separable_filter([[1, 0]], [[0.75, 0.25], [0.25, 0.75]]).tolist()
    [[0.75, 0.25]]
    """
    interpolator = _matrix("interpolator", interpolator)
    return interpolator @ _denoiser(denoiser, interpolator.shape[1])


def derived_operators(
    adjacency: ArrayLike, laplacian: ArrayLike, gamma: float, kappa: float
) -> tuple[Floats, Floats]:
    """Corollary 2: return the derived denoiser Ψ* and interpolator Θ*.

    The signal (Ψ* y, Θ* Ψ* y) minimises ‖y − H x‖² + γ ‖H (x − A x)‖² + κ (G x)ᵀ L (G x), in
    which the new pixels are to be smooth.

    Parameters
    ----------
    adjacency : array_like of shape (2 N, 2 N)
        A, from `interpolator_to_adjacency`.
    laplacian : array_like of shape (N, N)
        L on the new pixels, symmetric and positive semi-definite.
    gamma, kappa : float
        γ and κ, the weights of the two priors; above 0.

    Returns
    -------
    denoiser, interpolator : numpy.ndarray
        Ψ* and Θ*, each (N, N).

    Raises
    ------
    ValueError
        If A or L is not of its form, the sizes disagree, or a weight is not above 0.

    Examples
    --------
    >>> adjacency = interpolator_to_adjacency(np.eye(2))
    >>> denoiser, interpolator = derived_operators(adjacency, [[1, -1], [-1, 1]], 1, 0.25)
    >>> (interpolator @ denoiser).round(6).tolist()
    [[0.75, 0.25], [0.25, 0.75]]
    """
    _positive(gamma=gamma, kappa=kappa)
    edges = _edges(adjacency)
    smoothness = kappa * _laplacian(laplacian, len(edges))
    interpolator = gamma * np.linalg.solve(gamma * edges.T @ edges + smoothness, edges.T)
    denoiser = np.linalg.inv((1 + gamma) * np.eye(len(edges)) - gamma * edges @ interpolator)
    return denoiser, interpolator


def joint_filter(
    interpolator: ArrayLike,
    denoiser: ArrayLike,
    rho: float = 1.0,
    noise_covariance: ArrayLike | None = None,
) -> Floats:
    """Return Ψ (Ψ + ρ K (I − Ψ))⁻¹ Θ with K = Θ Σ Θᵀ: Corollary 2 for any M and N.

    For a square, invertible Θ, white noise and ρ = κ (1 + γ) / (γ μ), this equals Θ* Ψ*.

    Parameters
    ----------
    interpolator : array_like of shape (N, M)
        Θ.
    denoiser : array_like of shape (N, N)
        Ψ: symmetric, positive definite and non-expansive.
    rho : float, optional
        ρ, above 0. Larger smooths more.
    noise_covariance : array_like of shape (M, M), optional
        Σ, relative to the noise that Ψ was made for. None is the identity.

    Returns
    -------
    numpy.ndarray
        The weights of each new pixel on the original ones, (N, M).

    Raises
    ------
    ValueError
        If the sizes disagree, Ψ does not meet those conditions, Σ is not symmetric, or ρ is not
        above 0.

    Examples
    --------
    Averaging two pixels halves the noise's variance, so the joint filter removes less than Ψ Θ:

    >>> joint_filter([[0.5, 0.5]], [[0.5]]).round(3).tolist()
    [[0.333, 0.333]]
    """
    _positive(rho=rho)
    interpolator = _matrix("interpolator", interpolator)
    outputs, inputs = interpolator.shape
    denoiser = _denoiser(denoiser, outputs)
    coloured = interpolator
    if noise_covariance is not None:
        coloured = interpolator @ _symmetric("noise_covariance", noise_covariance, inputs)
    system = denoiser + rho * coloured @ interpolator.T @ (np.eye(outputs) - denoiser)
    return denoiser @ np.linalg.solve(system, interpolator)


def solve_full_system(
    noisy: ArrayLike,
    adjacency: ArrayLike,
    gamma: float,
    *,
    input_prior: ArrayLike | None = None,
    output_prior: ArrayLike | None = None,
    tolerance: float = 1e-12,
    steps: int = 100_000,
) -> Floats:
    """Return all M + N pixels of the mixed graph's minimiser, by conjugate gradient.

    The objective is ‖y − H x‖² + γ ‖H (x − A x)‖², as in Theorem 2, plus a GLR term for each
    prior that is given.

    Parameters
    ----------
    noisy : array_like
        y, the M original pixels.
    adjacency : array_like of shape (2 M, 2 M)
        A, from `interpolator_to_adjacency`.
    gamma : float
        γ, the weight of the GSV prior; above 0.
    input_prior : array_like of shape (M, M), optional
        μ L on the original pixels, for Corollary 1.
    output_prior : array_like of shape (M, M), optional
        κ L on the new pixels, for Corollary 2.
    tolerance : float, optional
        The relative residual to reach.
    steps : int, optional
        The most steps to take.

    Returns
    -------
    numpy.ndarray
        The original pixels, then the new ones.

    Raises
    ------
    ValueError
        If a matrix is not of its form, or the sizes disagree. Falling short of `tolerance` raises
        ``numpy.linalg.LinAlgError``, which is a ValueError.

    Examples
    --------
    >>> solve_full_system([4], interpolator_to_adjacency([[0.5]]), gamma=1).round(6).tolist()
    [4.0, 2.0]
    """
    from scipy.sparse.linalg import cg

    _positive(gamma=gamma)
    edges = _edges(adjacency)
    count = len(edges)
    sampling = np.eye(count, 2 * count)
    shift = np.hstack([np.eye(count), -edges])
    system = sampling.T @ sampling + gamma * shift.T @ shift
    for prior, part in ((input_prior, slice(count)), (output_prior, slice(count, None))):
        if prior is not None:
            system[part, part] += _laplacian(prior, count)
    side = _vector("noisy", noisy, count) @ sampling
    solution, unfinished = cg(system, side, rtol=tolerance, maxiter=steps)
    # On an ill-conditioned system, the solver's own running residual is too optimistic.
    residual = np.linalg.norm(system @ solution - side)
    if unfinished or not residual <= max(tolerance, _SLACK) * np.linalg.norm(side):
        raise np.linalg.LinAlgError(
            f"Conjugate gradient did not converge: the residual is {residual:.2g}. Allow more "
            "steps, or use joint_filter, which needs no inverse of the interpolator."
        )
    return solution


def _positive(**numbers: float) -> None:
    for name, number in numbers.items():
        if not 0 < number < np.inf:
            raise ValueError(f"{name} must be a finite number above zero, not {number!r}.")


def _finite(name: str, values: ArrayLike) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ValueError(f"The {name} must hold finite real numbers.")
    return array.astype(np.float64)


def _vector(name: str, values: ArrayLike, size: int) -> Floats:
    vector = _finite(name, values).ravel()
    if len(vector) != size:
        raise ValueError(f"{name} must have {size} pixels to fit the graph, not {len(vector)}.")
    return vector


def _matrix(name: str, values: ArrayLike) -> Floats:
    matrix = _finite(name, values)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"The {name} must be a matrix, not of shape {matrix.shape}.")
    return matrix


def _square(name: str, values: ArrayLike, size: int | None = None) -> Floats:
    matrix = _matrix(name, values)
    if matrix.shape != (size or len(matrix),) * 2:
        wanted = f"{size} x {size}" if size else "square"
        raise ValueError(f"The {name} must be {wanted}, not of shape {matrix.shape}.")
    return matrix


def _symmetric(name: str, values: ArrayLike, size: int | None) -> Floats:
    matrix = _square(name, values, size)
    if abs(matrix - matrix.T).max() > _SLACK * abs(matrix).max():
        raise ValueError(f"The {name} must be symmetric.")
    return (matrix + matrix.T) / 2


def _denoiser(values: ArrayLike, size: int | None = None) -> Floats:
    matrix = _symmetric("denoiser", values, size)
    least, most = np.linalg.eigvalsh(matrix)[[0, -1]]
    if least <= np.finfo(float).eps * len(matrix) * most:
        raise ValueError(
            f"The denoiser must be positive definite, but has the eigenvalue {least:.3g}. "
            "Mix in some of the identity."
        )
    if most > 1 + _SLACK:
        raise ValueError(
            f"The denoiser must be non-expansive, but has the eigenvalue {most:.9g}. "
            "Balance it with sinkhorn_knopp."
        )
    return matrix


def _laplacian(values: ArrayLike, size: int | None = None) -> Floats:
    matrix = _symmetric("laplacian", values, size)
    least, most = np.linalg.eigvalsh(matrix)[[0, -1]]
    if least < -_SLACK * max(most, 1):
        raise ValueError(
            f"The laplacian must be positive semi-definite, but has the eigenvalue {least:.3g}."
        )
    return matrix


def _edges(adjacency: ArrayLike) -> Floats:
    """Return the block of A that ties the original pixels to the new ones."""
    matrix = _square("adjacency", adjacency)
    count, odd = divmod(len(matrix), 2)
    if odd or matrix[count:].any() or matrix[:, :count].any():
        raise ValueError("The adjacency must be [[0, B], [0, 0]], with B square.")
    return matrix[:count, count:]


def _inverse(name: str, matrix: Floats) -> Floats:
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise ValueError(f"The {name} must be invertible. joint_filter needs no inverse.")
    return np.linalg.inv(matrix)
