"""What all denoisers share."""

import math
from dataclasses import dataclass
from numbers import Integral, Real


@dataclass(frozen=True)
class Denoiser:
    """A rule that gives each patch its matrix Ψ: symmetric, positive definite, non-expansive."""


def require_positive(settings: object, name: str, *, optional: bool = False) -> None:
    """Check that a frozen dataclass's field is a finite number above zero, and store a float."""
    value = getattr(settings, name)
    if optional and value is None:
        return
    wanted = "a finite number above zero" + (", or None to choose it" if optional else "")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be {wanted}, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    object.__setattr__(settings, name, float(value))


def require_odd(settings: object, name: str, allowed: range) -> None:
    """Check that a frozen dataclass's field is one of the odd numbers `allowed`; store an int."""
    value = getattr(settings, name)
    wanted = f"an odd number of pixels from {allowed[0]} to {allowed[-1]}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be {wanted}, not {value!r}.")
    if int(value) not in allowed:
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    object.__setattr__(settings, name, int(value))
