"""The fields for every setting that no other form asks for.

They follow from `Settings`: a new number or switch there appears here with its default, and with
its paragraph of the docstring of `denoise_interpolate` as the tooltip.
"""

import math
from typing import Any

from magicgui.widgets import CheckBox

from ... import denoise_interpolate
from ...denoisers import Method, Weights
from ...pipeline import Settings
from ._forms import Choice, DataclassForm, NumberEdit, fields_for, read_fields, write_fields
from ._layout import Form, Section

_ASKED_ELSEWHERE = {"transform", "denoiser", "noise", "grain", "strength", "method", "weights"}
_ASKED_ELSEWHERE |= {"channel_axis", "alpha", "spatial_ndim", "time_axis"}
_DTYPES = ("float32", "float64", "uint8", "uint16", "int16")
_WEIGHTED = (Method.AUTO, Method.JOINT, Method.PUBLISHED)


class AdvancedForm(Section):
    """The settings that few need to change. `inputs` holds a field under each setting's name."""

    def __init__(self) -> None:
        self.order = Choice(
            [("cubic", 3), ("linear", 1), ("nearest", 0)],
            value=Settings.order,
            label="Interpolation",
            tooltip="Cubic is the sharpest. Each is anti-aliased where the image shrinks.",
        )
        self.fill = NumberEdit(
            Settings.fill,
            placeholder="not a number (NaN)",
            label="Outside (intensity)",
            tooltip="The value of pixels that lie off the image. Leave it empty for NaN.",
        )
        self.dtype = Choice(
            _dtypes(), label="Data type", tooltip="Integer types are rounded and clipped."
        )
        self.inputs = fields_for(
            Settings, documented_in=denoise_interpolate, without=_ASKED_ELSEWHERE
        )
        self.inputs |= {"order": self.order, "fill": self.fill, "dtype": self.dtype}
        self.inputs["patch_size"].label = "Block size (px)"  # Filters have a patch size too.
        self.weighted = CheckBox(
            text="Set μ, γ and κ", tooltip="Unticked, the weights are tuned for the filter."
        )
        self.weights = DataclassForm(Weights)
        super().__init__("Advanced", Form(*self.inputs.values(), self.weighted), self.weights)
        self.adapt(Settings.method, moves=False)

    def adapt(self, method: str, *, moves: bool) -> None:
        """Offer only what has a meaning for the method, and with or without a transform."""
        self._method, published = method, method == Method.PUBLISHED
        self.order.visible = moves and not published
        self.inputs["seed"].visible = published
        self.weighted.visible = method in _WEIGHTED
        self.weights.visible = self._has_weights

    @property
    def _has_weights(self) -> bool:
        return self.weighted.value and self._method in _WEIGHTED

    @property
    def keywords(self) -> dict[str, Any]:
        """What `prepare` takes from this form."""
        values = read_fields(self.inputs)
        return values | {
            "method": self._method,
            "fill": math.nan if values["fill"] is None else values["fill"],
            "dtype": values["dtype"] or None,
            "weights": self.weights.value if self._has_weights else None,
        }

    def load(self, settings: Settings) -> None:
        """Take a recipe's advanced settings."""
        self.dtype.offer(_dtypes(settings.dtype))
        values = vars(settings) | {
            "fill": None if math.isnan(settings.fill) else settings.fill,
            "dtype": settings.dtype or "",
        }
        write_fields(self.inputs, values)
        self.weighted.value = settings.weights is not None
        self.weights.value = settings.weights or Weights()


def _dtypes(also: str | None = None) -> list[tuple[str, str]]:
    names = dict.fromkeys(filter(None, (*_DTYPES, also)))
    return [("automatic", ""), *((name, name) for name in names)]
