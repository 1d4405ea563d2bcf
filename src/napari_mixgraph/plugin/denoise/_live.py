"""Background work that follows the settings: the preview, the profile and the measurements."""

from collections.abc import Hashable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

from psygnal import Signal

from ..background import Work
from ..controls._job import Job, explain
from ..controls._layout import Note
from ..controls._panel import Panel
from ..layers._request import Request

Found = TypeVar("Found")


class NotYet(ValueError):
    """A measurement is not ready. The preview waits, and any other command shows the message."""


class LiveJob(Job):
    """A job that starts again once nothing has changed for a moment. It reports in `note`."""

    def __init__(self, panel: Panel, note: Note) -> None:
        super().__init__(panel)
        self.note = note
        self._pause = panel.debounced(self._update)

    def refresh(self, _: Any = None) -> None:
        """Bring the result up to date soon."""
        self._pause.throttle()

    def halt(self) -> None:
        """Drop the work that is under way, and that which is about to start."""
        self._pause.cancel()
        self.drop()

    def _update(self) -> None:
        try:
            self._begin()
        except (TypeError, ValueError) as error:
            self._on_invalid(error)

    def _begin(self) -> None:
        """Start the work that the settings call for, or raise if they are invalid."""
        raise NotImplementedError

    def _on_invalid(self, error: Exception) -> None:
        self._on_error(error)


class Subject(NamedTuple):
    """What is to be measured. `key` tells it from any other, and `work` reads those layers."""

    key: Any
    layer_ids: Iterable[str]
    work: Work


class Measurement(LiveJob, Generic[Found]):
    """Something that is measured on the images once, and kept for as long as it applies."""

    measured = Signal(description="The measurement has ended, with a result or without.")
    working = ""
    """The words for the note meanwhile. They may have a place for the share that is done."""
    waiting = ""
    """The words for a command that needs the result meanwhile."""

    def __init__(self, panel: Panel, note: Note) -> None:
        super().__init__(panel, note)
        self.found: Found | str | None = None
        """What was measured, or why nothing could be."""
        self._key: Any = None
        self._layer_ids: set[str] = set()
        panel.listen(self._viewer.layers.events, self._on_layer_event)

    def result(self) -> Found | None:
        """Return what was measured, if anything is to be. Raise if it failed, or is under way."""
        self._begin()
        if isinstance(self.found, str):
            raise ValueError(self.found)
        if self.found is None and self.running:
            raise NotYet(self.waiting)
        return self.found

    def forget(self) -> None:
        """Drop the result, and stop measuring."""
        self.drop()
        self.found, self._key, self._layer_ids = None, None, set()
        self.note.say("")

    def _subject(self) -> Subject | None:
        """Return what the settings call for, if anything, or raise if they are invalid."""
        raise NotImplementedError

    def _show(self, found: Found) -> None:
        """Show a result."""
        raise NotImplementedError

    def _show_failure(self, reason: str) -> None:
        self.note.say(reason)

    def _pending(self, subject: Subject | None) -> Work | None:
        """Drop the result unless it is that of `subject`, and return the work that is left."""
        if subject is None or subject.key != self._key:
            self.forget()
        if subject is None or self.found is not None:
            return None
        self._key, self._layer_ids = subject.key, set(subject.layer_ids)
        return subject.work

    def _begin(self) -> None:
        if (work := self._pending(self._subject())) and not self.running:
            self.start(work, self._take)
            self._on_progress(0)

    def _take(self, found: Found | str) -> None:
        self.found = found
        if isinstance(found, str):
            self._show_failure(found)
        else:
            self._show(found)
        self.measured.emit()

    def _on_progress(self, fraction: float) -> None:
        if self.found is None:
            self.note.say(self.working.format(fraction))

    def _on_error(self, error: Exception) -> None:
        self._take(explain(error))

    def _on_invalid(self, error: Exception) -> None:
        self.forget()  # Run reports an invalid field.

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "data" and str(event.sources[0].unique_id) in self._layer_ids:
            self.forget()
            self.refresh()


def samples_of(request: Request) -> Hashable:
    """Return what tells the pixels and axes of one request from those of another."""
    source = request.source
    axes = source.channel_axis, source.time_axis, request.axes
    return source.layer_id, source.level, source.position, axes, request.settings.mosaic
