"""Steps for noise that differs from line to line, or from place to place."""

from dataclasses import dataclass, replace

import numpy as np

from ...noise import FACTOR_REACH, STRIPE_REACH, local_factor, stripe_offsets
from ._step import Change, Conditioned, Step


@dataclass(frozen=True)
class RemoveStripes(Step):
    """Subtract the offsets that whole rows or columns share."""

    name = "stripes"
    reach = STRIPE_REACH
    share: float
    """How much of the offsets goes, from 0 to 1."""

    def apply(self, frame: Conditioned) -> Conditioned:
        data, offsets = frame.with_gaps(), np.zeros_like(frame.data)
        for channel, noise in enumerate(frame.noise):
            if not noise.is_silent and (noise.row_stripes or noise.column_stripes):
                planes = data[channel].reshape(-1, *data.shape[-2:])
                found = stripe_offsets(planes, noise.row_stripes, noise.column_stripes)
                offsets[channel] = self.share * found.reshape(data.shape[1:])
        size = max(float(part.std(dtype=float)) for part in frame.unmixed(offsets))
        return frame.after(Change(self.name, size=size), data=data - offsets) if size else frame

    @staticmethod
    def describe(count: int, size: float) -> str:
        return (
            f"Stripes were removed: rows or columns had offsets of about {size:.3g}. "
            "Turn stripes off to keep them."
        )


@dataclass(frozen=True)
class MeasureLocalFactor(Step):
    """Measure, around each sample, the factor by which the noise's variance exceeds the model's."""

    name = "local factor"
    reach = FACTOR_REACH

    def apply(self, frame: Conditioned) -> Conditioned:
        data, factor = frame.with_gaps(), np.ones(frame.data.shape, np.float32)
        for channel, noise in enumerate(frame.noise):
            if noise.uneven and not noise.is_silent:
                planes = data[channel].reshape(-1, *data.shape[-2:])
                factor[channel] = local_factor(planes, noise).reshape(data.shape[1:])
        return replace(frame, factor=factor)
