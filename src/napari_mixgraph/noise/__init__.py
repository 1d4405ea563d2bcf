"""The noise Σ: its model, the transform that makes it uniform, and its blind estimate. Internal."""

from ._channel import ChannelNoise
from ._model import NoiseModel
from .estimate import estimate_from_blocks

__all__ = ["ChannelNoise", "NoiseModel", "estimate_from_blocks"]
