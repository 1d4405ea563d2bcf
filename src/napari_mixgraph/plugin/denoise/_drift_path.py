"""Measure a time-lapse's drift in the background, plot its path, and export it."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
from magicgui.widgets import PushButton
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from napari.utils.theme import get_theme

from ...motion import Drift, drift_in, stabilise_in
from ...runtime import Progress
from ..controls._job import Job, debounced, explain
from ..controls._panel import Column, Note, Panel, Row
from ..controls._plot import Plot
from ..controls._save_dialog import ask_for_file
from ..layers._align import with_one_drift
from ..layers._request import Request
from ._estimate import samples_of

_PLOT_LINES = 7
_FAILED_COLOUR = "#e0564f"


class DriftPath:
    """Keeps a plot up to date with the drift of what `read` describes. `view` goes in the panel."""

    def __init__(
        self, panel: Panel, read: Callable[[], list[Request]], on_measured: Callable[[], None]
    ) -> None:
        self._panel, self._read, self._on_measured = panel, read, on_measured
        self.drift: Drift | None = None
        self.plot, self.note, self.failures = Plot(panel, _PLOT_LINES), Note(), Note()
        self.export_button = PushButton(
            text="Export CSV…", tooltip="Save the shift of each frame and its error, in pixels."
        )
        line = Row(self.note, self.export_button)
        line.native.layout().setStretch(0, 1)
        self.view = Column(self.plot, line, self.failures)
        self._key: Hashable = None
        self._error: str | None = None
        self._job = Job(panel)
        self._pause = debounced(panel, self._start)
        self._job.advanced.connect(self._show_progress)
        self._job.failed.connect(self._fail)
        self.export_button.clicked.connect(self._export)
        self.forget()

    def refresh(self) -> None:
        """Measure again soon, if the settings now mean another drift."""
        self._pause.throttle()

    def forget(self) -> None:
        """Drop the drift, and stop measuring it."""
        self._job.drop()
        self._key = self.drift = self._error = None
        self.view.hide()

    def pause(self) -> None:
        """Stop a measurement that is under way, because a run is about to make the same one."""
        self._pause.cancel()
        if self._job.running:
            self.forget()

    def of(self, requests: list[Request]) -> Drift | None:
        """Return the drift of `requests` if it is ready, and raise if measuring it failed."""
        if self._key != _key(requests):
            return None
        if self._error is not None:
            raise ValueError(self._error)
        return self.drift

    def take(self, requests: list[Request], drift: Drift | None) -> None:
        """Show the drift that a run has measured."""
        if drift is not None:
            self._job.drop()
            self._key = _key(requests)
            self._show(drift)

    def _start(self) -> None:
        try:
            requests = self._read()
        except (TypeError, ValueError):  # Run reports an invalid field.
            requests = []
        if (key := _key(requests)) != self._key:
            self.forget()
            if key is not None:
                self._key = key
                self.view.visible = True
                for part in (self.plot, self.export_button, self.failures):
                    part.hide()
                self._job.start(partial(_measured, requests), self._show)

    def _show_progress(self, fraction: float) -> None:
        self.note.say(f"Measuring the drift… {fraction:.0%}")

    def _show(self, drift: Drift) -> None:
        self.drift, self._error = drift, None
        self.plot.draw(partial(_draw, drift))
        farthest = np.linalg.norm(drift.shifts, axis=1).max()
        known = np.empty(0) if drift.errors is None else np.delete(drift.errors, drift.failed)
        within = f", known to within {max(*known, 0.01):.1g} px" if len(known) else ""
        self.note.say(f"It moves by up to {farthest:.1f} px{within}.")
        warning = get_theme(self._panel.viewer.theme).warning.as_hex()
        self.failures.say(" ".join(drift.doubts), mark=warning)
        self.view.visible = self.export_button.visible = True
        self._on_measured()

    def _fail(self, error: Exception) -> None:
        self._error = explain(error)
        self.note.say(self._error)
        self._on_measured()

    def _export(self) -> None:
        drift = self.drift  # The dialog runs the event loop, in which the drift may be dropped.
        try:
            if drift and (path := ask_for_file(self._panel.native, "drift", [".csv"])):
                drift.save(path, overwrite=True)
                self.note.say(f"Saved {path.name}.")
        except (OSError, ValueError) as error:
            self.note.say(explain(error))


def _measured(requests: list[Request], progress: Progress) -> Drift | None:
    return with_one_drift(requests, progress)[1]


def _key(requests: list[Request]) -> Hashable:
    """Return what tells one drift from another, or None if the requests correct none."""
    transform = requests[0].settings.transform if requests else None
    step = stabilise_in(transform) or drift_in(transform)
    return step and (step, tuple(map(samples_of, requests)))


def _draw(drift: Drift, figure: Figure) -> None:
    axes = figure.subplots()
    for name, shifts in zip("xyz", drift.shifts.T[::-1], strict=False):
        (line,) = axes.plot(shifts, label=name)
        if drift.errors is not None:
            # A frame that did not register has its own mark, and an error that would fill the plot.
            errors = np.where(np.isin(range(len(shifts)), drift.failed), np.nan, drift.errors)
            band = range(len(shifts)), shifts - errors, shifts + errors
            axes.fill_between(*band, color=line.get_color(), alpha=0.3, linewidth=0)
    for frame in drift.failed:
        axes.axvline(frame, color=_FAILED_COLOUR, linewidth=1, linestyle=":")
    axes.set(xlabel="Frame", ylabel="Shift (px)")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    figure.legend(loc="outside right upper", frameon=False, handlelength=1)
