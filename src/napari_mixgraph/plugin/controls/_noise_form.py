"""The fields that say how much noise there is, and which pixels to distrust."""

import math
from typing import Any

from magicgui.widgets import FloatSpinBox
from napari.layers import Labels

from ...noise import NoiseModel
from ...pipeline import Recipe, Settings
from ._follow import LayerChoice
from ._forms import Choice, HeldRecipe, NumberEdit
from ._panel import Column, Form, Note, Panel


class NoiseForm(Column):
    """Where the noise level comes from, how hard to smooth, and which pixels to distrust."""

    def __init__(self, panel: Panel) -> None:
        self.loaded = HeldRecipe()
        self.origin = Choice(
            self._origins(),
            label="Noise",
            tooltip="The estimate covers read noise, shot noise and correlation between pixels.",
        )
        self.sigma = NumberEdit(
            10, label="Level (intensity)", tooltip="The noise's standard deviation, in image units."
        )
        self.estimate = Note(tooltip="The noise that will be removed, in the image's own units.")
        self.strength = FloatSpinBox(
            value=Settings.strength,
            max=1000,
            step=0.1,
            label="Strength",
            tooltip="A factor on the noise level. Above 1 is smoother; 0 only resamples.",
        )
        self.strength.native.setDecimals(3)
        self.strength.native.setSuffix(" ×")
        self.missing = LayerChoice(
            panel,
            (Labels,),
            label="Bad pixels",
            tooltip="A Labels layer painted over dead pixels or a scratch. They are filled in.",
        )
        self.origin.changed.connect(self._show_sigma)
        self.loaded.changed.connect(self._offer_origins)
        super().__init__(
            Form(self.origin, self.sigma), self.estimate, Form(self.strength, self.missing)
        )
        self._show_sigma()

    @property
    def keywords(self) -> dict[str, Any]:
        """What `prepare` takes from this form."""
        noise: Any = self.sigma.number if self.origin.value == "typed" else None
        if self.origin.value == "loaded" and self.loaded.value is not None:
            noise = self.loaded.value.noise
        return {"noise": noise, "strength": self.strength.value, "missing": self.missing.layer}

    def load(self, settings: Settings) -> None:
        """Take a recipe's noise and strength."""
        noise = settings.noise
        modelled = isinstance(noise, NoiseModel)
        self.loaded.value = Recipe(noise=noise) if modelled else None
        if isinstance(noise, float):
            self.sigma.number = noise
        self.origin.value = "estimate" if noise is None else "loaded" if modelled else "typed"
        self.set_strength(settings.strength)

    def set_strength(self, strength: float) -> None:
        """Show `strength`, even if it is beyond the usual range."""
        self.strength.max = max(self.strength.max, math.ceil(strength))
        self.strength.value = strength

    def _origins(self) -> list[tuple[str, str]]:
        origins = [("estimate from the image", "estimate"), ("type a level", "typed")]
        return [*origins, ("as in the recipe", "loaded")] if self.loaded.value else origins

    def _offer_origins(self) -> None:
        self.origin.offer(self._origins())
        self.changed.emit(self)

    def _show_sigma(self) -> None:
        self.sigma.visible = self.origin.value == "typed"
