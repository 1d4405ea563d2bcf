"""The keywords of a run, with their defaults and checks."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..denoisers import DENOISERS, Denoiser, Method, PatchGraph, Weights
from ..geometry import ORDERS, TRANSFORMS, Demosaic, Transform
from ..noise import NoiseModel

METHODS = tuple(method.value for method in Method)


@dataclass(frozen=True)
class Settings:
    """Everything but the data that decides a result. `denoise_interpolate` explains each field.

    After the checks, `denoiser` is never None, `dtype` is a name, and numbers are Python's own.
    """

    transform: Transform | None = None
    denoiser: Denoiser = field(default_factory=PatchGraph)
    method: str = Method.AUTO.value
    noise: float | NoiseModel | None = None
    strength: float = 1.0
    order: int = 3
    weights: Weights | None = None
    patch_size: int | None = None
    overlap: int | None = None
    seed: int = 0
    channel_axis: int | None = None
    alpha: bool = False
    spatial_ndim: int | None = None
    fill: float = 0.0
    dtype: str | None = None

    def __post_init__(self) -> None:
        _check_kind("transform", self.transform, TRANSFORMS)
        _check_kind("denoiser", self.denoiser, DENOISERS)
        _check_kind("weights", self.weights, (Weights,))
        checked: dict[str, Any] = {
            "denoiser": self.denoiser or PatchGraph(),
            "method": str(_one_of("method", self.method, METHODS)),
            "noise": _noise(self.noise),
            "strength": _amount("strength", self.strength),
            "order": _one_of("order", whole_number("order", self.order), ORDERS),
            "seed": whole_number("seed", self.seed, least=0),
            "alpha": bool(_one_of("alpha", self.alpha, (False, True))),
            "fill": _real("fill", self.fill),
            "dtype": _dtype_name(self.dtype),
        }
        optional = {"patch_size": 1, "overlap": 0, "channel_axis": None, "spatial_ndim": None}
        for name, least in optional.items():
            if getattr(self, name) is not None:
                checked[name] = whole_number(name, getattr(self, name), least)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        _one_of("spatial_ndim", self.spatial_ndim, (2, 3, None))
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
        return self.transform if isinstance(self.transform, Demosaic) else None


def spatial_ndim_of(settings: Settings) -> int:
    """Return the number of spatial axes: as given, or else the transform's, or else 2."""
    return settings.spatial_ndim or (settings.transform and settings.transform.ndim) or 2


def whole_number(name: str, value: Any, least: int | None = None) -> int:
    """Return `value` as an int, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if least is not None and int(value) < least:
        raise ValueError(f"{name} must be {least} or more, not {value}.")
    return int(value)


def _check_kind(name: str, value: Any, kinds: tuple[type, ...]) -> None:
    if value is not None and not isinstance(value, kinds):
        choices = ", ".join(f"{kind.__name__}(...)" for kind in kinds)
        raise TypeError(f"{name} must be None or one of {choices}, not {value!r:.80}.")


def _one_of(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if np.ndim(value) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def _real(name: str, value: Any) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r:.80}.")
    return float(value)


def _amount(name: str, value: Any) -> float:
    if isinstance(value, bool) or not 0 <= _real(name, value) < math.inf:
        raise ValueError(f"{name} must be a finite number of 0 or more, not {value!r}.")
    return float(value)


def _noise(value: Any) -> float | NoiseModel | None:
    if value is None or isinstance(value, NoiseModel):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return NoiseModel(np.asarray(value).tolist())
    if not isinstance(value, Real):
        raise TypeError(
            f"noise must be None to estimate it, a sigma or a NoiseModel, not {value!r:.80}."
        )
    return _amount("noise", value)


def _dtype_name(value: Any) -> str | None:
    if value is None:
        return None
    try:
        dtype = np.dtype(value)
    except (TypeError, ValueError, SyntaxError):
        raise TypeError(f'dtype must be a type such as "uint16", not {value!r}.') from None
    if dtype.kind not in "biuf":
        raise TypeError(f"dtype must be an integer or floating-point type, not {dtype}.")
    return dtype.name
