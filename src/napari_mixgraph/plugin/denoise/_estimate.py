"""Estimate the noise in the background, to show it and to spare the preview the wait."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...noise import ChannelNoise, NoiseModel
from ...runtime import Progress
from ..controls._job import Job, Pause, explain
from ..controls._panel import Note, Panel
from ..layers._request import Request

_MOST_LINES = 4
"""Channels that are listed. The tooltip has them all."""
_COLOURS = ["Red", "Green", "Blue"]
_REACH = 256
"""Pixels around the middle whose brightness is looked at. More would read more of a lazy image."""
_TYPICAL_AND_BRIGHT = (50, 99.5)
_NOTICEABLE = 1.15


class NoiseEstimate:
    """Keeps a note up to date with the noise of what `read` describes."""

    def __init__(self, panel: Panel, note: Note, read: Callable[[], Request | None]) -> None:
        self._note, self._read = note, read
        self._key: Hashable = None
        self._model: NoiseModel | None = None
        self._job = Job(panel)
        self._job.failed.connect(self._show_error)
        self._pause = Pause(panel, self._start)

    def refresh(self) -> None:
        """Estimate again soon, if the settings now mean other samples."""
        self._pause.restart()

    def forget(self) -> None:
        """Drop the estimate, because the pixels have changed."""
        self._job.drop()
        self._key = self._model = None
        self._note.say("")

    def applied_to(self, request: Request) -> Request:
        """Return `request` with the estimate filled in, if it is ready and is the right one."""
        if self._model is None or self._key != _key(request):
            return request
        return replace(request, settings=replace(request.settings, noise=self._model))

    def _start(self) -> None:
        try:
            request = self._read()
        except (TypeError, ValueError):  # Half typed. Run will say so.
            return
        if request is None or isinstance(request.settings.noise, float):
            self.forget()
        elif self._key != _key(request):
            self._key, self._model = _key(request), None
            self._note.say("Estimating the noise…")
            self._job.start(partial(_measured, request), self._show)

    def _show(self, measured: tuple[NoiseModel, list[str]]) -> None:
        self._model, lines = measured
        more = ["…"] if len(lines) > _MOST_LINES else []
        self._note.say("\n".join(lines[:_MOST_LINES] + more))
        details = self._model.describe()
        self._note.tooltip = f"Standard deviations, in the image's own units.\n{details}"

    def _show_error(self, error: Exception) -> None:
        self._key = None
        self._note.say(explain(error))


def _measured(request: Request, progress: Progress) -> tuple[NoiseModel, list[str]]:
    """Return the noise model, and a line for each channel."""
    plan = request.plan()
    model = plan.noise
    index: list[int | slice] = [size // 2 for size in plan.shape]
    for axis in plan.spatial_axes[-2:]:
        middle = plan.shape[axis] // 2
        index[axis] = slice(max(middle - _REACH, 0), middle + _REACH)
    count = plan.channels - plan.settings.alpha
    names = [f"Channel {channel}" for channel in range(count)] if count > 1 else ["Noise"]
    lines = []
    for channel, name in enumerate(_COLOURS if request.rgb else names):
        if plan.axes.channel is not None:
            index[plan.axes.channel] = channel
        pixels = replace(plan, denoise=False).compute(index, progress)
        lines.append(f"{name}: {_in_words(model.channel(channel), pixels)}")
    return model, lines


def _in_words(noise: ChannelNoise, pixels: NDArray[np.floating]) -> str:
    """Return the deviation at this image's brightness, which says more than a gain does."""
    if noise.is_silent:
        return "none found, so nothing is smoothed"
    levels = np.percentile(pixels, _TYPICAL_AND_BRIGHT)
    typical, bright = np.sqrt(noise.variance(levels))
    words = f"±{_short(typical)}"
    if bright > _NOTICEABLE * typical:
        words += f", or ±{_short(bright)} where bright"
    return words if noise.is_white else f"{words}, correlated"


def _short(number: float) -> str:
    return f"{number:,.0f}" if 10 <= number < 1e7 else f"{number:.2g}"


def _key(request: Request) -> Hashable:
    """Return what tells one estimate from another."""
    source, settings = request.source, request.settings
    mosaic = settings.mosaic
    samples = source.layer_id, source.level, source.position, source.channel_axis, request.axes
    return samples, mosaic, settings.noise
