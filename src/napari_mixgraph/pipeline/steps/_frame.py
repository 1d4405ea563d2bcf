"""The frame that passes from one step to the next, and the record of what each step changed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Self

import numpy as np

from ...geometry import Interpolator, Window
from ...noise import ChannelNoise
from ...runtime import Doubles, Flags, Floats


class Treatment(Enum):
    """What a step can do that the user is told of, with its sentence, in the order of the steps."""

    MARKERS = "{count} no-data marker{s_were} filled."
    LINES = (
        "{count} pixel{s_were} filled in dead or hot lines of the detector. "
        "Turn stripes off to keep them."
    )
    PADDING = "Constant areas, such as padding or saturation, were kept as they are."
    OUTLIERS = "{count} outlier{s_were} filled: hot pixels, dead pixels or cosmic rays."
    STRIPES = (
        "Stripes were removed: rows or columns had offsets of about {size:.3g}. "
        "Turn stripes off to keep them."
    )

    def describe(self, count: int, size: float) -> str:
        """Return the sentence for a whole run, in which `count` samples were filled."""
        s_were = " was" if count == 1 else "s were"
        return self.value.format(count=f"{count:,}", s_were=s_were, size=size)


@dataclass(frozen=True, eq=False)
class Change:
    """What one step did to a frame."""

    treatment: Treatment
    filled: Flags | None = None
    """The samples of the input that it replaced by a guess from their surroundings."""
    size: float = 0.0
    """The root mean square of what it subtracted, in the image's units."""


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A window of one frame, before, between or after the steps. Channels come first."""

    raw: Floats
    """The samples as they were read. No step changes them."""
    present: Flags
    """Where `raw` has a sample that is neither missing nor a no-data marker."""
    window: Window
    noise: tuple[ChannelNoise, ...]
    """For each channel or component that is denoised, before `strength` scales it."""
    components: Doubles | None
    """The matrix that mixes the channels into components with independent noise, if any."""
    data: Floats
    """The samples as the steps have left them. Those that are not observed hold anything."""
    observed: Flags
    """Where `data` is to be believed, channel by channel."""
    factor: Floats | None = None
    """The local factor on the noise's variance."""
    held: Flags | None = None
    """Where the result keeps the values of `raw`."""
    changes: tuple[Change, ...] = ()

    def after(self, change: Change, **fields: Any) -> Self:
        """Return this frame with new values for some fields, and the change that explains them."""
        return replace(self, changes=(*self.changes, change), **fields)

    def holding(self, samples: Flags) -> Self:
        """Return this frame with more samples whose raw values the result keeps."""
        return replace(self, held=samples if self.held is None else self.held | samples)

    def with_gaps(self) -> Floats:
        """Return `data` with NaN where it is not observed, as the functions of `noise` take it."""
        return self.data if self.observed.all() else np.where(self.observed, self.data, np.nan)

    def untouched(self) -> Flags:
        """Return the samples of `raw` that were measured, and were neither filled nor held."""
        found = self.present if self.held is None else self.present & ~self.held
        for change in self.changes:
            if change.filled is not None:
                found = found & ~change.filled
        return found

    def unmixed(self, values: Floats) -> Floats:
        """Return components as the image's own channels."""
        return values if self.components is None else mixed(np.linalg.inv(self.components), values)

    def restore(self, values: Floats, interpolator: Interpolator) -> Floats:
        """Return a solver's result in the image's own channels, with what was held put back."""
        values = self.unmixed(values)
        if self.held is None:
            return values
        parts = self.held, np.where(self.held, self.raw, 0)
        share, held = (interpolator.apply(part.astype(values.dtype)) for part in parts)
        # Rounding in the weights must not let the estimate into an area that is wholly held.
        share[abs(share - 1) < 1e-5] = 1
        return values * (1 - share) + held


def mixed(matrix: Floats, data: Floats) -> Floats:
    """Return `data` with its first channels multiplied by a matrix. An alpha stays as it is."""
    result = data.copy()
    result[: len(matrix)] = np.einsum("ab,b...->a...", matrix, data[: len(matrix)])
    return result


def variance_by_channel(
    noise: Sequence[ChannelNoise],
    components: Doubles | None,
    levels: Floats,
    factor: Floats | None = None,
) -> Floats:
    """Return the noise's variance in each denoised channel, at the channels' clean `levels`."""
    # The square of a very large sigma would not fit a float32.
    levels = levels[: len(noise)].astype(np.float64)
    if components is not None:
        levels = mixed(components, levels)
    for level, own in zip(levels, noise, strict=True):
        level[...] = own.variance(level)
    if factor is not None:
        levels *= factor[: len(noise)]
    return levels if components is None else mixed(np.linalg.inv(components) ** 2, levels)
