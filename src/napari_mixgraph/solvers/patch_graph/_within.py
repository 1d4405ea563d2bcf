"""The graph whose nodes are the pixels of a patch: z = m + C (C + K)⁻¹ (y − m).

C is the covariance of a group's patches in a pilot estimate, as in NL-Bayes (Lebrun, Buades and
Morel, 2013), m their mean in the data, and K the covariance of the noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...runtime import (
    LANES,
    STRIDE,
    Singles,
    borrowing_kernel,
    clear,
    factorise,
    load,
    multiply,
    ridge,
    scratch,
    solve,
    splat,
    store,
    total,
    transpose,
    unpack,
)
from ._canvas import Addresses
from ._missing import complete
from ._noise import GridNoise
from ._pass import PatchPass
from ._patches import Layout, gather, layout_of, mean_patch, scatter

# A group counts for (floor + its variance over the noise's) ** power: flat groups are surer.
_WEIGHT_FLOOR = 0.02
_WEIGHT_POWER = -0.3
# Conjugate gradient steps for missing samples.
_STEPS = 4
# Where a group's pilot patches vary by less than this share of the noise variance, the filter would
# pass almost nothing, so each patch gets the group's mean. More saves time, and flattens more.
_UNIFORM = 0.015


class WienerFilter:
    """The filter within the patches of `noisy`, learned from `pilot`."""

    def __init__(
        self,
        patch_pass: PatchPass,
        noisy: Singles,
        pilot: Singles,
        missing: NDArray[np.bool_] | None,
        noise: GridNoise,
    ) -> None:
        self._pass, self._noise = patch_pass, noise
        canvas, self._pixels = patch_pass.canvas, math.prod(patch_pass.patch)
        holes = None if missing is None else canvas.draw(missing)
        variance = noise.variance(pilot, patch_pass.settings.noise_scale**2)
        self._images = canvas.draw(noisy), canvas.draw(pilot), canvas.draw(variance), holes
        self.parts = patch_pass.parts(self._pixels)
        """The sets of channels that are filtered together."""
        self._tables = [
            (layout_of(canvas, patch_pass.patch, part), noise.packed(patch_pass.patch, part))
            for part in self.parts
        ]
        self._is_white = noise.is_white

    def __call__(self, sums: Singles, corners: Singles, start: int, groups: Addresses) -> None:
        for part in range(len(self.parts)):
            self._run(part, sums, corners, start, groups)

    def estimates(self, part: int, group: Addresses) -> Singles:
        """Return the estimates of one group's patches, one a row, before they are blended."""
        sums, corners = np.zeros((2, self._pass.canvas.size), np.float32)
        patches = self._run(part, sums, corners, 0, group[None])
        return unpack(patches, len(group), len(self.parts[part]) * self._pixels).copy()

    def _run(
        self, part: int, sums: Singles, corners: Singles, start: int, groups: Addresses
    ) -> Singles:
        layout, covariances = self._tables[part]
        kinds = groups[0, :0]
        if len(covariances) > 1:
            kinds = self._noise.kinds(self._pass.canvas.points(groups[:, 0]))
            assert kinds.max() < len(covariances)
        work = scratch(4 if self._images[-1] is None else 8)
        _filter(
            *(sums, corners, start, groups, *self._images, layout),
            *(covariances, kinds, self._is_white, work),
        )
        return work[1]


@borrowing_kernel
def _filter(
    sums: Singles,
    corners: Singles,
    start: int,
    groups: Addresses,
    noisy: Singles,
    pilot: Singles,
    variance: Singles,
    missing: Singles | None,
    layout: Layout,
    covariances: Singles,
    kinds: Addresses,
    white: bool,
    work: Singles,
) -> None:
    """Add each group's estimates to `sums`.

    K is the group's entry in `covariances`, which `kinds` picks unless it is empty, scaled to the
    group's mean patch of `variance`. If `white`, that entry is the identity. Where `missing` is 1,
    `noisy` holds only a first guess, which conjugate gradient improves.
    """
    clear(work)
    learned, patches, system, vectors = work[0], work[1], work[2], work[3]
    # Matrices that are done with are used again, so that they stay in the processor's first cache.
    solved, removed = learned, system
    mean, deviation, inverse = 0, STRIDE, 2 * STRIDE
    count, pixels = groups.shape[1], layout.pixels
    for index in range(len(groups)):
        group, covariance = groups[index], covariances[kinds[index] if len(kinds) else 0]
        mean_patch(vectors, variance, group, layout)
        for pixel in range(pixels):
            vectors[deviation + pixel] = np.sqrt(vectors[mean + pixel])
            vectors[inverse + pixel] = np.float32(1) / vectors[deviation + pixel]
        gather(learned, pilot, group, layout)
        _average(vectors, learned, count, pixels)
        energy = _standardise(learned, vectors, count, pixels) / (count * pixels)
        weight = (_WEIGHT_FLOOR + energy) ** _WEIGHT_POWER
        gather(patches, noisy, group, layout)
        _average(vectors, patches, count, pixels)
        if energy < _UNIFORM:
            for column in range(0, pixels, LANES):
                for at in range(column, count * STRIDE, STRIDE):
                    store(patches, at, load(vectors, mean + column))
            scatter(sums, corners, start, patches, group, layout, weight)
            continue
        _standardise(patches, vectors, count, pixels)

        # The system is count * (C + K).
        multiply(system, learned, learned, pixels, count, pixels, True)
        ridge(system, pixels, np.float32(count * white))
        for row in range(0 if white else pixels):
            for at in range(row * STRIDE + row // LANES * LANES, row * STRIDE + pixels, LANES):
                store(system, at, load(system, at) + splat(count) * load(covariance, at))
        factorise(system, pixels)
        transpose(solved, patches, count, pixels)
        solve(system, solved, pixels, count)
        if missing is not None:
            holes = work[4]
            mean_patch(holes, missing, group, layout)
            if _any(holes, pixels):
                gather(holes, missing, group, layout)
                complete(patches, solved, holes, system, count, pixels, _STEPS, work)
        if white:
            transpose(removed, solved, pixels, count)
        else:
            multiply(removed, solved, covariance, count, pixels, pixels, False)

        for column in range(0, pixels, LANES):
            scale, level = load(vectors, deviation + column), load(vectors, mean + column)
            for at in range(column, count * STRIDE, STRIDE):
                kept = load(patches, at) - splat(count) * load(removed, at)
                store(patches, at, kept * scale + level)
        scatter(sums, corners, start, patches, group, layout, weight)


@borrowing_kernel
def _any(values: Singles, size: int) -> bool:
    found = False
    for at in range(size):
        found |= values[at] != 0
    return found


@borrowing_kernel
def _average(vectors: Singles, patches: Singles, count: int, pixels: int) -> None:
    """Put the mean patch in the first row of `vectors`."""
    for column in range(0, pixels, LANES):
        level = splat(0.0)
        for at in range(column, count * STRIDE, STRIDE):
            level = level + load(patches, at)
        store(vectors, column, level * splat(1 / count))


@borrowing_kernel
def _standardise(patches: Singles, vectors: Singles, count: int, pixels: int) -> np.float32:
    """Take off the first row of `vectors`, multiply by the third, and return the sum of squares.

    The third row ends in zeros, which clear the columns past the patch.
    """
    energy = splat(0.0)
    for column in range(0, pixels, LANES):
        level, scale = load(vectors, column), load(vectors, 2 * STRIDE + column)
        for at in range(column, count * STRIDE, STRIDE):
            value = (load(patches, at) - level) * scale
            store(patches, at, value)
            energy = energy + value * value
    return np.float32(total(energy))
