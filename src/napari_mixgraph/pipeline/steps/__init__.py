"""The steps that prepare a frame's samples for a solver.

A step is a function that takes a `Conditioned` frame and returns a new one, without changing the
arrays of the first. To add one, give it a row in `Conditioner.steps`, from which the tiles' margins
follow. If the user should hear of it, let it record a `Change`, which reaches the report.
"""

from ._channels import mix_channels, split_mosaic
from ._defects import fill_lines, fill_markers, fill_outliers, keep_padding
from ._evenness import measure_local_factor, remove_stripes
from ._frame import Conditioned, Treatment, mixed, variance_by_channel

__all__ = [
    "Conditioned",
    "Treatment",
    "fill_lines",
    "fill_markers",
    "fill_outliers",
    "keep_padding",
    "measure_local_factor",
    "mix_channels",
    "mixed",
    "remove_stripes",
    "split_mosaic",
    "variance_by_channel",
]
