"""The default solver, for PatchGraph: it filters groups of similar patches."""

from ._inspect import patch_operators
from ._methods import check, margins, serves, solve

__all__ = ["check", "margins", "patch_operators", "serves", "solve"]
