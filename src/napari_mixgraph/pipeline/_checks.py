"""Checks of single keywords. Each takes a name and a value, and returns the value to keep."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..noise import NoiseModel

Check = Callable[[str, Any], Any]


def optional(check: Check) -> Check:
    """Return a check that also lets None through."""
    return lambda name, value: None if value is None else check(name, value)


def instance_of(*kinds: type) -> Check:
    """Return a check for None or an instance of one of these classes."""

    def check(name: str, value: Any) -> Any:
        if value is not None and not isinstance(value, kinds):
            choices = ", ".join(f"{kind.__name__}(...)" for kind in kinds)
            raise TypeError(f"{name} must be None or one of {choices}, not {value!r:.80}.")
        return value

    return check


def one_of(*choices: Any) -> Check:
    """Return a check that gives the choice which equals the value, as Python's own type."""

    def check(name: str, value: Any) -> Any:
        if type(choices[0]) is int:
            value = whole_number(name, value)
        if np.ndim(value) or value not in choices:
            listed = ", ".join(map(repr, choices))
            raise ValueError(f"{name} must be one of {listed}, not {value!r}.")
        return choices[choices.index(value)]

    return check


def at_least(least: int) -> Check:
    """Return a check for a whole number of `least` or more."""

    def check(name: str, value: Any) -> int:
        if whole_number(name, value) < least:
            raise ValueError(f"{name} must be {least} or more, not {value}.")
        return int(value)

    return check


def whole_number(name: str, value: Any) -> int:
    """Accept an integer, but not a bool."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def real(name: str, value: Any) -> float:
    """Accept any real number, NaN and infinity included."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r:.80}.")
    return float(value)


def amount(name: str, value: Any) -> float:
    """Accept a finite number of 0 or more."""
    if isinstance(value, bool) or not 0 <= real(name, value) < math.inf:
        raise ValueError(f"{name} must be a finite number of 0 or more, not {value!r}.")
    return float(value)


def given_noise(name: str, value: Any) -> float | NoiseModel | None:
    """Accept None, a sigma, a sigma for each channel, or a model."""
    if value is None or isinstance(value, NoiseModel):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return NoiseModel(np.asarray(value).tolist())
    if not isinstance(value, Real):
        raise TypeError(
            f"{name} must be None to estimate it, a sigma or a NoiseModel, not {value!r:.80}."
        )
    return amount(name, value)


def dtype_name(name: str, value: Any) -> str:
    """Accept an integer or floating-point type, and give its name."""
    try:
        dtype = np.dtype(value)
    except (TypeError, ValueError, SyntaxError):
        raise TypeError(f'{name} must be a type such as "uint16", not {value!r}.') from None
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an integer or floating-point type, not {dtype}.")
    return dtype.name
