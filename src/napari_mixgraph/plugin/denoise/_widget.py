"""The main widget: denoise and resample the active layer."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QApplication, QFileDialog

from ...geometry import Rotate
from ...pipeline import Recipe, Settings, recipe_of
from ..controls._advanced_form import AdvancedForm
from ..controls._choosers import DenoiserChooser
from ..controls._follow import ActiveImage
from ..controls._job import JobBar
from ..controls._memory import state_of
from ..controls._noise_form import NoiseForm
from ..controls._panel import Note, Panel, Row
from ..controls._scope import ScopeForm
from ..controls._shared import announce
from ..controls._transform_chooser import TransformChooser
from ..layers._request import METADATA, Request, prepare
from ..layers._results import NewLayer, add_layers
from ..layers._run import Maps, compute, reference_for
from ..layers._script import script
from ..layers._source import Snapshot
from ._estimate import NoiseEstimate
from ._maps_form import MapsForm
from ._preview import Preview

_RECIPE_FILES = "Recipes (*.json);;All files (*)"


class DenoiseWidget(Panel):
    """Pick a transform and a filter, and press Run."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.active = ActiveImage(self)
        self.heading = Note()
        self.scope = ScopeForm()
        self.transform = TransformChooser(self)
        self.denoiser = DenoiserChooser()
        self.noise = NoiseForm(self)
        self.maps = MapsForm(self)
        self.advanced = AdvancedForm()
        self.save_button = PushButton(text="Save recipe…", tooltip="Save these settings as JSON.")
        self.load_button = PushButton(text="Load recipe…", tooltip="Load saved settings.")
        self.copy_button = PushButton(
            text="Copy as Python", tooltip="Copy a script that repeats this run."
        )
        self.run_button = PushButton(text="Run", tooltip="Add the result as a new layer.")
        self.job = JobBar(self)
        self._estimate = NoiseEstimate(self, self.noise.estimate, self._samples)
        self.preview = Preview(self, self._previewed)
        settings = self.scope, self.transform, self.denoiser, self.noise, self.advanced
        recipes = Row(self.save_button, self.load_button, self.copy_button)
        self.body.extend([self.heading, *settings[:-1], self.maps, self.advanced, recipes])
        # Run comes last, so that it stays under the pointer as messages come and go.
        self.footer.extend([self.job, self.preview.note, Row(self.preview.box, self.run_button)])
        self.run_button.native.parentWidget().layout().setStretch(1, 1)

        self._adapting = False
        for part in settings:
            part.changed.connect(self._adapt)
        self.active.changed.connect(self._on_other_pixels)
        self.noise.missing.changed.connect(self._on_other_pixels)
        self.job.running_changed.connect(self._enable_buttons)
        self.transform.matrix_page.failed.connect(self.job.complain)
        self.viewer.dims.events.point.connect(self._on_slider)
        self.closed.connect(self._on_closed)
        self.run_button.clicked.connect(self._run)
        self.save_button.clicked.connect(self._save_recipe)
        self.load_button.clicked.connect(self._load_recipe)
        self.copy_button.clicked.connect(self._copy)
        self._adapt()
        self._defaults = state_of({"maps": self.maps, "advanced": self.advanced})
        announce(self)

    def unfold_changed_sections(self) -> None:
        """Unfold the sections that are not at their defaults, so that no setting acts unseen."""
        for name, form in (("maps", self.maps), ("advanced", self.advanced)):
            if state_of(form) != self._defaults[name]:
                form.section.unfold()

    def request(self) -> Request:
        """Return what Run would do, or raise and say which field is in the way."""
        if self.active.layer is None:
            raise ValueError(self.active.problem)
        keywords = self.scope.keywords | self.noise.keywords | self.advanced.keywords
        transform, denoiser = self.transform.value, self.denoiser.value
        return prepare(self.viewer, self.active.layer, transform, denoiser, **keywords)

    def load(self, settings: Settings) -> None:
        """Show `settings` in the fields."""
        layer, transform = self.active.layer, settings.transform
        if layer is None:
            raise ValueError(self.active.problem)
        answers = self.scope.answers_in(settings, layer)
        self.transform.value = None  # It may be holding the axes to its own needs.
        self.scope.channels.value, self.scope.dimensions.value = answers
        if isinstance(transform, Rotate):
            source = Snapshot.of(layer, self.scope.level.value, self.scope.channels.value or None)
            spacing = source.placement.spacing(source.spatial_axes(self.scope.dimensions.value))
            if (bare := replace(transform, spacing=None)).with_spacing(spacing) == transform:
                transform = bare
        self.transform.value, self.denoiser.value = transform, settings.denoiser
        self.noise.load(settings)
        self.advanced.load(settings)
        self._adapt()

    def _samples(self) -> Request | None:
        """Return a request with the samples of `request`, even while other fields are invalid."""
        if self.active.layer is None:
            return None
        page = self.transform.page
        mosaic = page.read() if page is self.transform.demosaic_page else None
        keywords = self.scope.keywords | self.noise.keywords
        return prepare(self.viewer, self.active.layer, mosaic, **keywords)

    def _previewed(self) -> Request | None:
        return None if self.active.layer is None else self._estimate.applied_to(self.request())

    def _adapt(self) -> None:
        """Show the fields that apply now, and bring the estimate and the preview up to date."""
        if self._adapting:
            return
        self._adapting = True
        try:
            if (layer := self.active.layer) is not None:
                self.scope.adapt(layer, self.transform)
            self.heading.say(self.active.problem if layer is None else _summary(layer))
            self.advanced.adapt(
                self.denoiser.kind.value,
                ndim=self.scope.dimensions.value,
                moves=self.transform.moves,
            )
        finally:
            self._adapting = False
        if not self.job.running:
            self.job.say("")
        self._enable_buttons()
        self._estimate.refresh()
        self.preview.refresh()

    def _on_other_pixels(self) -> None:
        self._estimate.forget()
        self._adapt()

    def _on_slider(self, _: Any) -> None:
        if self.scope.part.value:
            self._estimate.refresh()

    def _on_closed(self) -> None:
        self.viewer.dims.events.point.disconnect(self._on_slider)

    def _enable_buttons(self) -> None:
        ready = self.active.layer is not None
        self.run_button.enabled = ready and not self.job.running
        for button in (self.save_button, self.load_button, self.copy_button):
            button.enabled = ready

    def _maps(self, request: Request) -> Maps:
        reference = reference_for(request, self.maps.reference_layer)
        return Maps(self.maps.removed.value, self.maps.joint.value, reference)

    def _run(self) -> None:
        with self.job.reporting():
            request = self.request()
            work = partial(compute, request, self._maps(request), for_display=True)
            self.preview.stop()
            self.job.start(work, self._add, layers=[self.active.layer])

    def _add(self, new: list[NewLayer]) -> None:
        result, *maps = add_layers(self.viewer, new)
        words = [f"Added “{result.name}”."]
        if maps:
            words.append("Click the eye of a difference map to see it.")
        if result.blending == "additive":
            words.append(f"Hide “{result.metadata[METADATA]['source']}” to see the result alone.")
        if result.multiscale or not isinstance(result.data, np.ndarray):
            words.append("It is computed as you browse.")
        self.job.say(" ".join(words))

    def _save_recipe(self) -> None:
        with self.job.reporting():
            # The 8 bits that suit this layer's colours would clip another image.
            dtype = self.advanced.keywords["dtype"]
            recipe = recipe_of(replace(self.request().settings, dtype=dtype))
            # The dialog asks before it names a file that exists.
            path = QFileDialog.getSaveFileName(
                self.native, "Save the recipe", "recipe.json", _RECIPE_FILES
            )[0]
            if path:
                recipe.save(path, overwrite=True)
                self.job.say(f"Saved {Path(path).name}.")

    def _load_recipe(self) -> None:
        if path := QFileDialog.getOpenFileName(self.native, "Load a recipe", "", _RECIPE_FILES)[0]:
            with self.job.reporting():
                self.load(Recipe.load(path))
                self.job.say(f"Loaded {Path(path).name}.")

    def _copy(self) -> None:
        with self.job.reporting():
            request = self.request()
            text = script(
                request, self.transform.value, self._maps(request), self.viewer.dims.point
            )
            QApplication.clipboard().setText(text)  # type: ignore[union-attr]
            self.job.say("Copied. Paste it into napari's console, or into a script.")


def _summary(layer: Image) -> str:
    shape = "\N{NO-BREAK SPACE}×\N{NO-BREAK SPACE}".join(map(str, layer.data.shape[: layer.ndim]))
    return f"Image: {layer.name}  ({shape}{', RGB' if layer.rgb else ''})"
