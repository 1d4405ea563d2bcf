"""Noise models: the public one for an image, and the one for a single channel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _stabilise

# The least of a correlation's spectrum. It keeps the covariance invertible, and stops a denoiser
# from trusting the frequencies at which a short model happens to predict no noise at all.
_SPECTRUM_FLOOR = 0.08
# No denoiser's patch sees further, and the solvers' work grows with the reach.
_LONGEST_CORRELATION = 16

Correlation = tuple[tuple[float, ...], ...]
"""For each trailing spatial axis, the correlation at a distance of 1, 2, ... pixels."""


@dataclass(frozen=True)
class ChannelNoise:
    """One channel's noise. The fields are those of `NoiseModel`, with one value each."""

    sigma: float
    gain: float = 0.0
    baseline: float = 0.0
    correlation: Correlation = ()

    def __post_init__(self) -> None:
        for name in ("sigma", "gain", "baseline"):
            object.__setattr__(self, name, _checked_number(name, getattr(self, name)))
        object.__setattr__(self, "correlation", _checked_correlation(self.correlation))

    @property
    def is_white(self) -> bool:
        """Whether neighbouring pixels' noise is independent."""
        return not self.correlation

    @property
    def is_silent(self) -> bool:
        """Whether there is no noise at any level."""
        return self.sigma == 0 and self.gain == 0

    def variance(self, level: ArrayLike) -> NDArray[np.floating]:
        """Return the variance of a pixel whose clean value is `level`."""
        return self.sigma**2 + self.gain * np.maximum(_floats(level) - self.baseline, 0)

    def stabilise(self, values: ArrayLike) -> NDArray[np.floating]:
        """Return `values` on a scale where the noise has unit variance. NaN stays NaN.

        Silent noise has no such scale: then only the baseline is taken off.
        """
        height = _floats(values) - self.baseline
        if self.gain == 0:
            return height / (self.sigma or 1.0)
        return _stabilise.stabilise(height, self.sigma, self.gain)

    def unstabilise(self, values: ArrayLike) -> NDArray[np.floating]:
        """Return a *denoised* stabilised image to the image's units, keeping mean intensities."""
        if self.gain == 0:
            return _floats(values) * (self.sigma or 1.0) + self.baseline
        return _stabilise.unstabilise(_floats(values), self.sigma, self.gain) + self.baseline

    def scaled(self, strength: float) -> "ChannelNoise":
        """Return this noise with its deviation multiplied by `strength` at every level."""
        return replace(self, sigma=self.sigma * strength, gain=self.gain * strength**2)

    def autocorrelation(self, ndim: int) -> NDArray[np.float64]:
        """Return the correlation at each offset: odd-sized, 1 at the centre, positive definite.

        It is the product of the axes' correlations, with white noise mixed in where its spectrum
        would otherwise come near zero.
        """
        result, extremes = np.ones(()), np.ones(())
        for lags in (((),) * ndim + self.correlation)[-ndim:]:
            result = np.multiply.outer(result, [*lags[::-1], 1.0, *lags])
            angles = np.outer(np.linspace(0, np.pi, 64 * len(lags) + 1), range(1, len(lags) + 1))
            spectrum = 1 + 2 * (np.cos(angles) * lags).sum(axis=1)
            extremes = np.multiply.outer(extremes, [spectrum.min(), spectrum.max()])
        if extremes.min() < _SPECTRUM_FLOOR:
            result *= (1 - _SPECTRUM_FLOOR) / (1 - extremes.min())
            result.flat[result.size // 2] = 1
        return result

    def covariance(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Return Σ for the stabilised pixels of a patch, in C order."""
        by_offset = np.pad(self.autocorrelation(len(shape)), [(size, size) for size in shape])
        points = np.indices(shape).reshape(len(shape), -1)
        centre = np.array(by_offset.shape)[:, None, None] // 2
        return by_offset[tuple(centre + points[:, :, None] - points[:, None, :])]

    def describe(self) -> str:
        """Return one line for a user, in the image's units."""
        if self.is_silent:
            return "no noise"
        # An estimate of zero can be off by a rounding error, which would only puzzle a reader.
        least = 1e-5 * max(self.sigma, self.gain)
        sigma, baseline = (v if abs(v) > least else 0 for v in (self.sigma, self.baseline))
        text = f"sigma {_short(sigma)}"
        if self.gain:
            text += f" at level {_short(baseline)}, gain {_short(self.gain)}"
        if self.correlation:
            nearest = " x ".join(f"{lags[0]:.2f}" if lags else "0" for lags in self.correlation)
            text += f", neighbour correlation {nearest}"
        return text


@dataclass(frozen=True)
class NoiseModel:
    """The noise of an image, in the image's own units.

    A pixel whose clean value is ``level`` has the variance
    ``sigma**2 + gain * max(level - baseline, 0)``. Each field takes one value for all channels,
    or a sequence with a value for each channel.

    Parameters
    ----------
    sigma
        The standard deviation at and below the baseline: the read noise.
    gain
        The growth of the variance with the level: for shot noise, the units per photon.
    baseline
        The level at which shot noise starts: the camera's offset.
    correlation
        For each trailing spatial axis, the correlation between the noise of pixels 1, 2, ...
        apart: ``((), (0.4, 0.1))`` is noise smeared along rows. Empty for white noise.

    Examples
    --------
    >>> NoiseModel(sigma=(2, 3), gain=0.5, baseline=100).channel(1).describe()
    'sigma 3 at level 100, gain 0.5'
    """

    sigma: float | tuple[float, ...]
    gain: float | tuple[float, ...] = ChannelNoise.gain
    baseline: float | tuple[float, ...] = ChannelNoise.baseline
    correlation: Correlation | tuple[Correlation, ...] = ChannelNoise.correlation

    def __post_init__(self) -> None:
        columns = self._columns()
        counts = {name: len(values) for name, values in columns.items()}
        if 0 in counts.values() or len(set(counts.values()) - {1}) > 1:
            raise ValueError(
                f"Each field of a noise model needs one value, or one for each channel: {counts}."
            )
        for name, values in columns.items():
            checked = tuple(
                _checked_correlation(v) if name == "correlation" else _checked_number(name, v)
                for v in values
            )
            same = len(checked) == 1 or (name == "correlation" and not any(checked))
            object.__setattr__(self, name, checked[0] if same else checked)

    def _columns(self) -> dict[str, list[Any]]:
        return {
            name: list(value) if _depth(value) > (2 if name == "correlation" else 0) else [value]
            for name, value in vars(self).items()
        }

    @classmethod
    def from_channels(
        cls, channels: "list[ChannelNoise] | tuple[ChannelNoise, ...]"
    ) -> "NoiseModel":
        """Return the model whose `channel` gives each of `channels`."""
        return cls(*zip(*(vars(channel).values() for channel in channels), strict=True))

    @property
    def channel_count(self) -> int:
        """The number of channels described. A model of one channel serves any number."""
        return max(len(values) for values in self._columns().values())

    def channel(self, index: int) -> ChannelNoise:
        """Return the noise of one channel."""
        count = self.channel_count
        if count > 1 and not 0 <= index < count:
            raise ValueError(
                f"The noise model has {count} channels, so none has the index {index}. "
                "Give one value for each channel of the image, or one for all."
            )
        columns = self._columns().values()
        return ChannelNoise(*(values[index if len(values) > 1 else 0] for values in columns))

    def describe(self) -> str:
        """Return a line for each channel, in the image's units."""
        lines = [self.channel(index).describe() for index in range(self.channel_count)]
        if len(lines) == 1:
            return lines[0]
        return "\n".join(f"channel {index}: {line}" for index, line in enumerate(lines))


def _floats(values: ArrayLike) -> NDArray[np.floating]:
    array = np.asarray(values)
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)


def _short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e7 else f"{number:.3g}"


def _depth(value: Any) -> int:
    """Return how deeply sequences are nested in `value`."""
    if isinstance(value, np.ndarray):
        return value.ndim
    if isinstance(value, list | tuple):
        return 1 + max(map(_depth, value), default=0)
    return 0


def _checked_number(name: str, value: Any) -> float:
    if _depth(value) or np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"The noise's {name} must be a number, not {value!r}.")
    if not np.isfinite(value):
        raise ValueError(f"The noise's {name} must be finite, not {value}.")
    if value < 0 and name in ("sigma", "gain"):
        raise ValueError(f"The noise's {name} must be 0 or more, not {value}.")
    return float(value)


def _checked_correlation(value: Any) -> Correlation:
    if (
        not _depth(value)
        or any(_depth(lags) != 1 for lags in value)
        or (len(value) > 3 and any(map(len, value)))
    ):
        raise TypeError(
            "The noise's correlation must hold a sequence of numbers for each of up to three "
            f"spatial axes, such as ((0.5, 0.1), (0.5, 0.1)), not {value!r}."
        )
    axes = [[_checked_number("correlation", lag) for lag in lags] for lags in value]
    for lags in axes:
        if len(lags) > _LONGEST_CORRELATION:
            raise ValueError(
                f"The noise's correlation can reach at most {_LONGEST_CORRELATION} pixels, "
                f"not {len(lags)}. Leave out the furthest values."
            )
        if any(abs(lag) >= 1 for lag in lags):
            raise ValueError(f"The noise's correlation must lie between -1 and 1, not {lags}.")
        while lags and lags[-1] == 0:
            lags.pop()
    return tuple(map(tuple, axes)) if any(axes) else ()
