"""Judge a tile's result with no truth: is noise left, or was structure removed?

Two things can go wrong. The noise that was assumed may not be the samples' own, which shows when
this very tile's noise is measured. Or the filter may not have done what that noise called for,
which shows in what it took away.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..geometry import Grid, Interpolator, Window, shape_of, whole
from ..noise import ChannelNoise, verify
from ..runtime import Flags, Floats
from ..solvers import Tile
from ._conditioning import Conditioned
from ._report import Doubt, Findings
from ._tiling import Piece

# A deviation that is wrong by this factor costs about 2 dB, and raises a doubt.
_WRONG = 1.85
# What a filter removes raises a doubt outside these multiples of the noise. A good one removes
# 0.7 to 1 of it, and down to 0.3 from a bright image that is full of detail.
_LEAST_REMOVED, _MOST_REMOVED = 0.15, 1.85
# More outliers than this share of the samples are hardly defects of a sensor.
_MANY_OUTLIERS = 0.005
# What was removed is measured in a window of at most this shape, in the middle of the tile.
_WINDOW = (2, 128, 128)
# Grain that may be smeared noise raises a doubt above this factor, since fine texture resembles it.
_GRAIN = 3.0
# Noise whose neighbours are more alike than this along both axes is as coarse as the optics' own
# blur, so a dense crowd of spots cannot be told from it.
_COARSE = 0.8
# Fewer pixels than this are not judged.
_LEAST_PIXELS = 1024


def findings_of(
    piece: Piece, frame: Conditioned, tile: Tile, values: Floats, order: int, strength: float
) -> Findings:
    """Return what a piece found, given its own `frame` and the `values` that `tile` was solved to.

    `values` are the solver's own, before `Conditioned.restore`.
    """
    doubts: list[tuple[int, Doubt, float]] = []
    for channel, noise in enumerate(frame.noise):
        # A difference of colours may have no fine detail, in which its noise could be measured.
        is_difference = frame.components is not None and frame.components[channel].min() < 0
        if not (is_difference or noise.scaled(strength).is_silent):
            found = list(_against_samples(frame, channel, noise.scaled(strength)))
            found = found or list(_against_removed(tile, values, channel, piece.inner, order))
            doubts += [(channel, doubt, ratio) for doubt, ratio in found]
    outliers = 0
    if frame.outliers is not None:
        outliers = _delivered(frame.outliers, piece, tile.grid)
        for channel, flags in enumerate(frame.outliers):
            spikes = flags if frame.present is None else flags & frame.present[channel]
            if flags.size >= _LEAST_PIXELS and spikes.mean() > _MANY_OUTLIERS:
                doubts.append((channel, Doubt.SPIKES, 100 * float(spikes.mean())))
    return Findings(math.prod(shape_of(piece.owned or piece.kept)), outliers, tuple(doubts))


def expected_noise(frame: Conditioned, interpolator: Interpolator) -> Floats:
    """Return the deviation of the noise in each pixel of a frame's plain interpolation."""
    deviation = replace(interpolator, order=1).apply(frame.deviation())
    for channel, noise in zip(deviation, frame.noise, strict=False):
        channel *= _interpolated_share(noise, interpolator)
    return deviation


def _interpolated_share(noise: ChannelNoise, interpolator: Interpolator) -> float:
    """Return the deviation that unit noise keeps through interpolation, mid-way in a grid."""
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
    frame: Conditioned, channel: int, noise: ChannelNoise
) -> Iterator[tuple[Doubt, float]]:
    shape = (-1, *frame.data.shape[-2:])
    factor = None if frame.factor is None else frame.factor[channel].reshape(shape)
    verdict = verify(frame.data[channel].reshape(shape), noise, factor)
    if verdict is None:
        return
    if verdict.least > _WRONG:
        if not (verdict.is_correlated and noise.is_white):
            yield Doubt.TOO_LOW, verdict.most
        elif verdict.least > _GRAIN:
            yield Doubt.GRAIN, verdict.most
    elif verdict.most < 1 / _WRONG:
        yield Doubt.TOO_HIGH, 1 / verdict.most
    elif min(np.shape(noise.correlation_2d)) > 1:
        smear = min(noise.correlation_2d[0][1], noise.correlation_2d[1][0])
        if smear > _COARSE:
            yield Doubt.SMEARED, smear


def _against_removed(
    tile: Tile, values: Floats, channel: int, inner: Window, order: int
) -> Iterator[tuple[Doubt, float]]:
    window, noise = _middle(inner, _WINDOW), tile.noise[channel]
    source = Interpolator(tile.grid, order).source_window(window)
    if source is None:
        return
    interpolator = Interpolator(tile.grid.crop(window, source), order)
    # A missing sample spreads NaN to every pixel that it would have reached.
    data = tile.data[channel][source].astype(np.float64)
    if tile.observed is not None:
        data[~tile.observed[channel][source]] = np.nan
    result = values[channel][window].astype(np.float64)
    removed = interpolator.apply(data[None])[0] - result
    scored = interpolator.inside() & np.isfinite(removed)
    if np.count_nonzero(scored) < _LEAST_PIXELS:
        return
    variance = noise.variance(result) + noise.gain**2 * 1e-3
    if tile.noise_factor is not None:
        factor = tile.noise_factor[channel][source]
        variance = variance * replace(interpolator, order=1).apply(factor[None])[0]
    ratio = math.sqrt(np.sum(removed[scored] ** 2) / (np.sum(variance[scored]) or math.nan))
    ratio /= _interpolated_share(noise, interpolator)
    if ratio > _MOST_REMOVED:
        yield Doubt.BLURRED, ratio
    elif 0 < ratio < _LEAST_REMOVED:
        yield Doubt.UNTOUCHED, 1 / ratio


def _middle(window: Window, most: tuple[int, ...]) -> Window:
    """Return the middle of a window, no larger than the last entries of `most`."""
    sizes = np.minimum(shape_of(window), most[-len(window) :]).tolist()
    starts = [(part.start + part.stop - n) // 2 for part, n in zip(window, sizes, strict=True)]
    return tuple(slice(start, start + n) for start, n in zip(starts, sizes, strict=True))


def _delivered(outliers: Flags, piece: Piece, grid: Grid) -> int:
    """Return how many outliers lie under this piece's own pixels, and so under no other's."""
    points = np.array(np.nonzero(outliers)[1:])
    if grid.matrix is None:
        under = np.rint(grid.coordinates(piece.inner)).astype(int).reshape(grid.ndim, -1)
        under = under[:, ((under >= 0) & (grid.input_shape > under.T).T).all(axis=0)]
        return int(outliers[:, *np.unique(under, axis=1)].sum())
    *moved, depth = np.linalg.solve(grid.matrix, np.vstack([points, np.ones(points.shape[1])]))
    mine = np.ones(points.shape[1], bool)
    for along, part in zip(moved, piece.inner, strict=True):
        mine &= (along >= (part.start - 0.5) * depth) & (along < (part.stop - 0.5) * depth)
    for along, part, read in zip(points, piece.owned or (), piece.read, strict=False):
        mine &= (along + read.start >= part.start) & (along + read.start < part.stop)
    return int(mine.sum())
