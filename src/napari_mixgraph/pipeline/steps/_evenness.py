"""Steps for noise that differs from line to line, or from place to place."""

from dataclasses import replace

import numpy as np

from ...noise import local_factor, stripe_offsets
from ._frame import Change, Conditioned, Treatment


def remove_stripes(frame: Conditioned, share: float) -> Conditioned:
    """Subtract a share, from 0 to 1, of the offsets that whole rows or columns have."""
    data, offsets = frame.with_gaps(), np.zeros_like(frame.data)
    for channel, noise in enumerate(frame.noise):
        if not noise.is_silent and (noise.row_stripes or noise.column_stripes):
            planes = data[channel].reshape(-1, *data.shape[-2:])
            found = stripe_offsets(planes, noise.row_stripes, noise.column_stripes)
            offsets[channel] = share * found.reshape(data.shape[1:])
    size = max(float(part.std(dtype=float)) for part in frame.unmixed(offsets))
    return frame.after(Change(Treatment.STRIPES, size=size), data=data - offsets) if size else frame


def measure_local_factor(frame: Conditioned) -> Conditioned:
    """Measure, around each sample, the factor by which the noise's variance exceeds the model's."""
    data, factor = frame.with_gaps(), np.ones(frame.data.shape, np.float32)
    for channel, noise in enumerate(frame.noise):
        if noise.uneven and not noise.is_silent:
            planes = data[channel].reshape(-1, *data.shape[-2:])
            factor[channel] = local_factor(planes, noise).reshape(data.shape[1:])
    return replace(frame, factor=factor)
