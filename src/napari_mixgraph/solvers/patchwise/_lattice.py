"""Where the patches lie, and how their estimates are blended."""

import itertools
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from ...geometry import Window, shape_of

Indices = NDArray[np.intp]

# A solve of this size takes long enough to be felt by Cancel.
_MOST_PIXELS = 1024


def checked_layout(size: int, overlap: int, ndim: int) -> tuple[int, int]:
    """Return `size` and `overlap`, or raise ValueError if they cannot be used."""
    if size**ndim > _MOST_PIXELS:
        raise ValueError(
            f"patch_size={size} is too large: each patch is a dense system of {size**ndim} "
            f"pixels. Use at most {int(_MOST_PIXELS ** (1 / ndim))} in {ndim}-D."
        )
    if overlap >= size:
        raise ValueError(f"overlap must be less than the patch size, {size}, not {overlap}.")
    return size, overlap


@dataclass(frozen=True)
class Lattice:
    """Overlapping patches that cover every pixel of a tile and none beyond it.

    They lie at multiples of their stride in the whole image, so neighbouring tiles share them.
    One more patch stands against each edge.
    """

    extent: tuple[int, ...]
    origin: tuple[int, ...]
    size: int
    overlap: int

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of a patch."""
        return tuple(min(self.size, length) for length in self.extent)

    @cached_property
    def starts(self) -> list[Indices]:
        """Where patches start along each axis."""
        stride = self.size - self.overlap
        origin = self.origin or (0,) * len(self.extent)
        return [
            np.unique(np.r_[0, -first % stride : length - size : stride, length - size])
            for first, length, size in zip(origin, self.extent, self.shape, strict=True)
        ]

    @cached_property
    def taper(self) -> NDArray[np.float64]:
        """The weight of each pixel of a patch in the blend: a ramp across the overlap."""
        return reduce(np.multiply.outer, map(self._ramp, self.shape))

    def coverage(self) -> NDArray[np.float64]:
        """Return the sum of the tapers at each pixel."""
        sums = [
            np.convolve(np.bincount(starts), self._ramp(size))
            for starts, size in zip(self.starts, self.shape, strict=True)
        ]
        return reduce(np.multiply.outer, sums)

    def blocks(self, count: int) -> list[Indices]:
        """Return the corners (B, ndim) of all patches, in compact blocks of about `count`."""
        side = max(round(count ** (1 / len(self.extent))), 1)
        runs = [np.split(starts, range(side, len(starts), side)) for starts in self.starts]
        return [np.array(list(itertools.product(*block))) for block in itertools.product(*runs)]

    def corner_around(self, pixel: tuple[int, ...]) -> Indices:
        """Return the corner of the patch whose centre is nearest to a pixel."""
        return np.array(
            [
                starts[abs(starts + (size - 1) / 2 - at).argmin()]
                for starts, size, at in zip(self.starts, self.shape, pixel, strict=True)
            ]
        )

    def _ramp(self, size: int) -> NDArray[np.float64]:
        from_edge = np.minimum(np.arange(size), np.arange(size)[::-1])
        return np.minimum(from_edge + 0.5, self.overlap + 0.5)


def window_of(corners: Indices, shape: tuple[int, ...]) -> Window:
    """Return the window that holds the patches with these corners."""
    first, last = corners.min(axis=0).tolist(), (corners.max(axis=0) + shape).tolist()
    return tuple(map(slice, first, last))


def indices_of(window: Window) -> Indices:
    """Return the indices (N, ndim) of a window's pixels, in C order."""
    return np.mgrid[window].reshape(len(window), -1).T


def members_of(corners: Indices, shape: tuple[int, ...], window: Window) -> Indices:
    """Return where the pixels of each patch come in a flattened window, (B, N)."""
    extent = shape_of(window)
    firsts = np.ravel_multi_index(tuple((corners - [part.start for part in window]).T), extent)
    return firsts[:, None] + np.ravel_multi_index(tuple(np.indices(shape)), extent).ravel()
