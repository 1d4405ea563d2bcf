"""The steps that prepare a frame's samples for a solver, each of which says what it changed.

To add one, derive a class from `Step`, list it in `STEPS`, and give it its place in
`Conditioner.steps`. The tiles' margins, the report and the record then follow.
"""

from ._channels import MixChannels, SpreadMosaic
from ._defects import FillLines, FillMarkers, FillOutliers, KeepPadding
from ._evenness import MeasureLocalFactor, RemoveStripes
from ._step import Change, Conditioned, Step, mixed, variance_by_channel

STEPS: tuple[type[Step], ...] = (
    FillMarkers,
    FillLines,
    KeepPadding,
    FillOutliers,
    SpreadMosaic,
    MixChannels,
    RemoveStripes,
    MeasureLocalFactor,
)

__all__ = [
    "STEPS",
    "Change",
    "Conditioned",
    "FillLines",
    "FillMarkers",
    "FillOutliers",
    "KeepPadding",
    "MeasureLocalFactor",
    "MixChannels",
    "RemoveStripes",
    "SpreadMosaic",
    "Step",
    "mixed",
    "variance_by_channel",
]
