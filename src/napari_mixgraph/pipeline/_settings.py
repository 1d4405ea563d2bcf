"""The keywords of a run, each declared once with its default and its check.

A new setting is one field here, and one documented keyword of `denoise_interpolate`. Recipes, the
command and `run_on_layer` take it from the field, and so does a solver whose `Strategy` names it.
"""

# ruff: noqa: RUF009 - `_setting` returns a field, not a shared default.

import math
from dataclasses import dataclass, field, fields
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
from ._checks import (
    Check,
    amount,
    at_least,
    dtype_name,
    given_noise,
    instance_of,
    one_of,
    optional,
    real,
    whole_number,
)

METHODS = tuple(method.value for method in Method)
TRANSFORM_KINDS: tuple[type, ...] = (
    *TRANSFORMS,
    Stabilise,
    Drift,
    Alignment,
    AlignChannels,
    ChannelOffsets,
)


def _setting(default: Any, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


def _transform(name: str, value: Any) -> Transform | None:
    value = as_transform(value)
    for step in value.steps if isinstance(value, Chain) else [value]:
        instance_of(*TRANSFORM_KINDS)(name, step)
    stabilise_in(value)
    channel_step_in(value)
    return value


def _denoiser(name: str, value: Any) -> Denoiser:
    return instance_of(*DENOISERS)(name, value) or PatchGraph()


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
