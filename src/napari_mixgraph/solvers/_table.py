"""What every solver offers, and the table from which a strategy picks one."""

from typing import Protocol

from ..geometry import Grid
from ..runtime import Floats, Progress
from . import patch_graph, patchwise, published
from ._operators import PatchOperators
from ._tile import Strategy, Tile


class Solver(Protocol):
    """A package with these functions. The tiles that it gets have their holes prefilled."""

    def serves(self, strategy: Strategy) -> bool:
        """Return whether this is the solver for a strategy."""

    def check(self, strategy: Strategy, grid: Grid) -> None:
        """Raise ValueError if the strategy contradicts itself, or cannot run on this grid."""

    def margins(self, strategy: Strategy, ndim: int) -> tuple[int, int]:
        """Return the context that a tile needs on the input grid and on the output grid."""

    def solve(self, tile: Tile, strategy: Strategy, progress: Progress) -> Floats:
        """Return a tile's output, channels first and finite. No channel may be silent."""

    def patch_operators(
        self, tile: Tile, strategy: Strategy, pixel: tuple[int, ...], channel: int
    ) -> PatchOperators:
        """Return the operators of the patch around an output pixel."""


SOLVERS: tuple[Solver, ...] = (published, patch_graph, patchwise)
"""The first that serves a strategy runs it."""


def solver_for(strategy: Strategy) -> Solver:
    """Return the solver that runs a strategy."""
    return next(solver for solver in SOLVERS if solver.serves(strategy))
