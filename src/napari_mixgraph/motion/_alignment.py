"""A measured motion of one image onto another, as a transform, and in plain words."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Registration
from ..runtime import Doubles
from ._checks import checked_doubts, checked_errors


@dataclass(frozen=True)
class Alignment(Registration):
    """A `Registration` that `estimate_alignment` measured, with its error.

    Parameters
    ----------
    matrix, shape, reference_spacing, reference_origin, unit
        As for `Registration`.
    error : float
        The expected distance of a pixel from its true place, in the reference's pixels.
    doubts : sequence of str
        Sentences on why the match should be looked at. A good match has none.

    Raises
    ------
    TypeError, ValueError
        As `Registration` does, or if `error` is not a number of 0 or more.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> mg.Alignment([[1, 0, 2], [0, 1, -3.5]], error=0.04).describe()
    'Moved 2 px down and 3.5 px left, to within about 0.04 px.'
    """

    _: KW_ONLY
    error: float = 0.0
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        error = checked_errors("error", [self.error], 1)[0]
        self._set(error=error, doubts=checked_doubts(self.doubts))

    def describe(self, start: ArrayLike | None = None) -> str:
        """Return the motion and its error as a sentence.

        Parameters
        ----------
        start : array_like, optional
            A matrix like `matrix`, which says where the image lay before. None is the identity.

        Returns
        -------
        str
            The shift is that of what ends up in the middle of the result.

        Examples
        --------
        >>> Alignment([[0, -1, 8], [1, 0, 0]], shape=(9, 9), error=0.2).describe()
        'Turned 90° anticlockwise, to within about 0.2 px.'
        """
        matrix = np.array(self.matrix)
        if start is not None:
            matrix = matrix @ np.linalg.inv(np.asarray(start, float))
        words = motion_in_words(matrix, self.shape, self.error)
        return f"{words[0].upper()}{words[1:]}."


def motion_in_words(matrix: Doubles, shape: tuple[int, ...] | None, error: float) -> str:
    """Return what a matrix does to an image of this shape, without the digits lost in `error`."""
    ndim = len(matrix) - 1
    middle = np.append(np.zeros(ndim) if shape is None else (np.array(shape) - 1) / 2, 1)
    shift = (middle - np.linalg.solve(matrix, middle))[:-1].round(1 if error > 0.1 else 2)
    ways = [("planes back", "planes forward"), ("px up", "px down"), ("px left", "px right")]
    pairs = zip(shift.tolist(), ways[-ndim:], strict=True)
    moves = [f"{abs(by):g} {way[by > 0]}" for by, way in pairs if by]
    parts = [f"moved {_listed(moves)}"] if moves else []
    (a, b), (c, d) = plane = matrix[-3:-1, -3:-1]
    if angle := round(math.degrees(math.atan2(c - b, a + d)), 2):
        parts.append(f"turned {abs(angle):g}° {'anticlockwise' if angle > 0 else 'clockwise'}")
    most, least = (100 * np.linalg.svd(plane, compute_uv=False)).round(2).tolist()
    if most != least:
        parts.append(f"stretched to between {least:g}% and {most:g}%")
    elif most != 100:
        parts.append(f"scaled to {most:g}%")
    precision = f", to within about {max(float(f'{error:.1g}'), 0.01):g} px" * (error > 0)
    return (", ".join(parts) or "not moved") + precision


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
