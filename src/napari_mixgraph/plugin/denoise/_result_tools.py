"""What follows a run: its findings, and the buttons that compare and save its results."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QTimer

from ...io.images import FORMATS, format_of
from ..background import share_drawn
from ..controls._layout import Button, Column, Note, Row
from ..controls._panel import Panel
from ..controls._save_dialog import ask_for_result
from ..layers._calibration import Origin, calibration_of
from ..layers._lineage import lineage_of
from ..layers._put_on_layer import show_true_proportions
from ..layers._run import NewLayers, Run
from ..layers._selection import ids_of, layers_with_ids, source_of
from ..layers._show import flip
from ..layers._writer import saving
from ._handover import Handover
from ._preview import Preview
from ._profile import LineProfile
from ._results_in_view import bring_into_view, current_results, move_sliders_onto

FLIP_KEY = "W"
"""One of the few letters that no kind of layer takes for itself."""
_LAZY_CHECK_MS = 500
_KEPT_GRAIN = "even grain was kept"
"""A doubt that holds these words can be overruled with `grain="noise"`."""


class ResultTools:
    """`buttons` show while there is a result or a preview, and `doubts` if the last run has any.

    `remove_grain` repeats the last run with its even grain taken as noise.
    """

    def __init__(self, panel: Panel, preview: Preview, remove_grain: Callable[[], None]) -> None:
        self._panel, self._viewer, self._job = panel, panel.viewer, panel.job
        self._preview, self.profile = preview, LineProfile(panel)
        self.flip_button = Button(
            f"Before/after ({FLIP_KEY})",
            "Show the source in place of the result or the preview, and back.",
            self._flip,
        )
        self.save_button = panel.button(
            "Save result…",
            "Save the selected results with their pixel sizes and recipe. Several become the "
            "channels of one file.",
            self._save,
        )
        self.buttons = Row(self.flip_button, self.profile.button, self.save_button)
        self.doubts = Note(tooltip="What the check after the run found, and what to try.")
        self.grain_button = panel.button(
            "It is noise: remove the grain",
            "Run again with “Even grain” at “remove it”. Then compare with the source.",
            remove_grain,
        )
        self.view = Column(self.doubts, self.grain_button, self.profile.view, self.buttons)
        self._handover = Handover(panel)
        self._lazy: NewLayers | None = None
        self._ids: list[str] = []
        self._status = self._remark = ""
        """The last status that was said of the run, and the part of it that never changes."""
        self._timer = QTimer(panel.native)
        self._timer.timeout.connect(self._check_lazy)
        panel.job.running_changed.connect(self._update)
        preview.box.changed.connect(self._update)
        panel.listen(self._viewer.layers.events.inserted, self._update)
        panel.listen(self._viewer.layers.events.removed, self._update)
        panel.closed.connect(self.forget)
        with suppress(ValueError):  # The user or another panel has already bound the key.
            self._viewer.bind_key(FLIP_KEY, self._flip)
            panel.closed.connect(self._unbind)
        self.forget()
        self._update()

    @property
    def last(self) -> list[Image]:
        """The results of the last run that are still there."""
        return layers_with_ids(self._viewer, self._ids)

    def report(self, run: Run, made: NewLayers, new: list[Any], motion: str) -> None:
        """Show the layers `new` that a run has added, and say what it found.

        `motion` is the measured alignment in words. A lazy run finds more as it is viewed.
        """
        self.forget()
        results = [layer for layer in new[: len(made.results)] if layer in self._viewer.layers]
        self._ids = ids_of(results)
        self._remark = _on_sizes(show_true_proportions(self._viewer, run.requests))
        self._remark += motion and f" {motion}"
        for result in results[:1]:
            bring_into_view(self._viewer, result, run.requests[0])
        self.profile.follow(results)
        self._show_findings(made)
        if made.lazy:
            self._lazy = made
            self._handover.start(new[: len(made.results) + len(made.carried)])
            self._timer.start(_LAZY_CHECK_MS)

    def forget(self) -> None:
        """Drop the findings of the last run."""
        self._lazy, self._ids = None, []
        with suppress(RuntimeError):  # The window has gone, and taken these with it.
            self._handover.finish()
            self._timer.stop()
            self.doubts.say("")
            self.grain_button.hide()

    def _show_findings(self, made: NewLayers, *, in_status: bool = True) -> None:
        self.doubts.say("\n".join(made.doubts), mark=self._panel.colour("warning"))
        self.grain_button.visible = _KEPT_GRAIN in self.doubts.value
        if in_status:
            self._status = _status(made, self.last) + self._remark
            self._job.say(self._status)

    def _check_lazy(self) -> None:
        if self._lazy is not None:
            self._handover.check()
            # Any other message in the status line is newer, and stays.
            self._show_findings(self._lazy, in_status=self._job.status.value == self._status)

    def _update(self, _: Any = None) -> None:
        # The preview covers the last result, so that is neither plotted nor saved in its name.
        if previewing := self._preview.box.value:
            self.profile.stop()
        self.buttons.visible = previewing or bool(current_results(self._viewer))
        self.profile.button.visible = self.save_button.visible = not previewing
        self.save_button.enabled = self.grain_button.enabled = not self._job.running
        if self._ids and not self.last:
            self.forget()

    def _flip(self, _: Any = None) -> None:
        self._handover.finish()
        with self._job.reporting():
            if self._preview.box.value and not self._preview.layers:
                raise ValueError("There is no preview to set beside its source yet.")
            after = "preview" if self._preview.layers else "result"
            sources = self._preview.flip() if self._preview.layers else self._flip_results()
            if not self._job.running:
                self._job.say("Before: the source." if sources else f"After: the {after}.")

    def _flip_results(self) -> bool:
        viewer, chosen = self._viewer, self.profile.results if self.profile.line else None
        sources = flip(viewer, chosen)
        for result in (chosen or current_results(viewer))[:1]:
            move_sliders_onto(viewer, (sources and source_of(viewer, result)) or result)
        return sources

    def _unbind(self) -> None:
        if self._flip in self._viewer.keymap.values():
            self._viewer.bind_key(FLIP_KEY, None)

    def _save(self) -> None:
        profiled = self.profile.line in self._viewer.layers.selection
        results = self.profile.results if profiled else current_results(self._viewer)
        source = calibration_of(results[0]).file
        if path := ask_for_result(self._panel.native, source, results[0].name):
            results = [*_selected_references(self._viewer, results), *results]
            work = saving(path, results, overwrite=True)
            saved = partial(self._saved, path, len(results))
            text = f"Saving {path.name}…"
            self._job.start(work, saved, layers=results, text=text, writes=path.name)

    def _saved(self, path: Path, count: int, notes: tuple[str, ...]) -> None:
        channels = f", with {count} layers as its channels" if count > 1 else ""
        title = FORMATS[format_of(path)].title
        self._job.say(" ".join([f"Saved {path.name} as {title}{channels}.", *notes]))


def _selected_references(viewer: ViewerModel, results: list[Image]) -> list[Image]:
    """Return the selected images onto whose pixels these results were put."""
    grids = {lineage.grid_id for layer in results if (lineage := lineage_of(layer))}
    images = (layer for layer in viewer.layers.selection if isinstance(layer, Image))
    return [layer for layer in images if str(layer.unique_id) in grids and layer not in results]


def _status(made: NewLayers, results: list[Image]) -> str:
    added = f"“{results[0].name}”" if len(results) == 1 else f"{len(results)} results"
    if carried := len(made.carried):
        added += f", and carried {carried} layer{'s' * (carried != 1)} along"
    words = [f"Added {added}."]
    if made.lazy:
        share = sum(map(share_drawn, results)) / max(len(results), 1)
        waiting = f"Computing what is on screen… {share:.0%}."
        words.append(waiting if share < 1 else "It is computed as you browse.")
    if made.lazy and made.changes:
        words.append("So far:")
    return " ".join([*words, *made.changes])


def _on_sizes(resized: list[Image]) -> str:
    if not resized:
        return ""
    from_files = all(calibration_of(layer).scale_from == Origin.FILE for layer in resized)
    layers = f"“{resized[0].name}”" if len(resized) == 1 else f"{len(resized)} layers"
    whose = "the file's" if from_files else "your"
    return f" Put {whose} pixel sizes on {layers}, so that the proportions are true."
