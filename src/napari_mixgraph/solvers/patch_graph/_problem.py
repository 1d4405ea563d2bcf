"""Denoise one image on one grid: coarse to fine, a pilot first, and then the Wiener passes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...runtime import Progress, Singles, part_of, run_together, step_of
from .._pyramid import halve
from ._across import across
from ._noise import GridNoise
from ._scales import with_low_frequencies, without_false_detail
from ._schedule import Schedule
from ._spots import with_lost_spots
from ._sweep import Region, Sweep
from ._within import Within

# An axis is halved only while it keeps room for a search.
_SHORTEST = 8
# Half-size pixels by which the needed region grows at each level.
_CONTEXT = 4
# Above this magnification, noise itself comes in spots.
_ENLARGED = 1.1


@dataclass(frozen=True)
class Problem:
    """A noisy image, channels first, in units near its noise level."""

    noisy: Singles
    missing: NDArray[np.bool_] | None
    """Where `noisy` holds only a first guess."""
    noise: GridNoise
    region: Region
    schedule: Schedule
    pilot: Singles | None = None
    coarse: Singles | None = None
    """A half-size estimate, whose low frequencies the result takes."""
    magnification: float = 1.0
    """Pixels of this grid to one of the samples' own."""

    def solve(self, progress: Progress) -> Singles:
        """Return the denoised image."""
        return self.prepared(part_of(progress, 0, 0.45)).refine(part_of(progress, 0.45, 1))

    def prepared(self, progress: Progress) -> "Problem":
        """Return this problem with its pilot and its half-size estimate."""
        half = self._half()
        if half is None:
            return replace(self, pilot=self._across(progress))
        pilot, coarse = run_together([self._across, half.solve], progress)
        pilot = with_low_frequencies(pilot, coarse, self.noise.channels)
        return replace(self, pilot=pilot, coarse=coarse)

    def refine(self, progress: Progress, passes: int | None = None) -> Singles:
        """Return the estimate after the passes within patches, or after the first few."""
        assert self.pilot is not None
        estimate, count = self.pilot, len(self.schedule.refine)
        for index in range(count if passes is None else passes):
            sweep, noisy = self.refinement(index, estimate)
            add = Within(sweep, noisy, estimate, self.missing, self.noise)
            report = step_of(progress, index, count)
            estimate = sweep.blend(add, estimate, report)
        if self.coarse is None or passes is not None:
            return estimate
        channels = self.noise.channels
        estimate = with_low_frequencies(estimate, self.coarse, channels, self.magnification)
        estimate = without_false_detail(estimate, self.coarse, self.noise)
        if self.magnification > _ENLARGED:
            return estimate
        noisy = self.noisy if self.missing is None else np.where(self.missing, estimate, self.noisy)
        return with_lost_spots(estimate, noisy, self.noise)

    def refinement(self, index: int, estimate: Singles) -> tuple[Sweep, Singles]:
        """Return the groups and the input of a pass within patches that follows `estimate`."""
        assert self.pilot is not None
        stage = self.schedule.refine[index]
        # Groups matched in a later, smoother estimate are too alike to show how patches vary.
        guide = self.noise.stabilise(self.pilot)
        sweep = Sweep(guide, stage, self.region, (index + 1) * stage.step // 2, self.noise.factor)
        noisy = estimate + np.float32(stage.share) * (self.noisy - estimate)
        if self.missing is not None:
            noisy = np.where(self.missing, estimate, noisy)
        return sweep, noisy

    def _across(self, progress: Progress) -> Singles:
        stable = self.noise.stabilise(self.noisy)
        sweep = Sweep(stable, self.schedule.pilot, self.region, factor=self.noise.factor)
        return self.noise.unstabilise(sweep.blend(across(sweep), stable, progress))

    def _half(self) -> "Problem | None":
        from scipy import ndimage

        shape, region = self.noisy.shape[1:], self.region
        axes = [axis for axis, size in enumerate(shape) if size >= 2 * _SHORTEST]
        if not axes or not self.schedule.levels:
            return None
        steps = [2 if axis in axes else 1 for axis in range(len(shape))]
        picks = tuple(slice(None, None, step) for step in steps)
        needed, usable = (m if m is None else m[picks] for m in (region.needed, region.usable))
        if needed is not None:
            needed = ndimage.maximum_filter(needed, 2 * _CONTEXT + 1)
        origin = tuple(at // step for at, step in zip(region.origin, steps, strict=True))
        return Problem(
            halve(self.noisy, [axis + 1 for axis in axes]),
            None,
            self.noise.halved(axes, len(shape)),
            Region(origin, needed, usable),
            replace(self.schedule, levels=self.schedule.levels - 1),
        )
