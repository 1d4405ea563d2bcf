"""Registration of frames, images and channels, and the average along time. Internal."""

from ._alignment import Alignment
from ._channels import ChannelOffsets
from ._checks import MOTIONS, check_motion_name
from ._drift import Drift
from ._frame import Frame
from ._fuse import REACH, fuse
from ._prepare import binned, standardised, unbinning, with_small_holes_filled
from ._requests import (
    AlignChannels,
    Stabilise,
    at_channel,
    channel_step_in,
    drift_in,
    frozen,
    stabilise_in,
)
from ._search import find_match
from ._series import track

__all__ = [
    "MOTIONS",
    "REACH",
    "AlignChannels",
    "Alignment",
    "ChannelOffsets",
    "Drift",
    "Frame",
    "Stabilise",
    "at_channel",
    "binned",
    "channel_step_in",
    "check_motion_name",
    "drift_in",
    "find_match",
    "frozen",
    "fuse",
    "stabilise_in",
    "standardised",
    "track",
    "unbinning",
    "with_small_holes_filled",
]
