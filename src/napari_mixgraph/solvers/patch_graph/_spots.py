"""Put back faint spots that the groups took for noise.

A spot that is alone of its kind has no similar patches to vouch for it. What was removed should be
noise, though, so wherever a spot-sized mean of it is far too large for noise, it is returned.
"""

import functools

import numpy as np

from ...runtime import Singles
from .._pyramid import double, halve
from ._noise import GridNoise

# The mean is taken with these weights along each axis of the half-size image. Each level of the
# pyramid looks for spots twice as wide as the one before.
_WEIGHTS = np.array([0.22, 0.56, 0.22])
# None of it is returned below the first of these deviations, and all of it above the second.
# Lower saves fainter spots, and makes false ones of noise.
_SIGNIFICANT = (3.7, 4.5)


def with_lost_spots(estimate: Singles, noisy: Singles, noise: GridNoise) -> Singles:
    """Return `estimate` with the spots that `noisy` clearly has and it lacks."""
    from scipy import ndimage

    ndim = estimate.ndim - 1
    if min(estimate.shape[1:]) < 2 * len(_WEIGHTS):
        return estimate
    means = halve(noisy), halve(estimate)
    removed = means[0] - means[1]
    for mean in means:
        for axis in range(1, ndim + 1):
            ndimage.correlate1d(mean, _WEIGHTS, axis, output=mean)
    kernel = functools.reduce(np.multiply.outer, [_WEIGHTS] * ndim)
    channels = []
    for channel in noise.halved(range(ndim), ndim).channels:
        share = kernel.ravel() @ channel.covariance(kernel.shape) @ kernel.ravel()
        channels.append(channel.scaled(share**0.5))
    smoothed = GridNoise(tuple(channels))

    deviations = abs(smoothed.stabilise(means[0]) - smoothed.stabilise(means[1]))
    if noise.factor is not None:
        weights = kernel[None] ** 2 / np.sum(kernel**2)
        deviations /= np.sqrt(ndimage.correlate(halve(noise.factor), weights))
    # At the border the mean counts some samples twice.
    inner = (slice(None),) + (slice(1, -1),) * ndim
    deviations = np.pad(deviations[inner], [(0, 0)] + [(1, 1)] * ndim)
    least, most = _SIGNIFICANT
    if deviations.max() <= least:
        return estimate
    weight = np.clip((deviations - least) / (most - least), 0, 1)
    weight = ndimage.maximum_filter(weight, (1, *[3] * ndim))
    return estimate + double(weight * removed, estimate.shape[1:])
