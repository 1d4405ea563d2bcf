"""The algorithms, each on one tile. Internal: use `napari_mixgraph.denoise_interpolate`."""

from ._auto import choose_method
from ._holes import prefill
from ._operators import PatchOperators
from ._table import Solver, solver_for
from ._tile import ALIGN, Strategy, Tile
from .published import PATCH_SIZE, VARIANTS, solve_variants

__all__ = [
    "ALIGN",
    "PATCH_SIZE",
    "VARIANTS",
    "PatchOperators",
    "Solver",
    "Strategy",
    "Tile",
    "choose_method",
    "prefill",
    "solve_variants",
    "solver_for",
]
