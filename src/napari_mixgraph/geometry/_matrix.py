"""Transforms given as a matrix."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..runtime import Doubles
from ._grid import Grid, Shape, corners_of, homogeneous, translation, whole
from ._transform import Transform, given_shape, number, numbers, per_axis, resolve

_WORST_CONDITION = 1e10
"""A matrix that squeezes one direction this much more than another counts as singular."""
_NEGLIGIBLE = 1e-12
"""What inverting or composing affine matrices may leave in place of the zeros of the last row."""


def square(value: Any) -> Doubles:
    """Return a homogeneous matrix, adding the translation or last row that `value` leaves out."""
    matrix = numbers("matrix", value)
    if matrix.shape == (2, 2):
        return homogeneous(matrix, np.zeros(2))
    if matrix.shape in ((2, 3), (3, 4)):
        return homogeneous(matrix[:, :-1], matrix[:, -1])
    if matrix.shape not in ((3, 3), (4, 4)):
        raise ValueError(
            "matrix must be 3 x 3 or 2 x 3 for a plane, or 4 x 4 or 3 x 4 for a volume, "
            f"but its shape is {matrix.shape}."
        )
    return matrix


def reverse_axes(matrix: Doubles) -> Doubles:
    """Turn homogeneous matrices on (x, y, z) into those on (z, y, x), or back."""
    order = [*range(matrix.shape[-1] - 2, -1, -1), -1]
    return matrix[..., order, :][..., order]


@dataclass(frozen=True)
class _MatrixTransform(Transform):
    matrix: tuple[tuple[float, ...], ...]
    _: KW_ONLY
    shape: Shape | None = None

    def __post_init__(self) -> None:
        matrix = self._checked(square(self.matrix))
        # The translation is left out: a large one would make a sound matrix look singular.
        linear = matrix[:-1, :-1] * matrix[-1, -1] - np.outer(matrix[:-1, -1], matrix[-1, :-1])
        strengths = np.linalg.svd(linear if matrix[-1, -1] else matrix, compute_uv=False)
        if strengths[-1] <= strengths[0] / _WORST_CONDITION:
            raise ValueError(
                "The matrix is singular: it flattens the image, so it cannot be inverted. "
                "Look for a row or column that is zero, or a multiple of another."
            )
        self._set(
            matrix=tuple(map(tuple, matrix.tolist())),
            shape=given_shape(self.shape, len(matrix) - 1),
        )

    def _checked(self, matrix: Doubles) -> Doubles:
        return matrix

    @classmethod
    def from_xy(cls, matrix: ArrayLike, *, shape: Shape | None = None, origin: float = 0) -> Self:
        """Take a matrix that acts on columns (x, y, 1), as in OpenCV and scikit-image.

        Parameters
        ----------
        matrix : array_like
            From input to output, with x first.
        shape : sequence of int, optional
            The result's shape, still in array order: (rows, columns).
        origin : float, optional
            The coordinate of the first pixel's centre: 1 for MATLAB's ``tform.A``.

        Returns
        -------
        Affine, Homography or Registration
            The same transform, in array axis order.

        Raises
        ------
        ValueError
            If the class would refuse the matrix.

        Examples
        --------
        >>> Affine.from_xy([[1, 0, 5], [0, 1, 2]]) == Affine([[1, 0, 2], [0, 1, 5]])
        True
        """
        ordered = reverse_axes(square(matrix))
        first = np.full(len(ordered) - 1, number("origin", origin))
        moved: Any = translation(-first) @ ordered @ translation(first)
        return cls(moved, shape=shape)

    @property
    def ndim(self) -> int:
        return len(self.matrix) - 1

    def _spacing_after(self, spacing: Sequence[float] | None) -> Sequence[float] | None:
        if spacing is None or len(spacing) != self.ndim or any(self.matrix[-1][:-1]):
            return None
        return self.output_spacing(spacing, (1,) * self.ndim)

    def _grid(self, shape: Shape) -> Grid:
        matrix = np.array(self.matrix)
        depths = matrix[-1, :-1] @ corners_of(whole(shape)) + matrix[-1, -1]
        if depths.min() <= 0 <= depths.max():
            raise ValueError(
                "The homography's horizon crosses the image, so part of it would go to infinity. "
                "Check the axis order (see from_xy), crop the image, or use Rectify."
            )
        matrix /= depths[0]
        if matrix[-1, :-1].any():
            return Grid(shape, self.shape or shape, np.linalg.inv(matrix))
        backward = np.linalg.inv(matrix[:-1, :-1])
        return Grid(shape, self.shape or shape, homogeneous(backward, -backward @ matrix[:-1, -1]))


@dataclass(frozen=True)
class Affine(_MatrixTransform):
    """Move, scale, shear or turn by a matrix.

    Parameters
    ----------
    matrix : array_like
        From input index to output index, in array axis order, as napari has it: 3 x 3 on
        (y, x, 1) or 4 x 4 on (z, y, x, 1). The last row may be left out.
    shape : sequence of int, optional
        The result's spatial shape. None keeps the input's.

    Raises
    ------
    TypeError
        If `matrix` is not made of numbers.
    ValueError
        If it has another shape, is singular, or has a perspective in its last row.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> one_to_the_right = mg.Affine([[1, 0, 0], [0, 1, 1]])
    >>> mg.interpolate(np.array([[5, 6, 7]]), one_to_the_right).tolist()
    [[0.0, 5.0, 6.0]]
    """

    def _checked(self, matrix: Doubles) -> Doubles:
        if np.abs(matrix[-1] - np.eye(len(matrix))[-1]).max() > _NEGLIGIBLE:
            raise ValueError(
                f"An affine matrix ends in the row (0, ..., 0, 1), not {matrix[-1].tolist()}. "
                "Transpose it if that row is the translation, give 4 x 4 for a volume, or use "
                "Homography for a perspective."
            )
        return homogeneous(matrix[:-1, :-1], matrix[:-1, -1])


@dataclass(frozen=True)
class Homography(_MatrixTransform):
    """Change the perspective by a projective matrix.

    Parameters
    ----------
    matrix : array_like
        From input index to output index, in array axis order: 3 x 3 on (y, x, 1), or 4 x 4.
    shape : sequence of int, optional
        The result's spatial shape. None keeps the input's.

    Raises
    ------
    TypeError
        If `matrix` is not made of numbers.
    ValueError
        If it has another shape or is singular. Applying it also fails if its horizon crosses the
        image.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> tilt = mg.Homography([[1, 0, 0], [0, 1, 0], [0.01, 0, 1]])
    >>> mg.transform_points([100, 50], tilt, (128, 128)).round(6).tolist()
    [50.0, 25.0]
    """


@dataclass(frozen=True)
class Registration(_MatrixTransform):
    """Move an image onto a reference's pixels, by a matrix that a registration found.

    The pixels are those that `Affine` or `Homography` gives, but the calibration differs. They
    take a matrix that enlarges to give smaller pixels. Here it corrects the picture, and the result
    has the pixel sizes and the position of the reference, so that the two overlay.

    Parameters
    ----------
    matrix : array_like
        From the image's index to the reference's, as for `Affine` or `Homography`.
    shape : sequence of int, optional
        The reference's spatial shape. None takes the image's.
    reference_spacing : sequence of float, optional
        The reference's pixel sizes. None takes the image's own calibration, which suits two
        channels of one camera.
    reference_origin : sequence of float, optional
        Where the centre of the reference's first pixel lies. None is zero.
    unit : str, optional
        The unit of those two, such as "um". None means that they have none.

    Raises
    ------
    TypeError
        If a value is not made of numbers, or `unit` is not text.
    ValueError
        If `Homography` would refuse the matrix, or the reference's values do not suit it.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> matrix = [[2, 0, -4], [0, 2, 3]]
    >>> mg.Affine(matrix).output_spacing((0.2, 0.2), (64, 64))
    (0.1, 0.1)
    >>> mg.Registration(matrix).output_spacing((0.2, 0.2), (64, 64))
    (0.2, 0.2)
    """

    _: KW_ONLY
    reference_spacing: tuple[float, ...] | None = None
    reference_origin: tuple[float, ...] | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.unit, str | None):
            raise TypeError(f'unit must be text such as "um", or None, not {self.unit!r:.80}.')
        if self.reference_spacing is None:
            if self.reference_origin is not None or self.unit is not None:
                raise ValueError("reference_origin and unit need a reference_spacing too.")
            return
        spacing = per_axis("reference_spacing", self.reference_spacing)
        given = np.zeros(self.ndim) if self.reference_origin is None else self.reference_origin
        origin = numbers("reference_origin", given)
        if len(spacing) != self.ndim or origin.shape != (self.ndim,):
            raise ValueError(
                f"The matrix acts on {self.ndim} axes, so reference_spacing and reference_origin "
                f"must have {self.ndim} numbers each."
            )
        self._set(reference_spacing=spacing, reference_origin=tuple(origin.tolist()))

    def output_spacing(self, spacing: Sequence[float], shape: Sequence[int]) -> tuple[float, ...]:
        resolve(self, shape)  # Raises if the shape does not suit the matrix.
        return self.reference_spacing or tuple(map(float, spacing))

    def _spacing_after(self, spacing: Sequence[float] | None) -> Sequence[float] | None:
        return self.reference_spacing or spacing
