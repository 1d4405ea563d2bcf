"""Time-lapses: the stage's drift, and the average of a frame with its neighbours. Internal."""

from ._drift import Drift
from ._frame import Frame
from ._fuse import REACH, fuse
from ._holes import with_small_holes_filled
from ._stabilise import MOTIONS, Stabilise, drift_in, frozen, stabilise_in
from ._track import track

__all__ = [
    "MOTIONS",
    "REACH",
    "Drift",
    "Frame",
    "Stabilise",
    "drift_in",
    "frozen",
    "fuse",
    "stabilise_in",
    "track",
    "with_small_holes_filled",
]
