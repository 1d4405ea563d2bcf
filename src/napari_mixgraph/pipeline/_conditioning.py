"""Make one frame's samples fit what the solvers assume, and undo that in their result."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry import Demosaic, Interpolator, Window
from ..noise import (
    FACTOR_REACH,
    OUTLIER_REACH,
    STRIPE_REACH,
    ChannelNoise,
    NoiseModel,
    find_markers,
    find_outliers,
    find_padding,
    local_factor,
    stripe_offsets,
)
from ..runtime import Flags, Floats
from ..solvers import prefill
from ._axes import Axes
from ._noise_sample import Sample, estimate_plane, plane_windows
from ._source import spread_mosaic

# The expected noise is read at the samples' level after a blur of this width. A wider one is
# steadier, and misses more of the extra shot noise of small, bright features.
_LEVEL_BLUR = 1.0
# The variance, in photons, that the map of the expected noise grants to the darkest area.
_DARK = 0.1


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A frame's samples as a solver wants them. Arrays have their channels first."""

    data: Floats
    """With outliers filled, stripes taken off, and channels mixed into `components`."""
    observed: Flags | None
    """Where `data` is to be believed. Padding is not."""
    noise: tuple[ChannelNoise, ...]
    """For each channel that is denoised, before `strength` scales it."""
    factor: Floats | None = None
    """The local factor on that noise's variance."""
    present: Flags | None = None
    """Where the input, as it was read, has a sample that is neither missing nor a marker."""
    outliers: Flags | None = None
    """The samples of the input that were filled."""
    held: tuple[Flags, Floats] | None = None
    """Where the result keeps the input's own values, and those values, with zeros elsewhere."""
    components: Floats | None = None

    def restore(self, values: Floats, interpolator: Interpolator) -> Floats:
        """Return a solver's result in the image's own channels, with what was held put back."""
        if self.components is not None:
            values = _mixed(np.linalg.inv(self.components), values)
        if self.held is None:
            return values
        share, held = (interpolator.apply(part.astype(values.dtype)) for part in self.held)
        # Rounding in the weights must not let the estimate into an area that is wholly held.
        share[abs(share - 1) < 1e-5] = 1
        return values * (1 - share) + held

    def deviation(self) -> Floats:
        """Return the noise's deviation at each sample, in the image's own channels."""
        from scipy import ndimage

        data = self.data if self.observed is None else prefill(self.data, self.observed)
        variance: Floats = np.zeros(data.shape)
        for channel, noise in enumerate(self.noise):
            level = ndimage.gaussian_filter(data[channel], _LEVEL_BLUR, axes=(-2, -1))
            variance[channel] = noise.variance(level.astype(float)) + _DARK * noise.gain**2
        if self.factor is not None:
            variance *= self.factor
        if self.components is not None:
            variance = _mixed(np.linalg.inv(self.components) ** 2, variance)
        return np.sqrt(variance).astype(data.dtype)


@dataclass(frozen=True)
class Conditioner:
    """How a run prepares each frame. It holds no image, so it can go to a cluster."""

    model: NoiseModel
    channels: int
    """The number of channels that are denoised. With none, the samples are left as they are."""
    hot_pixels: bool
    mosaic: Demosaic | None
    dtype: np.dtype
    """The input's own type, whose extremes are no-data markers."""
    as_read: bool = False
    """Whether to leave the samples as they are, as the paper's experiment does."""

    @cached_property
    def noise(self) -> tuple[ChannelNoise, ...]:
        """The model's noise for each channel that is denoised."""
        return tuple(self.model.channel(index) for index in range(self.channels))

    @property
    def margin(self) -> int:
        """The input pixels, within a plane, that a tile has to read around those that it needs."""
        if self.as_read or not self.channels:
            return 0
        if self.model.per_plane:
            return max(OUTLIER_REACH, FACTOR_REACH, STRIPE_REACH)
        reach = OUTLIER_REACH
        for noise in self.noise:
            has_stripes = bool(noise.row_stripes or noise.column_stripes)
            reach = max(reach, FACTOR_REACH * noise.uneven, STRIPE_REACH * has_stripes)
        return reach

    def windows(self, spatial: tuple[int, ...]) -> list[Window]:
        """Return the windows of its plane that a tile also reads, for that plane's own estimate."""
        return plane_windows(spatial) if self.channels and self.model.per_plane else []

    def for_plane(self, sample: Sample, axes: Axes) -> "Conditioner":
        """Return the conditioner for one plane, given what was read in its `windows`."""
        return replace(self, model=estimate_plane(sample, axes, self.mosaic, self.channels))

    def __call__(self, data: Floats, observed: Flags | None, window: Window) -> Conditioned:
        """Return what `samples` gave for a window of one frame, made ready. `data` is changed."""
        noise = self.noise
        if self.as_read or all(channel.is_silent for channel in noise):
            present = observed
            if self.mosaic:
                data, observed = spread_mosaic(self.mosaic, data, observed, window)
            return Conditioned(data, observed, noise, present=present)
        original, own = data.copy(), slice(1 if self.mosaic else self.channels)
        if observed is not None:
            data[~observed] = np.nan
        markers = _joined(data, own, [find_markers(channel, self.dtype) for channel in data[own]])
        data[markers] = np.nan
        present = ~np.isnan(data) | (markers & (not self.hot_pixels))
        padding = _joined(data, own, [find_padding(channel) for channel in data[own]])
        data[padding] = np.nan
        spikes = self._find_spikes(data, window)
        if spikes.any():
            # Filled here, a few outliers spare the solver its slower way with missing samples.
            known = ~(spikes | np.isnan(data))
            data[spikes] = np.nan if self.mosaic else prefill(data, known)[spikes]
        outliers = markers | spikes
        held = padding if self.hot_pixels else padding | outliers

        if self.mosaic:
            data = np.where(spread_mosaic(self.mosaic, data, None, window)[1], data, np.nan)
        components = np.array(self.model.components) if self.model.components else None
        if components is not None:
            data = _mixed(components, data)
        factor = self._even_out(data)
        observed = ~np.isnan(data)
        return Conditioned(
            data,
            None if observed.all() else observed,
            noise,
            factor,
            None if present.all() else present,
            outliers if self.hot_pixels and outliers.any() else None,
            (held, np.where(held, original, 0)) if held.any() else None,
            components,
        )

    def _find_spikes(self, data: Floats, window: Window) -> Flags:
        """Return the hot pixels and cosmic rays. They are sought in the detector's own channels."""
        found, noise = np.zeros(data.shape, bool), self.noise
        # The square of a very large sigma would not fit a float32.
        data = data.astype(np.float64, copy=False)
        if self.mosaic:
            sites = self.mosaic.observed(data.shape[1:], [part.start for part in window])
            variance = sum(n.variance(data[0]) * at for n, at in zip(noise, sites, strict=True))
            gain = max(colour.gain for colour in noise)
            return find_outliers(data, np.asarray(variance), gain, mosaic=True)[0]
        if self.model.components:
            components = np.array(self.model.components)
            levels, inverse = _mixed(components, data), np.linalg.inv(components)
            variances = np.array([n.variance(levels[c]) for c, n in enumerate(noise)])
            variances = _mixed(inverse**2, variances)
            gains = (abs(inverse) * [n.gain for n in noise]).max(axis=1)
        else:
            variances = np.array([n.variance(data[c]) for c, n in enumerate(noise)])
            gains = np.array([n.gain for n in noise])
        for channel, (variance, gain) in enumerate(zip(variances, gains, strict=True)):
            if self.model.components or not noise[channel].is_silent:
                found[channel] = find_outliers(data[channel], variance, gain)[0]
        return found

    def _even_out(self, data: Floats) -> Floats | None:
        """Take the stripes off `data`, and return the local factor on the noise, if it has one."""
        factor = None
        for channel, noise in enumerate(self.noise):
            planes = data[channel].reshape(-1, *data.shape[-2:])
            if noise.is_silent:
                continue
            if noise.row_stripes or noise.column_stripes:
                planes -= stripe_offsets(planes, noise.row_stripes, noise.column_stripes)
            if noise.uneven:
                factor = np.ones(data.shape, np.float32) if factor is None else factor
                factor[channel] = local_factor(planes, noise).reshape(data.shape[1:])
        return factor


def _joined(data: Floats, own: slice, found: list[Flags | None]) -> Flags:
    """Return one array of flags for all of `data`, given what was found in the channels `own`."""
    joined = np.zeros(data.shape, bool)
    for channel, flags in zip(joined[own], found, strict=True):
        if flags is not None:
            channel[...] = flags
    return joined


def _mixed(matrix: Floats, data: Floats) -> Floats:
    """Return `data` with its first channels multiplied by a matrix. An alpha stays as it is."""
    mixed = data.copy()
    mixed[: len(matrix)] = np.einsum("ab,b...->a...", matrix, data[: len(matrix)])
    return mixed
