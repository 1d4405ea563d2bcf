"""Judge a result with no reference: is what it took away like the noise?"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import Transform
from ..pipeline import Plan, Settings
from ._metrics import difference
from ._trial import in_memory, replanned, resampled, with_drift, without_alpha

_MOST_DEVIATIONS = 10
"""No pixel counts for more than this, or one hot pixel that was filled would decide the check."""


@dataclass(frozen=True)
class NoiseCheck:
    """The removed noise beside the noise model. Each figure is NaN if the model has no noise.

    Attributes
    ----------
    level
        The root mean square of the removed noise, over that of the model's noise after the same
        interpolation. Well below 1, noise is left; above 1, detail has gone with it.
    correlation
        Between neighbouring pixels of the removed noise, averaged over the spatial axes.
    expected_correlation
        The same for the model's noise. Removed detail raises `correlation` above it.
    """

    level: float
    correlation: float
    expected_correlation: float


def check_removed_noise(
    image: ArrayLike,
    result: ArrayLike,
    transform: Transform | None = None,
    *,
    missing: ArrayLike | None = None,
    **keywords: Any,
) -> NoiseCheck:
    """Compare plain interpolation minus `result` with the noise model of `image`.

    Parameters
    ----------
    image : array_like
        The noisy image. It must fit in memory.
    result : array_like
        What any denoiser made of it.
    transform, missing, **keywords
        As for `denoise_interpolate`. They must give the grid of `result`, and ``noise=`` replaces
        the estimate.

    Returns
    -------
    NoiseCheck
        The `level` of what was removed, where 1 is the noise, and the `correlation` of its
        neighbouring pixels beside the `expected_correlation`.

    Raises
    ------
    ValueError
        If `result` is not on that grid, or the image is too large for memory.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> perfect = np.full((64, 64), 100.0)
    >>> round(check_removed_noise(noisy, perfect, noise=10).level, 1)
    1.0
    """
    base = in_memory(image, Settings(transform, **keywords), missing)
    base = with_drift(base)
    return ExpectedNoise.of(base, resampled(base)).check(np.asarray(result))


@dataclass(frozen=True, eq=False)
class ExpectedNoise:
    """The noise model on the grid of a plan's result, with which removed noise is compared."""

    base: Plan
    plain: NDArray
    """Plain interpolation, with NaN at the pixels that are not scored."""
    per_deviation: NDArray
    """One over the noise's deviation in each pixel of `plain`, and NaN where it has no noise."""
    expected_correlation: float

    @classmethod
    def of(cls, base: Plan, plain: NDArray) -> Self:
        """Return the expected noise of a plan, given its `resampled` image."""
        scale = base.removed_noise(np.ones_like(plain), np.zeros_like(plain))
        scale = np.where((scale > 0) & np.isfinite(plain), scale, np.nan)
        drawn = np.where(np.isnan(scale), np.nan, _unit_noise(base))
        if base.settings.mosaic:
            # Filling in a mosaic's missing colours averages some noise away. The plan's deviation
            # leaves that out, so it is measured on the drawn noise.
            kept = replanned(base, noise=1).removed_noise(drawn, np.zeros_like(drawn))
            scale /= _moments(base, np.where(np.isnan(scale), np.nan, kept))[0]
        return cls(base, plain, scale, _moments(base, drawn)[1])

    def removed(self, result: NDArray) -> NDArray:
        """Return what `result` removed, in deviations of the noise. It is NaN where not scored."""
        return difference(self.plain, result) * self.per_deviation

    def check(self, result: NDArray) -> NoiseCheck:
        """Return the check of a result."""
        removed = self.removed(result).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        return NoiseCheck(*_moments(self.base, removed), self.expected_correlation)


def _unit_noise(base: Plan) -> NDArray[np.floating]:
    """Return noise of variance 1 with the model's correlation, interpolated as the image is.

    Drawing it covers every transform, hole and mosaic alike. Its sampling error is no larger than
    that of the removed noise itself.
    """
    from scipy import fft

    source = base.source
    noise = np.random.default_rng(base.settings.seed).standard_normal(source.shape, np.float32)
    if not base.settings.mosaic:
        axes = range(-base.grid.ndim, 0)
        channels = _channels(source.axes.channel, without_alpha(base, noise))
        for channel, planes in enumerate(channels):
            model = base.noise.channel(channel)
            if not model.is_white:
                kernel = model.autocorrelation(len(axes))
                shape = planes.shape[-len(axes) :]
                room = np.maximum(shape, kernel.shape).tolist()
                spectrum = fft.rfftn(planes, room, axes) * np.sqrt(abs(fft.rfftn(kernel, room)))
                planes[...] = fft.irfftn(spectrum, room, axes)[..., *map(slice, shape)]
    noise[~np.isfinite(source.image)] = np.nan
    return resampled(replanned(base, noise))


def _channels(axis: int | None, array: NDArray) -> NDArray:
    return array[None] if axis is None else np.moveaxis(array, axis, 0)


def _moments(base: Plan, values: NDArray) -> tuple[float, float]:
    """Return the root mean square, and the correlation of neighbours. NaN is left out."""
    if np.isnan(values).all():
        return math.nan, math.nan
    total, count = 0.0, 0
    for axis in base.spatial_axes:
        along = np.moveaxis(values, axis, 0)
        products = along[1:] * along[:-1]
        total += np.nansum(products, dtype=float)
        count += int(np.isfinite(products).sum())
    power = float(np.nanmean(values**2, dtype=float))
    return math.sqrt(power), float(total / count / power) if count and power else math.nan
