"""Find the patches that most resemble each reference patch."""

import math
from functools import lru_cache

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
from ._schedule import PassSettings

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
        patch: tuple[int, ...],
        settings: PassSettings,
        usable: np.ndarray | None = None,
        factor: Singles | None = None,
    ) -> None:
        """`usable` marks the pixels on which a matched patch should be centred.

        `factor` is the variance of the noise, where it is not the same everywhere.
        """
        window = settings.window
        # The kernel checks no bounds. These keep every address that it reads on the canvas.
        assert guide.shape == (canvas.size,)
        assert max(window[-2:]) <= 2 * BORDER
        assert window[-2] % BLOCK == window[-1] % LANES == 0
        self._guide = guide
        self._row_step = canvas.row_step
        self._pixels, self._blocks = _search_tables(canvas, patch, settings)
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

    def groups(self, references: Addresses, size: int) -> tuple[Addresses, int, int]:
        """Return the corners of `size` patches for each reference, the reference itself first.

        The least and the greatest of all those addresses follow.
        """
        groups = np.empty((len(references), size), np.int64)
        distances = np.empty(len(self._blocks) * BLOCK * LANES, np.float32)
        starts = np.empty(len(self._blocks) * BLOCK, np.int64)
        least, greatest = _match(
            *(groups, references, self._guide, self._penalty, self._pixels, self._blocks),
            *(self._row_step, self._end, distances, starts),
        )
        assert least >= 0, "A reference must lie on the image."
        return groups, least, greatest


@lru_cache(maxsize=256)
def _search_tables(
    canvas: Canvas, patch: tuple[int, ...], settings: PassSettings
) -> tuple[Addresses, Addresses]:
    """Return the offsets of the pixels that are compared, and of each block of candidates."""
    # The pixels that are compared lie on diagonals, so every row and column has some.
    points = np.indices((canvas.channels, *patch)).reshape(len(patch) + 1, -1)
    points[-2] *= max(settings.subsampling // 2, 1)
    compared = points.sum(axis=0) % settings.subsampling == 0
    steps = (1, BLOCK, LANES)[-len(patch) :]
    starts = [np.arange(0, n, s) - n // 2 for n, s in zip(settings.window, steps, strict=True)]
    blocks = np.stack(np.meshgrid(*starts, indexing="ij"), -1) @ canvas.steps
    return canvas.offsets(patch, range(canvas.channels))[compared], blocks.ravel()


@borrowing_kernel
def _match(
    groups: Addresses,
    references: Addresses,
    guide: Singles,
    penalty: Singles,
    pixels: Addresses,
    blocks: Addresses,
    row_step: int,
    end: int,
    distances: Singles,
    starts: Addresses,
) -> tuple[int, int]:
    """Fill each row of `groups`, and return the range of addresses, or -1 for a bad reference.

    `blocks` holds the offset of each block of BLOCK x LANES candidates, and `pixels` those of the
    pixels that are compared. Corners at or past `end` lie beyond the last plane that holds a patch.
    `distances` and `starts` are room for each candidate's distance and each vector's address.
    """
    wanted = groups.shape[1] - 1
    high = np.float32(1.0)
    least, greatest = len(penalty), 0
    for group in range(len(groups)):
        reference = references[group]
        if not 0 <= reference < len(penalty) or penalty[reference] >= np.float32(_FORBIDDEN):
            return -1, -1
        # Where distances overflow, too few patches are found, and the reference fills their places.
        for member in range(wanted + 1):
            groups[group, member] = reference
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
        for member in range(wanted + 1):
            least, greatest = (
                min(least, groups[group, member]),
                max(greatest, groups[group, member]),
            )
    return least, greatest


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
