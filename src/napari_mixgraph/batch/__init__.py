"""Run a recipe on image files, for ``napari-mixgraph run`` and "Process folder". Internal."""

from ._entry import BatchEntry, Status
from ._inputs import find_inputs
from ._progress_bar import ProgressBar
from ._resume import load_recipe
from ._run import process_files

__all__ = ["BatchEntry", "ProgressBar", "Status", "find_inputs", "load_recipe", "process_files"]
