"""Noise that channels share, as in a grey image stored as RGB, a JPEG or a demosaiced frame."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...runtime import Doubles, Flags
from .._channel import ChannelNoise
from ._cells import SIDE
from ._cosines import cosine_transform
from ._sample import spread_windows
from ._spectrum import expected_power

_RANK = np.add.outer(np.arange(SIDE), np.arange(SIDE))
# Three bands of a cell's frequencies. Sharing is measured in the last two.
_LOW, _MIDDLE, _HIGH = (_RANK > 0) & (_RANK < 4), (_RANK >= 4) & (_RANK < 7), _RANK >= 7
# This bounds the time; and fewer than the second number of cells cannot show anything.
_MOST_CELLS, _LEAST_CELLS = 1500, 16
# Channels share noise above this correlation. Texture that they share reaches it at low noise,
# but then fades towards high frequencies by more than the second figure.
_SHARED, _FADING = 0.6, 0.9
# A component with less than this share of the noise variance holds only rounding errors.
_ROUNDING = 1e-9
# A component with less than this share of the first one's variance has been smoothed.
_SMOOTHED = 0.03


def find_components(blocks: Sequence[NDArray]) -> tuple[Doubles, Flags] | None:
    """Return a matrix that makes the noise of blocks (C, plane, Y, X) independent, if it is not.

    Also return which of its rows leave any noise at all.
    """
    from scipy.sparse.csgraph import connected_components

    count = len(blocks[0])
    if count < 2:
        return None
    cells = np.concatenate([_cells_of(block, _MOST_CELLS // len(blocks)) for block in blocks], 1)
    cells = cells[:, np.isfinite(cells).all(axis=(0, 2, 3)) & np.ptp(cells, (2, 3)).any(axis=0)]
    if cells.shape[1] < _LEAST_CELLS:
        return None
    # Each channel gets units of its own, so that no power overflows.
    units = np.ptp(cells, (2, 3)).mean(axis=1)
    units[units == 0] = 1
    waves = cosine_transform(cells / units[:, None, None, None])
    # Every cell counts alike, so that a few with strong texture cannot outweigh the rest.
    fine = (waves[:, :, _MIDDLE | _HIGH] ** 2).sum(axis=(0, 2))
    waves = waves[:, fine > 0] / np.sqrt(fine[fine > 0])[:, None, None]
    (middle, _), (high, sizes) = (_correlation(waves[:, :, band]) for band in (_MIDDLE, _HIGH))
    linked = (abs(high) > _SHARED) & (abs(high) > _FADING * abs(middle))
    groups, member = connected_components(linked, directed=False)
    if groups == count:
        return None
    matrix, noisy = np.eye(count), np.ones(count, bool)
    for group in range(groups):
        channels = np.flatnonzero(member == group)
        if len(channels) > 1:
            square = np.ix_(channels, channels)
            variances, directions = np.linalg.eigh(high[square])
            rows = (directions / (sizes * units)[channels, None]).T[::-1]
            # The first component is then a weighted mean, in the image's own units.
            matrix[square] = rows / abs(rows[0]).sum() * np.where(rows[:, :1] < 0, -1, 1)
            noisy[channels] = variances[::-1] > _ROUNDING
    return matrix, noisy


def with_smoothed_colours(
    noise: Sequence[ChannelNoise], matrix: Doubles, block: NDArray
) -> list[ChannelNoise]:
    """Return the components' noise, mended where differences of colour have been smoothed.

    A JPEG keeps no fine colour detail, so none of the colours' noise shows where it is measured.
    Its coarse part remains, and is taken to be as strong as that of the brightness.
    """
    variances = [
        float(np.nanmean(own.variance(part[:, ::4, ::4].astype(float)), dtype=float))
        for own, part in zip(noise, block, strict=True)
    ]
    mended = list(noise)
    for index, row in enumerate(matrix):
        first = int(np.flatnonzero(matrix[:, np.flatnonzero(row)[0]])[0])
        if 0 < variances[index] < _SMOOTHED * variances[first]:
            coarse = expected_power(noise[first].table, _RANK.shape)[_LOW].mean()
            mended[index] = ChannelNoise((variances[first] * coarse) ** 0.5)
    return mended


def _cells_of(block: NDArray, most: int) -> Doubles:
    """Return (C, cell, Y, X), spread evenly and at every phase of a compressed image's grid."""
    if min(block.shape[2:]) < SIDE:
        return np.empty((len(block), 0, SIDE, SIDE))
    corners = spread_windows(block.shape[1:], (1, SIDE + 1, SIDE + 1), max(most, 1))
    windows = np.lib.stride_tricks.sliding_window_view(block, (SIDE, SIDE), (2, 3))
    return windows[:, *corners.T].astype(np.float64)


def _correlation(waves: Doubles) -> tuple[Doubles, Doubles]:
    """Return the correlation between channels, and each one's size."""
    waves = waves.reshape(len(waves), -1)
    products = waves @ waves.T
    sizes = np.sqrt(products.diagonal()) + np.finfo(float).tiny ** 0.25
    return products / np.outer(sizes, sizes), sizes
