"""The keywords of a run, each declared once with its default and its check.

A new setting is one field here, and one documented keyword of `denoise_interpolate`. Recipes, the
command and `run_on_layer` take it from the field, and so does a solver whose `Strategy` names it.
"""

# ruff: noqa: RUF009 - `_setting` returns a field, not a shared default.

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from ..denoisers import DENOISERS, Denoiser, Method, PatchGraph, Weights
from ..geometry import ORDERS, TRANSFORMS, Chain, Demosaic, Transform, as_transform, mosaic_of
from ..motion import (
    AlignChannels,
    Alignment,
    ChannelOffsets,
    Drift,
    Stabilise,
    channel_step_in,
    stabilise_in,
)
from ..noise import NoiseModel

METHODS = tuple(method.value for method in Method)
TRANSFORM_KINDS: tuple[type, ...] = (
    *TRANSFORMS,
    Stabilise,
    Drift,
    Alignment,
    AlignChannels,
    ChannelOffsets,
)

Check = Callable[[str, Any], Any]
"""Takes a keyword's name and value. It returns the value to keep, or says what is wrong."""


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


def _transform(name: str, value: Any) -> Transform | None:
    value = as_transform(value)
    for step in value.steps if isinstance(value, Chain) else [value]:
        instance_of(*TRANSFORM_KINDS)(name, step)
    # These two refuse a list that would correct the same motion twice.
    stabilise_in(value)
    channel_step_in(value)
    return value


def _denoiser(name: str, value: Any) -> Denoiser:
    return instance_of(*DENOISERS)(name, value) or PatchGraph()


def _setting(default: Any, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True)
class Settings:
    """Everything but the data that decides a result. `denoise_interpolate` explains each field.

    After the checks, `denoiser` is never None, `dtype` is a name, and numbers are Python's own.
    New fields go last, since `Recipe` takes these by position too.
    """

    transform: Transform | None = _setting(None, _transform)
    denoiser: Denoiser = field(default_factory=PatchGraph, metadata={"check": _denoiser})
    method: str = _setting(Method.AUTO.value, one_of(*METHODS))
    noise: float | NoiseModel | None = _setting(None, given_noise)
    strength: float = _setting(1.0, amount)
    order: int = _setting(3, one_of(*ORDERS))
    weights: Weights | None = _setting(None, instance_of(Weights))
    patch_size: int | None = _setting(None, optional(at_least(1)))
    overlap: int | None = _setting(None, optional(at_least(0)))
    seed: int = _setting(0, at_least(0))
    channel_axis: int | None = _setting(None, optional(whole_number))
    alpha: bool = _setting(False, one_of(False, True))
    spatial_ndim: int | None = _setting(None, optional(one_of(2, 3)))
    fill: float = _setting(0.0, real)
    dtype: str | None = _setting(None, optional(dtype_name))
    time_axis: int | None = _setting(None, optional(whole_number))
    hot_pixels: bool = _setting(True, one_of(False, True))
    grain: Literal["auto", "noise", "detail"] = _setting("auto", one_of("auto", "noise", "detail"))
    stripes: bool = _setting(True, one_of(False, True))

    def __post_init__(self) -> None:
        for declared in fields(self):
            checked = declared.metadata["check"](declared.name, getattr(self, declared.name))
            object.__setattr__(self, declared.name, checked)
        if self.alpha and self.channel_axis is None:
            raise ValueError("alpha=True needs a channel_axis, whose last channel is the alpha.")
        if self.dtype and np.dtype(self.dtype).kind != "f" and not math.isfinite(self.fill):
            raise ValueError(
                f"fill={self.fill} cannot be stored as {self.dtype}. "
                "Use a finite fill, or a floating-point dtype."
            )

    @property
    def mosaic(self) -> Demosaic | None:
        """The colour mosaic that the input is, if the transform demosaics it."""
        return mosaic_of(self.transform)


def spatial_ndim_of(settings: Settings) -> int:
    """Return the number of spatial axes: as given, or else the transform's, or else 2."""
    return settings.spatial_ndim or (settings.transform and settings.transform.ndim) or 2
