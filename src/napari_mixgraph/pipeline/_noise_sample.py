"""One noise model for a whole image, from a sample whose size does not grow with it."""

import math

import numpy as np
from numpy.typing import NDArray

from ..geometry import Window
from ..noise import NoiseModel, estimate_from_blocks
from ._settings import Settings
from ._source import Source, samples, spread_mosaic, working_dtype

_PIXELS = 1 << 20
"""Pixels a channel. More would steady the estimate a little, and read more of a lazy image."""
_BLOCK = {2: (256, 256), 3: (8, 128, 128)}
"""Smaller blocks would see more of the image, but touch more of its chunks."""
_MOST_BLOCKS = 64
_DRAWS = 4
"""How often to draw, where blocks turn out blank: a scanned slide is mostly padding."""


def estimate(source: Source, settings: Settings) -> NoiseModel:
    """Return the noise of each channel but the alpha. Lazy and eager images give the same."""
    batch, spatial = source.axes.part(source.shape)
    sizes = spatial
    if math.prod(batch) * math.prod(spatial) > _PIXELS:
        sizes = tuple(map(min, spatial, _BLOCK[len(spatial)]))
    wanted = min(_PIXELS // math.prod(sizes), _MOST_BLOCKS)
    places = _places(batch, spatial, sizes, _DRAWS * wanted)
    useful: list[NDArray] = []
    for start in range(0, len(places), wanted):
        drawn = places[start : start + wanted]
        blocks = [
            _block(source, settings, parts, window)
            for parts, (_, window) in zip(source.read(drawn), drawn, strict=True)
        ]
        useful += filter(_varies, blocks)
        if 2 * len(useful) >= wanted:
            break
    return estimate_from_blocks(useful or blocks)


def _places(
    batch: tuple[int, ...], spatial: tuple[int, ...], sizes: tuple[int, ...], count: int
) -> list[tuple[tuple[int, ...], Window]]:
    """Return cells of a lattice, which seldom straddle chunks, in a fixed random order."""
    cells = (*batch, *(-(-length // size) for length, size in zip(spatial, sizes, strict=True)))
    total = math.prod(cells)
    chosen = np.random.default_rng(0).choice(total, min(count, total), replace=False)
    places = []
    for cell in np.transpose(np.unravel_index(chosen, cells)):
        starts = np.minimum(cell[len(batch) :] * sizes, np.subtract(spatial, sizes)).tolist()
        window = tuple(slice(at, at + size) for at, size in zip(starts, sizes, strict=True))
        places.append((tuple(cell[: len(batch)].tolist()), window))
    return places


def _block(source: Source, settings: Settings, parts: list[NDArray], window: Window) -> NDArray:
    data, observed = samples(parts, source.axes, working_dtype(source.image.dtype))
    if settings.mosaic:
        data, observed = spread_mosaic(settings.mosaic, data, observed, window)
    if observed is not None:
        data[~observed] = np.nan
    return data[:-1] if settings.alpha else data


def _varies(block: NDArray) -> bool:
    flat = block.reshape(len(block), -1)
    return bool((np.fmax.reduce(flat, axis=1) > np.fmin.reduce(flat, axis=1)).any())
