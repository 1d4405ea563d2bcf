"""The solver for PatchGraph, which filters groups of similar patches."""

from ._inspect import patch_operators
from ._methods import margins, solve_groups

__all__ = ["margins", "patch_operators", "solve_groups"]
