"""The main widget's fields for the noise, the difference maps and the advanced settings."""

import math
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox
from napari.layers import Labels

from ...denoisers import PatchGraph, Weights
from ...noise import NoiseModel
from ...pipeline import METHODS, Settings
from ..layers._run import Maps
from ._follow import LayerChoice
from ._forms import Choice, DataclassForm, NumberEdit
from ._panel import Column, Form, Note, Panel, Section

_METHOD_HELP = """auto: joint or separable, whichever suits the filter and the transform.
joint: denoise on the new grid, knowing how interpolation has changed the noise.
sequential: interpolate, then denoise.
separable: denoise, then interpolate.
published: the paper's experiment."""
_DTYPES = ("float32", "float64", "uint8", "uint16", "int16")


class NoiseForm(Column):
    """Where the noise level comes from, how hard to smooth, and which pixels to distrust."""

    def __init__(self, panel: Panel) -> None:
        self._loaded: NoiseModel | None = None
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
            max=100,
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
        super().__init__(
            Form(self.origin, self.sigma), self.estimate, Form(self.strength, self.missing)
        )
        self._show_sigma()

    @property
    def keywords(self) -> dict[str, Any]:
        """What `prepare` takes from this form."""
        noise = self.sigma.number if self.origin.value == "typed" else None
        return {
            "noise": self._loaded if self.origin.value == "loaded" else noise,
            "strength": self.strength.value,
            "missing": self.missing.layer,
        }

    def load(self, settings: Settings) -> None:
        """Take a recipe's noise and strength."""
        noise = settings.noise
        self._loaded = noise if isinstance(noise, NoiseModel) else None
        self.origin.offer(self._origins())
        if isinstance(noise, float):
            self.sigma.number = noise
        self.origin.value = "estimate" if noise is None else "loaded" if self._loaded else "typed"
        self.strength.max = max(self.strength.max, math.ceil(settings.strength))
        self.strength.value = settings.strength

    def _origins(self) -> list[tuple[str, str]]:
        origins = [("estimate from the image", "estimate"), ("type a level", "typed")]
        return [*origins, ("as in the recipe", "loaded")] if self._loaded else origins

    def _show_sigma(self) -> None:
        self.sigma.visible = self.origin.value == "typed"


class MapsForm(Column):
    """The check boxes of the difference maps."""

    def __init__(self, panel: Panel) -> None:
        self.removed = CheckBox(
            value=Maps.removed_noise,
            text="Removed noise",
            tooltip="Plain interpolation minus the result. It should show no structure.",
        )
        self.joint = CheckBox(
            value=Maps.joint_minus_sequential,
            text="Joint minus sequential",
            tooltip="How the two methods differ. It takes up to two more runs.",
        )
        self.error = CheckBox(
            text="Error against a reference", tooltip="The result minus a clean image."
        )
        self.reference = LayerChoice(
            panel,
            nothing="choose a layer",
            label="Reference",
            tooltip="A clean version of the image, or a layer on the result's grid.",
        )
        self.error.changed.connect(self._show_reference)
        fields = Form(self.removed, self.joint, self.error, self.reference)
        self.section = Section("Difference maps", fields)
        super().__init__(self.section)
        self._show_reference()

    @property
    def reference_layer(self) -> Any:
        """The layer to measure the error against, if that map is wanted."""
        if self.error.value and self.reference.layer is None:
            raise ValueError("Choose a “Reference” under Difference maps, or untick the error map.")
        return self.reference.layer if self.error.value else None

    def _show_reference(self) -> None:
        self.reference.visible = self.error.value


class AdvancedForm(Column):
    """The settings that few need to change."""

    def __init__(self) -> None:
        self.method = Choice([(m, m) for m in METHODS], label="Method", tooltip=_METHOD_HELP)
        self.order = Choice(
            [("cubic", 3), ("linear", 1), ("nearest", 0)],
            value=Settings.order,
            label="Interpolation",
            tooltip="Cubic is the sharpest. Each is anti-aliased where the image shrinks.",
        )
        self.numbers = {
            "patch_size": NumberEdit(
                placeholder="automatic",
                label="Block size (px)",
                tooltip="The side of the patches that are solved one at a time.",
            ),
            "overlap": NumberEdit(
                placeholder="automatic",
                label="Overlap (px)",
                tooltip="How much neighbouring patches share. More is smoother and slower.",
            ),
            "seed": NumberEdit(
                Settings.seed, label="Seed", tooltip="For the published method's dummy pixels."
            ),
        }
        self.fill = NumberEdit(
            Settings.fill,
            placeholder="not a number (NaN)",
            label="Outside (intensity)",
            tooltip="The value of pixels that lie off the image. Leave it empty for NaN.",
        )
        self.dtype = Choice(
            self._dtypes(), label="Data type", tooltip="Integer types are rounded and clipped."
        )
        self.weighted = CheckBox(
            text="Set μ, γ and κ", tooltip="Unticked, the weights are tuned for the filter."
        )
        self.weights = DataclassForm(Weights)
        fields = self.method, self.order, *self.numbers.values(), self.fill, self.dtype
        self.section = Section("Advanced", Form(*fields, self.weighted), self.weights)
        super().__init__(self.section)
        self.adapt(PatchGraph.__name__, ndim=2, moves=False)

    def adapt(self, denoiser: str, *, ndim: int, moves: bool) -> None:
        """Offer only what has a meaning for this denoiser, and with or without a transform."""
        publishable = ndim == 2 and denoiser != PatchGraph.__name__
        self.method.offer((m, m) for m in METHODS if publishable or m != "published")
        published = self.method.value == "published"
        self.order.visible = moves and not published
        self.numbers["seed"].visible = published
        self.weighted.visible = self._takes_weights
        self.weights.visible = self._takes_weights and self.weighted.value

    @property
    def _takes_weights(self) -> bool:
        return self.method.value in ("auto", "joint", "published")

    @property
    def keywords(self) -> dict[str, Any]:
        """What `prepare` takes from this form."""
        fill = self.fill.number
        return {
            "method": self.method.value,
            "order": self.order.value,
            **{name: field.number for name, field in self.numbers.items()},
            "fill": math.nan if fill is None else fill,
            "dtype": self.dtype.value or None,
            "weights": self.weights.value if self.weighted.value and self._takes_weights else None,
        }

    def load(self, settings: Settings) -> None:
        """Take a recipe's advanced settings."""
        self.method.offer((method, method) for method in METHODS)
        self.method.value, self.order.value = settings.method, settings.order
        for name, field in self.numbers.items():
            field.number = getattr(settings, name)
        self.fill.number = None if math.isnan(settings.fill) else settings.fill
        self.dtype.offer(self._dtypes(settings.dtype))
        self.dtype.value = settings.dtype or ""
        self.weighted.value = settings.weights is not None
        self.weights.value = settings.weights or Weights()

    @staticmethod
    def _dtypes(also: str | None = None) -> list[tuple[str, str]]:
        names = dict.fromkeys(filter(None, (*_DTYPES, also)))
        return [("automatic", ""), *((name, name) for name in names)]
