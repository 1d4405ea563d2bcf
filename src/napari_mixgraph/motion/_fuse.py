"""Average a frame with its neighbours in time, wherever they show the same.

The solver then gets that average, with the share of the noise's variance that is left in it.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ..noise import ChannelNoise
from ..runtime import Doubles, Floats, Progress, Singles, kernel, ramp, run_all, silent, step_of
from ._agreement import Difference, compare
from ._events import keep_events, without_wide_part
from ._flow import motions
from ._frame import Channel, Frame
from ._maps import blurred, enlarged

REACH = {2: 8, 3: 4}
"""Neighbours on each side, by the number of spatial axes. Each costs time and memory alike."""
_TRUSTED = 0.6
"""The conflict up to which a neighbour counts in full. From there its weight falls to 0 at 1."""
_CALM = 0.8
"""Where a smaller share of the neighbours agree, the place is changing, and the tolerance shrinks
with that share. More keeps the peaks of brief events better, and averages less around them."""
_PRIOR = 1.0
"""This many agreeing neighbours are added to that count, since a few say little about a share."""
_REPEAT = 0.9
"""A neighbour that shares more of the frame's noise than this is a copy, and adds nothing."""
_FEATURELESS = 1.15
"""A neighbour whose shift was not found counts only if its differences have at most this many times
the noise's energy. Then it is too dim to register. More would let unrelated frames in too."""


def fuse(
    data: Floats,
    frames: Mapping[int, Frame],
    noise: Sequence[ChannelNoise],
    strength: float = 1.0,
    progress: Progress = silent,
) -> tuple[Floats, Singles]:
    """Return the average of the frame `data` (C, ...), and the factor on its noise's variance.

    `frames` are keyed by their distance in time, and the one at 0 was made from `data`.
    """
    frame, neighbours = frames[0], _distinct(frames)
    shifts, matched = _shifts(frame, neighbours)
    fused, factor = data.copy(), np.ones(data.shape, np.float32)
    for index, channel in enumerate(frame.channels):
        others = {
            at: (other, shifts[at]) for at in shifts if (other := neighbours[at].channels[index])
        }
        if channel is None or not others:
            continue
        moves = motions(channel, others)
        test = partial(compare, channel, noise=noise[index], ndim=data.ndim - 1, strength=strength)
        tested = run_all(test, list(moves.values()), step_of(progress, index, len(noise)))
        # A frame of another scene agrees here and there by chance, which would only blur.
        found = [
            each
            for at, each in zip(moves, tested, strict=True)
            if each.shared < _REPEAT and (at in matched or each.ratio < _FEATURELESS)
        ]
        if found:
            change, left = _average(channel, found)
            # Over a wide area, noise adds up by the sum of its correlations.
            spread = strength**2 * max(noise[index].autocorrelation(data.ndim - 1).sum(), 1)
            change = keep_events(channel.values, change, found, float(spread))
            # The light in any wide region stays the frame's own, whatever the weights chose.
            change = without_wide_part(change)
            crop = (slice(None), *map(slice, data.shape[-2:]))
            fused[index] += (change[crop] * data.dtype.type(channel.unit)).reshape(data.shape[1:])
            factor[index] = left[crop].reshape(data.shape[1:])
    return fused, factor


def _distinct(frames: Mapping[int, Frame]) -> dict[int, Frame]:
    """Return the neighbours without copies, whose noise would count twice and never average out."""
    kept: dict[int, Frame] = {}
    for at in sorted(frames, key=abs):
        if not any(frames[at].repeats(other) for other in kept.values()):
            kept[at] = frames[at]
    return {at: frame for at, frame in kept.items() if at}


def _shifts(frame: Frame, neighbours: Mapping[int, Frame]) -> tuple[dict[int, Doubles], set[int]]:
    """Return the stage's shift to each neighbour, and those whose picture surely matches.

    Each of the others takes the shift of the next nearer one.
    """
    shifts, matched, last = {}, set(), {-1: np.zeros(3), 1: np.zeros(3)}
    for at in sorted(neighbours, key=abs):
        if frame.spectrum and (other := neighbours[at].spectrum):
            shift, sure = frame.spectrum.match(other)
            if sure:
                matched.add(at)
                last[at // abs(at)] = shift * (1, frame.step, frame.step)
            shifts[at] = last[at // abs(at)]
    return shifts, matched


def _average(channel: Channel, found: list[Difference]) -> tuple[Singles, Singles]:
    """Return what averaging adds to the frame, and the share of the variance that it leaves."""
    agreeing, covered = np.zeros((2, *channel.variance.shape), np.float32)
    for each in found:
        agreeing += ramp(each.conflict, 1.0, _TRUSTED) * each.covered
        covered += each.covered
    share = (blurred(agreeing) + _PRIOR) / (blurred(covered) + _PRIOR)
    tolerance = np.minimum(share / _CALM, 1)
    change = np.zeros_like(channel.values)
    total, shared = np.ones((2, *share.shape), np.float32)
    for each in found:
        weight = ramp(each.conflict / tolerance, 1.0, _TRUSTED) * each.covered
        shared += each.shared * weight
        weight /= np.float32(each.variance)
        total += weight
        _add(each.gap, weight, change)
    change /= enlarged(total, change.shape, 1)
    return change, enlarged(np.minimum(shared / total, 1), change.shape, 1)


@kernel
def _add(gap: Singles, weight: Singles, total: Singles) -> None:
    """Add `gap` to `total`, with weights that have half their height and width."""
    for z in range(gap.shape[0]):
        for y in range(gap.shape[1]):
            row, weights, sums = gap[z, y], weight[z, y // 2], total[z, y]
            for x in range(len(weights)):
                sums[2 * x] += weights[x] * row[2 * x]
                sums[2 * x + 1] += weights[x] * row[2 * x + 1]
