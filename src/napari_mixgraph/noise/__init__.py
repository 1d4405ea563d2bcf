"""The noise Σ: its model, the transform that makes it uniform, and its blind estimate. Internal."""

from ._model import ChannelNoise, NoiseModel
from .estimate import estimate_from_blocks

__all__ = ["ChannelNoise", "NoiseModel", "estimate_from_blocks"]
