"""One pass over an image: choose references, match, filter each group, and blend."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...runtime import (
    LANES,
    LARGEST,
    Flags,
    Progress,
    Singles,
    borrowing_kernel,
    part_of,
    run_all,
)
from ._canvas import Addresses, Canvas
from ._matching import Matcher
from ._patches import coverage, layout_of
from ._schedule import PassSettings

Filter = Callable[[Singles, Singles, int, Addresses], None]
"""Adds the estimates of some groups to (sums, corners), as `scatter` does."""

# Groups in a job. More spreads the cost of blending thinner; fewer share the cores more evenly.
_JOB = (256, 2048)
_JOBS = 16
# The share of a pass's time that the first half of its references take, if others may be skipped.
_FIRST_SHARE = 0.7


@dataclass(frozen=True)
class Region:
    """Where an image lies in the whole, and which of its pixels matter."""

    origin: tuple[int, ...]
    """References lie on one lattice over the whole image, so that tiles agree."""
    needed: NDArray[np.bool_] | None = None
    """The pixels that must get an estimate. None stands for all."""
    usable: NDArray[np.bool_] | None = None
    """Where a matched patch's centre should lie."""


class PatchPass:
    """The groups of one pass, found in `guide`, whose noise has the variance `factor`, or 1."""

    def __init__(
        self,
        guide: Singles,
        settings: PassSettings,
        region: Region,
        phase: int = 0,
        factor: Singles | None = None,
    ) -> None:
        self.factor = factor
        self.canvas = canvas = Canvas.of(guide.shape)
        self.patch = tuple(min(settings.patch, size) for size in canvas.shape)
        self.settings, self._region, self._phase = settings, region, phase
        self.guide = canvas.draw(guide)
        self._matcher = Matcher(canvas, self.guide, self.patch, settings, region.usable, factor)
        self.size = min(settings.size, self._matcher.fewest)
        assert self.size <= LARGEST, "A group must fit the rows of a matrix."

    def groups(self, references: Addresses) -> Addresses:
        """Return the corners of each reference's group, the reference first."""
        return self._matcher.groups(references, self.size)[0]

    def parts(self, rows_each: int) -> list[tuple[int, ...]]:
        """Split the channels evenly into the fewest sets that fit a matrix."""
        return _split(self.canvas.channels, LARGEST // rows_each)

    def blend(self, add: Filter, fallback: Singles, progress: Progress) -> Singles:
        """Return the weighted mean of every group's estimates, or `fallback` where none reach."""
        canvas, patch = self.canvas, self.patch
        extent = int(layout_of(canvas, patch, (canvas.channels - 1,)).offsets[-1]) + 2 * LANES
        sums, corners = np.zeros((2, canvas.size), np.float32)

        def work(job: Addresses) -> tuple[int, Singles]:
            groups, start, last = self._matcher.groups(job, self.size)
            totals = np.zeros((2, last + extent - start), np.float32)
            add(totals[0], totals[1], start, groups)
            return start, totals

        def run(references: Addresses, progress: Progress) -> Singles:
            """Add the groups of these references to the sums, and return each pixel's weight."""
            for start, totals in run_all(work, _jobs(references), progress):
                _accumulate(sums[start:], corners[start:], totals)
            return coverage(corners, canvas, patch)

        # The lattice repeats after two steps, so tiles far apart share their tables.
        step, skip_weight = self.settings.step, self.settings.skip_weight
        pairs = zip(self._region.origin, patch, strict=True)
        origin = tuple(at % (2 * step * min(step, side)) for at, side in pairs)
        lattices = _lattices(canvas, patch, step, self._phase, origin, skip_weight is not None)
        pixels, tips = _patch_offsets(canvas, patch)
        if self._region.needed is not None:
            # A reference is kept if any of its pixels is needed.
            spared = canvas.draw(~self._region.needed)
            lattices = [_with_any_below(each, pixels, spared, 0.5) for each in lattices]
        if skip_weight is None:
            weights = run(lattices[0], progress)
        else:
            # The groups of the first half of the references reach most of the others' pixels,
            # except where a patch resembles no other.
            weights = run(lattices[0], part_of(progress, 0, _FIRST_SHARE))
            rest = _with_any_below(lattices[1], tips, weights, skip_weight)
            weights = run(rest, part_of(progress, _FIRST_SHARE, 1))
        return canvas.quotient(sums, weights, fallback)


@borrowing_kernel
def _accumulate(sums: Singles, corners: Singles, totals: Singles) -> None:
    for at in range(min(len(sums), totals.shape[1])):
        sums[at] += totals[0, at]
        corners[at] += totals[1, at]


def _jobs(references: Addresses) -> list[Addresses]:
    """Return equal parts of the references. An even number of them suits a pair of cores."""
    total = len(references)
    count = max(min(total // _JOB[0], _JOBS), -(-total // _JOB[1]))
    count += count % 2 * (total >= _JOB[0])
    return [references[total * at // count : total * (at + 1) // count] for at in range(count)]


@lru_cache(maxsize=64)
def _split(channels: int, most: int) -> list[tuple[int, ...]]:
    parts = np.array_split(np.arange(channels), -(-channels // most))
    return [tuple(part.tolist()) for part in parts]


@lru_cache(maxsize=64)
def _lattices(
    canvas: Canvas,
    patch: tuple[int, ...],
    step: int,
    phase: int,
    origin: tuple[int, ...],
    split: bool,
) -> list[Addresses]:
    """Return the references; if `split`, in two halves like the colours of a chessboard."""
    axes = []
    for size, side, first in zip(canvas.shape, patch, origin, strict=True):
        spacing = min(step, side)
        lattice = np.arange((phase - first) % spacing, size - side, spacing)
        axes.append(np.unique([0, *lattice, size - side]))
    corners = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    references = canvas.address(corners)
    if not split:
        return [references]
    black = ((corners + origin) // step).sum(axis=1) % 2 == 0
    return [references[black], references[~black]]


@lru_cache(maxsize=256)
def _patch_offsets(canvas: Canvas, patch: tuple[int, ...]) -> tuple[Addresses, Addresses]:
    """Return the offsets of all of a patch's pixels in one channel, and of those at its corners."""
    tips = np.array(list(product(*((0, side - 1) for side in patch)))) @ canvas.steps
    return canvas.offsets(patch, [0]), tips


def _with_any_below(
    references: Addresses, offsets: Addresses, values: Singles, limit: float
) -> Addresses:
    """Return the references that have a value below `limit` at any of these offsets from them."""
    found = np.zeros(len(references), bool)
    _mark_any_below(found, references, offsets, values, float(limit))
    return references[found]


@borrowing_kernel
def _mark_any_below(
    found: Flags, references: Addresses, offsets: Addresses, values: Singles, limit: float
) -> None:
    for index in range(len(references)):
        for offset in offsets:
            if values[references[index] + offset] < limit:
                found[index] = True
                break
