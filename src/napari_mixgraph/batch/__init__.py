"""Run a recipe on image files, behind ``napari-mixgraph run``. Private."""

from ._progress_bar import ProgressBar
from ._run import run_batch

__all__ = ["ProgressBar", "run_batch"]
