"""Where each output pixel lies in the input, and the windows that cut both into pieces."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..runtime import Doubles

Window = tuple[slice, ...]
"""A box of pixels: one slice per axis, each with an explicit start and stop."""
Shape = tuple[int, ...]

TOLERANCE = 1e-6
"""Positions closer than this, in pixels, count as equal, so that ties fall alike in every tile."""
_LEAST_DEPTH = 1e-9
"""Points at or behind a homography's horizon take this depth, which puts them far outside."""
_LEAST_STEP = 1e-30
"""A step smaller than this counts as zero, since dividing by it could overflow."""


def whole(shape: Sequence[int]) -> Window:
    """Return the window that covers `shape`."""
    return tuple(slice(0, size) for size in shape)


def shape_of(window: Window) -> Shape:
    """Return the size of a window along each axis."""
    return tuple(part.stop - part.start for part in window)


def relative(window: Window, outer: Window) -> Window:
    """Return `window` counted from the corner of `outer`."""
    pairs = zip(window, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)


def absolute(window: Window, outer: Window) -> Window:
    """Undo `relative`."""
    pairs = zip(window, outer, strict=True)
    return tuple(slice(a.start + b.start, a.stop + b.start) for a, b in pairs)


def grow(window: Window, margin: int, shape: Sequence[int], align: int = 1) -> Window:
    """Return `window` with a margin, cut to `shape`, and starting at multiples of `align`."""
    return tuple(
        slice(max(part.start - margin, 0) // align * align, min(part.stop + margin, size))
        for part, size in zip(window, shape, strict=True)
    )


def split(window: Window, sizes: Sequence[int]) -> list[Window]:
    """Cut `window` into pieces no larger than `sizes`, in row-major order."""
    pieces = [
        [slice(at, min(at + size, part.stop)) for at in range(part.start, part.stop, size)]
        for part, size in zip(window, sizes, strict=True)
    ]
    return list(itertools.product(*pieces))


def translation(offset: ArrayLike) -> Doubles:
    """Return the homogeneous matrix that adds `offset`."""
    return homogeneous(np.eye(np.size(offset)), offset)


def homogeneous(linear: ArrayLike, offset: ArrayLike) -> Doubles:
    """Return the matrix of ``linear @ point + offset``."""
    matrix = np.eye(np.size(offset) + 1)
    matrix[:-1, :-1], matrix[:-1, -1] = linear, offset
    return matrix


def points_of(window: Window) -> tuple[Doubles, ...]:
    """Return a window's indices as one array per axis, which broadcast against each other."""
    return np.ix_(*(np.arange(part.start, part.stop, dtype=float) for part in window))


def corners_of(window: Window) -> Doubles:
    """Return the centres of a window's corner pixels, (ndim, 2 ** ndim)."""
    return np.array(list(itertools.product(*((p.start, p.stop - 1) for p in window))), float).T


@dataclass(frozen=True, eq=False)
class Skew:
    """How the planes of a light-sheet stack are displaced against each other in the specimen."""

    axis: int
    """The input axis that counts the planes."""
    normal: Doubles
    """The move, in input indices, from a sample to the nearest point of the next plane."""

    def seen_through(self, jacobian: Doubles) -> "Skew":
        """Return this skew in the input of an earlier transform, given d input / d output."""
        axis = int(np.argmax(abs(np.linalg.pinv(jacobian)[self.axis])))
        normal = jacobian @ self.normal
        return Skew(axis, normal / normal[axis]) if normal[axis] else self

    @property
    def slant(self) -> Doubles:
        """The part of `normal` that lies within a plane."""
        return self.normal * (np.arange(len(self.normal)) != self.axis)


@dataclass(frozen=True, eq=False)
class Grid:
    """The input position of every output pixel. Pixel centres are at whole numbers.

    Attributes
    ----------
    matrix
        Homogeneous, from output index to input index. None where `positions` is given.
    positions
        The input position of each output pixel, (ndim, ...). A crop keeps a rim of its
        neighbours, so that its Jacobians are those of the whole.
    interior
        The window of `positions` that is this grid's output, without the rim.
    source
        The whole image in this grid's input indices. In a crop it reaches past `input_shape`.
    skew
        Given if the input is a skewed stack, whose nearest samples do not lie along its axes.
    """

    input_shape: Shape
    output_shape: Shape
    matrix: Doubles | None
    positions: Doubles | None = None
    interior: Window = ()
    source: Window = ()
    skew: Skew | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "interior", self.interior or whole(self.output_shape))
        object.__setattr__(self, "source", self.source or whole(self.input_shape))

    @property
    def ndim(self) -> int:
        """The number of spatial axes."""
        return len(self.input_shape)

    @property
    def is_affine(self) -> bool:
        """Whether the Jacobian is the same everywhere."""
        return self.matrix is not None and not self.matrix[-1, :-1].any()

    @property
    def is_identity(self) -> bool:
        """Whether the output pixels are the input pixels."""
        return (
            self.matrix is not None
            and self.input_shape == self.output_shape
            and np.array_equal(self.matrix, np.eye(self.ndim + 1))
        )

    def coordinates(self, window: Window | None = None) -> Doubles:
        """Return the input positions of a window of the output, (ndim, *window's shape)."""
        window = window or whole(self.output_shape)
        if self.positions is not None:
            return self.positions[:, *absolute(window, self.interior)]
        return self.locate(points_of(window))

    def locate(self, points: Sequence[NDArray] | NDArray) -> Doubles:
        """Return the input positions of output points, given as one array per axis."""
        if self.matrix is None:
            return self._look_up(points)
        found = np.empty((self.ndim, *np.broadcast_shapes(*(np.shape(p) for p in points))))
        for axis in range(self.ndim):
            *leading, last, offset = self.matrix[axis].tolist()
            # The last addition is the only one of full size, so it is made in place.
            np.add(_dot([*leading, offset], points[:-1]), last * points[-1], out=found[axis, ...])
        if not self.is_affine:
            depth = _dot(self.matrix[-1], points)
            found /= np.maximum(depth, _LEAST_DEPTH)
        return found

    def jacobian(self, point: ArrayLike) -> Doubles:
        """Return d input / d output at an output point, (ndim, ndim)."""
        return self.jacobians(np.asarray(point, float))

    def jacobians(self, points: Sequence[NDArray] | NDArray) -> Doubles:
        """Return d input / d output at points given as for `locate`, (ndim, ndim, ...)."""
        here = self.locate(points)
        if self.matrix is None:
            return np.stack([self._slope(points, here, a) for a in range(self.ndim)], axis=1)
        matrix = self.matrix.reshape(self.matrix.shape + (1,) * (here.ndim - 1))
        depth = np.maximum(_dot(self.matrix[-1], points), _LEAST_DEPTH)
        return (matrix[:-1, :-1] - here[:, None] * matrix[-1:, :-1]) / depth

    def sampled_jacobians(self, count: int) -> Doubles:
        """Return (ndim, ndim, N) at the nodes on the image of a lattice with `count` per axis."""
        along = [np.linspace(0, size - 1, count) for size in self.output_shape]
        points = np.reshape(np.meshgrid(*along), (self.ndim, -1))
        return self.jacobians(points[:, self.contains(self.locate(points))])

    def contains(self, coordinates: Doubles) -> NDArray[np.bool_]:
        """Return whether input positions fall on a pixel of the whole image."""
        inside = np.ones(coordinates.shape[1:], bool)
        for along, part in zip(coordinates, self.source, strict=True):
            inside &= along >= part.start - 0.5 - TOLERANCE
            inside &= along <= part.stop - 0.5 + TOLERANCE
        return inside

    def inside(self, window: Window) -> NDArray[np.bool_]:
        """Return which pixels of a window of the output lie on the whole image."""
        if not self.is_affine:
            return self.contains(self.coordinates(window))
        assert self.matrix is not None
        # Each row of the output crosses the image once, so only its two ends need finding.
        starts = self.locate(points_of((*window[:-1], slice(0, 1))))
        first, last = np.zeros(starts.shape[1:]), np.full(starts.shape[1:], window[-1].stop - 1.0)
        for start, step, part in zip(starts, self.matrix[:-1, -2], self.source, strict=True):
            low, high = part.start - 0.5 - TOLERANCE - start, part.stop - 0.5 + TOLERANCE - start
            if abs(step) < _LEAST_STEP:
                last[(low > 0) | (high < 0)] = -1
            else:
                low, high = (low, high) if step > 0 else (high, low)
                first, last = np.maximum(first, low / step), np.minimum(last, high / step)
        columns = np.arange(window[-1].start, window[-1].stop, dtype=float)
        return (columns >= first) & (columns <= last)

    def crop(self, output_window: Window, input_window: Window) -> "Grid":
        """Return the grid between two windows, each counted from its own corner."""
        corner = np.array([part.start for part in input_window], float)
        cropped = Grid(
            shape_of(input_window),
            shape_of(output_window),
            self.matrix,
            source=relative(self.source, input_window),
            skew=self.skew,
        )
        if self.positions is not None:
            interior = absolute(output_window, self.interior)
            rim = grow(interior, 1, self.positions.shape[1:])
            moved = self.positions[:, *rim] - corner.reshape(-1, *[1] * self.ndim)
            return replace(cropped, positions=moved, interior=relative(interior, rim))
        assert self.matrix is not None
        to_whole = translation([part.start for part in output_window])
        return replace(cropped, matrix=translation(-corner) @ self.matrix @ to_whole)

    def _look_up(self, points: Sequence[NDArray] | NDArray) -> Doubles:
        assert self.positions is not None
        sizes = self.positions.shape[1:]
        nearest = [
            np.clip(np.rint(along) + part.start, 0, size - 1).astype(np.intp)
            for along, part, size in zip(points, self.interior, sizes, strict=True)
        ]
        return self.positions[(slice(None), *nearest)]

    def _slope(self, points: Sequence[NDArray] | NDArray, here: Doubles, axis: int) -> Doubles:
        """Return a coordinate map's slope along an axis, as the smaller one-sided difference.

        A jump between neighbours, as at a seam, would otherwise pass for a strong shrink.
        """
        assert self.positions is not None
        last = self.positions.shape[axis + 1] - 1
        if last == 0:
            return np.multiply.outer(np.eye(self.ndim)[axis], np.ones(here.shape[1:]))
        # Round first. Halves round to even, so 1.5 and its neighbour 2.5 would be the same pixel.
        points = [np.rint(along) for along in points]
        before, after = (
            step * (self._look_up([p + step * (a == axis) for a, p in enumerate(points)]) - here)
            for step in (-1, 1)
        )
        at = points[axis] + self.interior[axis].start
        smaller = (before**2).sum(axis=0) < (after**2).sum(axis=0)
        return np.where((smaller & (at > 0)) | (at >= last), before, after)


def _dot(row: Sequence[float] | Doubles, points: Sequence[NDArray] | NDArray) -> Doubles:
    """Return a row of a homogeneous matrix applied to points, whose arrays may broadcast."""
    total: Any = row[-1]
    for factor, along in zip(row[:-1], points, strict=True):
        total = total + factor * along
    return total
