"""One noise model for a whole image, from a sample whose size does not grow with it."""

import math

import numpy as np
from numpy.typing import NDArray

from ..geometry import Demosaic, Shape, Window
from ..noise import NoiseModel, estimate_from_blocks, find_markers, spread_windows
from ._axes import Axes
from ._settings import Settings
from ._source import Source, samples, spread_mosaic, working_dtype

_PIXELS = 1 << 20
"""Pixels sampled per channel. More would steady the estimate little, and read more of an image."""
_BLOCK = {2: (256, 256), 3: (8, 128, 128)}
"""Smaller blocks would see more of the image, but touch more of its chunks."""
_MOST_BLOCKS = 64
_PLANE_PIXELS = 6 << 16
"""Pixels per channel for a plane's own estimate, which each of its tiles reads and repeats."""
_LEAST_PLANE = 96 * 96
"""A smaller plane says too little about its noise to get an estimate of its own."""
_DRAWS = 4
"""The most rounds of blocks that are read while most are blank, as in a scanned slide's padding."""


def estimate(source: Source, settings: Settings) -> NoiseModel:
    """Return the noise of each channel but the alpha. Lazy and eager images give the same."""
    batch, spatial = source.batch_shape, source.spatial_shape
    sizes = _block_shape(spatial, math.prod(batch) * math.prod(spatial) <= _PIXELS)
    wanted = min(_PIXELS // math.prod(sizes), _MOST_BLOCKS)
    places = _places(batch, spatial, sizes, _DRAWS * wanted)
    noisy = slice(-1 if settings.alpha else None)
    useful: list[tuple[NDArray, tuple[int, ...]]] = []
    for start in range(0, len(places), wanted):
        drawn = places[start : start + wanted]
        blocks = [
            (noise_block(parts, window, source.axes, settings.mosaic)[noisy], plane)
            for parts, (plane, window) in zip(source.read(drawn), drawn, strict=True)
        ]
        useful += [block for block in blocks if _varies(block[0])]
        if 2 * len(useful) >= wanted:
            break
    chosen, planes = zip(*useful or blocks, strict=True)
    # The frames of a time-lapse are averaged with each other, so they share one model.
    separate = batch and settings.time_axis is None and math.prod(spatial) >= _LEAST_PLANE
    numbers = np.ravel_multi_index(np.transpose(planes), batch).tolist() if separate else ()
    return estimate_from_blocks(chosen, numbers, settings.grain)


def plane_windows(spatial: tuple[int, ...]) -> list[Window]:
    """Return the windows from which a plane gets an estimate of its own."""
    sizes = _block_shape(spatial, math.prod(spatial) <= _PLANE_PIXELS)
    return [window for _, window in _places((), spatial, sizes, _PLANE_PIXELS // math.prod(sizes))]


def _block_shape(spatial: Shape, is_small: bool) -> Shape:
    """Return the shape of the blocks to read. Of a small image, they are whole planes."""
    return spatial if is_small else tuple(map(min, spatial, _BLOCK[len(spatial)]))


def _places(
    batch: tuple[int, ...], spatial: tuple[int, ...], sizes: tuple[int, ...], count: int
) -> list[tuple[tuple[int, ...], Window]]:
    """Return planes, each with a window. The windows lie on a lattice, to touch few chunks."""
    corners = spread_windows((*batch, *spatial), (*[1] * len(batch), *sizes), count)
    planes, starts = np.split(corners, [len(batch)], axis=1)
    rows = zip(planes.tolist(), starts.tolist(), (starts + sizes).tolist(), strict=True)
    return [(tuple(plane), tuple(map(slice, start, stop))) for plane, start, stop in rows]


def noise_block(
    parts: list[NDArray], window: Window, axes: Axes, mosaic: Demosaic | None
) -> NDArray:
    """Return what was read in a window as (C, *spatial), with NaN where nothing was measured."""
    data, observed = samples(parts, axes, working_dtype(parts[0].dtype))
    for channel in data:
        if (markers := find_markers(channel, parts[0].dtype)) is not None:
            channel[markers] = np.nan
    if mosaic:
        data, observed = spread_mosaic(mosaic, data, observed, window)
    if observed is not None:
        data[~observed] = np.nan
    return data


def _varies(block: NDArray) -> bool:
    flat = block.reshape(len(block), -1)
    return bool((np.fmax.reduce(flat, axis=1) > np.fmin.reduce(flat, axis=1)).any())
