"""Choose the solver for a denoiser and a method."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._runtime.threads import Progress
from ..denoisers import PatchGraph
from ..geometry import Grid
from . import _groups, _patchwise, _published
from ._holes import prefill
from ._operators import PatchOperators
from ._tile import Options, Tile


def check(options: Options, grid: Grid) -> None:
    """Raise ValueError if the options have no meaning together, or on this grid."""
    if options.method == "published":
        _published.check(options, grid)
    margins(options, grid.ndim)


def margins(options: Options, ndim: int) -> tuple[int, int]:
    """Return the context that a tile needs on the input grid and on the output grid."""
    if options.method == "published":
        return _published.margins(options, ndim)
    solver = _groups if isinstance(options.denoiser, PatchGraph) else _patchwise
    return solver.margins(options, ndim)


def solve(tile: Tile, options: Options, progress: Progress) -> NDArray[np.floating]:
    """Return a tile's output, channels first and finite everywhere. No channel may be silent."""
    if options.method == "published":
        return _published.solve_published(_prefilled(tile), options, progress)
    if isinstance(options.denoiser, PatchGraph):
        return _groups.solve_groups(_prefilled(tile), options, progress)
    return _patchwise.solve_patchwise(_prefilled(tile), options, progress)


def patch_operators(
    tile: Tile, options: Options, pixel: tuple[int, ...], channel: int
) -> PatchOperators:
    """Return the operators of the patch around an output pixel."""
    if options.method == "published":
        return _published.patch_operators(_prefilled(tile), options, pixel, channel)
    solver = _groups if isinstance(options.denoiser, PatchGraph) else _patchwise
    return solver.patch_operators(_prefilled(tile), options, pixel, channel)


def _prefilled(tile: Tile) -> Tile:
    return tile if tile.observed is None else replace(tile, data=prefill(tile.data, tile.observed))
