"""A tile's neighbours in time: which they are, and their way into the solver's tile."""

import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from ..geometry import Demosaic
from ..motion import REACH, Frame, fuse
from ..noise import ChannelNoise
from ..runtime import Progress
from ..solvers import Tile

TIME_MARGIN = {2: 16, 3: 0}
"""Further context around a tile, from which a moving specimen may enter it."""
_SPARE_FRAMES = 4
"""Frames kept beyond one frame's neighbours, for threads that are not quite in step."""
_SITES = ((0, 0), (0, 1), (1, 0), (1, 1))


class FrameCache:
    """The latest frames in the form in which they are compared, since each serves many others."""

    def __init__(self) -> None:
        self._latest: OrderedDict[Hashable, Frame] = OrderedDict()
        self._alive: WeakValueDictionary[Hashable, Frame] = WeakValueDictionary()
        """Those, and the frames that any thread still uses."""
        self._making: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return FrameCache, ()

    def get(self, place: Hashable, parts: Sequence[NDArray], make: Callable[[], Frame]) -> Frame:
        """Return the frame made from these samples. A lazy image may change between two reads."""
        key = place, *(zlib.crc32(np.ascontiguousarray(part).data) for part in parts)
        with self._lock:
            making = self._making.setdefault(key, threading.Lock())
        with making:
            frame = self._alive.get(key) or make()
            with self._lock:
                self._alive[key] = self._latest[key] = frame
                self._latest.move_to_end(key)
                while len(self._latest) > 2 * REACH[frame.ndim] + 1 + _SPARE_FRAMES:
                    self._latest.popitem(last=False)
        return frame


def frame_of(tile: Tile, mosaic: Demosaic | None) -> Frame:
    """Return a tile's noisy channels in the form in which frames are compared."""
    data = tile.data if tile.observed is None else np.where(tile.observed, tile.data, np.nan)
    factor = np.broadcast_to(1.0, data.shape) if tile.noise_factor is None else tile.noise_factor
    return Frame.of(_packed(data, mosaic), _noise_of(tile, mosaic), _packed(factor, mosaic))


def with_neighbours(
    tile: Tile,
    frames: Mapping[int, Frame],
    mosaic: Demosaic | None,
    strength: float,
    progress: Progress,
) -> Tile:
    """Return a tile averaged with `frames`, which are keyed by their distance in time from it."""
    data, factor = fuse(
        _packed(tile.data, mosaic), frames, _noise_of(tile, mosaic), strength, progress
    )
    if mosaic:
        data, factor = (_unpacked(array, tile.data.shape) for array in (data, factor))
    if tile.noise_factor is not None:
        factor *= tile.noise_factor
    return replace(tile, data=data, noise_factor=factor)


def _noise_of(tile: Tile, mosaic: Demosaic | None) -> tuple[ChannelNoise, ...]:
    if mosaic is None:
        return tile.noise
    return tuple(tile.noise["RGB".index(colour)] for colour in mosaic.pattern)


def _packed(array: NDArray, mosaic: Demosaic | None) -> NDArray:
    """Return a spread mosaic as four half-size images, one for each site of its pattern."""
    if mosaic is None:
        return array
    colours = ["RGB".index(colour) for colour in mosaic.pattern]
    # Tiles start on even pixels. A last odd row or column is paired with its mirror image.
    even = np.pad(array, [(0, 0), *((0, size % 2) for size in array.shape[1:])], "reflect")
    return np.stack([even[c, y::2, x::2] for c, (y, x) in zip(colours, _SITES, strict=True)])


def _unpacked(sites: NDArray, shape: tuple[int, ...]) -> NDArray:
    raw = np.empty(np.multiply(sites.shape[1:], 2), sites.dtype)
    for site, (y, x) in zip(sites, _SITES, strict=True):
        raw[y::2, x::2] = site
    return np.repeat(raw[None, : shape[1], : shape[2]], shape[0], axis=0)
