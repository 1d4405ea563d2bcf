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
    count_bits,
    lanes_below,
    load,
    load_block,
    splat,
    store_block,
)
from ._canvas import Addresses, Canvas

# Added to a candidate's distance: one that is a last resort, and one that leaves the image.
_AVOIDED = 1e18
_FORBIDDEN = 1e36


class Matcher:
    """Exhaustive search of a window around each reference, by squared distance in `guide`."""

    def __init__(
        self,
        canvas: Canvas,
        guide: Singles,
        patch: Sequence[int],
        window: Sequence[int],
        usable: np.ndarray | None = None,
        factor: Singles | None = None,
    ) -> None:
        """`window` is a multiple of BLOCK rows and LANES columns; `usable` marks good centres.

        `factor` is the variance of the noise, where it is not the same everywhere.
        """
        self._guide = guide
        self._row_step = canvas.row_step
        self._pixels = canvas.offsets(patch, range(canvas.channels))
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
        groups = np.empty((len(references), size), np.int64)
        groups[:, 0] = references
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

        # Counting a whole vector at once makes bisection on the distance quicker than a heap.
        low, trial, high = np.float32(0.0), high, np.float32(np.inf)
        found = 0
        while found != wanted and high > low * np.float32(1.00001) + np.float32(1e-9):
            found = 0
            for at in range(0, vectors * LANES, LANES):
                found += count_bits(lanes_below(load(distances, at), splat(trial)))
            if found < wanted:
                low = trial
            else:
                high = trial
            trial = min(np.float32(2.0) * low + np.float32(1.0), np.float32(0.5) * (low + high))
            if low == 0:
                trial = np.float32(0.5) * high

        # Take all that are below `low`, and fill up with those that tie just above it.
        found = 0
        least, most = np.float32(0.0), low
        for _ in range(2):
            for vector in range(vectors):
                values = load(distances, vector * LANES)
                bits = lanes_below(values, splat(most)) & ~lanes_below(values, splat(least))
                while bits and found < wanted:
                    found += 1
                    groups[group, found] = starts[vector] + count_bits((bits & -bits) - 1)
                    bits &= bits - 1
            least, most = low, high
