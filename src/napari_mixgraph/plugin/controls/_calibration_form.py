"""Show the axes and pixel sizes that a run will use, and take corrections to them."""

import re
from dataclasses import replace
from typing import Any

import pint
from magicgui.widgets import LineEdit, PushButton
from napari.layers import Image

from ...io.images import UNNAMED
from ..layers._calibration import Calibration, Origin, calibration_of
from ._forms import number_in
from ._layout import Column, Form, Note, Row

_STEPS = {
    "T": ("Frame interval", "The time between two frames, such as 0.5 s."),
    "Z": ("Z step", "The distance between two planes, such as 0.3 µm."),
    "X": ("Pixel width", "The size of a pixel along x, such as 0.11 µm."),
    "Y": ("Pixel height", "The size of a pixel along y. Square pixels need only their width."),
}
_QUANTITY = re.compile(r"(.*?[\d.])\s*([^\W\d]*)")
_REGISTRY = pint.get_application_registry()
_PIXEL = _REGISTRY.pixel


class CalibrationForm(Column):
    """One line on the calibration, and fields behind "Edit". An empty field changes nothing."""

    def __init__(self) -> None:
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
        self.put_button = PushButton(
            text="Put on the layer",
            tooltip="Give the layer these axes and sizes, for the scale bar and other plugins.",
        )
        self._fields = Form(self.axes, *self.steps.values(), self.put_button)
        self._typed: dict[Any, list[str]] = {}
        self._layer_id: Any = None
        line = Row(self.summary, self.edit_button)
        line.native.layout().setStretch(0, 1)
        super().__init__(line, self._fields)
        self.edit_button.native.toggled.connect(self._fields.native.setVisible)
        self._fields.hide()

    def follow(self, layer: Image) -> Calibration:
        """Show what was typed for `layer`. Return its calibration, with the entries if valid."""
        if layer.unique_id != self._layer_id:
            fields = [self.axes, *self.steps.values()]
            self._typed[self._layer_id] = [field.value for field in fields]
            self._layer_id = layer.unique_id
            texts = self._typed.get(self._layer_id, [""] * len(fields))
            for field, text in zip(fields, texts, strict=True):
                field.value = text
        found = calibration_of(layer)
        self.axes.native.setPlaceholderText(found.axes)
        for attempt in (self._axes_entry, self.entries):
            try:
                found = calibration_of(layer, **attempt(layer))
            except ValueError:  # `describe` and Run say so.
                break
        own = calibration_of(layer)
        for letter, field in self.steps.items():
            field.visible = (axis := _axis_of(letter, found.axes)) is not None
            if axis is not None:
                field.native.setPlaceholderText(f"{own.scale[axis]:.6g} {own.units[axis]:~P}")
        return found

    def describe(self, layer: Image, used: Calibration) -> None:
        """Show the calibration that a run will use, or what is wrong with the entries."""
        try:
            self.entries(layer)
        except ValueError as error:
            self.summary.say(str(error))
            self.put_button.enabled = False
        else:
            self.summary.say(used.describe())
            self.put_button.enabled = not used.is_on(layer)

    def entries(self, layer: Image) -> dict[str, Any]:
        """Return the `axes`, `scale` and `units` for `prepare`, or raise if one is invalid."""
        entries = self._axes_entry(layer)
        found = calibration_of(layer, **entries)
        places = {letter: _axis_of(letter, found.axes) for letter in _STEPS}
        typed = {
            axis: _quantity(self.steps[letter], "[time]" if letter == "T" else "[length]")
            for letter, axis in places.items()
            if axis is not None and self.steps[letter].value.strip()
        }
        if not typed:
            return entries
        x, y = places["X"], places["Y"]
        if x in typed and y is not None and found.scale[x] == found.scale[y]:
            typed.setdefault(y, typed[x])
        scale, units = list(found.scale), list(found.units)
        space = [axis for letter in "XYZ" if (axis := places[letter]) is not None]
        lengths = [typed[axis][1] for axis in space if axis in typed] + [units[a] for a in space]
        usual = next((unit for unit in lengths if unit not in (None, _PIXEL)), _PIXEL)
        for axis, (size, unit) in typed.items():
            fallback = usual if axis in space and units[axis] == _PIXEL else units[axis]
            scale[axis], units[axis] = size, unit or fallback
        for letter in "XYZ":
            if letter in found.axes and units[found.axes.index(letter)] == _PIXEL != usual:
                raise ValueError(f"Type the “{self.steps[letter].label}” too, in {usual:~P}.")
        return entries | {"scale": tuple(scale), "units": tuple(units)}

    def clear(self) -> None:
        """Empty the fields."""
        for field in (self.axes, *self.steps.values()):
            field.value = ""

    def _axes_entry(self, layer: Image) -> dict[str, Any]:
        if not (axes := self.axes.value.strip()):
            return {}
        try:
            calibration_of(layer, axes)
        except ValueError:
            raise ValueError(
                f"Type {layer.ndim} different letters in “Axes”, from T, C, Z, Y, X and ?."
            ) from None
        return {"axes": axes}


def with_roles(calibration: Calibration, letters: dict[int, str]) -> Calibration:
    """Return `calibration` with the letters of the parts that the user gave some axes."""
    named = calibration.naming(letters)
    return calibration if named == calibration else replace(named, axes_from=Origin.USER)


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
        unit = _REGISTRY.Unit(parts[2]) if parts and parts[2] else None
    except (pint.PintError, ValueError):
        size = unit = None
    if not size or size < 0 or (unit not in (None, _PIXEL) and not (1 * unit).check(dimension)):
        example = "2 s" if dimension == "[time]" else "0.25 µm"
        raise ValueError(f"Type a size above 0 in “{field.label}”, such as {example}.")
    return size, unit
