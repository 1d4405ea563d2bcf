"""Joint, sequential and separable: which grid the passes run on, and which noise they assume."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...denoisers import Method, PatchGraph
from ...geometry import Grid, Interpolator
from ...runtime import LARGEST, Progress, Singles, part_of, shared_pool
from .._holes import is_mosaic
from .._pyramid import halve
from .._tile import Strategy, Tile
from ._noise import GridNoise, InterpolatedNoise
from ._problem import Problem
from ._schedule import Schedule, schedule_for
from ._sweep import Region
from ._units import Units

# Context around a tile, by number of axes. Farther pixels hardly affect a result.
_MARGIN = {2: 48, 3: 16}
# A patch's side is at most this, so a region grown by half of it keeps every patch that it touches.
_WIDEST = 11
# The widest blur that is spent on an enlarged image, as a multiple of the usual one.
_MOST_MAGNIFIED = 16
# ρ multiplies the noise variance. Beyond these limits the result no longer changes, and the
# squares of the data in units of that noise would leave the range of float32.
_RHO_RANGE = (1e-8, 1e12)


def serves(strategy: Strategy) -> bool:
    """Return whether this is the solver for a strategy."""
    return isinstance(strategy.denoiser, PatchGraph)


def check(strategy: Strategy, grid: Grid) -> None:
    """Raise ValueError if the patches are too large, or overlap wholly."""
    _schedule(strategy, grid.ndim, 1)


def margins(strategy: Strategy, ndim: int) -> tuple[int, int]:
    """Return the context that a tile needs on the input grid and on the output grid."""
    margin = _MARGIN[ndim]
    if strategy.method == Method.JOINT:
        return margin // 2, margin // 2
    return (margin, 0) if strategy.method == Method.SEPARABLE else (0, margin)


@shared_pool()
def solve(tile: Tile, strategy: Strategy, progress: Progress) -> NDArray[np.floating]:
    """Return the estimate of a tile whose holes are prefilled."""
    problems = TileProblems(tile, strategy)
    if strategy.method == Method.SEPARABLE:
        denoised = problems.on_input.solve(part_of(progress, 0, 0.98))
        result = problems.interpolator.apply(denoised, part_of(progress, 0.98, 1))
    else:
        problem = problems.on_output(strategy.method, part_of(progress, 0, 0.45))
        result = problem.refine(part_of(progress, 0.45, 1))
    return problems.units.restore(result, tile.data.dtype)


@dataclass(frozen=True)
class TileProblems:
    """The problem that each method makes of one tile."""

    tile: Tile
    strategy: Strategy

    @cached_property
    def interpolator(self) -> Interpolator:
        """Θ."""
        return Interpolator(self.tile.grid, self.strategy.order)

    @cached_property
    def units(self) -> Units:
        """The units of every problem."""
        return Units.of(self.tile.data, self.tile.noise)

    @cached_property
    def on_input(self) -> Problem:
        """The problem of denoising the samples where they lie."""
        tile = self.tile
        schedule = _schedule(self.strategy, tile.grid.ndim, len(tile.data))
        # Halving a mosaic does not lower its noise as it does an image's.
        if tile.observed is not None and is_mosaic(tile.observed):
            schedule = replace(schedule, levels=0)
        factor = None if tile.noise_factor is None else tile.noise_factor.astype(np.float32)
        return Problem(
            self.units.convert(tile.data),
            None if tile.observed is None else ~tile.observed,
            GridNoise(self.units.noise, factor=factor),
            Region(tile.input_origin or (0,) * tile.grid.ndim),
            schedule,
        )

    @cached_property
    def _factor_on_output(self) -> Singles | None:
        factor = self.on_input.noise.factor
        if factor is None:
            return None
        # Cubic interpolation would overshoot at a step, and could give a negative variance.
        linear = replace(self.interpolator, order=min(self.interpolator.order, 1))
        return np.maximum(linear.apply(factor), factor.min())

    def on_output(self, method: str, progress: Progress) -> Problem:
        """Return the joint or the sequential problem, with its pilot."""
        from scipy import ndimage

        source, inside = self.on_input, self.interpolator.inside()
        region = Region(self.tile.origin or (0,) * inside.ndim)
        if not inside.all():
            region = replace(region, needed=ndimage.maximum_filter(inside, _WIDEST), usable=inside)
        if method == Method.SEQUENTIAL:
            noisy = self.interpolator.apply(source.noisy)
            assumed = replace(source.noise, factor=self._factor_on_output)
            problem = replace(source, noisy=noisy, missing=None, noise=assumed, region=region)
            return problem.prepared(progress)

        # The pilot comes from the input grid, where matching is not misled by smeared noise.
        rho = self.strategy.weights.rho if self.strategy.weights else 1.0
        noise = source.noise.scaled(float(np.clip(rho, *_RHO_RANGE)) ** 0.5)
        if self.tile.grid.is_identity:
            return replace(source.prepared(progress), noise=noise)
        middle = 1 if source.missing is None else 0.5
        source = source.prepared(part_of(progress, 0, middle))
        noisy, pilot = source.noisy, source.pilot
        assert pilot is not None
        if source.missing is not None:
            pilot = source.refine(part_of(progress, middle, 1), passes=1)
            noisy = np.where(source.missing, pilot, noisy)
        noisy, pilot = np.split(self.interpolator.apply(np.concatenate([noisy, pilot])), 2)
        noise_after = InterpolatedNoise(
            noise.channels, self.interpolator, inside, factor=self._factor_on_output
        )
        # The pilot has the half-size estimate's low frequencies, and brings them to this grid.
        coarse = None if source.coarse is None else halve(pilot)
        shortest = np.linalg.norm(self.tile.grid.jacobian(np.divide(inside.shape, 2)), axis=0).min()
        magnification = 1 / np.clip(shortest, 1 / _MOST_MAGNIFIED, 1)
        return Problem(
            noisy, None, noise_after, region, source.schedule, pilot, coarse, magnification
        )


def _schedule(strategy: Strategy, ndim: int, channels: int) -> Schedule:
    assert isinstance(strategy.denoiser, PatchGraph)
    size, overlap = strategy.patch_size, strategy.overlap
    widest = int(LARGEST ** (1 / ndim))
    if size is not None and size > widest:
        raise ValueError(
            f"patch_size={size} is too large for PatchGraph. Use at most {widest} in {ndim}-D."
        )
    if overlap is not None and overlap >= (size or widest):
        raise ValueError(
            f"overlap must be less than the patch size, {size or widest} at most, not {overlap}."
        )
    return schedule_for(strategy.denoiser.effort, ndim, channels, size, overlap)
