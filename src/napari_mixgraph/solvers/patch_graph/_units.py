"""Units in which each channel has zero mean and noise near 1, so that float32 is enough."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...noise import ChannelNoise
from ...runtime import Singles, by_rows

# The least noise, as a share of the image's range: float32 resolves no less.
_RESOLUTION = 1e-7
# A baseline farther than this many deviations from all the data is moved nearer, along the same
# line of variance against level, so that subtracting it loses no precision.
_FAR = 30


@dataclass(frozen=True)
class Units:
    """Each channel's offset and scale, and its noise after they are taken off."""

    offsets: tuple[float, ...]
    scales: tuple[float, ...]
    noise: tuple[ChannelNoise, ...]

    @classmethod
    def of(cls, data: NDArray[np.floating], noise: Sequence[ChannelNoise]) -> "Units":
        """Return the units for finite data, channels first, whose noise is not silent."""
        return cls(*zip(*map(_channel_units, data, noise), strict=True))

    def convert(self, data: NDArray[np.floating]) -> Singles:
        """Return data in these units."""
        converted = np.empty(data.shape, np.float32)

        def band(start: int, stop: int) -> None:
            for index, (offset, scale) in enumerate(zip(self.offsets, self.scales, strict=True)):
                part = index, slice(start, stop)
                converted[part] = np.subtract(data[part], offset, dtype=np.float64) / scale

        by_rows(band, data.shape[1], data[:, 0].size)
        return converted

    def restore(self, image: Singles, dtype: np.dtype) -> NDArray[np.floating]:
        """Undo `convert`."""
        restored = np.empty(image.shape, dtype)

        def band(start: int, stop: int) -> None:
            for index, (offset, scale) in enumerate(zip(self.offsets, self.scales, strict=True)):
                part = index, slice(start, stop)
                restored[part] = np.multiply(image[part], scale, dtype=np.float64) + offset

        by_rows(band, image.shape[1], image[:, 0].size)
        return restored


def _channel_units(
    plane: NDArray[np.floating], noise: ChannelNoise
) -> tuple[float, float, ChannelNoise]:
    low, high = float(plane.min()), float(plane.max())
    offset = min(max(float(plane.mean(dtype=np.float64)), low), high)
    noise = replace(noise, sigma=max(noise.sigma, _RESOLUTION * (high - low)))

    def deviation(level: float) -> float:
        shot = noise.gain**0.5 * max(level - noise.baseline, 0) ** 0.5
        return float(np.hypot(noise.sigma, shot))

    scale = max(deviation(offset), noise.gain)
    baseline = min(max(noise.baseline, low - _FAR * scale), high + _FAR * scale)
    if not noise.gain:
        baseline = offset
    moved = replace(noise, sigma=deviation(baseline), baseline=baseline)
    return offset, scale, moved.in_units(offset, scale)
