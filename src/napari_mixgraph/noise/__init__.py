"""The noise Σ: its model, its blind estimate, and what is not noise. Internal."""

from . import _outliers, _plateaus, _stripes
from ._channel import ChannelNoise
from ._lines import find_lines
from ._model import NoiseModel
from ._outliers import find_markers, find_outliers
from ._plateaus import find_padding
from ._stripes import stripe_offsets
from .estimate import FACTOR_REACH, estimate_from_blocks, local_factor, spread_windows, verify

OUTLIER_REACH = _outliers.REACH
PADDING_REACH = _plateaus.REACH
STRIPE_REACH = _stripes.REACH

__all__ = [
    "FACTOR_REACH",
    "OUTLIER_REACH",
    "PADDING_REACH",
    "STRIPE_REACH",
    "ChannelNoise",
    "NoiseModel",
    "estimate_from_blocks",
    "find_lines",
    "find_markers",
    "find_outliers",
    "find_padding",
    "local_factor",
    "spread_windows",
    "stripe_offsets",
    "verify",
]
