"""The patchwise methods, each on one tile. Internal: use `napari_mixgraph.denoise_interpolate`."""

from ._auto import choose_method
from ._holes import prefill
from ._operators import PatchOperators
from ._published import PATCH_SIZE, solve_variants
from ._solve import check, margins, patch_operators, solve
from ._tile import ALIGN, Options, Tile

__all__ = [
    "ALIGN",
    "PATCH_SIZE",
    "Options",
    "PatchOperators",
    "Tile",
    "check",
    "choose_method",
    "margins",
    "patch_operators",
    "prefill",
    "solve",
    "solve_variants",
]
