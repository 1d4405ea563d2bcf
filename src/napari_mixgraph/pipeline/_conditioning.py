"""Choose the steps that prepare each frame of a run for the solver, and apply them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..geometry import Demosaic, Window
from ..noise import (
    FACTOR_REACH,
    OUTLIER_REACH,
    PADDING_REACH,
    STRIPE_REACH,
    ChannelNoise,
    NoiseModel,
    estimate_from_blocks,
)
from ..runtime import Doubles, Flags, Floats
from . import steps
from ._axes import Axes
from ._noise_sample import noise_block
from ._source import Reads, samples
from .steps import Conditioned


class Step(NamedTuple):
    """One preparation of a frame."""

    apply: Callable[[Conditioned], Conditioned]
    reach: int
    """How far from a sample, within its plane, the samples lie that decide what happens to it."""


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
    as_read: bool
    """Whether to leave the samples as they are, as the paper's experiment does."""
    stripes: float
    """The share of the stripes that is removed. With 0, dead and hot lines stay too."""
    windows: Sequence[Window]
    """With `per_plane`, the windows of its plane that each tile reads to estimate their noise."""
    measured: NoiseModel | None
    """The estimate for the whole stack, if `model` was given and has `per_plane` set."""
    grain: str
    """What an even grain counts as in a plane's own estimate."""

    @cached_property
    def noise(self) -> tuple[ChannelNoise, ...]:
        """The model's noise for each channel that is denoised."""
        return _by_channel(self.model, self.channels)[0]

    @property
    def steps(self) -> list[Step]:
        """The steps in their order. With `per_plane`, all that any plane may need."""
        mosaic, keep, unknown = self.mosaic, not self.hot_pixels, self.model.per_plane
        split = Step(partial(steps.split_mosaic, mosaic=mosaic), 0)
        if not self._is_active:
            return [split]
        striped = unknown or any(n.row_stripes or n.column_stripes for n in self.noise)
        uneven = unknown or any(n.uneven for n in self.noise)
        share = self.stripes
        table: list[tuple[object, Step]] = [
            (True, Step(partial(steps.fill_markers, dtype=self.dtype, keep=keep), 0)),
            # A dead line is constant, so it has to go before it is taken for padding.
            (share, Step(partial(steps.fill_lines, mosaic=mosaic), PADDING_REACH)),
            (True, Step(steps.keep_padding, PADDING_REACH)),
            (True, Step(partial(steps.fill_outliers, mosaic=mosaic, keep=keep), OUTLIER_REACH)),
            (True, split),
            (self.model.components, Step(steps.mix_channels, 0)),
            (share and striped, Step(partial(steps.remove_stripes, share=share), STRIPE_REACH)),
            (uneven, Step(steps.measure_local_factor, FACTOR_REACH)),
        ]
        return [step for is_needed, step in table if is_needed]

    @property
    def margin(self) -> int:
        """The input pixels, within a plane, that a tile has to read around those that it needs."""
        return max(step.reach for step in self.steps)

    def for_plane(self, sample: Reads, axes: Axes) -> "Conditioner":
        """Return the conditioner for one plane, given what was read in its `windows`."""
        if not sample:
            return self
        blocks = [
            noise_block(parts, window, axes, self.mosaic)[: self.channels]
            for parts, window in zip(sample, self.windows, strict=True)
        ]
        model = estimate_from_blocks(blocks, grain=self.grain)
        if self.measured is not None and self.measured != self.model:
            data, _ = samples(sample[0], axes, np.dtype(np.float64))
            model = _scaled(model, self._given_over_measured(data))
        return replace(self, model=model, measured=None)

    def __call__(self, data: Floats, observed: Flags | None, window: Window) -> Conditioned:
        """Return what `samples` gave for a window of one frame, made ready for a solver."""
        observed = np.ones(data.shape, bool) if observed is None else observed
        components = _by_channel(self.model, self.channels)[1] if self._is_active else None
        frame = Conditioned(data, observed, window, self.noise, components, data, observed)
        for step in self.steps:
            frame = step.apply(frame)
        return frame

    @property
    def _is_active(self) -> bool:
        return not self.as_read and not all(noise.is_silent for noise in self.noise)

    def _given_over_measured(self, data: Floats) -> Doubles:
        """Return each channel's given deviation over the stack's, at the median level of `data`."""
        assert self.measured is not None
        known = (channel[np.isfinite(channel)] for channel in data)
        levels = np.resize([np.median(k) if k.size else 0.0 for k in known], (self.channels, 1))
        given, measured = (
            steps.variance_by_channel(*_by_channel(model, self.channels), levels)[:, 0]
            for model in (self.model, self.measured)
        )
        return np.divide(given, measured, out=np.ones(self.channels), where=measured > 0) ** 0.5


def check_model(model: NoiseModel, channels: int, alpha: bool) -> None:
    """Refuse a given model that does not suit an image of so many channels, counting the alpha."""
    denoised, matrix = channels - alpha, np.array(model.components)
    if model.channel_count not in (1, denoised, channels):
        raise ValueError(
            f"The noise model has {model.channel_count} channels, but the image has "
            f"{denoised}. Set channel_axis, or give one value for all channels."
        )
    if len(matrix) > denoised and (matrix[:-1, -1].any() or matrix[-1, :-1].any()):
        raise ValueError(
            "The noise model's components mix the last channel with the others, but that is the "
            "alpha, which is not denoised. Estimate the model with alpha=True."
        )


def _by_channel(model: NoiseModel, count: int) -> tuple[tuple[ChannelNoise, ...], Doubles | None]:
    """Return the noise of the first `count` channels or components, and the matrix between them."""
    noise = tuple(map(model.channel, range(count)))
    if not model.components:
        return noise, None
    matrix = np.array(model.components)
    return noise, matrix * np.eye(count) if len(matrix) == 1 else matrix[:count, :count]


def _scaled(model: NoiseModel, factors: Doubles) -> NoiseModel:
    """Return a model with each channel's deviation multiplied. Components share one factor."""
    if model.components:
        factors = np.full_like(factors, factors.mean())
    channels = [model.channel(index).scaled(factor) for index, factor in enumerate(factors)]
    return replace(NoiseModel.from_channels(channels), components=model.components)
