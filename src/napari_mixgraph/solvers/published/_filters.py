"""The denoisers as the paper's experiment builds them: cut off at a window, then balanced."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...denoisers import (
    Bilateral,
    Denoiser,
    Gaussian,
    Method,
    NonLocalMeans,
    PatchDenoiser,
    Patches,
)
from ...noise import ChannelNoise
from ...runtime import Doubles
from ...theory import sinkhorn_knopp

_SIGMA = 0.3
"""The paper's spatial deviation, in pixels."""
_GAUSSIAN_WINDOW = 3
_BILATERAL_WINDOW = 5
# The paper fixes its intensity widths for images in [0, 1]. Left at None they follow the noise
# instead, in the proportion of each panel's first point: 0.3 to √0.02, and √(0.4 / 9) to √0.125.
_RANGE = 2.12
_H = 0.6
# The paper's shift leaves an eigenvalue of zero, and Theorem 1 needs a positive one.
_LEAST_EIGENVALUE = 1e-6
_TOLERANCE = 1e-10


def published_denoiser(denoiser: Denoiser, patch: Doubles, noise: ChannelNoise) -> NDArray:
    """Return Ψ for one interpolated patch."""
    guide = noise.stabilise(patch).astype(np.float64, copy=False)
    match denoiser:
        case Gaussian(sigma):
            weights = _window(patch.shape, _GAUSSIAN_WINDOW, sigma or _SIGMA)
        case Bilateral(sigma, width):
            weights = _window(patch.shape, _BILATERAL_WINDOW, sigma or _SIGMA)
            levels, width = (guide, _RANGE) if width is None else (patch, width)
            weights = weights * _similarity(levels, 1, 2**0.5 * width)
        case NonLocalMeans(size, search, width):
            levels, width = (guide, _H) if width is None else (patch, width)
            weights = _window(patch.shape, search, np.inf) * _similarity(levels, size, width)
        case _:
            assert isinstance(denoiser, PatchDenoiser)
            border = denoiser.reach
            values, guide = (np.pad(part, border, "symmetric")[None] for part in (patch, guide))
            patches = Patches(patch.shape, values, guide, np.ones((1, 2)), Method.JOINT)
            return next(denoiser.matrices(patches))[0]
    balanced = sinkhorn_knopp(weights, tolerance=_TOLERANCE)
    # A dominant diagonal proves it positive definite at no cost.
    if balanced.diagonal().min() > 0.5 + _LEAST_EIGENVALUE:
        return balanced
    shift = max(_LEAST_EIGENVALUE - np.linalg.eigvalsh(balanced)[0], 0)
    return (balanced + shift * np.eye(patch.size)) / (1 + shift)


def dummy_denoiser(count: int, generator: np.random.Generator) -> NDArray:
    """Return the block of Ψ on the dummy pixels. Nearly of rank one, it makes them agree."""
    random = generator.random((count, count))
    return sinkhorn_knopp(random @ random.T, tolerance=_TOLERANCE)


@lru_cache(maxsize=8)
def _window(shape: tuple[int, int], width: int, sigma: float) -> Doubles:
    points = np.indices(shape).reshape(2, -1)
    gaps = abs(points[:, :, None] - points[:, None])
    with np.errstate(over="ignore"):
        return np.exp(-((gaps / sigma) ** 2).sum(axis=0) / 2) * (gaps <= width // 2).all(axis=0)


def _similarity(patch: Doubles, size: int, width: float) -> Doubles:
    """Return exp(−mean squared difference / width²) between all neighbourhoods of a patch."""
    from scipy.spatial.distance import cdist

    around = sliding_window_view(np.pad(patch, size // 2, "symmetric"), (size, size))
    features = around.reshape(patch.size, -1)
    with np.errstate(over="ignore"):
        return np.exp(-cdist(features, features, "sqeuclidean") / size**2 / width / width)
