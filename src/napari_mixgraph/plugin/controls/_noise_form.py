"""The fields that say how much noise there is, and which pixels to distrust."""

import math
from typing import Any

from napari.layers import Labels

from ...noise import NoiseModel
from ...pipeline import Recipe, Settings
from ._follow import LayerChoice
from ._forms import Choice, HeldRecipe, NumberEdit, spin_box
from ._layout import Column, Form, Note
from ._panel import Panel

_ORIGINS = [("estimate from the image", "estimate"), ("type a level", "typed")]


class NoiseForm(Column):
    """Where the noise level comes from, how hard to smooth, and which pixels to distrust."""

    def __init__(self, panel: Panel) -> None:
        self.loaded = HeldRecipe(self)
        self.origin = Choice(
            _ORIGINS,
            label="Noise",
            tooltip="The estimate covers read noise, shot noise and correlation between pixels.",
        )
        self.sigma = NumberEdit(
            10, label="Level (intensity)", tooltip="The noise's standard deviation, in image units."
        )
        self.grain = Choice(
            [("remove if surely noise", "auto"), ("remove it", "noise"), ("keep it", "detail")],
            label="Even grain",
            tooltip="A grain coarser than a pixel may be smeared noise, or dense detail as in "
            "tissue. Removing detail gives a false result, so in doubt it is kept.",
        )
        self.estimate = Note(tooltip="The noise that will be removed, in the image's own units.")
        self.strength = spin_box(
            " ×",
            value=Settings.strength,
            max=1000,
            step=0.1,
            label="Strength",
            tooltip="A factor on the noise level. Above 1 is smoother; 0 only resamples.",
        )
        self.missing = LayerChoice(
            panel,
            (Labels,),
            nothing="none",
            label="Bad pixels",
            tooltip="A Labels layer painted over dead pixels or a scratch. They are filled in.",
        )
        self._level = Column(Form(self.origin, self.sigma), self.estimate, Form(self.grain))
        super().__init__(self._level, Form(self.strength, self.missing))
        self.missing.relisted.connect(self._update_fields)

    @property
    def keywords(self) -> dict[str, Any]:
        """What `prepare` takes from this form."""
        noise: Any = self.sigma.number if self.origin.value == "typed" else None
        if self.origin.value == "loaded" and self.loaded.value is not None:
            noise = self.loaded.value.noise
        own = {"grain": self.grain.value, "strength": self.strength.value}
        return {"noise": noise, **own, "missing": self.missing.layer}

    def load(self, settings: Settings) -> None:
        """Take a recipe's noise, grain and strength."""
        noise = settings.noise
        modelled = isinstance(noise, NoiseModel)
        self.loaded.value = Recipe(noise=noise) if modelled else None
        if isinstance(noise, float):
            self.sigma.number = noise
        self.origin.value = "estimate" if noise is None else "loaded" if modelled else "typed"
        self.grain.value = settings.grain
        self.set_strength(settings.strength)

    def ask_for_level(self, ask: bool) -> None:
        """Show or hide the fields that say how much noise there is."""
        self._level.visible = ask

    def set_strength(self, strength: float) -> None:
        """Show `strength`, even if it is beyond the usual range."""
        self.strength.max = max(self.strength.max, math.ceil(strength))
        self.strength.value = strength

    def _update_fields(self) -> None:
        loaded = [("as in the recipe", "loaded")] if self.loaded.value else []
        self.origin.offer(_ORIGINS + loaded)
        self.sigma.visible = self.origin.value == "typed"
        self.grain.visible = self.origin.value == "estimate"
        self.missing.visible = len(self.missing.choices) > 1
