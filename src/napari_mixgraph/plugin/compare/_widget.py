"""The Compare widget: strengths, filters or methods side by side, or over a range of noise."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from napari.components import ViewerModel

from ...denoisers import Method
from ...evaluation import PLAIN, Candidates, Comparison, Sweep, by_method, write_table
from ...pipeline import Settings
from ..controls._forms import Choice
from ..controls._layout import Button, Column, Form, Row
from ..controls._memory import restore
from ..controls._plot import Plot
from ..controls._save_dialog import export
from ..controls._settings_panel import SettingsPanel
from ..controls._temporary import TemporaryLayers
from ..layers._request import Request, prepare
from ..layers._results import reference_for
from ._forms import FiltersForm, MethodsForm, ReferenceForm, StrengthsForm, SweepForm
from ._results import ScoreTable, show_in_grid
from ._work import compared, swept

STRENGTHS, FILTERS, METHODS, SWEEP = "strengths", "filters", "methods", "methods, in a noise sweep"


class CompareWidget(SettingsPanel):
    """Find out which strength, filter or method suits an image."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.varied = Choice(
            (STRENGTHS, FILTERS, METHODS, SWEEP),
            label="Compare",
            tooltip="What to set side by side. A sweep plots quality against the amount of noise.",
        )
        self.advanced.content.insert(0, self.noise)
        self.strengths, self.filters = StrengthsForm(), FiltersForm(self.denoiser)
        self.methods, self.sweep = MethodsForm(), SweepForm()
        self.reference = ReferenceForm(self)
        self.scores, self.plot = ScoreTable(), Plot(self, lines=14)
        self.chosen = Choice(tooltip="Choose here, in the table or in the layer list.")
        self.use_button = self.button(
            "Use these settings", "Send them to “Denoise and resample”, and go there.", self._use
        )
        self.run_button = self.button("Compare", "Run each, and show the results.", self._run)
        self.export_button = self.button(
            "Export…", "Save the table as CSV, or the plot as PNG, SVG or CSV.", self._export
        )
        self.clear_button = Button(
            "Clear",
            "Remove the comparison's layers, and go back to the view from before. "
            "Rename a layer to keep it.",
            self._clear,
        )
        self._temporary = TemporaryLayers(self)
        self._exports: dict[str, Any] = {}
        """What saves the table of the "comparison" and the plot of the "sweep", once they exist."""
        self._offers: dict[str, dict[str, Any]] = {}
        """For each result of the comparison, the settings to send back."""
        self._choosing = Row(self.chosen, self.use_button, wide=self.chosen, visible=False)
        self._table_pane, self._plot_pane = Column(self.scores, self._choosing), Column(self.plot)
        choices = Form(self.varied), self.strengths, self.filters, self.methods, self.sweep
        shared = self.scope, self.transform, self.denoiser, self.method
        self.body.extend([*choices, self.reference, *shared, self.advanced])
        buttons = Row(self.run_button, self.export_button, self.clear_button)
        self.footer.extend([self._table_pane, self._plot_pane, buttons, self.job.view])

        self._taken: dict[str, Any] | None = None
        """The main widget's settings, as they were when they were last copied here."""
        for part in (self.selected, *choices, self.reference, *shared, self.advanced):
            part.changed.connect(self._adapt)
        self.appeared.connect(self._follow_main_widget)
        self.listen(self.viewer.layers.selection.events.active, self._choose_active_layer)
        self.scores.table.native.currentCellChanged.connect(self._choose_row)
        self.job.running_changed.connect(self._enable_buttons)
        self._temporary.changed.connect(self._enable_buttons)
        self._temporary.dismissed.connect(self._clear)
        self._adapt()
        self._follow_main_widget()

    @property
    def _sweeping(self) -> bool:
        return self.varied.value == SWEEP

    @property
    def _product(self) -> str:
        return "sweep" if self._sweeping else "comparison"

    @property
    def _varies_methods(self) -> bool:
        return self.varied.value in (METHODS, SWEEP)

    @property
    def _preset(self) -> Any:
        return self.sweep.preset if self._sweeping else None

    @property
    def _ndim(self) -> int:
        return 2 if self._preset else self.scope.ndim

    @property
    def _adds_noise(self) -> bool:
        return self._sweeping or self.reference.kind.value == "self"

    def _follow_main_widget(self) -> None:
        """Take the main widget's settings if they have changed, and else keep the user's edits."""
        if (state := self.main_state()) != self._taken:
            self._taken = state
            restore(self.forms, state)

    def _on_change(self) -> None:
        layer, varied, preset = self.selected.layer, self.varied.value, bool(self._preset)
        if layer is not None:
            self.scope.adapt(layer)
        self.heading.say(self.selected.problem if layer is None else self._summary(layer))
        self.scope.part.hide()
        if preset:
            self.scope.dimensions.hide()
        self.strengths.adapt(self.noise.strength.value)
        self.strengths.visible = varied == STRENGTHS
        self.filters.visible = varied == FILTERS
        self.methods.visible = self._varies_methods
        self.sweep.visible = self._plot_pane.visible = self._sweeping
        self.reference.visible = self._table_pane.visible = not self._sweeping
        self.transform.visible = self.advanced.visible = not preset
        self.denoiser.visible = not preset and varied != FILTERS
        self.reference.adapt(layer)
        self._adapt_advanced()
        self._enable_buttons()

    def _summary(self, layer: Any) -> str:
        timed = self.scope.time_axis is not None and not self._preset
        sliced = layer.ndim - bool(self.scope.channels.value) - timed > self._ndim
        return f"Image: {layer.name}{', every frame' * timed}{', the slice on screen' * sliced}"

    def _adapt_advanced(self) -> None:
        self.method.adapt(self.denoiser.kind.value, self._ndim)
        publishable = Method.PUBLISHED in self.method.choice.choices
        self.methods.adapt(preset=bool(self._preset), publishable=publishable)
        method = self.method.choice.value
        if self._varies_methods:  # Offer the settings of the method that has the most.
            published = publishable and Method.PUBLISHED in self.methods.ticked
            method = (Method.PUBLISHED if published else Method.JOINT).value
        self.advanced.adapt(method, moves=self.transform.moves)
        self.method.visible = not self._varies_methods
        self.noise.strength.visible = self.varied.value != STRENGTHS
        self.noise.ask_for_level(not self._adds_noise)

    def _enable_buttons(self) -> None:
        self.run_button.enabled = self.selected.layer is not None and not self.job.running
        self.export_button.enabled = self._product in self._exports
        self.clear_button.enabled = (
            bool(self._exports or self._temporary.layers) and not self.job.running
        )

    def _request(self) -> Request:
        keywords = self.scope.keywords
        keywords.update(current_slice=True, spatial_ndim=self._ndim)
        if self._preset:
            keywords["time_axis"] = None
            return prepare(self.viewer, self.selected.layer, **keywords)
        keywords |= self.noise.keywords | self.advanced.keywords
        if self._adds_noise:
            keywords["noise"] = None
        if keywords["method"] == Method.PUBLISHED:
            keywords["order"] = 1
        transform, denoiser = self.transform.value, self.denoiser.value
        keywords["seen_on"] = self.selected.seen_on(transform, self.noise.missing.layer)
        return prepare(self.viewer, self.selected.layer, transform, denoiser, **keywords)

    def _candidates(self) -> Candidates:
        if not self._varies_methods:
            return (self.filters if self.varied.value == FILTERS else self.strengths).candidates
        if not self.methods.ticked:
            raise ValueError("Tick at least one method.")
        return by_method(self.methods.ticked)

    def _run(self) -> None:
        candidates = self._candidates()
        request, layer = self._request(), self.selected.layer
        if self._sweeping:
            sweep = partial(swept, request, [*candidates], self.sweep.variances, self._preset)
            self.job.start(sweep, partial(self._plot, request.source.name), layers=[layer])
            return
        clean, sigma = self.reference.layer, self.reference.added_noise
        if clean is layer:
            raise ValueError("The “Clean layer” is the image itself. Select the noisy image.")
        work = partial(compared, request, candidates, reference_for(request, clean), sigma)
        self.job.start(work, partial(self._show, request, bool(sigma)), layers=[layer, clean])

    def _show(self, request: Request, added: bool, comparison: Comparison) -> Iterator[None]:
        self._forget_table()
        shown = yield from show_in_grid(
            self.viewer, self._temporary, request, comparison, added=added
        )
        name = request.source.name
        runs = {title: got for title, got in comparison.outcomes.items() if title != PLAIN}
        self._offers = {title: _choice_in(got.recipe) for title, got in runs.items()}
        self.scores.fill(comparison, name)
        self.chosen.offer(runs)
        in_use = [title for title in runs if self._offers[title] == _choice_in(request.settings)]
        if comparison.truth is None:
            self.chosen.value = next(iter(in_use or runs))
        else:
            self.chosen.value = max(runs, key=lambda title: runs[title].psnr or 0)
        self._choosing.visible = True
        # The results' contrast is linked, so the slider of this one serves them all.
        self.viewer.layers.selection.active = shown[self.chosen.value]
        self._exports["comparison"] = partial(write_table, rows=comparison.rows(name))

    def _forget_table(self) -> None:
        self._exports.pop("comparison", None)
        self.scores.hide()
        self._choosing.hide()

    def _choose_row(self, row: int, *_: int) -> None:
        if 0 <= row < len(self.chosen.choices):
            self.chosen.value = self.chosen.choices[row]

    def _choose_active_layer(self, event: Any) -> None:
        if event.value in self._temporary.layers:
            self.chosen.choose(event.value.name)

    def _use(self) -> None:
        title = self.chosen.value
        self.send_settings(**self._offers[title])
        self._clear()  # The source comes back, ready for Run.
        self.job.say(f"Sent “{title}” to “Denoise and resample”.")

    def _plot(self, name: str, sweep: Sweep) -> None:
        self.plot.draw(sweep.draw)
        self._exports["sweep"] = partial(sweep.save, name=name)
        self._enable_buttons()

    def _export(self) -> None:
        suffixes = (".png", ".svg", ".csv") if self._sweeping else (".csv",)
        export(self._exports[self._product], self._product, suffixes, self.job.status)

    def _clear(self) -> None:
        self.job.say("")
        self._exports.clear()
        self._forget_table()
        self.plot.hide()
        self._temporary.clear()


def _choice_in(settings: Settings) -> dict[str, Any]:
    """Return the settings in which the results of a comparison may differ."""
    return {name: getattr(settings, name) for name in ("denoiser", "strength", "method")}
