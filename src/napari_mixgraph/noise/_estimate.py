"""The blind estimate of a noise model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ._model import ChannelNoise, NoiseModel


def estimate_from_blocks(blocks: Sequence[NDArray[np.generic]]) -> NoiseModel:
    """Estimate the noise of pieces (C, *spatial) of one image, in which NaN marks a gap."""
    count = len(blocks[0])
    return NoiseModel.from_channels([_channel([b[c] for b in blocks]) for c in range(count)])


def _channel(blocks: list[NDArray[np.generic]]) -> ChannelNoise:
    parts = []
    for block in blocks:
        detail = np.asarray(block, np.float64)
        detail = np.where(np.isfinite(detail), detail, np.nan)
        for axis in (-2, -1):
            if detail.shape[axis] > 2:
                detail = np.diff(detail, 2, axis) / 6**0.5
        parts.append(detail[np.isfinite(detail)])
    details = np.concatenate(parts)
    return ChannelNoise(float(np.median(abs(details))) / 0.6745 if details.size else 0.0)
