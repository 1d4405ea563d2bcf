"""The main widget: denoise and resample the selected layers."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...geometry import Demosaic, Rotate
from ...motion import ChannelOffsets, Stabilise
from ...pipeline import Recipe, Settings, recipe_of
from ..controls._layout import Row, shortened
from ..controls._memory import remember, remembered, restore, state_of
from ..controls._settings_panel import SettingsPanel
from ..controls._temporary import dismiss_temporary_layers
from ..controls._transform_pages import Page
from ..layers._align import afresh
from ..layers._geometry import steps_of
from ..layers._request import Request, prepare
from ..layers._run import NewLayers, Run, compute_run, prepare_run
from ..layers._script import script_of
from ..layers._show import showing
from ._alignment import LiveAlignment, alignment_pages
from ._drift_path import DriftPath
from ._estimate import NoiseEstimate
from ._folder import FolderForm
from ._maps_form import MapsForm
from ._menu import MoreMenu
from ._preview import Preview
from ._result_tools import ResultTools

_REMEMBERED = ("transform", "denoiser", "method", "noise", "maps", "advanced")
"""The forms that hold from one start of napari to the next. The axes belong to each image."""
_MOST_NAMES = 4


class DenoiseWidget(SettingsPanel):
    """Pick a transform and a filter, and press Run.

    Unless `remembers` is False, it starts with the settings from last time, and stores changes.
    """

    def __init__(self, napari_viewer: ViewerModel, *, remembers: bool = True) -> None:
        super().__init__(napari_viewer)
        self._remembers = remembers
        self.maps = MapsForm(self)
        self.takes_results = CheckBox(
            text="Process results again",
            tooltip="Unticked, a selected result stands for its source, so Run starts afresh.",
        )
        self.run_button = self.button("Run", "Add the results as new layers.", self._run)
        self.estimate = NoiseEstimate(self, self.noise.estimate, self._samples)
        self.drift = DriftPath(self, self._unmeasured)
        self.alignment = LiveAlignment(self, self.transform, self._unmeasured)
        self._measurements = self.estimate, self.drift, self.alignment
        self.preview = Preview(self, self._previewed)
        self.results = ResultTools(self, self.preview, self._remove_grain)
        self.folder = FolderForm(self, self._for_folder)
        self.menu = MoreMenu(self)
        self._lay_out()
        self._remembered_forms = {name: getattr(self, name) for name in _REMEMBERED}
        self._overruled: set[Any] = set()
        """The images for which the user has pressed “It is noise: remove the grain”."""
        self._defaults = self._stored = state_of(self._remembered_forms)
        self._saved_later = self.debounced(self._remember)
        self._connect()
        self._adapt()
        self._restore(remembered() if remembers else {})
        self._become_main()

    def _lay_out(self) -> None:
        self.advanced.content.append(self.takes_results)
        self.transform.insert(1, self.drift.view)
        notes = self.alignment.note, self.estimate.hint
        forms = self.transform, *notes, self.denoiser, self.method, self.noise
        self.body.extend([self.scope, *forms, self.maps, self.advanced, self.folder])
        # Run comes last, so that it stays under the pointer as messages come and go.
        last = Row(self.preview.box, self.run_button, self.menu, wide=self.run_button)
        self.footer.extend([self.job.view, self.preview.note, self.results.view, last])

    def _connect(self) -> None:
        self.selected.changed.connect(self._adapt)
        for form in (self.maps, *self.forms.values()):
            form.changed.connect(self._adapt)
        for measurement in self._measurements:
            self.noise.missing.changed.connect(measurement.forget)
        # The preview does not wait for the noise estimate, and makes its own if need be.
        self.drift.measured.connect(self.preview.refresh)
        self.alignment.measured.connect(self.preview.refresh)
        self.takes_results.changed.connect(self._on_takes_results)
        self.job.running_changed.connect(self._enable_buttons)
        self.listen(self.viewer.dims.events.point, self._on_slider)
        self.hidden.connect(self._remember)
        self.closed.connect(self._remember)

    def _more_pages(self) -> list[Page]:
        return alignment_pages(self, self.selected)

    def request(self) -> Request:
        """Return what Run would do to the first image, or raise and say what is in the way."""
        return self._prepared(self.alignment.transform()).requests[0]

    def recipe(self) -> Recipe:
        """Return the settings as a recipe for other images too, or raise as `request` does."""
        # The 8 bits that suit this layer's colours would clip another image.
        return recipe_of(replace(self.request().settings, dtype=self.advanced.keywords["dtype"]))

    def script(self) -> str:
        """Return Python that repeats what Run would do, or raise as `request` does."""
        transform, point = self.alignment.transform(), self.viewer.dims.point
        return script_of(self._whole_run(), transform, point, self._seen_on(transform))

    def reset(self) -> None:
        """Put every field back to its default."""
        restore(self._remembered_forms, self._defaults)
        self.takes_results.value = False

    def load(self, settings: Settings) -> None:
        """Show `settings` in the fields, or raise if the image cannot take them."""
        self.scope.load(settings, self._images()[0])
        steps = steps_of(settings.transform)
        # Pixel sizes that are this layer's own need no field, and should follow the next layer.
        bare = [replace(s, spacing=None) if isinstance(s, Rotate) else s for s in steps]
        with suppress(ValueError):
            axes = self.scope.axes_keywords
            own = prepare(self.viewer, self._images()[0], bare, **axes).settings.transform
            steps = bare if own == settings.transform else steps
        self.transform.value, self.denoiser.value = steps, settings.denoiser
        self.noise.load(settings)
        self.method.load(settings.method)
        self.advanced.load(settings)
        self._adapt()
        self.unfold_changed_sections()

    def unfold_changed_sections(self) -> None:
        """Unfold the sections that are not at their defaults, so that no setting acts unseen."""
        for name, form in (("maps", self.maps), ("advanced", self.advanced)):
            if state_of(form) != self._defaults[name]:
                form.unfold()

    def _remember(self) -> None:
        with suppress(RuntimeError):  # The window is closing, and has deleted the fields.
            state = state_of(self._remembered_forms)
            if self._overruled:
                # That choice was made for these images only, so it is not stored.
                state["noise"]["grain"] = Settings.grain
            if self._remembers and state != self._stored:
                self._stored = state
                remember(state)

    def _restore(self, state: dict[str, Any]) -> None:
        restore(self._remembered_forms, state)
        self.transform.layer_id = None  # The stored choice was made for another image.
        self._adapt()
        self._stored = state_of(self._remembered_forms)
        self.unfold_changed_sections()
        if self._stored != self._defaults:
            self.job.say("These are the settings from last time. Reset brings back the defaults.")

    def _images(self) -> list[Image]:
        if not (images := self.selected.images):
            raise ValueError(self.selected.problem)
        return images

    def _carried(self) -> list[Layer]:
        """Return the selected annotations, if they would otherwise be left behind."""
        return self.selected.annotations if self.transform.moves else []

    def _seen_on(self, transform: Any) -> dict[Layer, Image]:
        seen = self.selected.seen_on(transform, self.noise.missing.layer, *self._carried())
        return afresh(seen, transform)

    def _prepared(self, transform: Any, **extras: Any) -> Run:
        images = self._images()
        keywords = self.scope.keywords | self.noise.keywords | self.advanced.keywords | extras
        keywords["seen_on"] = self._seen_on(transform)
        return prepare_run(self.viewer, images, transform, self.denoiser.value, **keywords)

    def _whole_run(self) -> Run:
        transform = self.alignment.transform()
        return self._prepared(transform, carry=self._carried(), **self.maps.keywords)

    def _unmeasured(self) -> list[Request]:
        """Return the requests for the transform as it is chosen, before anything is measured."""
        return list(self._prepared(self.transform.value).requests)

    def _samples(self) -> list[Request]:
        """Return requests with the samples of a run, even while other fields are invalid."""
        mosaic, keywords = self.transform.mosaic, self.scope.keywords | self.noise.keywords
        keywords |= {name: self.advanced.inputs[name].value for name in ("hot_pixels", "stripes")}
        keywords["seen_on"] = self.selected.seen_on(None, self.noise.missing.layer)
        return [prepare(self.viewer, layer, mosaic, **keywords) for layer in self.selected.images]

    def _previewed(self) -> list[Request]:
        """Return the requests with all that is measured already, so that it is not done again."""
        if not self.selected.images:
            return []
        steps = steps_of(self.alignment.transform())
        if any(isinstance(step, Stabilise) for step in steps):
            drift = self.drift.result()
            steps = [step for step in steps if not isinstance(step, Stabilise)]
            steps.insert(sum(isinstance(s, Demosaic | ChannelOffsets) for s in steps[:1]), drift)
        return [self.estimate.applied_to(request) for request in self._prepared(steps).requests]

    def _on_change(self) -> None:
        """Show the fields that apply now, and bring what is measured and previewed up to date."""
        if images := self.selected.images:
            self.scope.adapt(images[0], images[1:])
            # What was noise in one image may be the specimen in the next.
            if self._overruled and images[0].unique_id not in self._overruled:
                self.noise.grain.value = Settings.grain
        if self.noise.grain.value != "noise":
            self._overruled = set()
        carried = self._carried()
        on_result = self.selected.seen_on(None, *carried)
        self.heading.say(self.selected.problem or _summary(images, carried, on_result))
        self.maps.adapt(several=len(images) > 1)
        self.method.adapt(self.denoiser.kind.value, self.scope.ndim)
        self.advanced.adapt(self.method.choice.value, moves=self.transform.moves)
        if not self.job.running:
            self.job.say("")
        self._enable_buttons()
        self.preview.flipped.undo()
        for live in (*self._measurements, self.preview):
            live.refresh()
        self._saved_later.throttle()

    def _on_takes_results(self, ticked: bool) -> None:
        self.selected.takes_results = ticked
        self.selected.update()

    def _on_slider(self, _: Any) -> None:
        if self.scope.part.value:
            for measurement in self._measurements:
                measurement.refresh()

    def _enable_buttons(self) -> None:
        has_image = bool(self.selected.images)
        self.run_button.enabled = has_image and not self.job.running
        self.menu.enable(has_image=has_image, can_run=self.run_button.enabled)

    def _run(self) -> None:
        if self.alignment.measures_first(self._run):
            self.preview.stop()
            return
        run = self._whole_run()
        self.preview.stop()
        self.drift.pause()
        self.results.forget()
        layers = [*self.selected.images, *self._carried()]
        dismiss_temporary_layers(self.viewer)
        add = partial(self._add, run, self.alignment.words)
        self.job.start(partial(compute_run, run), add, layers=layers)

    def _add(self, run: Run, motion: str, made: NewLayers) -> Iterator[None]:
        new: list[Any] = []
        for layer in showing(self.viewer, made):
            new += [layer] * (layer is not None)
            yield
        self.drift.adopt(list(run.requests), made.drift)
        self.results.report(run, made, new, motion)

    def _remove_grain(self) -> None:
        """Run again on the images whose even grain was kept, and take it as noise this time."""
        self.viewer.layers.selection = set(self.results.last)
        self.noise.grain.value = "noise"
        self._overruled = {layer.unique_id for layer in self.selected.images}
        self._run()

    def _for_folder(self) -> tuple[Recipe, Request, Any]:
        return self.recipe(), self.request(), self.alignment.transform()


def _summary(images: list[Image], carried: list[Layer], on_result: Collection[Layer]) -> str:
    first = images[0]
    shape = "\N{NO-BREAK SPACE}×\N{NO-BREAK SPACE}".join(map(str, first.data.shape[: first.ndim]))
    label = "Image" if len(images) == 1 else f"{len(images)} images"
    text = f"{label}: {_names(images)}  ({shape}{', RGB' if first.rgb else ''})"
    if on_source := [layer for layer in carried if layer not in on_result]:
        text += f"\nCarried along: {_names(on_source)}"
    if on_result:
        text += f"\nCarried along, as drawn on a result: {_names(list(on_result))}"
    return text


def _names(layers: list[Any]) -> str:
    names = [shortened(layer.name) for layer in layers]
    return ", ".join(names[:_MOST_NAMES] + ["…"] * (len(names) > _MOST_NAMES))
