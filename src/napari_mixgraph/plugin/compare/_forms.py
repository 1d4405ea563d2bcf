"""The Compare widget's own fields: what to set side by side, the reference and the sweep."""

import re
from typing import Any, get_args, get_type_hints

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, SpinBox
from napari.layers import Image
from qtpy.QtWidgets import QComboBox

from ...denoisers import Denoiser, Method, PatchGraph
from ...evaluation import PAPER_METHODS, PRESETS, USUAL_METHODS, VARIANCES, Candidates
from ...io.images import rounded
from ..controls._choosers import METHOD_WORDS, DenoiserChooser
from ..controls._follow import LayerChoice
from ..controls._forms import Choice, NumberEdit, number_in
from ..controls._layout import Column, Form, Note
from ..controls._panel import Panel

_ADDED_SHARE = 0.1
"""The noise that is added unless the user types a level, as a share of the contrast limits."""
_STRENGTH_STEPS = (0.7, 1, 1.4)
"""The strengths that are offered, as multiples of the one in use. Closer ones look alike."""
_MOST_STRENGTHS = 6
"""More would leave each result too small in the grid to judge."""


class StrengthsForm(Form):
    """The strengths to set side by side."""

    def __init__(self) -> None:
        self.listed = LineEdit(
            label="Strengths", tooltip="Factors on the noise level, with spaces between them."
        )
        super().__init__(self.listed)
        self._middle = 0.0
        self.adapt(1.0)

    def adapt(self, strength: float) -> None:
        """Offer strengths around this one, whenever it changes."""
        if strength and strength != self._middle:
            self._middle = strength
            self.listed.value = "  ".join(f"{step * strength:.4g}" for step in _STRENGTH_STEPS)

    @property
    def candidates(self) -> Candidates:
        """The runs, weakest first."""
        text = self.listed.value.strip(" ,;")
        # A comma separates numbers if a space follows it or the text has decimal points.
        words = re.split(r"[\s,;]+" if "." in text else r",?[\s;]+", text)
        numbers = [number_in(word) for word in words]
        strengths = sorted({number for number in numbers if number is not None})
        if None in numbers or strengths[0] < 0 or len(strengths) > _MOST_STRENGTHS:
            raise ValueError(
                f"Type up to {_MOST_STRENGTHS} numbers of 0 or more in “{self.listed.label}”, "
                "such as 0.7 1 1.4."
            )
        return {f"strength {strength:g}": {"strength": strength} for strength in strengths}


class FiltersForm(Column):
    """A check box for each filter, and for each effort of the default one."""

    def __init__(self, chooser: DenoiserChooser) -> None:
        self._forms = chooser.forms
        self._denoisers: dict[str, Denoiser | str] = {}
        """Under each title, a denoiser or the name of the form that describes it."""
        for at, name in enumerate(chooser.kind.choices):
            title = chooser.kind.native.itemText(at).removesuffix(" (default)")
            if name == PatchGraph.__name__:
                efforts = get_args(get_type_hints(PatchGraph)["effort"])
                # Short titles, since they stand above narrow columns.
                titles = {each: f"Patches, {each}" for each in efforts} | {PatchGraph.effort: title}
                self._denoisers |= {titles[each]: PatchGraph(each) for each in efforts}
            else:
                self._denoisers[title] = str(name)
        self.boxes = {
            title: CheckBox(
                value=isinstance(denoiser, str) or denoiser == PatchGraph(),
                text=title,
                tooltip="It runs with the settings that it has under “Filter”.",
            )
            for title, denoiser in self._denoisers.items()
        }
        super().__init__(*self.boxes.values())

    @property
    def candidates(self) -> Candidates:
        """The runs that are ticked."""
        ticked = {title: self._denoisers[title] for title, box in self.boxes.items() if box.value}
        if not ticked:
            raise ValueError("Tick at least one filter.")
        return {
            title: {"denoiser": self._forms[given].value if isinstance(given, str) else given}
            for title, given in ticked.items()
        }


class MethodsForm(Column):
    """A check box for each method that can run."""

    def __init__(self) -> None:
        self.boxes = {
            method: CheckBox(value=True, text=f"{method.capitalize()}: {words}", tooltip=tooltip)
            for method, (words, tooltip) in METHOD_WORDS.items()
            if method != Method.AUTO
        }
        self.boxes[Method.PUBLISHED].value = False
        self._offered: tuple[str, ...] = USUAL_METHODS
        super().__init__(*self.boxes.values())

    def adapt(self, *, preset: bool, publishable: bool) -> None:
        """Offer the paper's methods for a preset, and else all that have a meaning."""
        others = (*USUAL_METHODS, Method.PUBLISHED.value) if publishable else USUAL_METHODS
        offered = PAPER_METHODS if preset else others
        if offered != self._offered:
            self._offered, self.boxes[Method.PUBLISHED].value = offered, preset
        for method, box in self.boxes.items():
            box.visible = method in offered

    @property
    def ticked(self) -> list[str]:
        """The methods to run."""
        return [method for method in self._offered if self.boxes[method].value]


class ReferenceForm(Form):
    """What the results are scored against."""

    def __init__(self, panel: Panel) -> None:
        self.kind = Choice(
            [("none", "none"), ("a clean layer", "layer"), ("itself (adds noise)", "self")],
            label="Reference",
            tooltip="With no clean image, the removed noise is compared with the noise estimate.",
        )
        self.clean = LayerChoice(
            panel,
            required="Choose a “Clean layer”, or another “Reference”.",
            label="Clean layer",
            tooltip="A clean version of the image, or a layer on the result's grid.",
        )
        self.sigma = NumberEdit(
            placeholder="automatic",
            label="Add (intensity)",
            tooltip="The standard deviation of the noise to add, in the image's units. "
            "It is the same draw every time.",
        )
        self._suggested = 1.0
        super().__init__(self.kind, self.clean, self.sigma)

    def adapt(self, layer: Image | None) -> None:
        """Show the field that applies, and suggest a noise level for `layer`."""
        self.clean.visible = self.kind.value == "layer"
        self.sigma.visible = self.kind.value == "self"
        if layer is not None:
            self._suggested = rounded(_ADDED_SHARE * np.ptp(layer.contrast_limits), 2)
            self.sigma.native.setPlaceholderText(f"{self._suggested:g}")

    @property
    def layer(self) -> Any:
        """The clean layer, if one is wanted."""
        return self.clean.layer if self.kind.value == "layer" else None

    @property
    def added_noise(self) -> float | None:
        """The deviation of the noise to add, if any."""
        if self.kind.value != "self":
            return None
        sigma = self._suggested if self.sigma.number is None else self.sigma.number
        if sigma <= 0:
            raise ValueError(f"Type a number above 0 in “{self.sigma.label}”.")
        return sigma


class SweepForm(Column):
    """The set-up and the variances of a sweep."""

    def __init__(self) -> None:
        self.setup = Choice(
            [("my own, below", ""), *((f"Paper: {p.title}", p.panel) for p in PRESETS)],
            label="Set-up",
            tooltip="A panel of the paper's Figure 2 sets the transform, the filter and the noise.",
        )
        self.setup.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        unit = "The variance of the added noise, for an image scaled from 0 to 1. 0.01 is 10%."
        self.least = NumberEdit(label="Variance", tooltip=unit)
        self.most = NumberEdit(label="up to", tooltip=unit)
        self.steps = SpinBox(
            value=1, min=1, max=50, label="Steps", tooltip="How many variances to try."
        )
        self.setup.changed.connect(self._fill_in)
        hint = Note("The image counts as clean. Noise is added to a copy.")
        super().__init__(hint, Form(self.setup, self.least, self.most, self.steps))
        self._fill_in()

    @property
    def preset(self) -> Any:
        """The paper's set-up that is chosen, or None."""
        return next((preset for preset in PRESETS if preset.panel == self.setup.value), None)

    @property
    def variances(self) -> list[float]:
        """The variances, in equal steps."""
        least, most = self.least.number or 0, self.most.number or 0
        if not 0 < least <= most:
            raise ValueError("Make “Variance” above 0, and “up to” no smaller than it.")
        return np.unique(np.linspace(least, most, self.steps.value)).tolist()

    def _fill_in(self) -> None:
        variances = self.preset.variances if self.preset else VARIANCES
        self.least.number, self.most.number = variances[0], variances[-1]
        self.steps.value = len(variances)
