"""Find the patches that most resemble each reference patch."""

import math
from collections.abc import Sequence

import numpy as np

from ...runtime import (
    BLOCK,
    LANES,
    Singles,
    add_squared_gaps,
    borrowing_kernel,
    count_below,
    count_bits,
    lanes_below,
    load,
    load_block,
    splat,
    store_block,
)
from ._canvas import BORDER, Addresses, Canvas
from ._schedule import Stage

# Added to the distance of a candidate whose centre is not usable, so that it is taken last.
_AVOIDED = 1e24
# Added to the distance of a candidate that leaves the image, so that it is never taken.
_FORBIDDEN = 1e36
# No candidate at or beyond this distance is taken. It lies between the two above.
_FARTHEST = np.float32(1e30)
# Distances tie if their ratio is below this, or if both are below _NEAREST. Closer limits rank
# near-equal patches more exactly, and take more steps of bisection.
_TIE = np.float32(1.00001)
_NEAREST = np.float32(1e-9)
# The search for a group's greatest distance starts from that of the group before, with a step of
# this ratio. A smaller step suits even areas, and a larger one suits edges.
_FIRST_STEP = np.float32(1.2)


class Matcher:
    """Exhaustive search of a window around each reference, by squared distance in `guide`."""

    def __init__(
        self,
        canvas: Canvas,
        guide: Singles,
        patch: Sequence[int],
        stage: Stage,
        usable: np.ndarray | None = None,
        factor: Singles | None = None,
    ) -> None:
        """`usable` marks the pixels on which a matched patch should be centred.

        `factor` is the variance of the noise, where it is not the same everywhere.
        """
        window = stage.window
        # The kernel checks no bounds. These keep every address that it reads on the canvas.
        assert guide.shape == (canvas.size,)
        assert max(window[-2:]) <= 2 * BORDER
        assert window[-2] % BLOCK == window[-1] % LANES == 0
        self._guide = guide
        self._row_step = canvas.row_step
        # The pixels that are compared lie on diagonals, so every row and column has some.
        points = np.indices((canvas.channels, *patch)).reshape(len(patch) + 1, -1)
        points[-2] *= max(stage.thinning // 2, 1)
        compared = points.sum(axis=0) % stage.thinning == 0
        self._pixels = canvas.offsets(patch, range(canvas.channels))[compared]
        if factor is not None:
            from scipy import ndimage

            # A group shares one filter, so its patches should be equally noisy. The deviation of
            # a patch's noise is compared as one more pixel, which lies on a second canvas.
            origin = [-(side // 2) for side in patch]
            mean = ndimage.uniform_filter(factor.mean(axis=0), patch, origin=origin)
            deviation = np.sqrt(len(self._pixels) * np.maximum(mean, 0))
            self._guide = np.concatenate([guide, canvas.draw(deviation)])
            self._pixels = np.append(self._pixels, canvas.size)

        counts = [size - side + 1 for size, side in zip(canvas.shape, patch, strict=True)]
        self._penalty = np.full(canvas.size, _FORBIDDEN, np.float32)
        corners = canvas.view(self._penalty)[0][tuple(map(slice, counts))]
        corners[...] = 0
        if usable is not None:
            centres = (slice(s // 2, s // 2 + n) for s, n in zip(patch, counts, strict=True))
            corners[~usable[tuple(centres)]] = _AVOIDED
        self._end = canvas.plane_step * (1, *counts)[-3]

        self.fewest = math.prod(min(n, (w + 1) // 2) for n, w in zip(counts, window, strict=True))
        """The number of candidates for a reference in a corner: the largest possible group."""

        steps = (1, BLOCK, LANES)[-len(patch) :]
        starts = [np.arange(0, n, s) - n // 2 for n, s in zip(window, steps, strict=True)]
        self._blocks = np.stack(np.meshgrid(*starts, indexing="ij"), -1) @ canvas.steps

    def groups(self, references: Addresses, size: int) -> Addresses:
        """Return the corners of `size` patches for each reference, the reference itself first."""
        assert references.min() >= 0
        assert self._penalty[references].max() < _FORBIDDEN, "A reference must lie on the image."
        # Where distances overflow, too few patches are found, and the reference fills their places.
        groups = np.repeat(references.astype(np.int64)[:, None], size, axis=1)
        blocks = self._blocks.ravel()
        distances = np.empty(len(blocks) * BLOCK * LANES, np.float32)
        starts = np.empty(len(blocks) * BLOCK, np.int64)
        _match(
            groups,
            self._guide,
            self._penalty,
            self._pixels,
            blocks,
            self._row_step,
            self._end,
            distances,
            starts,
        )
        return groups


@borrowing_kernel
def _match(
    groups: Addresses,
    guide: Singles,
    penalty: Singles,
    pixels: Addresses,
    blocks: Addresses,
    row_step: int,
    end: int,
    distances: Singles,
    starts: Addresses,
) -> None:
    """Fill each row of `groups` after its first entry, which is the reference.

    `blocks` holds the offset of each block of BLOCK x LANES candidates, and `pixels` those of the
    pixels that are compared. Corners at or past `end` lie beyond the last plane that holds a patch.
    `distances` and `starts` are room for each candidate's distance and each vector's address.
    """
    wanted = groups.shape[1] - 1
    high = np.float32(1.0)
    for group in range(len(groups)):
        reference = groups[group, 0]
        vectors = 0
        for offset in blocks:
            corner = reference + offset
            if corner < 0 or corner >= end:
                continue
            sums = load_block(penalty, corner, row_step)
            for pixel in pixels:
                value = splat(guide[reference + pixel])
                sums = add_squared_gaps(sums, guide, corner + pixel, row_step, value)
            store_block(distances, vectors * LANES, LANES, sums)
            for _ in range(BLOCK):
                if corner <= reference < corner + LANES:
                    distances[vectors * LANES + reference - corner] = _FORBIDDEN
                starts[vectors] = corner
                corner += row_step
                vectors += 1

        low, high = _bracket(distances, vectors * LANES, wanted, min(high, _FARTHEST / _FIRST_STEP))
        # Take all that are below `low`, and fill up with those that tie between it and `high`.
        found, ties = 0, wanted - count_below(distances, vectors * LANES, low)
        for vector in range(vectors):
            values = load(distances, vector * LANES)
            bits = lanes_below(values, splat(high))
            while bits:
                lane = count_bits((bits & -bits) - 1)
                bits &= bits - 1
                tied = distances[vector * LANES + lane] >= low
                ties -= tied
                if not tied or ties >= 0:
                    found += 1
                    groups[group, found] = starts[vector] + lane


@borrowing_kernel
def _bracket(
    distances: Singles, size: int, wanted: int, trial: np.float32
) -> tuple[np.float32, np.float32]:
    """Return limits with at most `wanted` distances below the first, and as many below the second.

    They are equal unless distances tie. Counting whole vectors at once makes this bisection quicker
    than a heap. It ends whatever the distances hold, since every step narrows a finite range.
    """
    low, high, step = np.float32(0), _FARTHEST, _FIRST_STEP
    while high > max(low, _NEAREST) * _TIE:
        found = count_below(distances, size, trial)
        if found == wanted:
            return trial, trial
        if found < wanted:
            low, trial = trial, trial * step
        else:
            high, trial = trial, max(trial / step, _NEAREST)
        step *= step
        if not low < trial < high:
            trial = np.sqrt(max(low, _NEAREST)) * np.sqrt(high)
    return low, high
