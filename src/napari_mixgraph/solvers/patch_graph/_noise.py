"""The noise that the filters see: on the input grid, at half size, and after interpolation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...geometry import Interpolator, Window, shape_of, split, whole
from ...noise import ChannelNoise
from ...runtime import Doubles, Singles, gaussian, halve, pack, pixel_kernel, serial_blas

# The variance, in photons, granted to the darkest area: a pilot cannot tell fewer from none.
_DARK = 0.1
# Patches over which K is averaged, since it varies with the interpolator's phase.
_PHASES = 24
# Under a warp, K is taken anew in this many cells along each axis, from fewer patches.
_CELLS = {2: 6, 3: 3}
_CELL_PHASES = 3
# White noise added to K, as a share of its trace: K is singular where output pixels repeat.
_WHITE = 3e-6


def _by_correlation(function: Callable[..., Any]) -> Callable[..., Any]:
    """Cache a function of a channel's noise that depends on its correlation alone.

    Every tile has units of its own, so its noise as a whole is never seen again.
    """

    @lru_cache(maxsize=256)
    def cached(correlation: Any, correlation_2d: Any, *arguments: Any) -> Any:
        unit = ChannelNoise(1, correlation=correlation, correlation_2d=correlation_2d)
        return function(unit, *arguments)

    @wraps(function)
    def call(noise: ChannelNoise, *arguments: Any) -> Any:
        return cached(noise.correlation, noise.correlation_2d, *arguments)

    return call


@_by_correlation
def blurred_variance(noise: ChannelNoise, width: float, ndim: int) -> float:
    """Return the share of a sample's variance that is left after a Gaussian blur."""
    return _mean_variance(noise, gaussian(width), ndim)


@_by_correlation
def halved_variance(noise: ChannelNoise, ndim: int) -> float:
    """Return the share of a sample's variance that is left after halving every axis."""
    return _mean_variance(noise, np.array([0.5, 0.5]), ndim)


@_by_correlation
def neighbour_correlation(noise: ChannelNoise) -> float:
    """Return the greatest correlation between neighbours, or 0 if none is positive."""
    by_offset = np.pad(noise.autocorrelation(3), 1)
    neighbours = np.array(by_offset.shape) // 2 + np.eye(3, dtype=int)
    return max(float(by_offset[tuple(neighbours.T)].max()), 0.0)


@_by_correlation
def correlation_area(noise: ChannelNoise, ndim: int) -> float:
    """Return how many samples count as one in an estimate of the variance."""
    return float(np.sum(noise.autocorrelation(ndim) ** 2))


@_by_correlation
def _halved(noise: ChannelNoise, axes: tuple[int, ...], ndim: int) -> ChannelNoise:
    return noise.halved(axes, ndim)


@lru_cache(maxsize=64)
def _packed(correlations: tuple[tuple[Any, Any], ...], patch: tuple[int, ...]) -> Singles:
    units = tuple(ChannelNoise(1, correlation=a, correlation_2d=b) for a, b in correlations)
    return pack(GridNoise(units).covariances(patch, range(len(units))))


def _mean_variance(noise: ChannelNoise, weights: Doubles, ndim: int) -> float:
    """Return the variance of a mean with these weights along each axis, over a sample's."""
    overlaps, share = np.correlate(weights, weights, "full"), noise.autocorrelation(ndim)
    for size in share.shape:
        first = len(overlaps) // 2 + size - size // 2
        share = np.tensordot(np.pad(overlaps, size)[first : first + size], share, 1)
    return float(share)


def _stacked(planes: list[Any]) -> Singles:
    return planes[0][None] if len(planes) == 1 else np.stack(planes)


@pixel_kernel
def _raised_and_scaled(
    out: Singles, variance: Singles, factor: Singles | None, floor: float, scale: float
) -> None:
    for at in range(len(out)):
        value = (variance[at] + np.float32(floor)) * np.float32(scale)
        out[at] = value if factor is None else value * factor[at]


@dataclass(frozen=True)
class GridNoise:
    """Each channel's noise Σ, on the grid of the samples themselves."""

    channels: tuple[ChannelNoise, ...]
    factor: Singles | None = field(default=None, kw_only=True)
    """A factor on each pixel's variance, channels first. None means 1."""

    @property
    def is_white(self) -> bool:
        """Whether every matrix from `covariances` is the identity."""
        return all(channel.is_white for channel in self.channels)

    def variance(self, level: Singles, scale: float = 1.0) -> Singles:
        """Return `scale` times the variance of each pixel whose clean value is about `level`."""
        planes = []
        for index, (channel, plane) in enumerate(zip(self.channels, level, strict=True)):
            factor = None if self.factor is None else self.factor[index]
            floor = _DARK * channel.gain**2
            planes.append(_raised_and_scaled(channel.variance(plane), factor, floor, float(scale)))
        return _stacked(planes)

    def stabilise(self, image: Singles) -> Singles:
        """Return the image on a scale where the variance of its noise is `factor`."""
        return _stacked(list(map(ChannelNoise.stabilise, self.channels, image)))

    def unstabilise(self, image: Singles) -> Singles:
        """Undo `stabilise` on a denoised image."""
        return _stacked(list(map(ChannelNoise.unstabilise, self.channels, image)))

    def packed(self, patch: tuple[int, ...], channels: Sequence[int]) -> Singles:
        """Return `covariances` in the layout of the kernels."""
        chosen = (self.channels[index] for index in channels)
        return _packed(tuple((each.correlation, each.correlation_2d) for each in chosen), patch)

    def covariances(self, patch: tuple[int, ...], channels: Sequence[int]) -> Doubles:
        """Return the covariances of a patch of these channels, at unit variance of the samples."""
        blocks = np.array([self._covariances(patch, self.channels[c]) for c in channels])
        size = len(channels) * math.prod(patch)
        return np.einsum("ab,akij->kaibj", np.eye(len(channels)), blocks).reshape(-1, size, size)

    def kinds(self, corners: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return which of `covariances` holds for the patch at each corner."""
        return np.zeros(len(corners), np.int64)

    def halved(self, axes: Sequence[int], ndim: int) -> "GridNoise":
        """Return the noise of the means of pairs of pixels along some of the spatial axes."""
        factor = None if self.factor is None else halve(self.factor, [axis + 1 for axis in axes])
        channels = []
        for channel in self.channels:
            unit = _halved(channel, tuple(axes), ndim)
            sigma, gain = channel.sigma * unit.sigma, channel.gain * unit.sigma**2
            tables = {"correlation": unit.correlation, "correlation_2d": unit.correlation_2d}
            channels.append(replace(channel, sigma=sigma, gain=gain, **tables))
        return GridNoise(tuple(channels), factor=factor)

    def scaled(self, strength: float) -> "GridNoise":
        """Return this noise with its deviation multiplied by `strength`."""
        return replace(self, channels=tuple(c.scaled(strength) for c in self.channels))

    def only(self, channels: list[int]) -> "GridNoise":
        """Return the noise of some of the channels."""
        factor = None if self.factor is None else self.factor[channels]
        return replace(self, channels=tuple(self.channels[c] for c in channels), factor=factor)

    def _covariances(self, patch: tuple[int, ...], channel: ChannelNoise) -> Doubles:
        return channel.covariance(patch)[None]


@dataclass(frozen=True)
class InterpolatedNoise(GridNoise):
    """Each channel's noise on the output grid: K = Θ Σ Θᵀ, averaged over nearby patches."""

    interpolator: Interpolator
    inside: NDArray[np.bool_]

    @property
    def is_white(self) -> bool:
        return False

    def packed(self, patch: tuple[int, ...], channels: Sequence[int]) -> Singles:
        return pack(self.covariances(patch, channels))

    def kinds(self, corners: NDArray[np.int64]) -> NDArray[np.int64]:
        counts = -(np.negative(self.inside.shape) // self._cell)
        return np.ravel_multi_index(tuple((corners // self._cell).T), tuple(counts))

    @cached_property
    def _cell(self) -> NDArray[np.int64]:
        grid = self.interpolator.grid
        return -(np.negative(grid.output_shape) // (1 if grid.is_affine else _CELLS[grid.ndim]))

    @cached_property
    def _known(self) -> dict[tuple[object, ...], Doubles]:
        return {}

    def _covariances(self, patch: tuple[int, ...], channel: ChannelNoise) -> Doubles:
        key = (patch, channel.correlation, channel.correlation_2d)
        if key not in self._known:
            cells = split(whole(self.inside.shape), self._cell.tolist())
            count = _PHASES if len(cells) == 1 else _CELL_PHASES
            with serial_blas():
                found = [self._average(cell, count, patch, channel) for cell in cells]
            self._known[key] = np.array(found)
        return self._known[key]

    def _average(
        self, cell: Window, count: int, patch: tuple[int, ...], channel: ChannelNoise
    ) -> Doubles:
        """Return the mean K of some patches in a cell, taken well inside the image if possible."""
        from scipy import ndimage

        shape = np.array(self.inside.shape)
        starts, stops = np.array([(part.start, part.stop) for part in cell]).T
        corners = np.random.default_rng(0).integers(starts, stops, (16 * count, len(cell)))
        corners = np.minimum(corners, shape - patch)
        windows = [tuple(map(slice, at.tolist(), (at + patch).tolist())) for at in corners]
        windows.sort(key=lambda window: -self.inside[window].sum())
        total = np.zeros((math.prod(patch),) * 2)
        for window in windows[:count]:
            rows, source = self.interpolator.matrix(window)
            spread = rows.reshape(-1, *shape_of(source))
            if not channel.is_white:
                kernel = channel.autocorrelation(len(patch))[None]
                spread = ndimage.correlate(spread, kernel, mode="constant")
            total += rows @ spread.reshape(rows.shape).T
        return total / count + _WHITE * np.trace(total) / count * np.eye(len(total))
