"""The public functions, and the checks, axes, tiles and dask graphs behind them. Internal."""

from ._align import Picture, measure_alignment, measure_offsets
from ._align_functions import estimate_alignment, estimate_channel_alignment
from ._functions import denoise_interpolate, estimate_drift, estimate_noise, interpolate
from ._lazy_tile import collect_findings, tile_check
from ._plan import Plan, plan
from ._pyramid import pyramid
from ._recipe import Recipe, recipe_of
from ._recipe_format import python_keywords
from ._report import NoiseWarning, Report
from ._settings import METHODS, Settings, spatial_ndim_of

__all__ = [
    "METHODS",
    "NoiseWarning",
    "Picture",
    "Plan",
    "Recipe",
    "Report",
    "Settings",
    "collect_findings",
    "denoise_interpolate",
    "estimate_alignment",
    "estimate_channel_alignment",
    "estimate_drift",
    "estimate_noise",
    "interpolate",
    "measure_alignment",
    "measure_offsets",
    "plan",
    "pyramid",
    "python_keywords",
    "recipe_of",
    "spatial_ndim_of",
    "tile_check",
]
