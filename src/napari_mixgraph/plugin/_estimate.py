"""Estimate the noise in the background, to show it and to spare the preview the wait."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

from ..geometry import Demosaic
from ..noise import ChannelNoise, NoiseModel
from ._job import Job, Pause, explain
from ._panel import Note, Panel
from ._request import Request

_MOST_LINES = 4
"""Channels that are listed. The tooltip has them all."""
_COLOURS = ["Red", "Green", "Blue"]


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
        if request.settings.noise is not None or self._key != _key(request):
            return request
        return replace(request, settings=replace(request.settings, noise=self._model))

    def _start(self) -> None:
        try:
            request = self._read()
        except (TypeError, ValueError):  # Half typed. Run will say so.
            return
        if request is None or request.settings.noise is not None:
            self.forget()
            if request is not None and isinstance(request.settings.noise, NoiseModel):
                self._describe(request, request.settings.noise)
        elif self._key != _key(request):
            self._key, self._model = _key(request), None
            self._note.say("Estimating the noise…")
            self._job.start(lambda _: request.plan().noise, partial(self._show, request))

    def _show(self, request: Request, model: NoiseModel) -> None:
        self._model = model
        self._describe(request, model)

    def _describe(self, request: Request, model: NoiseModel) -> None:
        count, levels = model.channel_count, request.source.display["contrast_limits"]
        names = [f"Channel {index}" for index in range(count)] if count > 1 else ["Noise"]
        if request.rgb and count == len(_COLOURS):
            names = _COLOURS
        lines = [f"{name}: {_in_words(model.channel(c), levels)}" for c, name in enumerate(names)]
        more = ["…"] if len(lines) > _MOST_LINES else []
        self._note.say("\n".join(lines[:_MOST_LINES] + more))
        self._note.tooltip = f"Standard deviations, in the image's own units.\n{model.describe()}"

    def _show_error(self, error: Exception) -> None:
        self._key = None
        self._note.say(explain(error))


def _in_words(noise: ChannelNoise, levels: tuple[float, float]) -> str:
    """Return the deviation at the two contrast limits, which says more than a gain does."""
    if noise.is_silent:
        return "none found, so nothing is smoothed"
    dark, bright = (_short(float(noise.variance(level)) ** 0.5) for level in levels)
    size = f"±{dark}" if dark == bright else f"±{dark} (dark) to ±{bright} (bright)"
    return size if noise.is_white else f"{size}, correlated"


def _short(number: float) -> str:
    return f"{number:,.0f}" if 10 <= number < 1e7 else f"{number:.2g}"


def _key(request: Request) -> Hashable:
    """Return what tells one set of samples from another."""
    source, transform = request.source, request.settings.transform
    mosaic = transform if isinstance(transform, Demosaic) else None
    return source.layer_id, source.level, source.position, source.channel_axis, request.axes, mosaic
