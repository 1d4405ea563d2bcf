"""Run the widget's settings on every image in a folder, as the command does."""

import os
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, LineEdit, TextEdit
from qtpy.QtWidgets import QFileDialog

from ...batch import BatchEntry, Status, find_inputs, process_files
from ...geometry import Rotate, Zoom, as_transform
from ...io.images import FORMATS, UNNAMED, Image, is_zarr
from ...pipeline import Recipe, spatial_ndim_of
from ...runtime import Progress
from ..controls._forms import Choice
from ..controls._layout import Button, Column, Form, Note, Row
from ..controls._panel import Panel
from ..controls._save_dialog import results_folder
from ..layers._calibration import Origin
from ..layers._file import described
from ..layers._geometry import steps_of
from ..layers._request import Request
from ..layers._selection import layer_with_id
from ..layers._transforms import Isotropic

_LIST_LINES = 7
_LAYOUT_MS = 50
"""Nested layouts take several turns of the event loop to settle."""
_NOT_IN_FILE = (Origin.USER, Origin.LAYER, Origin.SOURCE)
_OWN_SIZES = (
    "The transform uses the pixel sizes shown above. The sizes in the saved files follow from "
    "each file's own."
)
_STACKS = {"Separate images": None, "Frames of a time-lapse": "t", "Planes of a volume": "z"}
_CONTROLS = {
    "--overwrite": "“Replace earlier results”",
    **{f"--stack {axis}": f"“Files are: {title}”" for title, axis in _STACKS.items() if axis},
}
"""For each command-line flag that a batch's messages mention, the control to name instead."""


@dataclass
class _Tally:
    """What the batch's thread has done so far, for the interface's thread to read."""

    current: str = "Looking for images…"
    entries: list[BatchEntry] = field(default_factory=list)

    def start(self, index: int, count: int, path: Path) -> None:
        self.current = f"File {index + 1} of {count}: {path.name}."


class FolderForm(Column):
    """Hidden until a folder is chosen. `read` gives the recipe, the request and its transform."""

    def __init__(self, panel: Panel, read: Callable[[], tuple[Recipe, Request, Any]]) -> None:
        self._viewer, self._job, self._read = panel.viewer, panel.job, read
        self.heading = Note()
        self.output = LineEdit(label="Save in", tooltip="The folder for the results.")
        self.file_format = Choice(
            [(kind.title, key) for key, kind in FORMATS.items()],
            label="Format",
            tooltip="Each keeps the pixel sizes, the axes and the recipe.",
        )
        self.stack = Choice(
            _STACKS.items(),
            label="Files are",
            tooltip="Numbered files can be joined into one image, in the order of their numbers.",
        )
        self.overwrite = CheckBox(
            text="Replace earlier results",
            tooltip="Process every file again, and replace the results of the same names.",
        )
        browse = Button("Save in…", "Choose the folder for the results.", self._choose_output)
        self.start_button = panel.button(
            "Start",
            "Files that are done already are skipped, unless you replace them.",
            self._start,
        )
        close = Button("Close", "Hide these fields.", self.hide)
        self.summary, self.caveat = Note(), Note()
        self.problems = TextEdit(tooltip="The files that failed, are in doubt or gave a warning.")
        self.problems.read_only = True
        self.problems.native.setFixedHeight(
            _LIST_LINES * self.problems.native.fontMetrics().height()
        )
        self._folder = Path()
        self._tally: _Tally | None = None
        self._listed = 0
        self._finished = False
        self._one_batch = threading.Lock()
        buttons = Row(browse, self.start_button, close)
        fields = Column(Form(self.stack, self.output, self.file_format), self.overwrite)
        super().__init__(self.heading, fields, buttons, self.caveat, self.summary, self.problems)
        self._scroll_area = panel.scroll_area
        self._scroll_here = panel.debounced(self._scroll, _LAYOUT_MS)
        panel.job.running_changed.connect(self._on_running_changed)
        self.hide()

    def choose_input(self) -> None:
        """Ask for a folder, and show the form for it."""
        file = self._read()[1].source.calibration.file
        # napari opens a folder of numbered files as one layer.
        is_folder = file and os.path.isdir(file) and not is_zarr(Path(file))
        start = str(file if is_folder else Path(file).parent) if file else ""
        if name := QFileDialog.getExistingDirectory(self.native, "Process a folder", start):
            count = len(find_inputs([Path(name)]))
            self._folder = Path(name)
            self.heading.say(f"Folder: {self._folder.name}  ({count} file{'s' * (count != 1)})")
            self.output.value = str(results_folder(self._folder))
            self.overwrite.value = False
            self.start_button.text, self.visible = "Start", True
            self.summary.say("")
            self.problems.hide()
            self._scroll_here.throttle()

    def _scroll(self) -> None:
        self._scroll_area.ensureWidgetVisible(self.native, 0, 0)

    def _choose_output(self) -> None:
        start = str(self._folder.parent)
        if name := QFileDialog.getExistingDirectory(self.native, "Save the results in", start):
            self.output.value = name

    def _start(self) -> None:
        recipe, request, chosen = self._read()
        output = Path(self.output.value.strip()).expanduser()
        if not self.output.value.strip():
            raise ValueError("Choose a folder for the results, in “Save in”.")
        if request.excluded is not None:
            raise ValueError("Painted “Bad pixels” belong to one image. Set them to none.")
        self.caveat.say(_OWN_SIZES * (request.source.calibration.scale_from in _NOT_IN_FILE))
        recipe, adapt = _for_any_file(recipe, request, steps_of(chosen))
        batch = partial(
            process_files,
            recipe,
            [self._folder],
            self._folder.parent / output,
            file_format=self.file_format.value,
            stack=self.stack.value,
            overwrite=self.overwrite.value,
            relabel=partial(_relabelled, _corrections(self._viewer, request)),
            adapt=adapt,
        )
        self._tally, self._listed, self._finished = _Tally(), -1, False
        work = partial(_run_batch, batch, self._tally, self._one_batch)
        self._job.start(work, self._finish, text=self._follow, writes=f"the folder {output.name}")

    def _follow(self) -> str:
        """List what is new, and return the words for the status line."""
        if (tally := self._tally) is None:
            return ""
        if len(entries := list(tally.entries)) != self._listed:
            self._listed = len(entries)
            counts = Counter(entry.status for entry in entries)
            parts = [f"{counts[status]} {status}" for status in Status if counts[status]]
            self.summary.say(", ".join(parts) + "." * bool(parts))
            text, bar = _problems(entries, self._folder), self.problems.native.verticalScrollBar()
            position = bar.value()  # New text would scroll away from what is being read.
            self.problems.native.setPlainText(text)
            bar.setValue(position)
            self.problems.visible = bool(text)
        return tally.current

    def _finish(self, _: list[BatchEntry]) -> None:
        self._follow()
        self._finished = True
        self._job.say(f"Finished the folder: {self.summary.value or 'it holds no image.'}")

    def _on_running_changed(self, running: bool) -> None:
        self.start_button.enabled = not running
        if not running and self._tally is not None:
            self._follow()
            self._tally = None
            self.start_button.text = "Start" if self._finished or self.overwrite.value else "Resume"
            self._scroll_here.throttle()


def _problems(entries: list[BatchEntry], folder: Path) -> str:
    """Return a paragraph for each file that has messages: failures first, and then doubts."""
    ordered = sorted(
        entries, key=lambda each: (each.status != Status.FAILED, each.status != Status.IN_DOUBT)
    )
    text = "\n\n".join(
        each.label.removeprefix(f"{folder}{os.sep}") + ": " + "\n".join(each.messages)
        for each in ordered
        if each.messages
    )
    for flag, control in _CONTROLS.items():
        text = text.replace(flag, control)
    return text


def _run_batch(
    batch: Callable[..., list[BatchEntry]], tally: _Tally, lock: Any, progress: Progress
) -> list[BatchEntry]:
    # A cancelled batch may still be removing its partial output when the next one starts.
    with lock:
        return batch(progress=progress, started=tally.start, finished=tally.entries.append)


def _corrections(viewer: Any, request: Request) -> dict[str, str]:
    """Return the letter that each wrongly named axis of the open file is processed as."""
    file = described(layer_with_id(viewer, request.source.layer_id))
    pairs = zip(file.axes if file else "", request.result.calibration.axes, strict=False)
    return {told: used for told, used in pairs if told != used and UNNAMED not in (told, used)}


def _relabelled(corrections: dict[str, str], image: Image) -> Image:
    """Correct the axes of a file that names them as the open one does, such as frames as Z."""
    axes = "".join(corrections.get(letter, letter) for letter in image.axes)
    if not corrections.keys() <= set(image.axes) or len(set(axes)) < len(set(image.axes)):
        return image
    steps = {letter: step for letter, step in image.steps.items() if letter not in corrections}
    channels = () if "C" in corrections else image.channels
    return replace(image, axes=axes, steps=steps, channels=channels)


def _for_any_file(
    recipe: Recipe, request: Request, chosen: list[Any]
) -> tuple[Recipe, Callable[[Recipe, Image], Recipe] | None]:
    """Return the recipe for the folder, and the function that fits it to a file, if one is needed.

    Each file's own pixel sizes are used, unless the user has corrected those of the open image.
    """
    if request.source.level:
        raise ValueError("Files are processed at full size. Choose the finest “Resolution”.")
    if request.source.calibration.scale_from in _NOT_IN_FILE:
        return recipe, None
    pairs = zip(chosen, steps_of(recipe.transform), strict=True)
    steps = [given if isinstance(given, Rotate) else resolved for given, resolved in pairs]
    recipe = replace(recipe, transform=as_transform(steps))
    at = next((at for at, step in enumerate(chosen) if isinstance(step, Isotropic)), None)
    return recipe, None if at is None else partial(_made_isotropic, at)


def _made_isotropic(at: int, recipe: Recipe, image: Image) -> Recipe:
    """Return `recipe` with step `at` as the zoom that makes this image isotropic."""
    image, axes = image.named(), "ZYX"[-spatial_ndim_of(recipe) :]
    if not set(axes) <= set(image.axes) or (spacing := image.spacing(axes)) is None:
        raise ValueError(f"It has no pixel sizes along {axes}, so it cannot be made isotropic.")
    steps = steps_of(recipe.transform)
    if before := as_transform(steps[:at]):
        shape = [image.data.shape[image.axes.index(axis)] for axis in axes]
        spacing = before.with_spacing(spacing).output_spacing(spacing, shape)
    steps[at] = Zoom.isotropic(spacing)
    return replace(recipe, transform=as_transform(steps))
