"""The Compare widget: the methods side by side on the active layer, or over a range of noise."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import PushButton, RadioButtons
from napari.components import ViewerModel

from ...evaluation import Comparison, Sweep, compare_methods, growing_sweep, write_table
from ...geometry import Rotate
from ...pipeline import Settings
from ...runtime import Progress
from ..controls._advanced_form import AdvancedForm
from ..controls._choosers import DenoiserChooser
from ..controls._follow import ActiveImage
from ..controls._job import JobBar
from ..controls._noise_form import NoiseForm
from ..controls._panel import Column, Note, Panel, Row
from ..controls._plot import Plot
from ..controls._save_dialog import ask_for_file
from ..controls._scope import ScopeForm
from ..controls._stage import Stage
from ..controls._transform_chooser import TransformChooser
from ..layers._maps import reference_for, truth_plans
from ..layers._request import Request, prepare
from ..layers._source import Snapshot
from ._forms import MethodsForm, ReferenceForm, SweepForm
from ._results import ScoreTable, show_in_grid

_PLOT_LINES = 14


class CompareWidget(Panel):
    """Find out which method suits an image."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.active = ActiveImage(self)
        self.heading = Note()
        self.sweeping = RadioButtons(
            choices=[("Side by side", False), ("Noise sweep", True)],
            orientation="horizontal",
            tooltip="See each method's result, or plot its quality against the amount of noise.",
        )
        self.sweeping.value = False
        self.sweep = SweepForm()
        self.scope = ScopeForm()
        self.transform = TransformChooser(self)
        self.transform.value = Rotate(20)  # With no transform the methods hardly differ.
        self.denoiser = DenoiserChooser()
        self.reference = ReferenceForm(self)
        self.methods = MethodsForm()
        self.noise = NoiseForm(self)
        self.advanced = AdvancedForm()
        self.advanced.section.content.insert(0, self.noise)
        self.advanced.method.hide()
        self.scores, self.plot = ScoreTable(), Plot(self, _PLOT_LINES)
        self.run_button = PushButton(text="Compare", tooltip="Run each of the ticked methods.")
        self.export_button = PushButton(
            text="Export…", tooltip="Save the table as CSV, or the plot as PNG, SVG or CSV."
        )
        self.clear_button = PushButton(
            text="Clear",
            tooltip="Remove the comparison's layers, and go back to the view from before. "
            "Rename a layer to keep it.",
        )
        self.job = JobBar(self)
        self._stage = Stage(self)
        self._exports: dict[bool, Any] = {}
        """For the table (False) and the plot (True), what saves it."""
        self._panes = Column(self.scores), Column(self.plot)
        fields = self.sweep, self.scope, self.transform, self.denoiser, self.reference, self.methods
        self.body.extend([self.sweeping, self.heading, *fields, self.advanced])
        buttons = Row(self.run_button, self.export_button, self.clear_button)
        self.footer.extend([*self._panes, buttons, self.job])

        self._adapting = False
        for part in (self.active, self.sweeping, *fields, self.advanced):
            part.changed.connect(self._adapt)
        self.job.running_changed.connect(self._enable_buttons)
        self._stage.changed.connect(self._enable_buttons)
        self.transform.failed.connect(self.job.complain)
        self.run_button.clicked.connect(self._run)
        self.export_button.clicked.connect(self._export)
        self.clear_button.clicked.connect(self._clear)
        self._adapt()

    @property
    def _preset(self) -> Any:
        return self.sweep.preset if self.sweeping.value else None

    def _adapt(self) -> None:
        """Show the fields that apply now."""
        if self._adapting:
            return
        self._adapting = True
        try:
            layer, sweeping, preset = self.active.layer, self.sweeping.value, bool(self._preset)
            if layer is None:
                self.heading.say(self.active.problem)
            else:
                self.scope.adapt(layer, self.transform)
                stack = layer.ndim - bool(self.scope.channels.value) > self._ndim
                self.heading.say(f"Image: {layer.name}{', the slice on screen' if stack else ''}")
            self.scope.part.hide()
            if preset:
                self.scope.dimensions.hide()
            self.sweep.visible = self._panes[True].visible = sweeping
            self.reference.visible = self._panes[False].visible = not sweeping
            self.transform.visible = self.denoiser.visible = self.advanced.visible = not preset
            self.reference.adapt(layer)
            self._adapt_methods()
        finally:
            self._adapting = False
        self._enable_buttons()

    def _adapt_methods(self) -> None:
        denoiser = self.denoiser.kind.value
        # The hidden method decides which advanced fields show.
        adapt = partial(self.advanced.adapt, denoiser, ndim=self._ndim, moves=self.transform.moves)
        adapt()
        publishable = "published" in self.advanced.method.choices
        self.methods.adapt(preset=bool(self._preset), publishable=publishable)
        published = publishable and "published" in self.methods.ticked
        self.advanced.method.value = "published" if published else "joint"
        adapt()
        self.noise.origin.visible = not self._adds_noise
        self.noise.sigma.visible = not self._adds_noise and self.noise.origin.value == "typed"

    @property
    def _ndim(self) -> int:
        return 2 if self._preset else self.scope.ndim

    @property
    def _adds_noise(self) -> bool:
        return self.sweeping.value or self.reference.kind.value == "self"

    def _enable_buttons(self) -> None:
        self.run_button.enabled = self.active.layer is not None and not self.job.running
        self.export_button.enabled = self.sweeping.value in self._exports
        self.clear_button.enabled = bool(self._exports or self._stage.layers)

    def _request(self) -> Request:
        keywords = self.scope.keywords
        keywords.update(current_slice=True, spatial_ndim=self._ndim)
        if self._preset:
            return prepare(self.viewer, self.active.layer, **keywords)
        keywords |= self.noise.keywords | self.advanced.keywords
        if self._adds_noise:
            keywords["noise"] = None
        if keywords["method"] == "published":
            keywords["order"] = 1
        transform, denoiser = self.transform.value, self.denoiser.value
        return prepare(self.viewer, self.active.layer, transform, denoiser, **keywords)

    def _run(self) -> None:
        with self.job.reporting():
            if not (methods := self.methods.ticked):
                raise ValueError("Tick at least one method.")
            request, layer = self._request(), self.active.layer
            if self.sweeping.value:
                sweep = partial(_swept, request, methods, self.sweep.variances, self._preset)
                self.job.start(sweep, partial(self._plot, request.source.name), layers=[layer])
                return
            clean, sigma = self.reference.layer, self.reference.added_noise
            if clean is layer:
                raise ValueError("The “Clean layer” is the image itself. Select the noisy image.")
            work = partial(_compared, request, methods, reference_for(request, clean), sigma)
            self.job.start(work, partial(self._show, request, bool(sigma)), layers=[layer, clean])

    def _show(self, request: Request, added: bool, comparison: Comparison) -> None:
        name = request.source.name
        self.scores.fill(comparison, name)
        self._exports[False] = partial(write_table, rows=comparison.rows(name))
        show_in_grid(self.viewer, self._stage, request, comparison, added=added)

    def _plot(self, name: str, sweep: Sweep) -> None:
        self.plot.draw(sweep.draw)
        self._exports[True] = partial(sweep.save, name=name)
        self._enable_buttons()

    def _export(self) -> None:
        sweeping = self.sweeping.value
        save = self._exports[sweeping]
        offer = ("sweep", (".png", ".svg", ".csv")) if sweeping else ("comparison", (".csv",))
        with self.job.reporting():
            if path := ask_for_file(self.native, *offer):
                save(path, overwrite=True)
                self.job.say(f"Saved {path.name}.")

    def _clear(self) -> None:
        self.job.cancel()
        self.job.say("")
        self._exports.clear()
        self.scores.hide()
        self.plot.hide()
        self._stage.clear()


def _compared(
    request: Request,
    methods: list[str],
    clean: Snapshot | None,
    sigma: float | None,
    progress: Progress,
) -> Comparison:
    keywords = {name: value for name, value in vars(request.settings).items() if name != "method"}
    if clean is not None:
        finest = replace(request, source=replace(request.source, levels=request.source.levels[:1]))
        (truth,) = truth_plans(finest, finest.plans(), replace(clean, levels=clean.levels[:1]))
        keywords["truth" if truth.settings.transform is None else "reference"] = clean.data
    return compare_methods(
        request.source.data,
        methods=methods,
        added_noise=sigma,
        missing=request.missing,
        progress=progress,
        **keywords,
    )


def _swept(
    request: Request, methods: list[str], variances: list[float], preset: Any, progress: Progress
) -> Iterator[Sweep]:
    settings = request.settings
    if preset:
        settings = Settings(channel_axis=settings.channel_axis, alpha=settings.alpha)
    image, missing = request.source.data, request.missing
    return growing_sweep(image, settings, variances, methods, preset, None, missing, progress)
