"""One pass over an image: choose references, match, filter each group, and blend."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...runtime import LANES, LARGEST, Progress, Singles, part_of, run_all
from ._canvas import Addresses, Canvas
from ._matching import Matcher
from ._patches import coverage
from ._schedule import Stage

Filter = Callable[[Singles, Singles, int, Addresses], None]
"""Adds the estimates of some groups to (sums, corners), as `scatter` does."""

# Groups in a job. More spreads the cost of blending thinner; fewer share the cores more evenly.
_JOB = (384, 2048)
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


class Sweep:
    """The groups of one stage, found in `guide`, whose noise has the variance `factor`, or 1."""

    def __init__(
        self,
        guide: Singles,
        stage: Stage,
        region: Region,
        phase: int = 0,
        factor: Singles | None = None,
    ) -> None:
        self.factor = factor
        self.canvas = canvas = Canvas(len(guide), guide.shape[1:])
        self.patch = tuple(min(stage.patch, size) for size in canvas.shape)
        self.stage, self._region, self._phase = stage, region, phase
        self.guide = canvas.draw(guide)
        self._matcher = Matcher(canvas, self.guide, self.patch, stage, region.usable, factor)
        self.size = min(stage.size, self._matcher.fewest)
        assert self.size <= LARGEST, "A group must fit the rows of a matrix."

    def groups(self, references: Addresses) -> Addresses:
        """Return the corners of each reference's group, the reference first."""
        return self._matcher.groups(references, self.size)

    def parts(self, rows_each: int) -> list[list[int]]:
        """Split the channels evenly into the fewest sets that fit a matrix."""
        count = -(-self.canvas.channels // (LARGEST // rows_each))
        return [part.tolist() for part in np.array_split(np.arange(self.canvas.channels), count)]

    def blend(self, add: Filter, fallback: Singles, progress: Progress) -> Singles:
        """Return the weighted mean of every group's estimates, or `fallback` where none reach."""
        canvas, references = self.canvas, self._references()
        extent = int(canvas.offsets(self.patch, [canvas.channels - 1])[-1]) + LANES

        def work(job: Addresses) -> tuple[int, Singles]:
            groups = self.groups(job)
            start = int(groups.min())
            totals = np.zeros((2, int(groups.max()) + extent - start), np.float32)
            add(totals[0], totals[1], start, groups)
            return start, totals

        def run(references: Addresses, progress: Progress) -> Singles:
            """Add the groups of these references to `whole`, and return each pixel's weight."""
            size = int(np.clip(len(references) // _JOBS + 1, *_JOB))
            jobs = [references[at : at + size] for at in range(0, len(references), size)]
            for start, totals in run_all(work, jobs, progress):
                whole[:, start : start + totals.shape[1]] += totals
            return coverage(whole[1], canvas, self.patch)

        whole = np.zeros((2, canvas.size), np.float32)
        if self.stage.enough is None:
            weights = run(references, progress)
        else:
            # Like the black squares of a chessboard, half of the references go first. Their groups
            # reach most of the others' pixels, except where a patch resembles no other.
            squares = (canvas.points(references) + self._region.origin) // self.stage.step
            first = squares.sum(axis=1) % 2 == 0
            weights = run(references[first], part_of(progress, 0, _FIRST_SHARE))
            rest = references[~first]
            tips = np.array(list(product(*((0, side - 1) for side in self.patch)))) @ canvas.steps
            rest = rest[weights[rest[:, None] + tips].min(axis=1) < self.stage.enough]
            weights = run(rest, part_of(progress, _FIRST_SHARE, 1))
        sums, weights = canvas.view(whole[0]), canvas.view(weights)
        return np.divide(sums, weights, out=fallback.copy(), where=weights > 0)

    def _references(self) -> Addresses:
        axes = []
        for size, side, origin in zip(
            self.canvas.shape, self.patch, self._region.origin, strict=True
        ):
            step = min(self.stage.step, side)
            lattice = np.arange((self._phase - origin) % step, size - side, step)
            axes.append(np.unique([0, *lattice, size - side]))
        corners = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
        if self._region.needed is not None:
            # A reference is kept if any of its pixels is needed.
            kept = self._region.needed
            for axis, (starts, side) in enumerate(zip(axes, self.patch, strict=True)):
                kept = np.logical_or.reduce([kept.take(starts + at, axis) for at in range(side)])
            corners = corners[kept.ravel()]
        return self.canvas.address(corners)
