"""Read an image for registration: in pieces, without its outliers, and binned to a bounded size."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..geometry import Window, relative, shape_of, split
from ..motion import binned, with_small_holes_filled
from ..noise import find_markers, find_outliers, find_padding
from ..runtime import Doubles, Progress, silent
from ._source import Source, samples, working_dtype

_PIECE_PIXELS = 1 << 22
"""About the most pixels of a channel that are held at once, before they are binned."""
_MOST_PADDING = 0.7
"""Where more of an image than this is flat, it is a drawing, whose edges are its content."""


def bins_for(shape: Sequence[int], most: int) -> NDArray[np.int_]:
    """Return the smallest bins that leave at most `most` pixels. Pixels stay square in a plane."""
    bins = np.ones(len(shape), int)
    while (sizes := np.maximum(shape // bins, 1)).prod(dtype=float) > most:
        bins[slice(0, 1) if len(shape) == 3 and sizes[0] == sizes.max() else slice(-2, None)] += 1
    return bins


def spread_planes(source: Source, most: int, skipped: int | None = None) -> list[tuple[int, ...]]:
    """Return a few planes spread over the batch axes, all at 0 along the axis `skipped`."""
    sizes = [1 if axis == skipped else source.shape[axis] for axis in source.axes.batch]
    total = math.prod(sizes)
    count = min(total, most)
    chosen = ((2 * n + 1) * total // (2 * count) for n in range(count))
    return [tuple(map(int, np.unravel_index(at, sizes))) for at in chosen]


def read_binned(
    source: Source,
    plane: Sequence[int],
    channels: Sequence[int],
    window: Window,
    bins: NDArray[np.int_],
    progress: Progress = silent,
) -> NDArray:
    """Return a window of a plane as (C, Z, Y, X), with NaN for holes."""
    shape, dtype = np.array(shape_of(window)), working_dtype(source.image.dtype)
    out = np.empty((len(channels), *(shape // bins)), dtype)
    sizes = np.ceil(shape / bins_for(shape.tolist(), _PIECE_PIXELS) / bins).astype(int) * bins
    pieces = split(window, sizes.tolist())
    for done, piece in enumerate(pieces):
        progress(done / len(pieces))
        data, observed = samples(source.read([(plane, piece)])[0], source.axes, dtype)
        if observed is not None:
            data[~observed] = np.nan
        part = binned(_cleaned(data[channels], np.dtype(source.image.dtype)), bins.tolist())
        starts = np.array([along.start for along in relative(piece, window)]) // bins
        out[:, *map(slice, starts, starts + part.shape[1:])] = part
    return out if out.ndim == 4 else out[:, None]


def in_space(matrix: Doubles, ndim: int) -> Doubles:
    """Return a matrix on planes or volumes as one on `ndim` axes. A plane is a volume's first."""
    common = min(len(matrix), ndim + 1)
    out = np.eye(ndim + 1)
    out[-common:, -common:] = matrix[-common:, -common:]
    return out


def _cleaned(data: NDArray, dtype: np.dtype) -> NDArray:
    """Return `data` with markers and padding as holes, and outliers and small holes filled.

    They stay where they are on the camera, so they would pull every motion towards zero.
    """
    if (markers := find_markers(data, dtype)) is not None:
        data[markers] = np.nan
    for channel in data:
        padding = find_padding(channel)
        if padding is not None and padding.mean() < _MOST_PADDING:
            channel[padding] = np.nan
        steps = np.abs(np.diff(channel.reshape(-1, channel.shape[-1])[::4].astype(float)))
        if (steps := steps[np.isfinite(steps)]).size:
            # The mean step between neighbours is about the noise's deviation, or more.
            found, backgrounds = find_outliers(channel, np.square(steps.mean(keepdims=True)))
            channel[found] = backgrounds
    if (holes := np.isnan(data)).any() and not holes.all():
        # The blur works in float32, which would lose the detail on a large offset.
        level = np.nanmean(data, dtype=float)
        data[holes] = with_small_holes_filled((data - level).astype(np.float32))[holes] + level
    return data
