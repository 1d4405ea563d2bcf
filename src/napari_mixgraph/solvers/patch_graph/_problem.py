"""Denoise one image on one grid: coarse to fine, a pilot first, and then the Wiener passes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...runtime import Flags, Progress, Singles, blur, double, halve, part_of, step_of
from ._across import across
from ._formulas import difference, faded, weighted_sum
from ._noise import GridNoise
from ._pass import PatchPass, Region
from ._scales import (
    blurred_where_flat,
    with_local_means,
    with_low_frequencies,
    without_false_detail,
)
from ._schedule import Schedule
from ._spots import restore_spots
from ._structure import ChannelSet, channel_sets_of, structure_in
from ._within import WienerFilter

# An axis is halved only while it keeps room for a search.
_SHORTEST = 8
# In a grey plane, patches are matched without the background: a Gaussian blur of this width. On a
# slope they would otherwise all come from one contour line, and draw stripes along it. A narrower
# blur takes away shapes that tell patches apart. Colours and volumes match better with it left in.
_BACKGROUND = 8.0
# The most that missing samples raise the variance of a half-size pixel. Where all are missing, the
# first guess is already a mean of several samples.
_SPARSEST = 4
# The shares of the time that go to the half-size image within `prepared`, and to all of `prepared`.
_COARSE_SHARE = 0.5
PREPARED_SHARE = 0.5


@dataclass(frozen=True)
class Problem:
    """A noisy image, channels first, in units near its noise level."""

    noisy: Singles
    missing: Flags | None
    """Where `noisy` holds only a first guess."""
    noise: GridNoise
    region: Region
    schedule: Schedule
    alone: Schedule | None = None
    """The schedule of a channel that is filtered by itself. None keeps the channels together."""
    pilot: Singles | None = None
    coarse: Singles | None = None
    """A half-size estimate, whose low frequencies the result takes."""
    channel_sets: tuple[ChannelSet, ...] = ()
    """Which channels are filtered together, and where. Elsewhere `coarse` is the result."""
    pixel_size: float = 1.0
    """The side of this grid's pixels, in those of the samples."""

    def solve(self, progress: Progress) -> Singles:
        """Return the denoised image."""
        problem = self.prepared(part_of(progress, 0, PREPARED_SHARE))
        return problem.finish(part_of(progress, PREPARED_SHARE, 1))

    def prepared(self, progress: Progress) -> "Problem":
        """Return this problem with its half-size estimate, its channel sets and its pilot."""
        half, stable = self._half(), self.noise.stabilise(self.noisy)
        coarse, structure, fallback = None, None, self.noisy
        if half is not None:
            coarse = half.prepared(part_of(progress, 0, _COARSE_SHARE / 2)).refine(
                part_of(progress, _COARSE_SHARE / 2, _COARSE_SHARE)
            )
            fallback = double(coarse, self.noisy.shape[1:])
            structure = structure_in(
                self.noisy, self.missing, self.noise, coarse, half.noise, fallback
            )
        channel_sets = channel_sets_of(stable, self.noise, structure, split=self.alone is not None)
        problem = replace(self, coarse=coarse, channel_sets=channel_sets)
        pilot = problem._by_channel_sets(
            Problem._across, stable, fallback, part_of(progress, _COARSE_SHARE, 1)
        )
        if coarse is not None:
            pilot = with_low_frequencies(pilot, coarse, self.noise.channels)
        return replace(problem, pilot=pilot)

    def finish(self, progress: Progress) -> Singles:
        """Return the result of a prepared problem, with all the light and spots of the data."""
        estimate, observed = self.refine(progress), self.region.usable
        if self.missing is not None:
            observed = ~self.missing if observed is None else observed & ~self.missing
        removed = difference(self.noisy, estimate)
        if observed is not None:
            removed *= observed
        restore_spots(estimate, removed, self.noise, self.pixel_size)
        if observed is not None:
            removed *= observed
        return with_local_means(estimate, removed, observed, self.noise, self.pixel_size)

    def refine(self, progress: Progress) -> Singles:
        """Return the estimate after all passes within patches, merged with the half-size one."""
        estimate = self.after(len(self.schedule.refine), progress)
        if self.coarse is None:
            return blurred_where_flat(estimate, self.noisy, self.noise, self.pixel_size)
        estimate = with_low_frequencies(estimate, self.coarse, self.noise.channels)
        return without_false_detail(estimate, self.coarse, self._smooth, self.noise)

    def after(self, passes: int, progress: Progress) -> Singles:
        """Return the estimate after the first few passes within patches."""
        assert self.pilot is not None
        estimate, fallback = self.pilot, self.pilot if self.coarse is None else self._smooth
        for index in range(passes):
            within = partial(Problem._within, index=index)
            estimate = self._by_channel_sets(
                within, estimate, fallback, step_of(progress, index, passes)
            )
        return estimate

    def refinement(self, index: int, estimate: Singles) -> tuple[PatchPass, Singles]:
        """Return the groups and the input of a pass within patches that follows `estimate`."""
        settings = self.schedule.refine[index]
        phase = (index + 1) * settings.step // 2
        patch_pass = PatchPass(self._guide, settings, self.region, phase, self.noise.factor)
        noisy = self.noisy
        if settings.share != 1:
            noisy = weighted_sum(estimate, noisy, 1 - settings.share, settings.share)
        if self.missing is not None:
            noisy = np.where(self.missing, estimate, noisy)
        return patch_pass, noisy

    def only(self, channels: list[int]) -> "Problem":
        """Return the problem of some of the channels, for single passes."""
        if len(channels) == len(self.noisy):
            return self
        return replace(
            self,
            noisy=self.noisy[channels],
            missing=None if self.missing is None else self.missing[channels],
            noise=self.noise.only(channels),
            schedule=self.alone if self.alone and len(channels) == 1 else self.schedule,
            pilot=None if self.pilot is None else self.pilot[channels],
        )

    @cached_property
    def _smooth(self) -> Singles:
        """The half-size estimate, at full size."""
        assert self.coarse is not None
        return double(self.coarse, self.noisy.shape[1:])

    @cached_property
    def _guide(self) -> Singles:
        """What the passes within patches match in. A later estimate would be too smooth for it."""
        assert self.pilot is not None
        stable = self.noise.stabilise(self.pilot)
        background = self._background(stable)
        return stable if background is None else difference(stable, background)

    def _background(self, stable: Singles) -> Singles | None:
        # In a half-size image the blur would reach past a tile's margin.
        if self.pixel_size > 1 or stable.shape[:-2] != (1,):
            return None
        width = _BACKGROUND / self.pixel_size
        return double(blur(halve(stable), width / 2), stable.shape[1:])

    @cached_property
    def _parts(self) -> list["Problem"]:
        """Each set's problem, which needs only the pixels that the set has a share in."""
        parts = []
        for each in self.channel_sets:
            needed = np.asarray((each.shares > 0).any(axis=0))
            if self.region.needed is not None:
                needed &= self.region.needed
            region = replace(self.region, needed=None if needed.all() else needed)
            parts.append(replace(self.only(each.channels), region=region))
        return parts

    def _by_channel_sets(
        self,
        run: Callable[["Problem", Singles, Progress], Singles],
        image: Singles,
        fallback: Singles,
        progress: Progress,
    ) -> Singles:
        """Return the mix of each set's pass over `image`, and `fallback` where no set works."""
        sets = self.channel_sets
        if len(sets) == 1 and len(sets[0].channels) == len(image):
            return faded(fallback, run(self._parts[0], image, progress), sets[0].shares)
        result = fallback.copy()
        for index, (each, part) in enumerate(zip(sets, self._parts, strict=True)):
            estimate = run(part, image[each.channels], step_of(progress, index, len(sets)))
            for channel, shares, plane in zip(each.channels, each.shares, estimate, strict=True):
                result[channel] += shares * (plane - fallback[channel])
        progress(1)
        return result

    def _across(self, stable: Singles, progress: Progress) -> Singles:
        background = self._background(stable)
        detail = stable if background is None else difference(stable, background)
        patch_pass = PatchPass(detail, self.schedule.pilot, self.region, factor=self.noise.factor)
        add = across(patch_pass, any(c.curve or c.uneven for c in self.noise.channels))
        estimate = patch_pass.blend(add, detail, progress)
        if background is not None:
            estimate = weighted_sum(estimate, background, 1.0, 1.0)
        return self.noise.unstabilise(estimate)

    def _within(self, estimate: Singles, progress: Progress, index: int) -> Singles:
        patch_pass, noisy = self.refinement(index, estimate)
        add = WienerFilter(patch_pass, noisy, estimate, self.missing, self.noise)
        return patch_pass.blend(add, estimate, progress)

    def _half(self) -> "Problem | None":
        shape, region = self.noisy.shape[1:], self.region
        axes = [axis for axis, size in enumerate(shape) if size >= 2 * _SHORTEST]
        if not axes or not self.schedule.levels:
            return None
        steps = [2 if axis in axes else 1 for axis in range(len(shape))]
        picks = tuple(slice(None, None, step) for step in steps)
        needed, usable = (m if m is None else m[picks] for m in (region.needed, region.usable))
        origin = tuple(at // step for at, step in zip(region.origin, steps, strict=True))
        noise, image_axes = self.noise.halved(axes, len(shape)), [axis + 1 for axis in axes]
        if self.missing is not None:
            seen = halve((~self.missing).astype(np.float32), image_axes).clip(1 / _SPARSEST)
            noise = replace(noise, factor=(1 if noise.factor is None else noise.factor) / seen)
        return Problem(
            halve(self.noisy, image_axes),
            None,
            noise,
            Region(origin, needed, usable),
            self.schedule.halved(),
            self.alone and self.alone.halved(),
            pixel_size=2 * self.pixel_size,
        )
