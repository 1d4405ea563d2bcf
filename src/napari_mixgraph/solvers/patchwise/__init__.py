"""The solver for every denoiser whose Ψ follows from one patch."""

from ._solver import check, margins, patch_operators, serves, solve

__all__ = ["check", "margins", "patch_operators", "serves", "solve"]
