"""Time-lapses: the stage's drift, and the average of a frame with its neighbours. Internal."""

from ._drift import Drift
from ._register import blur_around_holes
from ._stabilise import MOTIONS, Stabilise, drift_in, frozen, stabilise_in
from ._track import track

__all__ = [
    "MOTIONS",
    "Drift",
    "Stabilise",
    "blur_around_holes",
    "drift_in",
    "frozen",
    "stabilise_in",
    "track",
]
