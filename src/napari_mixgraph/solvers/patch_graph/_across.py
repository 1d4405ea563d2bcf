"""The graph whose nodes are the patches of a group. It needs no pilot, so it makes the first.

With the noisy patches as the rows of Y, each of n pixels with unit noise, Y Yᵀ − n I estimates the
products of the clean ones, and Ψ = (Y Yᵀ − n I)(Y Yᵀ + α n I)⁻¹. This is the first
step of NL-Ridge (Herbreteau and Kervrann, 2022). Each channel of a patch is a node of its own, so
channels mix only where, and as far as, they show the same structure.
"""

import numpy as np

from ...runtime import (
    LANES,
    STRIDE,
    Singles,
    borrowing_kernel,
    clear,
    factorise,
    load,
    multiply,
    pivot,
    ridge,
    scratch,
    solve,
    splat,
    store,
    total,
    transpose,
)
from ._canvas import Addresses
from ._pass import Filter, PatchPass
from ._patches import Layout, gather, layout_of, scatter

# α bounds what is done to directions with less energy than the noise. Less keeps more detail in
# the pilot, and more noise.
_DAMPING = 0.25
# A group's noise is taken as at most this many times its whole energy. That corrects the model in
# saturated areas and below a photon a pixel. It exceeds 1 since matching favours quiet patches.
_HEADROOM = 1.35
# Keeps the system regular for a group of identical patches.
_SILENCE = 1e-6
# A group of one channel may raise its noise variance by up to this factor, if that much of each
# patch is found in no other. More forgives a model that is too low, and smooths irregular texture.
# The second figure is for an approximate model, one with a measured curve or local factor.
_MOST_RAISED = (1.2, 1.5)
# That factor falls to 1 as the group's signal rises to this many noise variances, because what is
# unexplained in a strong signal is more likely texture than noise.
_TEXTURED = 1.5


def across(patch_pass: PatchPass, is_approximate: bool = False) -> Filter:
    """Return the filter across the patches of a pass's guide.

    `is_approximate` says that the noise model has a measured curve or local factor.
    """
    canvas = patch_pass.canvas
    layout = layout_of(canvas, patch_pass.patch, (0,))
    factor = None if patch_pass.factor is None else canvas.draw(patch_pass.factor)
    used = np.zeros(STRIDE, np.float32)
    used[: layout.pixels] = 1

    def add(sums: Singles, corners: Singles, start: int, groups: Addresses) -> None:
        for part in patch_pass.parts(patch_pass.size):
            nodes = groups
            if canvas.channels > 1:
                nodes = np.hstack([groups + channel * canvas.channel_step for channel in part])
            most_raised = _MOST_RAISED[is_approximate] if len(part) == 1 else 1.0
            _filter(
                *(sums, corners, start, nodes, patch_pass.guide, layout),
                *(factor, used, most_raised, len(part), scratch(5)),
            )

    return add


@borrowing_kernel
def _filter(
    sums: Singles,
    corners: Singles,
    start: int,
    groups: Addresses,
    noisy: Singles,
    layout: Layout,
    factor: Singles | None,
    used: Singles,
    most_raised: float,
    channels: int,
    work: Singles,
) -> None:
    """Add each group's estimates to `sums`.

    A group lists the patches of one channel after another. `used` is 1 in the columns that hold a
    pixel. The variance of `noisy` is `factor`, or else 1.
    """
    clear(work)
    patches, columns, gram, removed = work[0], work[1], work[2], work[3]
    means, deviations = work[4], work[4][STRIDE:]
    count, pixels = groups.shape[1], layout.pixels
    members = count // channels
    for index in range(len(groups)):
        group = groups[index]
        deviations[:count] = 1
        if factor is not None:
            gather(patches, factor, group, layout)
            for row in range(count):
                level = splat(0.0)
                for column in range(0, pixels, LANES):
                    level = level + load(patches, row * STRIDE + column) * load(used, column)
                deviations[row] = np.sqrt(total(level) / pixels)
        gather(patches, noisy, group, layout)
        for first in range(0, count, members):
            level = splat(0.0)
            for at in range(first * STRIDE, (first + members) * STRIDE, STRIDE):
                for column in range(0, pixels, LANES):
                    level = level + load(patches, at + column) * load(used, column)
            means[first : first + members] = total(level) / (members * pixels)
        for row in range(count):
            mean, scale = splat(means[row]), splat(1 / deviations[row])
            for column in range(0, pixels, LANES):
                at = row * STRIDE + column
                store(removed, at, (load(patches, at) - mean) * scale * load(used, column))

        transpose(columns, removed, count, pixels)
        multiply(gram, columns, columns, count, pixels, count, True)
        energy = ridge(gram, count, np.float32(0)) / count
        noise = np.float32(min(pixels, _HEADROOM * energy + _SILENCE))
        ridge(gram, count, np.float32(_DAMPING) * noise)
        factorise(gram, count)
        solve(gram, removed, count, pixels)

        # A pivot is the energy of a patch that those before it cannot explain. For pure noise, each
        # of them explains about 1 / (1 + α) of a pixel's worth.
        last = min(count, pixels // 2)
        found = expected = 0.0
        for row in range(last // 2, last):
            found += np.float64(pivot(gram, row) - _DAMPING * noise)
            expected += np.float64(noise) * (1 - row / (pixels * (1 + _DAMPING)))
        raised = min(max(found / expected, 1.0), most_raised) if last > 1 else 1.0
        raised -= (raised - 1) * min(max(np.float64(energy / noise) - raised, 0.0) / _TEXTURED, 1.0)

        for row in range(count):
            share = splat((raised + _DAMPING) * noise * deviations[row])
            for at in range(row * STRIDE, row * STRIDE + pixels, LANES):
                store(patches, at, load(patches, at) - share * load(removed, at))
        scatter(sums, corners, start, patches, group, layout, 1.0)
