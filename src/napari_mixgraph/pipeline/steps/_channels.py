"""Steps from the detector's channels to those that are denoised."""

from dataclasses import replace

import numpy as np

from ...geometry import Demosaic
from ...runtime import Doubles, Flags, Floats
from ...solvers import prefill
from .._source import spread_mosaic
from ._frame import Conditioned, mixed


def split_mosaic(frame: Conditioned, mosaic: Demosaic | None) -> Conditioned:
    """Turn a raw mosaic into three channels, each observed at its own sites."""
    if mosaic is None:
        return frame
    data, observed = spread_mosaic(mosaic, frame.data, frame.observed, frame.window)
    return replace(frame, data=data, observed=observed)


def mix_channels(frame: Conditioned) -> Conditioned:
    """Mix channels that share noise into components that do not.

    A component needs all of its channels. Where only some were measured, the others are predicted
    from them first, so that one clipped or missing channel does not take the rest with it.
    """
    from scipy.sparse.csgraph import connected_components

    matrix = frame.components
    assert matrix is not None
    data, observed = np.where(frame.observed, frame.data, 0), frame.observed.copy()
    uses = (matrix != 0).astype(int)
    count, group_of = connected_components(uses.T @ uses, directed=False)
    for group in range(count):
        channels = np.flatnonzero(group_of == group)
        seen = frame.observed[channels]
        if (seen.any(axis=0) != seen.all(axis=0)).any():
            covariance = _covariance(frame, data)[np.ix_(channels, channels)]
            data[channels] = _completed(data[channels], seen, covariance)
        observed[np.flatnonzero(uses[:, channels].any(axis=1))] = seen.any(axis=0)
    return replace(frame, data=mixed(matrix, data), observed=observed)


def _covariance(frame: Conditioned, data: Floats) -> Doubles:
    """Return the covariance of the channels' noise at the frame's mean levels."""
    assert frame.components is not None
    space, count = tuple(range(1, data.ndim)), len(frame.components)
    means = data.sum(space, dtype=float) / np.maximum(frame.observed.sum(space), 1)
    levels = frame.components @ means[:count]
    variances = [noise.variance(level) for noise, level in zip(frame.noise, levels, strict=True)]
    inverse = np.linalg.inv(frame.components)
    return inverse * variances @ inverse.T


def _completed(data: Floats, seen: Flags, covariance: Doubles) -> Floats:
    """Return channels whose unseen samples are predicted from the seen ones at the same pixel.

    The prediction is a smooth guess, plus the linear regression on how far the seen channels depart
    from theirs. It thus carries the shared noise, which then cancels in differences of colour.
    """
    whole = seen.all(axis=0)
    partly = seen.any(axis=0) & ~whole
    guess = prefill(data, np.broadcast_to(whole, seen.shape) if whole.any() else seen)[:, partly]
    departures, known = data[:, partly] - guess, seen[:, partly]
    # Pixels at which the same channels are seen share one regression.
    codes = np.ascontiguousarray(np.packbits(known, axis=0).T)
    _, kinds = np.unique(codes.view(f"V{codes.shape[1]}").ravel(), return_inverse=True)
    for pixels in np.split(np.argsort(kinds), np.cumsum(np.bincount(kinds))[:-1]):
        has = known[:, pixels[0]]
        slopes = covariance[~has][:, has] @ np.linalg.pinv(covariance[has][:, has], 1e-9)
        guess[np.flatnonzero(~has)[:, None], pixels] += slopes @ departures[:, pixels][has]
    data[:, partly] = np.where(known, data[:, partly], guess)
    return data
