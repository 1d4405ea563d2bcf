"""The fields that align layers and channels, and their measurement in the background."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...motion import MOTIONS, AlignChannels, channel_step_in
from ...runtime import Progress
from ..controls._follow import LayerChoice, SelectedLayers
from ..controls._forms import Choice
from ..controls._layout import Note
from ..controls._panel import Panel
from ..controls._transform_chooser import TransformChooser
from ..controls._transform_pages import NO_REFERENCE, Page
from ..layers._align import Aligner, Measured, needs_measuring
from ..layers._geometry import steps_of
from ..layers._request import Request
from ..layers._selection import layers_with_ids
from ..layers._snapshot import Snapshot, channel_names
from ..layers._transforms import AlignTo
from ._live import Measurement, Subject, samples_of

_MEASURING = "Measuring the alignment…"


def alignment_pages(panel: Panel, selected: SelectedLayers) -> list[Page]:
    """Return the pages of the transforms that a `LiveAlignment` measures."""
    onto_layer = Page(
        "Align to another layer",
        AlignTo,
        hint="It starts from where the layer lies. If no match is found, drag it nearer.",
        reference=LayerChoice(
            panel,
            required=NO_REFERENCE,
            label="Reference",
            tooltip="The layer that stays where it is. The result takes its shape and pixel size.",
        ),
        motion=_motions(AlignTo.motion),
    )
    return [onto_layer, _ChannelsPage(selected)]


class _ChannelsPage(Page):
    def __init__(self, selected: SelectedLayers) -> None:
        self._selected = selected
        super().__init__(
            "Align channels",
            AlignChannels,
            hint="If the stains differ, measure on beads, and save the offsets as a recipe.",
            reference=Choice(
                [("the first", 0)], label="Reference", tooltip="The channel that stays where it is."
            ),
            motion=_motions(AlignChannels.motion),
        )

    def adapt(self, source: Snapshot, ndim: int) -> None:
        names = channel_names(source) or [layer.name for layer in self._selected.images]
        # While several layers are being selected, there is briefly only one. Keep the choice then.
        if len(names) > 1:
            self.reference.offer((name, index) for index, name in enumerate(names))
        self.reference.visible = len(names) > 1


def _motions(value: str) -> Choice:
    return Choice(
        MOTIONS,
        value=value,
        label="Motion",
        tooltip="rigid adds a turn to the shift, similarity a scale, and affine any stretch.",
    )


class LiveAlignment(Measurement[Measured]):
    """Measures the chosen alignment once, for the preview, the run and the recipe alike.

    `read` gives the requests for the transform that is chosen.
    """

    working = _MEASURING + " {:.0%}"
    waiting = "Waiting for the alignment to be measured…"

    def __init__(
        self, panel: Panel, chooser: TransformChooser, read: Callable[[], list[Request]]
    ) -> None:
        tooltip = "The motion from where the layer lies, in the reference's pixels."
        super().__init__(panel, Note(tooltip=tooltip))
        self._chooser, self._read = chooser, read

    @property
    def words(self) -> str:
        """The measured motion and its error, if there is one."""
        return self.found.words if isinstance(self.found, Measured) else ""

    def transform(self) -> Any:
        """Return the chosen transform as measured. Raise if that failed, or is under way."""
        found, chosen = self.result(), self._chooser.value
        return found.applied_to(chosen) if found else chosen

    def measures_first(self, then: Callable[[], None]) -> bool:
        """Return whether the alignment is still to be measured.

        If it is, the panel's own job measures it, with a progress bar, and calls `then`.
        """
        if (work := self._pending(self._subject())) is None:
            return False
        self.halt()
        self.note.say("")
        done = self._panel.job.reporting()(partial(self._go_on, self._key, then))
        layers = layers_with_ids(self._viewer, self._layer_ids)
        self._panel.job.start(work, done, layers=layers, text=_MEASURING)
        return True

    def _go_on(self, key: Any, then: Callable[[], None], found: Measured | str) -> None:
        self._pending(self._subject())
        if key != self._key:
            raise ValueError("The layers or the alignment were changed. Press Run again.")
        self.drop()
        self._take(found)
        then()

    def _subject(self) -> Subject | None:
        if not needs_measuring(chosen := self._chooser.value):
            return None
        aligner = Aligner.of(tuple(self._read()), chosen)
        images = [aligner.reference, *(request.source for request in aligner.requests)]
        layer_ids = [image.layer_id for image in images if image]
        return Subject(_key(aligner), layer_ids, partial(_measured, aligner))

    def _show(self, found: Measured) -> None:
        mark = self._panel.colour("warning") if found.doubts else ""
        self.note.say(" ".join([found.words, *found.doubts]), mark=mark)

    def _show_failure(self, reason: str) -> None:
        self.note.say(reason, mark=self._panel.colour("error"))


def _measured(aligner: Aligner, progress: Progress) -> Measured | str:
    """Return the alignment or why there is none, so that a failed search is not made again."""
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
