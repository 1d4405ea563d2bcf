"""A widget's work in the background, with progress and Cancel."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from magicgui.widgets import ProgressBar
from napari.layers import Layer
from napari.utils.notifications import notification_manager, show_warning
from numba.core import event as numba_events
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..background import Task, Work
from ._layout import Button, Column, Note, Row
from ._time_left import TimeLeft
from ._window import CloseGuard

if TYPE_CHECKING:
    from ._panel import Panel

_POLL_MS = 25
_BAR_STEPS = 1000
_OVER = object()
COMPILING = "Preparing the fast code for this computer. This happens only once…"
_EXPECTED = (ValueError, TypeError, OSError, MemoryError)


class _Compilations(numba_events.Listener):
    """Holds this package's kernels that are being compiled. Loading one from disk is not that."""

    def __init__(self) -> None:
        self.under_way: set[Any] = set()

    def on_start(self, event: Any) -> None:
        if str(event.data["dispatcher"].py_func.__module__).startswith("napari_mixgraph"):
            self.under_way.add(event.data["dispatcher"])

    def on_end(self, event: Any) -> None:
        self.under_way.discard(event.data["dispatcher"])


_compilations = _Compilations()
numba_events.register("numba:compile", _compilations)


class Job:
    """Runs one `Task` at a time for a panel. Starting another drops the one before.

    A subclass shows the progress and the errors, in the methods whose names start with `_on_`.
    """

    def __init__(self, panel: "Panel") -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._task: Task | None = None
        self._on_result: Callable[[Any], object] | None = None
        self._delivery: Iterator[Any] | None = None
        """The steps that remain of handing over a result."""
        self._timer = QTimer(panel.native)
        self._timer.timeout.connect(self._collect)
        panel.closed.connect(self.drop)

    @property
    def running(self) -> bool:
        """Whether results are still to come."""
        return self._task is not None

    @property
    def compiling(self) -> bool:
        """Whether the work is waiting for numba."""
        return self.running and bool(_compilations.under_way)

    def start(self, work: Work, on_result: Callable[[Any], object]) -> None:
        """Call ``work(progress)`` in a thread, and `on_result` here with its result or yields.

        If `on_result` is a generator, it takes one step at each tick, so the window stays alive.
        """
        self.drop()
        self._task, self._on_result = Task(work), on_result
        self._timer.start(_POLL_MS)

    def drop(self) -> None:
        """Stop the work at its next report of progress, and deliver nothing more."""
        if self._task is not None:
            self._task.cancel()
            self._timer.stop()
        self._task = self._on_result = self._delivery = None

    def _collect(self) -> None:
        if (task := self._task) is None:
            return
        finished = task.wait(0)  # Ask before taking results, or the last one could be missed.
        self._on_progress(task.fraction)
        try:
            if self._delivery is not None and next(self._delivery, _OVER) is _OVER:
                self._delivery = None
            while task.results and self._task is task and self._on_result and not self._delivery:
                returned = self._on_result(task.results.popleft())
                self._delivery = returned if isinstance(returned, Generator) else None
            finished = finished and not self._delivery
        except Exception as error:
            task.error, finished = error, True
        if finished and self._task is task:
            self.drop()
            if task.error is not None:
                self._on_error(task.error)
            self._on_end()

    def _on_progress(self, fraction: float) -> None:
        """Show the share of the work that is done."""

    def _on_error(self, error: Exception) -> None:
        """Show why the work failed."""

    def _on_end(self) -> None:
        """Tidy up after work that finished or failed."""


def explain(error: Exception) -> str:
    """Return what to tell the user. A fault of the plugin's also goes to napari, with its trace."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.strerror}: {error.filename}. Choose another file."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Crop the image, or open it lazily (dask or Zarr)."
    if isinstance(error, _EXPECTED):
        return str(error)
    notification_manager.receive_error(type(error), error, error.__traceback__)
    return f"Unexpected {type(error).__name__}: {error}. napari's notification has the details."


class JobBar(Job):
    """A `Job` whose `view` has a progress bar, a Cancel button and a status line."""

    running_changed = Signal(bool)

    def __init__(self, panel: "Panel") -> None:
        super().__init__(panel)
        self.bar = ProgressBar(max=_BAR_STEPS, tooltip="The share of the work that is done.")
        self.cancel_button = Button("Cancel", "Stop, and leave nothing half made.", self.cancel)
        self.status = Note()
        self._row = Row(self.bar, self.cancel_button, visible=False)
        # The status comes first, so that Cancel stays in place when its text takes another line.
        self.view = Column(self.status, self._row)
        self._text: Callable[[], str] = str
        self._time_left = TimeLeft()
        self._shown = ""  # The progress text last shown. It never overwrites another message.
        self._needed: set[Any] = set()
        self._guard = CloseGuard(panel.native, self._viewer)
        panel.closed.connect(self._on_closed, priority=1)
        panel.listen(self._viewer.layers.events.removed, self._on_removed)

    def start(
        self,
        work: Work,
        on_result: Callable[[Any], object],
        *,
        layers: Iterable[Layer | None] = (),
        text: str | Callable[[], str] = "Working…",
        writes: str = "",
    ) -> None:
        """Start as `Job.start` does. Deleting one of `layers` cancels the work.

        `text` goes in the status line meanwhile. If it is a function, it is asked again and again.
        `writes` names the files that the work makes. Closing napari then asks first.
        """
        self._needed = {layer.unique_id for layer in layers if layer is not None}
        self._text = text if callable(text) else partial(str, text)
        self._time_left, self._shown = TimeLeft(), self._text()
        super().start(work, on_result)
        self._guard.watch(writes)
        self.say(self._shown)
        self.bar.native.setValue(0)
        self._row.show()
        self.running_changed.emit(True)

    def cancel(self, reason: str = "Cancelled.") -> None:
        """Stop the work, if there is any, and say why. A result is never left half added."""
        if self.running and not self._delivery:
            self.drop()
            self.say(reason)
            self._on_end()

    def say(self, text: str) -> None:
        """Put `text` in the status line."""
        self.status.say(text)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error from bad settings or a bad file in the status line, and go on."""
        try:
            yield
        except _EXPECTED as error:
            self._on_error(error)

    def _on_error(self, error: Exception) -> None:
        self.status.say(explain(error), mark=self._panel.colour("error"))

    def _on_progress(self, fraction: float) -> None:
        # magicgui's own setter runs the event loop, which would re-enter the job.
        self.bar.native.setValue(round(fraction * _BAR_STEPS))
        if self.compiling:
            self._time_left, words = TimeLeft(), COMPILING
        else:
            words = f"{self._text()} {self._time_left.words(fraction, time.monotonic())}".strip()
        if self.status.value == self._shown != words:
            self._shown = words
            self.say(words)

    def _on_end(self) -> None:
        self._row.hide()
        self._guard.watch("")
        self._text = str  # The old function may keep the work's data alive.
        if self.status.value == self._shown:
            self.say("")
        self.running_changed.emit(False)

    def _on_closed(self) -> None:
        if self._guard.unsaved:
            show_warning(
                f"MixGraph was closed before it had finished writing {self._guard.unsaved}."
            )
            self._guard.watch("")

    def _on_removed(self, event: Any) -> None:
        if event.value.unique_id in self._needed:
            self.cancel(f"Cancelled, because “{event.value.name}” was deleted.")
