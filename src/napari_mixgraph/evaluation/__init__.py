"""Score results, compare the methods, look inside the solver, and repeat the paper's experiment.

Only the names in ``__all__`` are public. The others are imported for the widgets.
"""

from ._compare import Comparison as Comparison
from ._compare import compare_candidates as compare_candidates
from ._compare import compare_methods
from ._export import write_table as write_table
from ._graph import PixelGraph as PixelGraph
from ._inspect import graph_at as graph_at
from ._inspect import inspect_pixel
from ._metrics import difference, psnr, ssim
from ._paper import redraw_figure
from ._paper_presets import PRESETS
from ._removed_noise import check_removed_noise
from ._sweep import PAPER_METHODS as PAPER_METHODS
from ._sweep import VARIANCES as VARIANCES
from ._sweep import Sweep as Sweep
from ._sweep import growing_sweep as growing_sweep
from ._sweep import sweep_noise
from ._trial import PLAIN as PLAIN
from ._trial import USUAL_METHODS as USUAL_METHODS
from ._trial import Candidates as Candidates
from ._trial import by_method as by_method
from ._trial import in_memory as in_memory

__all__ = [
    "PRESETS",
    "check_removed_noise",
    "compare_methods",
    "difference",
    "inspect_pixel",
    "psnr",
    "redraw_figure",
    "ssim",
    "sweep_noise",
]
