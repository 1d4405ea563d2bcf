"""Several transforms in a row, resampled once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from ..runtime import Doubles
from ._demosaic import Demosaic
from ._grid import Grid, Shape
from ._transform import Transform, resolve

_ROUND_OFF = 1e-12
"""A product of matrices this close to whole numbers is rounded, so that opposite steps cancel."""
_NOWHERE = -1e6
"""The input position of a pixel that a coordinate map does not cover: far off any image."""


@dataclass(frozen=True)
class Chain(Transform):
    """Transforms applied first to last, on one grid and so with one interpolation.

    Each step sees an image of the shape that the step before it gives, and the last step decides
    the result's shape. Nothing is cropped on the way: a pixel that one step moves out of the frame
    is still there if a later step brings it back. Users give a list, which `as_transform` turns
    into a chain.
    """

    transforms: tuple[Transform, ...]

    def __post_init__(self) -> None:
        for given in self.transforms:
            if not isinstance(given, Transform):
                raise TypeError(
                    f"A list of transforms holds only transforms, such as Rotate(20), not "
                    f"{given!r:.80}. To give a matrix, use Affine(matrix)."
                )
        self._set(transforms=tuple(step for given in self.transforms for step in given.steps))
        if any(isinstance(step, Demosaic) for step in self.steps[1:]):
            raise ValueError(
                "Demosaic must come first in a list of transforms, and only once: any other "
                "transform would mix the colours of the mosaic."
            )
        names = {step.ndim: type(step).__name__ for step in self.steps}
        if 2 in names and 3 in names:
            raise ValueError(
                f"This {names[2]} acts on 2 spatial axes and this {names[3]} on 3, so they cannot "
                "be in one list. Give both the same axes, or apply them one after the other."
            )

    @property
    def steps(self) -> tuple[Transform, ...]:
        return self.transforms

    @property
    def ndim(self) -> int | None:
        return next((step.ndim for step in self.steps if step.ndim), None)

    @property
    def per_frame(self) -> bool:
        return any(step.per_frame for step in self.steps)

    def at_frame(self, frame: int) -> Self:
        return replace(self, transforms=tuple(step.at_frame(frame) for step in self.steps))

    def with_spacing(self, spacing: Sequence[float]) -> Self:
        return replace(self, transforms=self._with_spacings(spacing))

    def output_spacing(self, spacing: Sequence[float], shape: Sequence[int]) -> tuple[float, ...]:
        for step, grid in zip(self._with_spacings(None), self.grids(shape), strict=True):
            spacing = step.output_spacing(spacing, grid.input_shape)
        return tuple(spacing)

    def grids(self, shape: Sequence[int]) -> list[Grid]:
        """Return the grid of each step, for an image of this spatial shape."""
        grids = []
        for step in self._with_spacings(None):
            grids.append(resolve(step, shape))
            shape = grids[-1].output_shape
        return grids

    def _with_spacings(self, spacing: Sequence[float] | None) -> tuple[Transform, ...]:
        """Give each step the pixel sizes that reach it, from the image or from an earlier step."""
        steps = []
        for step in self.steps:
            steps.append(step if spacing is None else step.with_spacing(spacing))
            spacing = steps[-1]._spacing_after(spacing)
        return tuple(steps)

    def _grid(self, shape: Shape) -> Grid:
        return reduce(_followed_by, self.grids(shape), resolve(None, shape))


def as_transform(value: Any) -> Any:
    """Return a list or tuple of transforms as one transform, and anything else as it is.

    None in a list is skipped. A list of one is that transform, and an empty list is None.
    """
    if not isinstance(value, list | tuple):
        return value
    chain = Chain(tuple(part for part in map(as_transform, value) if part is not None))
    return chain if len(chain.steps) > 1 else next(iter(chain.steps), None)


def mosaic_of(transform: Transform | None) -> Demosaic | None:
    """Return the `Demosaic` that a transform is or begins with, if there is one."""
    first = transform and transform.steps[0]
    return first if isinstance(first, Demosaic) else None


def _followed_by(first: Grid, second: Grid) -> Grid:
    """Return the grid of `first` followed by `second`. Neither may be a crop."""
    skew = first.skew
    if skew is None and second.skew is not None:
        skew = second.skew.seen_through(first.jacobian((np.array(first.output_shape) - 1) / 2))
    return replace(_composed(first, second), skew=skew)


def _composed(first: Grid, second: Grid) -> Grid:
    if first.is_identity:
        return second
    if second.is_identity:
        return first
    shapes = first.input_shape, second.output_shape
    if first.matrix is None:
        return Grid(*shapes, None, positions_at(first, second.coordinates(), _NOWHERE))
    if second.matrix is None:
        return Grid(*shapes, None, first.locate(second.coordinates()))
    matrix = first.matrix @ second.matrix
    if first.is_affine and second.is_affine:
        matrix = np.where(np.abs(matrix - np.rint(matrix)) < _ROUND_OFF, np.rint(matrix), matrix)
    return Grid(*shapes, matrix)


def positions_at(grid: Grid, points: Doubles, beyond: float) -> Doubles:
    """Return a coordinate map's positions at output points (ndim, ...) between its pixels.

    The map is interpolated linearly, and continued to the outer edge of its last pixels. Points
    past that edge get the value `beyond`.
    """
    from scipy.ndimage import map_coordinates

    rim = [(0, 0)] + [(1, 1)] * grid.ndim
    extended = np.pad(grid.coordinates(), rim, mode="reflect", reflect_type="odd")
    found = np.stack([map_coordinates(along, points + 1, order=1) for along in extended])
    return np.where(resolve(None, grid.output_shape).contains(points), found, beyond)
