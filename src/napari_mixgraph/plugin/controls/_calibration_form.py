"""Show the axes and pixel sizes that a run will use, and take corrections to them."""

import re
from collections.abc import Callable
from typing import Any

import pint
from magicgui.widgets import LineEdit, PushButton
from napari.layers import Image

from ...io.images import UNNAMED
from ..layers._calibration import PIXEL, Calibration, calibration_of
from ._forms import number_in
from ._layout import Button, Column, Form, Note, Row

_STEPS = {
    "T": ("Frame interval", "The time between two frames, such as 0.5 s."),
    "Z": ("Z step", "The distance between two planes, such as 0.3 µm."),
    "X": ("Pixel width", "The size of a pixel along x, such as 0.11 µm."),
    "Y": ("Pixel height", "The size of a pixel along y. Square pixels need only their width."),
}
_QUANTITY = re.compile(r"(.*?[\d.])\s*([^\W\d]*)")


class CalibrationForm(Column):
    """One line on the calibration, and fields behind "Edit". An empty field changes nothing.

    `put` gives the layers the calibration that is shown.
    """

    def __init__(self, put: Callable[[], None]) -> None:
        self.summary = Note(tooltip="The axes and pixel sizes that a run will use.")
        self.edit_button = PushButton(text="Edit", tooltip="Correct the axes or the pixel sizes.")
        self.edit_button.native.setCheckable(True)
        self.axes = LineEdit(
            label="Axes",
            tooltip="A letter for each axis: T for time, C for channels, Z, Y, X, or ? if none.",
        )
        self.steps = {
            letter: LineEdit(label=label, tooltip=tooltip)
            for letter, (label, tooltip) in _STEPS.items()
        }
        self.put_button = Button(
            "Put on the layer",
            "Give the layer these axes and sizes, for the scale bar and other plugins.",
            put,
        )
        self.entries: dict[str, Any] = {}
        """The `axes`, `scale` and `units` for `prepare`, as far as the user has typed them."""
        self.problem = ""
        """What is wrong with the entries. Empty if nothing is."""
        self._inputs = self.axes, *self.steps.values()
        self._typed: dict[Any, list[str]] = {}
        self._layer_id: Any = None
        fields = Form(*self._inputs, self.put_button, visible=False)
        super().__init__(Row(self.summary, self.edit_button, wide=self.summary), fields)
        self.edit_button.native.toggled.connect(fields.native.setVisible)

    def follow(self, layer: Image) -> Calibration:
        """Show what was typed for `layer`. Return its calibration, with the entries if valid."""
        if layer.unique_id != self._layer_id:
            self._typed[self._layer_id] = [field.value for field in self._inputs]
            self._layer_id = layer.unique_id
            texts = self._typed.get(self._layer_id, [""] * len(self._inputs))
            for field, text in zip(self._inputs, texts, strict=True):
                field.value = text
        own = found = calibration_of(layer)
        self.axes.native.setPlaceholderText(own.axes)
        self.entries, self.problem = {}, ""
        try:
            if axes := self.axes.value.strip():
                found, self.entries["axes"] = _with_axes(layer, axes), axes
            if sizes := self._sizes(found):
                self.entries |= sizes
                found = calibration_of(layer, **self.entries)
        except ValueError as error:
            self.problem = str(error)
        for letter, field in self.steps.items():
            field.visible = (axis := _axis_of(letter, found.axes)) is not None
            if axis is not None:
                field.native.setPlaceholderText(f"{own.scale[axis]:.6g} {own.units[axis]:~P}")
        return found

    def describe(self, layer: Image, used: Calibration) -> None:
        """Show the calibration that a run will use, or what is wrong with the entries."""
        self.summary.say(self.problem or used.describe())
        self.put_button.enabled = not self.problem and not used.is_on(layer)

    def clear(self) -> None:
        """Empty the fields."""
        for field in self._inputs:
            field.value = ""

    def _sizes(self, found: Calibration) -> dict[str, Any]:
        """Return the `scale` and `units` with what was typed, if any was, or raise if invalid."""
        places = {letter: _axis_of(letter, found.axes) for letter in _STEPS}
        typed = {
            axis: _quantity(self.steps[letter], "[time]" if letter == "T" else "[length]")
            for letter, axis in places.items()
            if axis is not None and self.steps[letter].value.strip()
        }
        if not typed:
            return {}
        x, y = places["X"], places["Y"]
        if x in typed and y is not None and found.scale[x] == found.scale[y]:
            typed.setdefault(y, typed[x])
        scale, units = list(found.scale), list(found.units)
        space = [axis for letter in "XYZ" if (axis := places[letter]) is not None]
        lengths = [typed[axis][1] for axis in space if axis in typed] + [units[a] for a in space]
        usual = next((unit for unit in lengths if unit not in (None, PIXEL)), PIXEL)
        for axis, (size, unit) in typed.items():
            fallback = usual if axis in space and units[axis] == PIXEL else units[axis]
            scale[axis], units[axis] = size, unit or fallback
        for letter in "XYZ":
            if letter in found.axes and units[found.axes.index(letter)] == PIXEL != usual:
                raise ValueError(f"Type the “{self.steps[letter].label}” too, in {usual:~P}.")
        return {"scale": tuple(scale), "units": tuple(units)}


def _with_axes(layer: Image, axes: str) -> Calibration:
    try:
        return calibration_of(layer, axes)
    except ValueError:
        raise ValueError(
            f"Type {layer.ndim} different letters in “Axes”, from T, C, Z, Y, X and ?."
        ) from None


def _axis_of(letter: str, axes: str) -> int | None:
    """Return the axis with this letter. An unnamed one stands in for z, as it does in a volume."""
    axis = axes.find(letter)
    if axis < 0 and letter == "Z":
        axis = axes.rfind(UNNAMED)
    return None if axis < 0 else axis


def _quantity(field: LineEdit, dimension: str) -> tuple[float, Any]:
    """Return the number in a field, and its unit if one was typed."""
    parts = _QUANTITY.fullmatch(field.value.strip())
    size = number_in(parts[1]) if parts else None
    try:
        unit = pint.get_application_registry().Unit(parts[2]) if parts and parts[2] else None
    except (pint.PintError, ValueError):
        size = unit = None
    if not size or size < 0 or (unit not in (None, PIXEL) and not (1 * unit).check(dimension)):
        example = "2 s" if dimension == "[time]" else "0.25 µm"
        raise ValueError(f"Type a size above 0 in “{field.label}”, such as {example}.")
    return size, unit
