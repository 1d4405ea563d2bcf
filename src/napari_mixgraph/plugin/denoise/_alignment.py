"""The fields that align layers and channels, and their measurement in the background."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from napari.layers import Layer
from napari.utils.theme import get_theme

from ...motion import MOTIONS, AlignChannels, channel_step_in
from ...runtime import Progress
from ..controls._follow import LayerChoice, SelectedLayers
from ..controls._forms import Choice
from ..controls._job import Job, JobBar, debounced, explain
from ..controls._panel import Note, Panel
from ..controls._transform_chooser import TransformChooser
from ..controls._transform_pages import Page
from ..layers._align import Aligner, Measured, needs_measuring
from ..layers._geometry import steps_of
from ..layers._snapshot import Snapshot, channel_names
from ..layers._transforms import AlignTo
from ._estimate import samples_of
from ._preview import NotYet

_MEASURING = "Measuring the alignment…"


class AlignToPage(Page):
    title, kinds = "Align to another layer", (AlignTo,)

    def __init__(self, panel: Panel) -> None:
        self.reference = LayerChoice(
            panel,
            nothing="choose a layer",
            label="Reference",
            tooltip="The layer that stays where it is. The result takes its shape and pixel size.",
        )
        self.motion = _motions(AlignTo.motion)
        hint = "It starts from where the layer lies. If no match is found, drag it nearer."
        super().__init__(self.reference, self.motion, hint=hint)

    def read(self) -> AlignTo:
        if self.reference.layer is None:
            raise ValueError("Choose the layer to align to, in “Reference”.")
        return AlignTo(self.reference.layer, self.motion.value)

    def load(self, transform: Any) -> None:
        self.reference.layer, self.motion.value = transform.reference, transform.motion


class AlignChannelsPage(Page):
    title, kinds = "Align channels", (AlignChannels,)

    def __init__(self, selected: SelectedLayers) -> None:
        self._selected = selected
        self.reference = Choice(
            [("the first", 0)], label="Reference", tooltip="The channel that stays where it is."
        )
        self.motion = _motions(AlignChannels.motion)
        hint = "If the stains differ, measure on beads, and save the offsets as a recipe."
        super().__init__(self.reference, self.motion, hint=hint)

    def adapt(self, source: Snapshot, ndim: int) -> None:
        names = channel_names(source) or [layer.name for layer in self._selected.images]
        # While several layers are being selected, there is briefly only one. Keep the choice then.
        if len(names) > 1:
            self.reference.offer((name, index) for index, name in enumerate(names))
        self.reference.visible = len(names) > 1

    def read(self) -> AlignChannels:
        return AlignChannels(self.reference.value, self.motion.value)

    def load(self, transform: Any) -> None:
        self.motion.value = transform.motion
        if transform.reference in self.reference.choices:
            self.reference.value = transform.reference


def alignment_pages(panel: Panel, selected: SelectedLayers) -> list[Page]:
    """Return the pages of the transforms that a `LiveAlignment` measures."""
    return [AlignToPage(panel), AlignChannelsPage(selected)]


def _motions(value: str) -> Choice:
    return Choice(
        [(motion, motion) for motion in MOTIONS],
        value=value,
        label="Motion",
        tooltip="rigid adds a turn to the shift, similarity a scale, and affine any stretch.",
    )


class _StillMeasuring(NotYet, ValueError):
    """The alignment is not ready. The preview waits, and any other command shows the message."""


class LiveAlignment:
    """Measures the chosen alignment once, for the preview, the run and the recipe alike.

    `read` gives the aligner for the transform that is chosen.
    """

    def __init__(
        self,
        panel: Panel,
        chooser: TransformChooser,
        read: Callable[[Any], Aligner],
        on_measured: Callable[[], None],
    ) -> None:
        self._viewer, self._chooser, self._read = panel.viewer, chooser, read
        self._on_measured = on_measured
        self.note = Note(tooltip="The motion from where the layer lies, in the reference's pixels.")
        self._key: Any = None
        self._layer_ids: set[str] = set()
        self._found: Measured | str | None = None
        """What was measured for `_key`, or why nothing could be."""
        self._job = Job(panel)
        self._pause = debounced(panel, self._start)
        self._job.advanced.connect(self._show_progress)
        self._job.failed.connect(self._fail)

    @property
    def words(self) -> str:
        """The measured motion and its error, if there is one."""
        return self._found.words if isinstance(self._found, Measured) else ""

    def transform(self) -> Any:
        """Return the chosen transform as measured. Raise if that failed, or has only just begun."""
        if (aligner := self._pending()) is not None:
            if not self._job.running:
                self._job.start(partial(_outcome, aligner), self._show)
            raise _StillMeasuring("Waiting for the alignment to be measured…")
        if isinstance(self._found, str):
            raise ValueError(self._found)
        chosen = self._chooser.value
        return self._found.applied_to(chosen) if self._found else chosen

    def measures_first(self, bar: JobBar, then: Callable[[], None]) -> bool:
        """Return whether the alignment is still to be measured. `bar` does so, and calls `then`."""
        if (aligner := self._pending()) is None:
            return False
        self._pause.cancel()
        self._job.drop()
        self.note.say("")
        done = partial(self._go_on, self._key, bar, then)
        bar.start(partial(_outcome, aligner), done, layers=self._layers(), text=_MEASURING)
        return True

    def refresh(self) -> None:
        """Measure again soon, if the settings now mean another alignment."""
        self._pause.throttle()

    def forget(self) -> None:
        """Drop the alignment, and stop measuring it."""
        self._job.drop()
        self._key, self._found, self._layer_ids = None, None, set()
        self.note.say("")

    def is_about(self, layer: Layer) -> bool:
        """Return whether the alignment depends on the pixels of `layer`."""
        return str(layer.unique_id) in self._layer_ids

    def _layers(self) -> list[Layer]:
        return [layer for layer in self._viewer.layers if self.is_about(layer)]

    def _pending(self) -> Aligner | None:
        """Drop what no longer applies, and return what is still to be measured."""
        if not needs_measuring(chosen := self._chooser.value):
            self.forget()
            return None
        aligner = self._read(chosen)
        if (key := _key(aligner)) != self._key:
            self.forget()
            images = [aligner.reference, *(request.source for request in aligner.requests)]
            self._key, self._layer_ids = key, {image.layer_id for image in images if image}
        return aligner if self._found is None else None

    def _start(self) -> None:
        try:
            self._pending()
        except (TypeError, ValueError):  # Run reports an incomplete choice.
            self.forget()
            return
        with suppress(ValueError):
            self.transform()

    def _go_on(self, key: Any, bar: JobBar, then: Callable[[], None], found: Any) -> None:
        with bar.reporting():
            self._pending()
            if key != self._key:
                raise ValueError("The layers or the alignment were changed. Press Run again.")
            self._job.drop()
            self._show(found)
            then()

    def _show_progress(self, fraction: float) -> None:
        if self._found is None:
            self.note.say(f"{_MEASURING} {fraction:.0%}")

    def _fail(self, error: Exception) -> None:
        self._show(explain(error))

    def _show(self, found: Measured | str) -> None:
        self._found, theme = found, get_theme(self._viewer.theme)
        if isinstance(found, str):
            self.note.say(found, mark=theme.error.as_hex())
        else:
            mark = theme.warning.as_hex() if found.doubts else ""
            self.note.say(" ".join([found.words, *found.doubts]), mark=mark)
        self._on_measured()


def _outcome(aligner: Aligner, progress: Progress) -> Measured | str:
    """A refusal is kept like a result, so that the same search is not made again."""
    try:
        return aligner.measure(progress)
    except ValueError as error:
        return str(error)


def _key(aligner: Aligner) -> Any:
    """Return what tells one measurement from another."""
    transform, reference = aligner.requests[0].settings.transform, aligner.reference
    onto = reference and (reference.layer_id, reference.position, aligner.motion)
    steps = reference and (steps_of(transform)[: aligner.at + 1], transform and transform.per_frame)
    return list(map(samples_of, aligner.requests)), channel_step_in(transform), onto, steps
