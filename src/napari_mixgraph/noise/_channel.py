"""The noise of one channel: its variance at each level, and its correlation."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..runtime import Doubles, Floats, pixel_kernel
from . import _stabilise
from ._fields import NoiseFields, Table, checked

# The least of a correlation's spectrum. It keeps the covariance invertible, and stops a denoiser
# from trusting the frequencies at which a short model happens to predict no noise at all.
_SPECTRUM_FLOOR = 0.08
# The least share of the variance that a mean of two pixels keeps. Noise that alternates in sign
# would otherwise seem to vanish at half size.
_LEAST_HALVED = 0.05
# Smaller correlations are dropped from the rim of a table, since each widens the covariance.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True)
class ChannelNoise(NoiseFields[float, Table, bool]):
    """One channel's noise. The fields are those of `NoiseModel`, with one value each."""

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, checked(field.name, getattr(self, field.name)))

    @property
    def is_white(self) -> bool:
        """Whether neighbouring pixels' noise is independent."""
        return not (self.correlation or self.correlation_2d)

    @property
    def is_silent(self) -> bool:
        """Whether there is no noise at any level."""
        return self.sigma == 0 and self.gain == 0

    @property
    def table(self) -> Table:
        """The correlation within a plane, in the form of `correlation_2d`, however it was given."""
        down, across = (((), (), *self.correlation))[-2:]
        return self.correlation_2d or trimmed(np.outer((1, *down), (1, *across)))

    def variance(self, level: ArrayLike) -> Floats:
        """Return the variance of a pixel whose clean value is `level`."""
        level = _floats(level)
        line = _line(level, float(self.sigma**2), float(self.gain), float(self.baseline))[()]
        return line * _stabilise.look_up(level, *np.array(self.curve).T) if self.curve else line

    def stabilise(self, values: ArrayLike) -> Floats:
        """Return `values` on a scale where the noise has unit variance. NaN stays NaN.

        Silent noise has no such scale: then only the baseline is taken off.
        """
        if self.curve and not self.is_silent:
            return _tables(self).forward(_floats(values))
        height = _floats(values) - self.baseline
        if self.gain == 0:
            return height / (self.sigma or 1.0)
        return _stabilise.stabilise(height, self.sigma, self.gain)

    def unstabilise(self, values: ArrayLike) -> Floats:
        """Return a *denoised* stabilised image to the image's units, keeping mean intensities."""
        if self.curve and not self.is_silent:
            return _tables(self).back(_floats(values))
        if self.gain == 0:
            return _floats(values) * (self.sigma or 1.0) + self.baseline
        return _stabilise.unstabilise(_floats(values), self.sigma, self.gain) + self.baseline

    def scaled(self, strength: float) -> "ChannelNoise":
        """Return this noise with its deviation multiplied by `strength` at every level."""
        return replace(self, sigma=self.sigma * strength, gain=self.gain * strength**2)

    def in_units(self, offset: float, scale: float) -> "ChannelNoise":
        """Return the noise of ``(image - offset) / scale``."""
        return replace(
            self,
            sigma=self.sigma / scale,
            gain=self.gain / scale,
            baseline=(self.baseline - offset) / scale,
            curve=tuple(((level - offset) / scale, factor) for level, factor in self.curve),
            row_stripes=self.row_stripes / scale,
            column_stripes=self.column_stripes / scale,
        )

    def halved(self, axes: Sequence[int], ndim: int) -> "ChannelNoise":
        """Return the noise of the means of pairs of pixels along some of `ndim` spatial axes."""
        share, correlation = 1.0, list((((),) * ndim + self.correlation)[-ndim:])
        table = np.array(self.correlation_2d)
        for axis in axes:
            lags, kept = _halved(np.array([1.0, *correlation[axis]]), 0)
            correlation[axis] = tuple(lags[1:])
            if table.size and axis >= ndim - 2:
                table, kept = _halved(table, axis - ndim)
            share *= kept
        changed = replace(self, correlation=tuple(correlation), correlation_2d=trimmed(table))
        return changed.scaled(share**0.5)

    def autocorrelation(self, ndim: int) -> Doubles:
        """Return the correlation at each offset: odd-sized, 1 at the centre, positive definite.

        White noise is mixed in where its spectrum would otherwise come near zero.
        """
        return _autocorrelation(self.correlation, self.correlation_2d, ndim).copy()

    def covariance(self, shape: tuple[int, ...]) -> Doubles:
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
        parts = [f"sigma {_short(sigma)}"]
        if self.gain:
            parts = [f"{parts[0]} at level {_short(baseline)}", f"gain {_short(self.gain)}"]
        if self.curve:
            factors = [factor for _, factor in self.curve]
            parts.append(f"variance times {min(factors):.2g} to {max(factors):.2g} by level")
        if self.correlation:
            nearest = " x ".join(f"{lags[0]:.2f}" if lags else "0" for lags in self.correlation)
            parts.append(f"neighbour correlation {nearest}")
        for name, size in (("row", self.row_stripes), ("column", self.column_stripes)):
            if size:
                parts.append(f"{name} stripes {_short(size)}")
        parts += ["changing from place to place"] * self.uneven
        return ", ".join(parts + ["an even grain kept as detail"] * bool(self.kept_grain))


def trimmed(table: Doubles) -> Table:
    """Return a table of correlations without the last rows and columns that are negligible."""
    if not table.size:
        return ()
    rows, columns = np.nonzero(abs(table) > _NEGLIGIBLE)
    return tuple(map(tuple, table[: rows.max() + 1, : columns.max() + 1].tolist()))


def _halved(lags: Doubles, axis: int) -> tuple[Doubles, float]:
    """Return the correlation of the means of pairs along an axis, and the variance they keep."""
    lags = np.moveaxis(lags, axis, 0)
    lags = np.concatenate([lags, np.zeros((2, *lags.shape[1:]))])
    even = np.arange(0, len(lags) - 1, 2)
    means = (lags[abs(even - 1)] + 2 * lags[even] + lags[even + 1]) / 4
    kept = max(float(means.flat[0]), _LEAST_HALVED)
    means = np.clip(means / kept, -0.99, 0.99)
    means.flat[0] = 1
    return np.moveaxis(means, 0, axis), kept


@lru_cache(maxsize=64)
def _autocorrelation(correlation: Table, correlation_2d: Table, ndim: int) -> Doubles:
    factors = [np.array([1.0, *lags]) for lags in (((),) * ndim + correlation)[-ndim:]]
    if correlation_2d:
        factors[-2:] = [np.array(correlation_2d)]
    result, extremes = np.ones(()), np.ones(())
    for factor in factors:
        spectrum = factor = np.pad(factor, [(size - 1, 0) for size in factor.shape], "reflect")
        for size in factor.shape:
            frequencies = np.linspace(0, np.pi, (32 if factor.ndim == 1 else 4) * (size - 1) + 1)
            waves = np.cos(np.outer(np.arange(size) - size // 2, frequencies))
            spectrum = np.tensordot(spectrum, waves, (0, 0))
        result = np.multiply.outer(result, factor)
        extremes = np.multiply.outer(extremes, [spectrum.min(), spectrum.max()])
    if extremes.min() < _SPECTRUM_FLOOR:
        result *= (1 - _SPECTRUM_FLOOR) / (1 - extremes.min())
        result.flat[result.size // 2] = 1
    return result


@lru_cache(maxsize=64)
def _tables(noise: ChannelNoise) -> _stabilise.Tables:
    knots = [level for level, _ in noise.curve] + [noise.baseline] * bool(noise.gain)
    # The curve multiplies the gain too, and so the size of the photons in the dark.
    photon = noise.gain * float(np.interp(noise.baseline, *np.transpose(noise.curve)))
    return _stabilise.Tables.of(np.unique(knots), noise.variance, photon)


@pixel_kernel
def _line(out: Floats, level: Floats, floor: float, gain: float, baseline: float) -> None:
    number = out.dtype.type
    for at in range(len(out)):
        height = level[at] - number(baseline)
        out[at] = number(floor) + number(gain) * (number(0) if height < 0 else height)


def _floats(values: ArrayLike) -> Floats:
    array = np.asarray(values)
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)


def _short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e7 else f"{number:.3g}"
