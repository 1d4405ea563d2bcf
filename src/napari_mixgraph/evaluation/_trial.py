"""What every experiment on an image needs: the image in memory, its methods, and seeded noise."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..denoisers import Method
from ..pipeline import METHODS, Plan, Settings, plan
from ..runtime import Progress, free_memory, silent
from ._metrics import range_of

PLAIN = "interpolated"
"""The name of interpolation alone, where it stands beside the methods."""
USUAL_METHODS = (Method.JOINT.value, Method.SEQUENTIAL.value, Method.SEPARABLE.value)
Candidates = dict[str, dict[str, Any]]
"""The runs of a comparison by name, each with the settings that it changes."""

_BYTES_PER_PIXEL = 100
"""A comparison holds each method's result and maps, and SSIM a dozen planes of float64."""


def settings_of(transform: Any, denoiser: Any, keywords: dict[str, Any]) -> Settings:
    """Return the settings of an experiment that runs several methods."""
    if "method" in keywords:
        raise TypeError('Name the methods to run as a list, such as methods=["joint"].')
    return Settings(transform, denoiser, **keywords)


def in_memory(image: Any, settings: Settings, missing: Any) -> Plan:
    """Return the plan of an image, which is read now if it is lazy."""
    checked = plan(image, settings, missing)
    source = checked.source
    pixels = max(math.prod(source.shape), math.prod(checked.shape))
    if pixels * _BYTES_PER_PIXEL > free_memory():
        raise ValueError(
            f"An image of shape {source.shape}, with a result of shape {checked.shape}, is too "
            "large to compare in memory. Crop it to a typical part."
        )
    mask = None if source.missing is None else np.asarray(source.missing)
    return plan(np.asarray(source.image), settings, mask)


def by_method(methods: Sequence[str]) -> Candidates:
    """Return a candidate for each method."""
    if isinstance(methods, str) or not len(methods) or len(set(methods)) < len(methods):
        raise ValueError(
            f"methods must list one or more of {', '.join(METHODS)}, each once, not {methods!r}."
        )
    return {method: {"method": method} for method in methods}


def common_plan(base: Plan, candidates: Candidates) -> Plan:
    """Return the plan that the candidates start from, and raise if any of them cannot run.

    All interpolate alike, so that they are scored against the same clean image.
    """
    methods = [changes.get("method", base.settings.method) for changes in candidates.values()]
    shared = replanned(base, order=1) if Method.PUBLISHED in methods else base
    for changes in candidates.values():
        replanned(shared, **changes)
    return shared


def with_drift(base: Plan, progress: Progress = silent) -> Plan:
    """Return a plan whose drift is measured now, so that every run moves the frames alike."""
    base.measure_drift(progress)
    return replanned(base, transform=base.frozen_transform)


def replanned(base: Plan, image: NDArray | None = None, **changes: Any) -> Plan:
    """Return a plan with other settings, or with another image of the same shape."""
    source = base.source
    image = source.image if image is None else image
    return plan(image, replace(base.settings, **changes), source.missing)


def resampled(base: Plan, progress: Progress = silent) -> NDArray[np.floating]:
    """Return plain interpolation, not rounded, and NaN at each pixel that must not be scored.

    Those are the pixels off the source, in a hole too wide to fill, or in the alpha channel.
    """
    values = replanned(base, dtype=None, fill=math.nan).plain(progress)
    if base.settings.alpha:
        np.moveaxis(values, base.axes.channel or 0, 0)[-1] = math.nan
    return values


def without_alpha(base: Plan, image: NDArray) -> NDArray:
    """Return a view of an image without its alpha channel."""
    if not base.settings.alpha:
        return image
    return image[(*[slice(None)] * (base.axes.channel or 0), slice(-1))]


def with_noise(base: Plan, sigma: float) -> NDArray[np.floating]:
    """Return the plan's image plus Gaussian noise from its seed. Alpha gets none."""
    clean = base.source.image
    noisy = clean.astype(np.result_type(clean.dtype, np.float32))
    part = without_alpha(base, noisy)
    part += np.random.default_rng(base.settings.seed).normal(0, sigma, part.shape)
    return noisy


def psnr_peak(base: Plan, clean: NDArray, data_range: float | None) -> float:
    """Return the peak of PSNR: `data_range` if it is given, and else that of the clean image."""
    peak = range_of(without_alpha(base, clean)) if data_range is None else data_range
    return positive("data_range", peak)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)
