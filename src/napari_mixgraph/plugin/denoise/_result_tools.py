"""What follows a run: its findings, and the buttons that compare and save its results."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton
from napari.layers import Image
from napari.utils.theme import get_theme
from qtpy.QtCore import QTimer

from ...io.images import FORMATS, format_of
from ..controls._job import JobBar
from ..controls._panel import Column, Note, Panel, Row
from ..controls._save_dialog import ask_for_file
from ..layers._calibrate import calibration_of
from ..layers._calibration import Origin
from ..layers._run import NewLayers
from ..layers._selection import layer_with_id, source_of
from ..layers._show import flip
from ..layers._writer import saving
from ._profile import LineProfile
from ._results_in_view import current_results, move_sliders_onto

FLIP_KEY = "W"
"""One of the few letters that no kind of layer takes for itself."""
_LAZY_CHECK_MS = 500


class ResultTools:
    """`buttons` show while the viewer holds a result, and `doubts` while the last run has any."""

    def __init__(self, panel: Panel, job: JobBar) -> None:
        self._panel, self._viewer, self._job = panel, panel.viewer, job
        self.flip_button = PushButton(
            text=f"Before/after ({FLIP_KEY})",
            tooltip="Show the source in place of the result, or the result again.",
        )
        self.profile = LineProfile(panel)
        self.save_button = PushButton(
            text="Save result…",
            tooltip="Save the selected results with their pixel sizes and recipe. Several become "
            "the channels of one file.",
        )
        self.buttons = Row(self.flip_button, self.profile.button, self.save_button)
        self.doubts = Note(tooltip="What the check after the run found, and what to try.")
        self.view = Column(self.doubts, self.profile.view, self.buttons)
        self._lazy: NewLayers | None = None
        self._ids: list[str] = []
        self._status = self._remark = ""
        self._timer = QTimer(panel.native)
        self._timer.timeout.connect(self._check_lazy)
        self.flip_button.clicked.connect(self._flip)
        self.save_button.clicked.connect(self._save)
        job.running_changed.connect(self._update)
        panel.listen(self._viewer.layers.events.inserted, self._update)
        panel.listen(self._viewer.layers.events.removed, self._update)
        panel.closed.connect(self.forget)
        with suppress(ValueError):  # The key is the user's own, or another panel's.
            self._viewer.bind_key(FLIP_KEY, self._flip)
            panel.closed.connect(self._unbind)
        self._update()

    def report(self, outcome: NewLayers, results: list[Image], resized: list[Image]) -> None:
        """Say what a run has added and found. A lazy one goes on finding as it is viewed.

        `resized` are the layers that were given their pixel sizes.
        """
        self.forget()
        self._remark = _on_sizes(resized)
        self._ids = [str(layer.unique_id) for layer in results]
        for result in results[:1]:
            move_sliders_onto(self._viewer, result)
        self.profile.follow(results)
        self._status = _status(outcome, results) + self._remark
        self._job.say(self._status)
        self._show_doubts(outcome)
        if outcome.lazy:
            self._lazy = outcome
            self._timer.start(_LAZY_CHECK_MS)

    def forget(self) -> None:
        """Drop the findings of the last run."""
        self._lazy, self._ids = None, []
        with suppress(RuntimeError):  # The window has gone, and taken these with it.
            self._timer.stop()
            self.doubts.say("")

    def _results(self) -> list[Image]:
        return [layer for each in self._ids if (layer := layer_with_id(self._viewer, each))]

    def _show_doubts(self, outcome: NewLayers) -> None:
        warning = get_theme(self._viewer.theme).warning.as_hex()
        self.doubts.say("\n".join(outcome.doubts), mark=warning)

    def _check_lazy(self) -> None:
        if self._lazy is not None:
            self._show_doubts(self._lazy)
            if self._job.status.value == self._status:
                self._status = _status(self._lazy, self._results()) + self._remark
                self._job.say(self._status)

    def _update(self, _: Any = None) -> None:
        self.buttons.visible = bool(current_results(self._viewer))
        self.save_button.enabled = not self._job.running
        if self._ids and not self._results():
            self.forget()

    def _flip(self, _: Any = None) -> None:
        with self._job.reporting():
            viewer, chosen = self._viewer, self.profile.results if self.profile.line else None
            sources = flip(viewer, chosen)
            for result in (chosen or current_results(viewer))[:1]:
                move_sliders_onto(viewer, (sources and source_of(viewer, result)) or result)
            if not self._job.running:
                self._job.say("Before: the source." if sources else "After: the result.")

    def _unbind(self) -> None:
        if self._flip in self._viewer.keymap.values():
            self._viewer.bind_key(FLIP_KEY, None)

    def _save(self) -> None:
        profiled = self.profile.line in self._viewer.layers.selection
        results = self.profile.results if profiled else current_results(self._viewer)
        suffixes = [kind.suffix for kind in FORMATS.values()]
        with self._job.reporting():
            if path := ask_for_file(self._panel.native, _suggested(results), suffixes):
                work = saving(path, results, overwrite=True)
                saved = partial(self._saved, path, len(results))
                self._job.start(work, saved, layers=results, text=f"Saving {path.name}…")

    def _saved(self, path: Path, count: int, notes: tuple[str, ...]) -> None:
        channels = f", with {count} layers as its channels" if count > 1 else ""
        title = FORMATS[format_of(path)].title
        self._job.say(" ".join([f"Saved {path.name} as {title}{channels}.", *notes]))


def _status(outcome: NewLayers, results: list[Image]) -> str:
    added = f"“{results[0].name}”" if len(results) == 1 else f"{len(results)} results"
    if carried := len(outcome.carried):
        added += f", and carried {_counted(carried, 'layer')} along"
    words = [f"Added {added}."]
    if outcome.outliers:
        so_far = " so far" if outcome.lazy else ""
        words.append(f"Filled {_counted(outcome.outliers, 'hot or invalid pixel')}{so_far}.")
    if outcome.lazy:
        waiting = any(layer.visible and not layer.loaded for layer in results)
        words.append("Computing what is on screen…" if waiting else "It is computed as you browse.")
    return " ".join(words)


def _on_sizes(resized: list[Image]) -> str:
    if not resized:
        return ""
    from_files = all(calibration_of(layer).scale_from == Origin.FILE for layer in resized)
    layers = f"“{resized[0].name}”" if len(resized) == 1 else f"{len(resized)} layers"
    whose = "the file's" if from_files else "your"
    return f" Put {whose} pixel sizes on {layers}, so that the proportions are true."


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _suggested(results: list[Image]) -> str:
    """Return a name without its ending, beside the file that the results came from."""
    if file := calibration_of(results[0]).file:
        return str(Path(file).with_name(Path(file).name.split(".")[0] + "_denoised"))
    return re.sub(r"[^\w-]+", "_", results[0].name).strip("_")
