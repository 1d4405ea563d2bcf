"""What the transforms of this package share: the checks of their fields, and stacks of matrices."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Affine, numbers
from ..runtime import Doubles

MOTIONS = ("shift", "rigid", "similarity", "affine")


def check_motion_name(motion: object) -> None:
    """Refuse a kind of motion that is not among `MOTIONS`."""
    if not isinstance(motion, str) or motion not in MOTIONS:
        choices = ", ".join(map(repr, MOTIONS))
        raise ValueError(f"motion must be one of {choices}, not {motion!r:.80}.")


def checked_index(value: Any, complaint: str) -> int:
    """Return a whole number as an int, or raise a TypeError that begins with `complaint`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{complaint}, not {value!r:.80}.")
    return int(value)


def checked_errors(name: str, value: Any, count: int) -> tuple[float, ...]:
    """Return `count` distances as a tuple, or say what is wrong with them."""
    errors = numbers(name, value)
    if errors.shape != (count,) or errors.min() < 0:
        wanted = f"{count} numbers" if count > 1 else "one number"
        raise ValueError(f"{name} must be {wanted} of 0 or more, not {value!r:.80}.")
    return tuple(errors.tolist())


def checked_doubts(value: Any) -> tuple[str, ...]:
    """Return sentences as a tuple, or say that they are none."""
    if not isinstance(value, list | tuple) or not all(isinstance(text, str) for text in value):
        raise TypeError(f"doubts must be a list of sentences, not {value!r:.80}.")
    return tuple(value)


def checked_matrices(value: Any, each: str) -> Doubles:
    """Return a read-only stack of affine matrices, one for each frame or channel."""
    stack = numbers("matrices", value)
    if stack.ndim != 3 or not len(stack):
        raise ValueError(
            f"matrices must hold one matrix for each {each}, such as (N, 3, 3), but its shape is "
            f"{stack.shape}. For one matrix on every {each}, use Affine."
        )
    checked = []
    for index, matrix in enumerate(stack):
        try:
            checked.append(Affine(matrix).matrix)
        except ValueError as error:
            raise ValueError(f"{each.capitalize()} {index} of the matrices: {error}") from None
    # Adding zero turns -0.0 into 0.0, so that equal drifts have equal bytes.
    matrices = np.array(checked) + 0.0
    matrices.flags.writeable = False
    return matrices


def undoing(matrices: ArrayLike, index: int, complaint: str) -> Affine:
    """Return the inverse of one matrix, or raise a ValueError that begins with `complaint`."""
    stack = np.asarray(matrices)
    if not 0 <= index < len(stack):
        raise ValueError(f"{complaint} 0 to {len(stack) - 1}, not {index}.")
    backward: Any = np.linalg.inv(stack[index])
    return Affine(backward)


def shifts_of(matrices: ArrayLike, position: ArrayLike) -> Doubles:
    """Return how far each of a stack of matrices moves a position."""
    linear, offsets = np.asarray(matrices)[:, :-1, :-1], np.asarray(matrices)[:, :-1, -1]
    return (linear - np.eye(linear.shape[1])) @ np.asarray(position) + offsets
