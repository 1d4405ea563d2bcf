"""The matrix that a file holds, in the one form that the readers of all formats return."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..geometry import Affine, Homography, homogeneous, numbers, per_axis, reverse_axes, square
from ..motion import Drift
from ..runtime import Doubles

Order = Literal["yx", "xy"]
Numbers = Sequence[float] | None

MOST_PERSPECTIVE = 0.01
"""A usual homography's perspective terms are smaller: this halves the scale within 100 pixels."""
_LEAST_SHIFT = 0.1
"""A last row that holds this much, beside no other shift, is the shift of a transposed matrix."""


@dataclass(frozen=True, eq=False)
class MatrixFile:
    """What a file holds, before the user has said what the file leaves open."""

    values: Doubles
    """One matrix, or one for each frame, in the file's own axis order."""
    order: Order | None = None
    """The axis order that is usual in this format, if it has one."""
    states_order: bool = False
    """Whether the format allows no other order, so that the user's choice is not used."""
    has_header: bool = False
    """Whether `order` is that of the names in a header."""
    physical: bool = False
    """Whether it is ITK's: from output to input, and in physical units."""
    failed: tuple[int, ...] = ()
    """The frames of a drift that were not registered."""
    notes: tuple[str, ...] = ()
    """Sentences for the user, on how the file was read."""

    @property
    def is_drift(self) -> bool:
        """Whether it holds a matrix for each frame of a time-lapse."""
        return self.values.ndim == 3

    def from_matlab(self, values: Doubles, note: str) -> "MatrixFile":
        """Return it with values that undo one of MATLAB's ways of writing. MATLAB puts x first."""
        return replace(self, values=values, order=self.order or "xy", notes=(*self.notes, note))

    def completed(self) -> "MatrixFile":
        """Return it with a homogeneous matrix that has its shift in the last column."""
        matrix = square(self.values)
        right, below = np.abs(matrix[:-1, -1]).max(), np.abs(matrix[-1, :-1]).max()
        corner = abs(matrix[-1, -1])
        # It is transposed if its last column could be a perspective, and its last row could not.
        if not right < MOST_PERSPECTIVE * corner <= below:
            return replace(self, values=matrix)
        if below < _LEAST_SHIFT * corner:
            raise ValueError(
                f"The last row, {matrix[-1].tolist()}, may be a strong perspective, or the small "
                "shift of a transposed matrix such as MATLAB's tform.T. For a shift, save tform.A "
                "instead. For a perspective, give the matrix to Homography in a script."
            )
        return self.from_matlab(
            matrix.T,
            "The shift stands in the last row, as in MATLAB's tform.T, so the matrix was "
            "transposed. MATLAB counts pixels from 1, which matters for a turn or a change of "
            "scale.",
        )

    def matrix(self, order: Order, spacing: Numbers = None, **geometry: Numbers) -> Doubles:
        """Return the matrix, or the drift's matrices, on pixel indices in array order."""
        if order not in ("yx", "xy"):
            raise ValueError(f'order must be "yx" or "xy", not {order!r}.')
        x_first = (self.order if self.states_order else order) == "xy"
        values = reverse_axes(self.values) if x_first else self.values
        return _in_pixels(values, spacing, **geometry) if self.physical else values

    def transform(
        self, order: Order, spacing: Numbers = None, shape: Any = None, **geometry: Numbers
    ) -> Affine | Homography | Drift:
        """Return the transform that suits the matrix."""
        matrix: Any = self.matrix(order, spacing, **geometry)
        if self.is_drift:
            if shape is not None:
                raise ValueError("A drift keeps the image's shape. Leave out shape.")
            return Drift(matrix, failed=self.failed)
        is_affine = np.allclose(matrix[-1], np.eye(len(matrix))[-1], rtol=0, atol=1e-12)
        return (Affine if is_affine else Homography)(matrix, shape=shape)


def _in_pixels(
    physical: Doubles,
    spacing: Numbers,
    origin: Numbers = None,
    reference_spacing: Numbers = None,
    reference_origin: Numbers = None,
) -> Doubles:
    """Return the matrix from the moving image's indices to the fixed image's, given ITK's."""
    moving = _placement(spacing, origin, default=np.eye(len(physical)))
    fixed = _placement(reference_spacing, reference_origin, default=moving)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        matrix = np.linalg.solve(physical @ fixed, moving).astype(np.float64)
        if np.isfinite(matrix).all():
            return matrix
    raise ValueError("Its matrix is singular, so it cannot be inverted.")


def _placement(spacing: Numbers, origin: Numbers, default: Doubles) -> Doubles:
    """Return the matrix from an image's indices to physical points. `default` fills in a None."""
    ndim = len(default) - 1
    sizes = per_axis("spacing", default.diagonal()[:-1] if spacing is None else spacing)
    first = numbers("origin", default[:-1, -1] if origin is None else origin)
    if len(sizes) != ndim or first.shape != (ndim,):
        raise ValueError(f"Its transform has {ndim} axes, so spacing and origin need {ndim}.")
    return homogeneous(np.diag(sizes), first)
