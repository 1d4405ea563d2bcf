"""Choose the change of geometry: drift correction, a transform, and a second one."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from types import NoneType
from typing import Any

from magicgui.widgets import CheckBox

from ...geometry import Demosaic, Transform, as_transform
from ...motion import MOTIONS, Stabilise
from ..layers._geometry import geometry_of, steps_of
from ..layers._snapshot import Snapshot
from . import _transform_pages as pages
from ._bayer import looks_like_mosaic
from ._forms import Choice
from ._layout import Column, Form, Link
from ._matrix_page import MatrixPage
from ._panel import Panel

_ALL_CHANNELS = -1


class StepChooser(Column):
    """A list of the transforms that suit a layer, above the fields of the chosen one."""

    def __init__(self, panel: Panel, more: Sequence[pages.Page], *, first: bool) -> None:
        self._loaded = pages.LoadedPage()
        listed = [
            pages.Page("None (denoise only)" if first else "Nothing more"),
            pages.RotatePage(),
            pages.ZoomPage(),
            pages.IsotropicPage(),
            pages.DeskewPage(),
            *more,
            pages.onto_page(panel),
            pages.corners_page(panel),
            MatrixPage(panel),
            *([pages.demosaic_page()] if first else []),
        ]
        self.pages = {page.title: page for page in [*listed, self._loaded]}
        self.kind = Choice(
            [page.title for page in listed],
            label="Transform" if first else "Then",
            tooltip="The change of geometry, which is made in the same step as the denoising.",
        )
        super().__init__(Form(self.kind), *self.pages.values())

    @property
    def page(self) -> Any:
        """The page of the chosen transform."""
        return self.pages[self.kind.value]

    @property
    def is_empty(self) -> bool:
        """Whether no transform is chosen."""
        return self.page.kind is NoneType

    def adapt(self, source: Snapshot, ndim: int) -> None:
        """Offer what suits `source`, taken as planes (2) or as a volume (3)."""
        offered = [page for page in self.pages.values() if page.suits(source)]
        for page in offered:
            page.adapt(source, ndim)
        self.kind.offer(page.title for page in offered)

    def load(self, transform: Any) -> None:
        """Show `transform` on its page, or keep it as it is if no page can show all of it."""
        for page in self.pages.values():
            if page.title in self.kind.choices and page.takes(transform):
                page.load(transform)
                if page.read_if_valid() == transform:
                    self.kind.value = page.title
                    return
        self._loaded.load(transform)
        self.kind.value = self._loaded.title

    def _update_fields(self) -> None:
        titles = [title for title in self.kind.choices if title != self._loaded.title]
        self.kind.offer([*titles, self._loaded.title] if self._loaded.held.value else titles)
        for page in self.pages.values():
            page.visible = page is self.page and not self.is_empty


class DriftForm(Form):
    """Whether and how to correct the drift. It shows only for a time-lapse."""

    def __init__(self) -> None:
        self.box = CheckBox(
            text="Correct drift",
            tooltip="Measure how the picture moves, and put every frame back onto the first.",
        )
        self.motion = Choice(
            MOTIONS,
            value=Stabilise.motion,
            label="Motion",
            tooltip="rigid adds a turn, and affine any stretch. Both need more structure.",
        )
        self.leader = Choice(
            [("all channels", _ALL_CHANNELS)],
            label="Measure on",
            tooltip="The channel that stands still in the specimen. The others follow it.",
        )
        super().__init__(self.box, self.motion, self.leader)
        self.adapt(False, ())

    def adapt(self, time_lapse: bool, channels: Sequence[str]) -> None:
        """Show the fields that apply to an image with channels of these names."""
        named = [(name, index) for index, name in enumerate(channels)]
        self.leader.offer([("all channels", _ALL_CHANNELS), *named])
        self._offered = self.visible = time_lapse
        self.motion.visible = self.box.value
        self.leader.visible = self.box.value and len(channels) > 1

    def read(self) -> Stabilise | None:
        """Return the correction, if one is wanted."""
        leader = None if self.leader.value == _ALL_CHANNELS else self.leader.value
        return Stabilise(self.motion.value, leader) if self._offered and self.box.value else None

    def load(self, stabilise: Stabilise | None) -> None:
        """Fill in the fields, as far as they can hold `stabilise`."""
        self.box.value = stabilise is not None
        if stabilise is not None:
            self.motion.value = stabilise.motion
            self.leader.value = _ALL_CHANNELS
            self.leader.choose(stabilise.channel)


class TransformChooser(Column):
    """All the steps of a run's geometry, which are resampled once.

    `more_pages` makes the pages that only this panel can run.
    """

    def __init__(self, panel: Panel, more_pages: Callable[[], list[pages.Page]]) -> None:
        self.viewer = panel.viewer
        self.drift = DriftForm()
        self.first = StepChooser(panel, more_pages(), first=True)
        self.second = StepChooser(panel, more_pages(), first=False)
        self.add_button = Link(
            "+ Add a second transform",
            "Both are made in one resampling, so nothing blurs twice.",
            self._add_second,
        )
        self._second_wanted = False
        self.layer_id: str | None = None
        """The image that the choice was made for."""
        super().__init__(self.drift, self.first, self.add_button, self.second)

    @property
    def kind(self) -> Choice:
        """The list that chooses the first transform."""
        return self.first.kind

    @property
    def page(self) -> Any:
        """The page of the first transform."""
        return self.first.page

    @property
    def mosaic(self) -> Demosaic | None:
        """The colour mosaic that the steps begin with, even while other fields are invalid."""
        steps = steps_of(self.page.read_if_valid())
        return steps[0] if steps and isinstance(steps[0], Demosaic) else None

    @property
    def moves(self) -> bool:
        """Whether the steps put pixels on another grid."""
        still = self.page.kind in (NoneType, Demosaic) and self.second.is_empty
        return not still or self.drift.read() is not None

    @property
    def needs_time(self) -> bool:
        """Whether a loaded step moves each frame by itself."""
        steps = steps_of([self.page.read_if_valid(), self.second.page.read_if_valid()])
        return any(map(_is_per_frame, steps))

    def adapt(self, source: Snapshot, ndim: int) -> None:
        """Offer what suits `source`, taken as planes (2) or as a volume (3)."""
        # A transform stays chosen for the next image. Demosaic does only if that is a mosaic too,
        # because it would invent colours for a grey image.
        other, self.layer_id = source.layer_id != self.layer_id, source.layer_id
        if other and self.mosaic and not looks_like_mosaic(source.data):
            self.first.load(None)
        self.first.adapt(source, ndim)
        if self._second_wanted or not self.second.is_empty:
            with suppress(TypeError, ValueError):  # Run reports an invalid field.
                steady = [s for s in steps_of(self.page.read_if_valid()) if not _is_per_frame(s)]
                _, source = geometry_of(steady, source, source.spatial_axes(ndim))
        self.second.adapt(source, ndim)

    def required_ndim(self, source: Snapshot) -> int | None:
        """Return the number of spatial axes that the steps call for, if they do."""
        return self.first.page.required_ndim(source) or self.second.page.required_ndim(source)

    @property
    def value(self) -> Any:
        """None, one transform or a list of them. Reading it raises if a field is invalid."""
        steps = steps_of([self.first.page.read(), self.second.page.read()])
        if (stabilise := self.drift.read()) is not None:
            steps.insert(_after_mosaic(steps), stabilise)
        return steps if len(steps) > 1 else next(iter(steps), None)

    @value.setter
    def value(self, transform: Any) -> None:
        steps = steps_of(transform)
        at = _after_mosaic(steps)
        stabilise = next((s for s in steps[at : at + 1] if isinstance(s, Stabilise)), None)
        self.drift.load(stabilise)
        if stabilise is not None and self.drift.read() == stabilise:
            del steps[at]
        else:
            self.drift.load(None)
        self.second.load(None)
        self.first.load(steps[0] if steps else None)
        self._second_wanted = len(steps) > 1
        self.changed.emit(self)  # The second list must fit what the first step gives.
        self.second.load(steps[1] if len(steps) == 2 else as_transform(steps[1:]))

    def _add_second(self) -> None:
        self._second_wanted = True
        self.changed.emit(self)

    def _update_fields(self) -> None:
        self._second_wanted = self._second_wanted and not self.first.is_empty
        self.second.visible = shown = self._second_wanted or not self.second.is_empty
        self.add_button.visible = not shown and not self.first.is_empty


def _after_mosaic(steps: list[Any]) -> int:
    """Return where the drift correction goes among `steps`: first, but after a Demosaic."""
    return int(bool(steps) and isinstance(steps[0], Demosaic))


def _is_per_frame(step: Any) -> bool:
    return isinstance(step, Transform) and step.per_frame
