"""What every transform does, and the checks of their parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..runtime import Doubles, Floats
from ._grid import Grid, Shape, corners_of, homogeneous, whole

_LONGEST_AXIS = 2**31 - 1
"""The most pixels along an output axis. Only a mistaken parameter asks for more."""
_LARGEST = 1e40
"""The largest parameter or step. Products of several larger ones would overflow."""


@dataclass(frozen=True, eq=False)
class Transform(ABC):
    """A change of geometry. Coordinates are array indices, in the array's axis order."""

    @property
    def ndim(self) -> int | None:
        """The number of spatial axes that it acts on, or None if it suits both 2 and 3."""
        return None

    @property
    def steps(self) -> tuple["Transform", ...]:
        """The transforms that it consists of, first to last: itself, unless it is a chain."""
        return (self,)

    @property
    def per_frame(self) -> bool:
        """Whether it moves each frame of a time-lapse differently. See `at_frame`."""
        return False

    def at_frame(self, frame: int) -> "Transform":
        """Return the transform of one frame of a time-lapse. All frames get the same shape."""
        return self

    @abstractmethod
    def _grid(self, shape: Shape) -> Grid:
        """Return the grid for an input whose number of axes suits this transform."""

    def with_spacing(self, spacing: Sequence[float]) -> Self:
        """Return the transform for an image with these pixel sizes, if it takes and lacks them."""
        return self

    def output_spacing(self, spacing: Sequence[float], shape: Sequence[int]) -> tuple[float, ...]:
        """Return the result's pixel sizes.

        Parameters
        ----------
        spacing : sequence of float
            The input's pixel sizes, (y, x) or (z, y, x).
        shape : sequence of int
            The input's spatial shape.

        Returns
        -------
        tuple of float
            In the same unit. Where they vary over the result, these are the sizes at its centre.

        Raises
        ------
        ValueError
            If the transform cannot act on this shape.

        Examples
        --------
        >>> import napari_mixgraph as mg
        >>> mg.Zoom(2).output_spacing((0.5, 0.5), (64, 64))
        (0.25, 0.25)
        """
        grid = resolve(self, shape)
        steps = grid.jacobian((np.array(grid.output_shape) - 1) / 2)
        return tuple(np.linalg.norm(np.array(spacing)[:, None] * steps, axis=0).tolist())

    def _spacing_after(self, spacing: Sequence[float] | None) -> Sequence[float] | None:
        """Return the pixel sizes that the next step of a chain gets. None means unknown.

        Unlike `output_spacing`, it needs no shape, so sizes that vary over the result are unknown.
        """
        return spacing

    def _set(self, **values: Any) -> None:
        """Replace fields by their checked, hashable forms, in ``__post_init__``."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


def resolve(transform: Transform | None, shape: Sequence[int]) -> Grid:
    """Return the grid of `transform` on an image of this spatial shape. None is the identity."""
    shape = tuple(int(size) for size in shape)
    if transform is None:
        return Grid(shape, shape, np.eye(len(shape) + 1))
    if transform.ndim not in (None, len(shape)):
        raise ValueError(
            f"This {type(transform).__name__} acts on {transform.ndim} spatial axes, but the image "
            f"is taken to have {len(shape)}. Change the transform, or spatial_ndim."
        )
    grid = transform._grid(shape)
    if grid.matrix is not None and not np.abs(grid.matrix).max() <= _LARGEST:
        raise ValueError("The transform shrinks the image to nothing. Check its numbers' units.")
    return grid


def numbers(name: str, value: Any) -> Doubles:
    """Return `value` as an array of finite numbers, or say what is wrong with it."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length.") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} takes real numbers only, not {value!r:.80}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite: replace its NaN or infinity by a number.")
    array = array.astype(float)
    if np.abs(array).max(initial=0) > _LARGEST:
        raise ValueError(f"{name} is too large: keep it below {_LARGEST:g}.")
    return array


def number(name: str, value: Any) -> float:
    """Return `value` as one finite number."""
    array = numbers(name, value)
    if array.ndim:
        raise TypeError(f"{name} must be one number, not {value!r:.80}.")
    return float(array)


def flag(name: str, value: Any) -> bool:
    """Return `value` as True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def per_axis(name: str, value: Any) -> tuple[float, ...]:
    """Return `value` as one positive number for each of 2 or 3 axes."""
    array = numbers(name, value)
    if array.shape not in ((2,), (3,)) or array.min() < 1 / _LARGEST:
        raise ValueError(
            f"{name} must be one positive number for each spatial axis, (y, x) or (z, y, x), "
            f"not {value!r:.80}."
        )
    return tuple(array.tolist())


def given_shape(value: Any, ndim: int) -> Shape | None:
    """Return a transform's optional output shape, checked."""
    if value is None:
        return None
    array = numbers("shape", value)
    if array.shape != (ndim,) or array.min() < 1 or (array % 1).any():
        raise ValueError(f"shape must be {ndim} whole numbers of 1 or more, not {value!r:.80}.")
    return rounded_shape(array)


def rounded_shape(sizes: Doubles) -> Shape:
    """Return the nearest shape of at least one pixel."""
    if not sizes.max() <= _LONGEST_AXIS:
        raise ValueError(
            f"The result would be too large, {sizes.max():.3g} pixels along one axis. "
            "Check the transform's factor, spacing or shape."
        )
    return tuple(max(round(size), 1) for size in sizes.tolist())


def enclosing_grid(shape: Shape, forward: Floats, backward: Floats) -> Grid:
    """Return the smallest grid that holds an image after a linear map, given with its inverse."""
    corners = forward @ corners_of(whole(shape))
    output_shape = rounded_shape(np.ptp(corners, axis=1) + 1)
    return Grid(shape, output_shape, homogeneous(backward, backward @ corners.min(axis=1)))


def cos_sin(degrees: float) -> tuple[float, float]:
    """Return the cosine and the sine, exactly at right angles."""
    radians = np.radians(degrees % 360)
    pair = np.array([np.cos(radians), np.sin(radians)])
    cos, sin = (np.rint(pair) if degrees % 90 == 0 else pair).tolist()
    return cos, sin
