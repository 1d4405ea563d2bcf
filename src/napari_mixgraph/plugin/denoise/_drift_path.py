"""Measure a time-lapse's drift in the background, plot its path, and export it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...motion import Drift, drift_in, stabilise_in
from ..controls._job import explain
from ..controls._layout import Button, Column, Note, Row
from ..controls._panel import Panel
from ..controls._plot import Plot
from ..controls._save_dialog import export
from ..layers._align import with_one_drift
from ..layers._request import Request
from ._live import Measurement, Subject, samples_of

_FAILED_COLOUR = "#e0564f"


class DriftPath(Measurement[Drift]):
    """Keeps a plot up to date with the drift of what `read` describes. `view` goes in the panel."""

    working = "Measuring the drift… {:.0%}"
    waiting = "Preview: waiting for the drift…"

    def __init__(self, panel: Panel, read: Callable[[], list[Request]]) -> None:
        super().__init__(panel, Note())
        self._read, self.plot, self.failures = read, Plot(panel, lines=7), Note()
        self.export_button = Button(
            "Export CSV…", "Save the shift of each frame and its error, in pixels.", self._export
        )
        line = Row(self.note, self.export_button, wide=self.note)
        self.view = Column(self.plot, line, self.failures)
        self.forget()

    def forget(self) -> None:
        super().forget()
        for part in (self.view, self.plot, self.export_button, self.failures):
            part.hide()

    def pause(self) -> None:
        """Stop a measurement that is under way, because a run is about to make the same one."""
        if self.running:
            self.forget()
        self.halt()

    def adopt(self, requests: list[Request], drift: Drift | None) -> None:
        """Show the drift that a run has measured."""
        if drift is not None:
            self._pending(_drift_of(requests))
            self.drop()
            self._take(drift)

    def _subject(self) -> Subject | None:
        return _drift_of(self._read())

    def _on_progress(self, fraction: float) -> None:
        super()._on_progress(fraction)
        self.view.visible = True

    def _show(self, drift: Drift) -> None:
        self.plot.draw(partial(_draw, drift))
        farthest = np.linalg.norm(drift.shifts, axis=1).max()
        known = np.empty(0) if drift.errors is None else np.delete(drift.errors, drift.failed)
        within = f", known to within {max(*known, 0.01):.1g} px" if len(known) else ""
        self.note.say(f"It moves by up to {farthest:.1f} px{within}.")
        self.failures.say(" ".join(drift.doubts), mark=self._panel.colour("warning"))
        self.view.visible = self.export_button.visible = True

    def _export(self) -> None:
        try:
            if isinstance(self.found, Drift):
                export(self.found.save, "drift", [".csv"], self.note)
        except (OSError, ValueError) as error:
            self.note.say(explain(error))


def _drift_of(requests: list[Request]) -> Subject | None:
    """Return the drift that the requests correct, if they do."""
    transform = requests[0].settings.transform
    if (step := stabilise_in(transform) or drift_in(transform)) is None:
        return None
    key = step, list(map(samples_of, requests))
    layer_ids = [request.source.layer_id for request in requests]
    return Subject(key, layer_ids, lambda progress: with_one_drift(requests, progress)[1])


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
