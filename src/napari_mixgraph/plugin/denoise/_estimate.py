"""Estimate the noise in the background, to show it and to spare the preview the wait."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...noise import ChannelNoise, NoiseModel
from ...runtime import Progress
from ..controls._bayer import bayer_patterns, middle_of
from ..controls._layout import Note, shortened
from ..controls._panel import Panel
from ..layers._names import titles
from ..layers._request import Request
from ..layers._snapshot import channel_names
from ._live import Measurement, Subject, samples_of

_MOST_LINES = 4
"""Channels that are listed. The tooltip has them all."""
_COLOURS = ["Red", "Green", "Blue"]
_TYPICAL_AND_BRIGHT = (50, 99.5)
_NOTICEABLE = 1.15
"""How much larger the noise of bright parts must be to get a mention."""


@dataclass(frozen=True)
class _Finding:
    """One image's noise, a line on each of its channels, and the Bayer patterns it may have."""

    model: NoiseModel
    lines: list[str]
    patterns: tuple[str, ...]


class NoiseEstimate(Measurement[list[_Finding]]):
    """Keeps a note up to date with the noise of what `read` describes.

    `hint` says so if the image looks like a colour camera's mosaic, and is not taken as one.
    """

    working = "Estimating the noise…"

    def __init__(self, panel: Panel, note: Note, read: Callable[[], list[Request]]) -> None:
        super().__init__(panel, note)
        self._read, self.hint = read, Note()

    def forget(self) -> None:
        super().forget()
        self.hint.say("")

    def applied_to(self, request: Request) -> Request:
        """Return `request` with the estimate filled in, if it is ready and is the right one."""
        if not isinstance(self.found, list) or (key := _key(request)) not in self._key:
            return request
        model = self.found[self._key.index(key)].model
        return replace(request, settings=replace(request.settings, noise=model))

    def _subject(self) -> Subject | None:
        requests = self._read()
        if not requests or isinstance(requests[0].settings.noise, float):
            return None
        layer_ids = [request.source.layer_id for request in requests]
        return Subject(list(map(_key, requests)), layer_ids, partial(_findings, requests))

    def _show(self, findings: list[_Finding]) -> None:
        lines = [line for each in findings for line in each.lines]
        self.note.say("\n".join(lines[:_MOST_LINES] + ["…"] * (len(lines) > _MOST_LINES)))
        details = "\n".join(each.model.describe() for each in findings)
        self.note.tooltip = f"Standard deviations, in the image's own units.\n{details}"
        if patterns := findings[0].patterns:
            self.hint.say(
                "This looks like the raw frame of a colour camera. Choose “Demosaic” as the "
                f"transform, with the pattern {' or '.join(patterns)}."
            )

    def _show_failure(self, reason: str) -> None:
        self.forget()  # So the next change of the settings tries again.
        self.note.say(reason)


def _findings(requests: list[Request], progress: Progress) -> list[_Finding]:
    names = list(map(shortened, titles(requests))) if len(requests) > 1 else [""]
    return [_finding(*pair, progress) for pair in zip(requests, names, strict=True)]


def _finding(request: Request, title: str, progress: Progress) -> _Finding:
    plan = request.plan()
    model = plan.noise
    index: list[int | slice] = [size // 2 for size in plan.shape]
    for axis in plan.spatial_axes[-2:]:
        index[axis] = middle_of(plan.shape[axis])
    count = plan.channels - plan.settings.alpha
    names = _COLOURS if request.rgb else channel_names(request.source) if count > 1 else [""]
    lines = []
    for channel, name in enumerate(names):
        if plan.axes.channel is not None:
            index[plan.axes.channel] = channel
        pixels = replace(plan, denoise=False).compute(index, progress)
        label = f"{title} {name}".strip() or "Noise"
        lines.append(f"{label}: {_in_words(model.channel(channel), pixels)}")
    if model.components:  # The model then describes mixtures of the channels.
        lines = [f"{title or 'Noise'}: shared between the channels; point here for its size"]
    elif model.per_plane:
        lines[-1] += ", on average over planes that differ"
    return _Finding(model, lines, bayer_patterns(pixels) if plan.axes.channel is None else ())


def _in_words(noise: ChannelNoise, pixels: NDArray[np.floating]) -> str:
    """Return the deviation at this image's brightness, which says more than a gain does."""
    if noise.is_silent:
        return "none found, so nothing is smoothed"
    levels = np.percentile(pixels, _TYPICAL_AND_BRIGHT)
    typical, bright = np.sqrt(noise.variance(levels))
    words = f"±{_short(typical)}"
    if bright > _NOTICEABLE * typical:
        words += f", or ±{_short(bright)} where bright"
    return words + ", correlated" * (not noise.is_white) + ", uneven" * noise.uneven


def _short(number: float) -> str:
    return f"{number:,.0f}" if 10 <= number < 1e7 else f"{number:.2g}"


def _key(request: Request) -> Hashable:
    """Return what tells one estimate from another."""
    settings = request.settings
    return (
        samples_of(request),
        settings.noise,
        settings.grain,
        settings.hot_pixels,
        settings.stripes,
    )
