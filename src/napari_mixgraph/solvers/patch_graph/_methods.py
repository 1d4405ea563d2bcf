"""Joint, sequential and separable: which grid the passes run on, and which noise they assume."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...denoisers import Method, PatchGraph
from ...geometry import Grid, Interpolator
from ...runtime import LARGEST, Progress, Singles, halve, part_of
from .._holes import is_mosaic, prefill
from .._tile import Strategy, Tile
from ._noise import GridNoise, InterpolatedNoise
from ._pass import Region
from ._problem import PREPARED_SHARE, Problem
from ._schedule import Schedule, schedule_for
from ._units import Units

# Context around a tile, by number of axes. Farther pixels hardly affect a result.
_MARGIN = {2: 48, 3: 16}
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
        return margin // 2, margin
    return (margin, 0) if strategy.method == Method.SEPARABLE else (0, margin)


def solve(tile: Tile, strategy: Strategy, progress: Progress) -> NDArray[np.floating]:
    """Return the estimate of a tile whose holes are prefilled."""
    problems = TileProblems(tile, strategy)
    if strategy.method == Method.SEPARABLE:
        denoised = problems.on_input.solve(part_of(progress, 0, 0.98))
        result = problems.interpolator.apply(denoised, part_of(progress, 0.98, 1))
    else:
        problem = problems.on_output(strategy.method, part_of(progress, 0, PREPARED_SHARE))
        result = problem.finish(part_of(progress, PREPARED_SHARE, 1))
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
        alone: Schedule | None = _schedule(self.strategy, tile.grid.ndim, 1)
        # Halving a mosaic does not lower its noise as it does an image's, and each of its colours
        # needs the others to fill its gaps.
        if tile.observed is not None and is_mosaic(tile.observed):
            schedule, alone = replace(schedule, levels=0), None
        factor = None if tile.noise_factor is None else tile.noise_factor.astype(np.float32)
        return Problem(
            self.units.convert(tile.data),
            None if tile.observed is None else ~tile.observed,
            GridNoise(self.units.noise, factor=factor),
            Region(tile.input_origin or (0,) * tile.grid.ndim, tile.needed),
            schedule,
            alone,
        )

    @cached_property
    def _factor_on_output(self) -> Singles | None:
        factor = self.on_input.noise.factor
        return None if factor is None else self._moved(factor)

    @cached_property
    def _pixel_size(self) -> float:
        """The shortest side of an output pixel, in input pixels, if that is less than 1."""
        grid = self.tile.grid
        sides = np.linalg.norm(grid.jacobian(np.divide(grid.output_shape, 2)), axis=0)
        return float(np.clip(sides.min(), 1 / _MOST_MAGNIFIED, 1))

    def _moved(self, weights: Singles) -> Singles:
        """Return weights on the output grid. Cubic interpolation would overshoot at their steps."""
        linear = replace(self.interpolator, order=min(self.interpolator.order, 1))
        return linear.apply(weights).clip(weights.min(), weights.max())

    def on_output(self, method: str, progress: Progress) -> Problem:
        """Return the joint or the sequential problem, with its pilot."""
        source, inside = self.on_input, self.interpolator.inside()
        region = Region(self.tile.origin or (0,) * inside.ndim)
        if not inside.all():
            region = replace(region, needed=inside, usable=inside)
        if method == Method.SEQUENTIAL:
            noisy = self.interpolator.apply(source.noisy)
            assumed = replace(source.noise, factor=self._factor_on_output)
            outside = None
            if not inside.all():
                # The interpolator repeats the edge's noise outwards, in streaks like structure.
                outside = np.broadcast_to(~inside, noisy.shape)
                noisy = prefill(noisy, ~outside).astype(np.float32, copy=False)
            problem = replace(source, noisy=noisy, missing=outside, noise=assumed, region=region)
            return replace(problem, pixel_size=self._pixel_size).prepared(progress)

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
            pilot = source.after(1, part_of(progress, middle, 1))
            noisy = np.where(source.missing, pilot, noisy)
        noisy, pilot = np.split(self.interpolator.apply(np.concatenate([noisy, pilot])), 2)
        noise_after = InterpolatedNoise(
            noise.channels, self.interpolator, inside, factor=self._factor_on_output
        )
        # The pilot has the half-size estimate's low frequencies, and brings them to this grid.
        coarse = None if source.coarse is None else halve(pilot)
        channel_sets = tuple(
            replace(each, shares=self._moved(each.shares)) for each in source.channel_sets
        )
        return replace(
            source,
            noisy=noisy,
            missing=None,
            noise=noise_after,
            region=region,
            pilot=pilot,
            coarse=coarse,
            channel_sets=channel_sets,
            pixel_size=self._pixel_size,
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
