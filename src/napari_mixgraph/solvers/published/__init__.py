"""The solver for the paper's experiment, with its dummy pixels."""

from ._solver import (
    PATCH_SIZE,
    VARIANTS,
    check,
    margins,
    patch_operators,
    serves,
    solve,
    solve_variants,
)

__all__ = [
    "PATCH_SIZE",
    "VARIANTS",
    "check",
    "margins",
    "patch_operators",
    "serves",
    "solve",
    "solve_variants",
]
