"""Judge a result with no reference: is what it took away like the noise?"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import Transform
from ..pipeline import Plan, Settings
from ._metrics import difference
from ._trial import colours, in_memory, resampled, varied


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

    `result` may come from any denoiser. The other arguments are as for `denoise_interpolate`, and
    must give the grid of `result`; ``noise=`` replaces the estimate.
    """
    base = in_memory(image, Settings(transform, **keywords), missing)
    return checked(base, resampled(base), unit_noise(base), np.asarray(result))


def unit_noise(base: Plan) -> NDArray[np.floating]:
    """Return noise of variance 1 with the model's correlation, interpolated as the image is.

    Drawing it covers every transform, hole and mosaic alike. Its sampling error is no larger than
    that of the removed noise itself.
    """
    from scipy import fft

    source = base.source
    noise = np.random.default_rng(base.settings.seed).standard_normal(source.shape, np.float32)
    if not base.settings.mosaic:
        axes = range(-base.grid.ndim, 0)
        for channel, planes in enumerate(_channels(source.axes.channel, colours(base, noise))):
            model = base.noise.channel(channel)
            if not model.is_white:
                kernel = model.autocorrelation(len(axes))
                shape = planes.shape[-len(axes) :]
                room = np.maximum(shape, kernel.shape).tolist()
                spectrum = fft.rfftn(planes, room, axes) * np.sqrt(abs(fft.rfftn(kernel, room)))
                planes[...] = fft.irfftn(spectrum, room, axes)[..., *map(slice, shape)]
    noise[~np.isfinite(source.image)] = np.nan
    return resampled(varied(base, noise))


def checked(base: Plan, plain: NDArray, noise: NDArray, result: NDArray) -> NoiseCheck:
    """Return the check of a result, given `resampled` and `unit_noise` of its plan."""
    parts = (
        _channels(base.axes.channel, colours(base, array))
        for array in (difference(plain, result), noise, result)
    )
    found, expected = [], []
    for channel, (removed, unit, levels) in enumerate(zip(*parts, strict=True)):
        scored = np.isfinite(removed) & np.isfinite(unit)
        variance = base.noise.channel(channel).variance(np.where(scored, levels, 0).astype(float))
        modelled = np.where(scored, unit * np.sqrt(variance), np.nan)
        # Channels count alike, whatever their units.
        if scored.any() and (size := math.sqrt(np.nanmean(modelled**2))):
            found.append(_moments(np.where(scored, removed / size, np.nan), base.grid.ndim))
            expected.append(_moments(modelled / size, base.grid.ndim))
    if not found:
        return NoiseCheck(math.nan, math.nan, math.nan)
    (power, neighbours), (_, expected_neighbours) = np.mean([found, expected], axis=1).tolist()
    return NoiseCheck(math.sqrt(power), neighbours / (power or math.nan), expected_neighbours)


def _channels(axis: int | None, array: NDArray) -> NDArray:
    return array[None] if axis is None else np.moveaxis(array, axis, 0)


def _moments(planes: NDArray, ndim: int) -> tuple[float, float]:
    """Return the mean square, and the mean product of neighbours. NaN is left out."""
    total, count = 0.0, 0
    for axis in range(-ndim, 0):
        along = np.moveaxis(planes, axis, 0)
        products = along[1:] * along[:-1]
        total += np.nansum(products, dtype=float)
        count += int(np.isfinite(products).sum())
    return float(np.nanmean(planes**2, dtype=float)), total / count if count else math.nan
