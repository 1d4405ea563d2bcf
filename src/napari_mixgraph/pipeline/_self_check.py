"""Judge a tile's result with no truth: is noise left, or was structure removed?

Two things can go wrong. The noise that was assumed may not be the samples' own, which shows when
this very tile's noise is measured. Or the run may not have done what that noise called for, which
shows in the difference between the samples that the user gave and the result that the user gets.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..geometry import Grid, Interpolator, Window, shape_of, whole
from ..noise import ChannelNoise, verify
from ..runtime import Flags, Floats
from ..solvers import prefill
from ._report import Doubt, Findings
from ._tiling import Piece
from .steps import Conditioned, Treatment, mixed, variance_by_channel

# A deviation that is wrong by this factor costs about 2 dB, and raises a doubt.
_WRONG = 1.85
# What a run removes from a tile raises a doubt outside these multiples of the noise. A good one
# removes 0.7 to 1 of it, and down to 0.3 from a bright image that is full of detail.
_LEAST_REMOVED, _MOST_REMOVED = 0.15, 1.85
# The tile is also judged in square blocks: their side, and the multiple that each of them may lose.
_BLOCK, _MOST_REMOVED_LOCALLY = 16, 2.0
# A dark block may lose this many photons by chance, beyond what its level lets one expect.
_STRAY_PHOTONS = 4
# More outliers than this share of the samples are hardly defects of a sensor.
_MANY_OUTLIERS = 0.005
# Fewer pixels than this are not judged.
_LEAST_PIXELS = 1024
# The expected noise is read at the samples' level after a blur of this width. A wider one is
# steadier, and misses more of the extra shot noise of small, bright features.
_LEVEL_BLUR = 1.0
# A sample on the border between two tiles counts in the later one, however each of them rounds.
_TIE = 1e-6
# This variance, in photons, is added to the map of the expected noise, so that it is nowhere zero.
_DARK = 0.1


def findings_of(
    piece: Piece,
    frame: Conditioned,
    interpolator: Interpolator,
    result: Floats,
    wanted: Flags,
    strength: float,
    keeps_edges: bool,
) -> Findings:
    """Return what a piece found, given its own `frame` and the `result` for ``piece.kept``.

    `interpolator` takes the frame to that result, of which the pixels `wanted` are delivered.
    A filter that is not meant to keep every edge is judged on the whole tile alone.
    """
    assumed = tuple(noise.scaled(strength) for noise in frame.noise)
    doubts = list(_against_samples(frame, assumed))
    # A wrong model explains what was removed, and its doubt has the better advice.
    explained = {channel for channel, *_ in doubts}
    if not (explained and frame.components is not None):
        found = _against_raw(frame, assumed, interpolator, result, wanted, keeps_edges)
        doubts += [doubt for doubt in found if doubt[0] not in explained]
    changes = []
    for change in frame.changes:
        filled = change.filled
        count = 0 if filled is None else _delivered(filled, piece, interpolator.grid)
        if count or filled is None:
            changes.append((change.treatment, count, change.size))
        if change.treatment is Treatment.OUTLIERS and filled is not None:
            doubts += [
                (channel, Doubt.SPIKES, 100 * float(flags.mean()), 1.0)
                for channel, flags in enumerate(filled)
                if flags.size >= _LEAST_PIXELS and flags.mean() > _MANY_OUTLIERS
            ]
    pixels = math.prod(shape_of(piece.owned or piece.kept))
    return Findings(
        repr((piece.plane, piece.kept, piece.owned)), pixels, tuple(changes), tuple(doubts)
    )


def expected_noise(frame: Conditioned, interpolator: Interpolator) -> Floats:
    """Return the deviation of the noise in each pixel of a frame's plain interpolation."""
    from scipy import ndimage

    data = frame.data if frame.observed.all() else prefill(frame.data, frame.observed)
    # The package's own blur is in float32, which would lose the levels on a large offset.
    levels = ndimage.gaussian_filter(data, _LEVEL_BLUR, axes=(-2, -1))
    variance: Floats = np.zeros(data.shape)
    for channel, noise in enumerate(frame.noise):
        variance[channel] = noise.variance(levels[channel].astype(float)) + _DARK * noise.gain**2
    if frame.factor is not None:
        variance *= frame.factor
    if frame.components is not None:
        variance = mixed(np.linalg.inv(frame.components) ** 2, variance)
    deviation = replace(interpolator, order=1).apply(np.sqrt(variance).astype(data.dtype))
    for channel, noise in zip(deviation, frame.noise, strict=False):
        channel *= _interpolated_share(noise, interpolator)
    return deviation


def _interpolated_share(noise: ChannelNoise, interpolator: Interpolator) -> float:
    """Return the factor by which interpolation lowers the noise's deviation, at the centre."""
    grid = interpolator.grid
    if grid.is_identity:
        return 1.0
    from scipy import ndimage

    window = _middle(whole(grid.output_shape), (2, 6, 6))
    rows, source = interpolator.matrix(window)
    spread = rows.reshape(-1, *shape_of(source))
    if not noise.is_white:
        spread = ndimage.correlate(spread, noise.autocorrelation(grid.ndim)[None], mode="constant")
    return float(np.sum(rows * spread.reshape(rows.shape)) / len(rows)) ** 0.5


def _against_samples(
    frame: Conditioned, assumed: tuple[ChannelNoise, ...]
) -> Iterator[tuple[int, Doubt, float, float]]:
    """Yield a doubt for each channel whose samples do not have the noise that was assumed."""
    data, shape = frame.with_gaps(), (-1, *frame.data.shape[-2:])
    for channel, noise in enumerate(assumed):
        # A difference of colours may have no fine detail, in which its noise could be measured.
        is_difference = frame.components is not None and frame.components[channel].min() < 0
        if is_difference or noise.is_silent:
            continue
        factor = None if frame.factor is None else frame.factor[channel].reshape(shape)
        verdict = verify(data[channel].reshape(shape), noise, factor)
        # These are the samples' own deviation, as multiples of the assumed one.
        least, likely, most = (1, 1, 1) if verdict is None else verdict.tolist()
        if most < 1 / _WRONG:
            yield channel, Doubt.TOO_HIGH, 1 / likely, 1.0
        elif noise.kept_grain:
            yield channel, Doubt.GRAIN, noise.kept_grain, 1.0
        elif least > _WRONG:
            yield channel, Doubt.TOO_LOW, likely, 1.0


def _against_raw(
    frame: Conditioned,
    assumed: tuple[ChannelNoise, ...],
    interpolator: Interpolator,
    result: Floats,
    wanted: Flags,
    keeps_edges: bool,
) -> Iterator[tuple[int, Doubt, float, float]]:
    """Yield a doubt for each channel that lost far more than its noise, or far less."""
    if all(noise.is_silent for noise in assumed):
        return
    shares, block = [_interpolated_share(noise, interpolator) for noise in assumed], _BLOCK
    # Where the samples have to be interpolated, every second row and column saves most of the time.
    steps = (1, 2, 2)[-interpolator.grid.ndim :]
    if not interpolator.grid.is_identity and (thinned := interpolator.thinned(steps)):
        interpolator, block = thinned, _BLOCK // 2
        result, wanted = result[..., ::2, ::2], wanted[..., ::2, ::2]
    # What a step has filled is reported anyway. As NaN, it rules out each pixel that it reaches.
    compared = frame.untouched()
    if len(frame.raw) < len(assumed):  # Each colour of a mosaic is compared at its own sites.
        compared = compared & frame.observed
    raw = np.where(compared, frame.raw, np.nan)[: len(assumed)]
    removed = interpolator.apply(raw) - result[: len(assumed)]
    scored = wanted[: len(assumed)] & np.isfinite(removed)
    factor = None if frame.factor is None else replace(interpolator, order=1).apply(frame.factor)
    variances = variance_by_channel(assumed, frame.components, result, factor)
    stripes = sum(change.size**2 for change in frame.changes)  # Only stripes have a size.

    for channel in range(len(assumed)):
        own = channel if frame.components is None else 0
        noise, total = assumed[own], partial(_block_sums, where=scored[channel], side=block)
        counts = total(1.0)
        if noise.is_silent or counts.sum() < _LEAST_PIXELS * (block / _BLOCK) ** 2:
            continue
        lost = total(np.square(removed[channel], dtype=float))
        expected = total(variances[channel]) + noise.gain**2 * 1e-3 * counts
        expected = expected * shares[own] ** 2 + stripes * counts
        ratio = math.sqrt(lost.sum() / (expected.sum() or math.nan))
        expected += _STRAY_PHOTONS * noise.gain**2
        harmed = (lost > _MOST_REMOVED_LOCALLY**2 * expected) & (expected > 0)
        if ratio > _MOST_REMOVED:
            yield channel, Doubt.BLURRED, ratio, 1.0
        elif keeps_edges and harmed.any():
            ratio = math.sqrt(lost[harmed].sum() / expected[harmed].sum())
            yield channel, Doubt.BLURRED, ratio, float(counts[harmed].sum() / counts.sum())
        elif 0 < ratio < _LEAST_REMOVED:
            yield channel, Doubt.UNTOUCHED, ratio, 1.0


def _block_sums(values: Floats | float, where: Flags, side: int) -> Floats:
    sums = np.where(where, values, 0)
    for axis in (-1, -2):
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], side), axis)
    return sums


def _middle(window: Window, most: tuple[int, ...]) -> Window:
    """Return the middle of a window, no larger than the last entries of `most`."""
    sizes = np.minimum(shape_of(window), most[-len(window) :]).tolist()
    starts = [(part.start + part.stop - n) // 2 for part, n in zip(window, sizes, strict=True)]
    return tuple(slice(start, start + n) for start, n in zip(starts, sizes, strict=True))


def _delivered(filled: Flags, piece: Piece, grid: Grid) -> int:
    """Return how many filled samples lie under this piece's own pixels, and so under no other's."""
    points, kept = np.array(np.nonzero(filled)[1:]), whole(grid.output_shape)
    if grid.matrix is None:
        under = np.rint(grid.coordinates(kept)).astype(int).reshape(grid.ndim, -1)
        under = under[:, ((under >= 0) & (grid.input_shape > under.T).T).all(axis=0)]
        return int(filled[:, *np.unique(under, axis=1)].sum())
    # The samples' positions in the result, in homogeneous coordinates.
    *moved, depth = np.linalg.solve(grid.matrix, np.vstack([points, np.ones(points.shape[1])]))
    mine = np.ones(points.shape[1], bool)
    for along, part in zip(moved, kept, strict=True):
        along += _TIE * depth
        mine &= (along >= (part.start - 0.5) * depth) & (along < (part.stop - 0.5) * depth)
    for along, part, read in zip(points, piece.owned or (), piece.read, strict=False):
        mine &= (along + read.start >= part.start) & (along + read.start < part.stop)
    return int(mine.sum())
