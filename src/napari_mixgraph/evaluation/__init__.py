"""Measure results, compare the methods, and repeat the paper's experiment."""

from ._metrics import difference, psnr, ssim
from ._paper import redraw_figure
from ._paper_presets import PRESETS

__all__ = ["PRESETS", "difference", "psnr", "redraw_figure", "ssim"]
