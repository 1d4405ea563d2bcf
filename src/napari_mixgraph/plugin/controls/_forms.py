"""Fields, and a form that follows from a dataclass."""

import inspect
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, Field, fields
from typing import Any, Literal, get_args, get_origin, get_type_hints

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, LineEdit
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QComboBox, QLineEdit
from superqt.utils import signals_blocked

from ...pipeline import Recipe
from ._layout import Column, Form

# The user's words for a field. One that is not listed shows its own name.
_LABELS = {
    "sigma": "Width (px)",
    "sigma_spatial": "Width (px)",
    "sigma_range": "Edge height (intensity)",
    "patch_size": "Patch (px)",
    "search_size": "Search (px)",
    "h": "Likeness (intensity)",
    "mu": "μ",
    "gamma": "γ",
    "kappa": "κ",
    "overlap": "Overlap (px)",
    "hot_pixels": "Fill hot pixels and cosmic rays",
    "stripes": "Remove the camera's stripes",
}


class Choice(ComboBox):
    """A drop-down list whose entries can be replaced without losing the one that is chosen.

    An entry is a pair of a text and a value, or a word that is both.
    """

    def __init__(self, entries: Iterable[Any] = (), **options: Any) -> None:
        self._entries = list(entries)
        super().__init__(choices=lambda _: self._entries, **options)
        # A long layer name must not widen the dock.
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )

    def choose(self, value: Any) -> None:
        """Choose `value` if it is on offer."""
        if value in self.choices:
            self.value = value

    def offer(self, entries: Iterable[Any]) -> None:
        """List `entries`. The first replaces a choice that has gone."""
        entries = list(entries)
        if entries == self._entries:
            return
        self._entries, chosen = entries, self.value
        with self.changed.blocked():
            self.native.clear()
            self.reset_choices()
            self.choose(chosen)
        if self.value != chosen:
            self.changed.emit(self.value)


def number_in(text: str) -> float | None:
    """Return the finite number that `text` is, with a decimal point or comma, or else None."""
    text = text.strip().replace("−", "-")
    if not re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):  # 1,000 could mean either.
        text = text.replace(",", ".")
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return int(text) if text.lstrip("+-").isdigit() else float(text)
    return None


class NumberEdit(LineEdit):
    """A number typed as text. A spin box would round 0.0004 to 0, and cannot be left empty."""

    holds = "number"

    def __init__(
        self, number: float | None = None, *, placeholder: str = "", **options: Any
    ) -> None:
        super().__init__(**options)
        self._optional = bool(placeholder)
        self.native.setPlaceholderText(placeholder)
        self.number = number

    @property
    def number(self) -> float | None:
        """The number: an int if it is written as one, and None if the placeholder shows."""
        number = number_in(self.value)
        if number is not None or (self._optional and not self.value.strip()):
            return number
        other = ", or leave it empty" if self._optional else ""
        raise ValueError(f"Type a number in “{self.label}”, such as 2 or 0.5{other}.")

    @number.setter
    def number(self, number: float | None) -> None:
        self.value = "" if number is None else str(number).removesuffix(".0")


def spin_box(suffix: str, **options: Any) -> FloatSpinBox:
    """Return a spin box that takes three decimals, and shows only those that are not zero."""
    box = FloatSpinBox(**options)
    box.native.setDecimals(3)
    box.native.setSuffix(suffix)
    box.native.findChild(QLineEdit).installEventFilter(_NoTrailingZeros(box.native))
    return box


class _NoTrailingZeros(QObject):
    """Shortens a spin box's "1.500" just before it is drawn. Qt has no setting for that."""

    def eventFilter(self, line: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Paint and not line.isModified():
            text = re.sub(r"[.,]000|(?<=[.,]\d)00|(?<=[.,]\d\d)0", "", line.text())
            if text != line.text():
                with signals_blocked(line):
                    line.setText(text)
        return False


class HeldRecipe:
    """An unseen field, for a part of a loaded recipe that the visible fields cannot show."""

    def __init__(self, form: Column) -> None:
        self._form = form
        self._recipe: Recipe | None = None

    @property
    def value(self) -> Recipe | None:
        """A recipe that holds that part, or None."""
        return self._recipe

    @value.setter
    def value(self, recipe: Recipe | None) -> None:
        self._recipe = recipe
        self._form.changed.emit(self._form)


class DataclassForm(Form):
    """A field for each of a dataclass's, with its default, and its docstring as the tooltip."""

    def __init__(self, kind: type) -> None:
        self._kind = kind
        self.inputs = fields_for(kind, documented_in=kind)
        super().__init__(*self.inputs.values())

    @staticmethod
    def suits(kind: type) -> bool:
        """Return whether every field of `kind` is a number, a switch or one of a few words."""
        hints = get_type_hints(kind)
        return all(
            get_origin(hint) is Literal or hint in (bool, int, float, int | None, float | None)
            for hint in (hints[field.name] for field in fields(kind))
        )

    @property
    def value(self) -> Any:
        """The instance that the fields describe. Reading it raises if one of them is invalid."""
        values = read_fields(self.inputs)
        try:
            return self._kind(**values)
        except (TypeError, ValueError) as error:
            name, _, rest = str(error).partition(" ")
            if name not in self.inputs:
                raise
            message = f"“{self.inputs[name].label}” {rest}".replace("or None", "or empty")
            raise ValueError(message) from error

    @value.setter
    def value(self, instance: Any) -> None:
        write_fields(self.inputs, vars(instance))


def read_fields(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return what each field stands for, under the field's name, or raise if one is invalid.

    That is its `value`, unless it `holds` something else, such as the number that is typed in it.
    """
    return {
        name: getattr(field, getattr(field, "holds", "value")) for name, field in inputs.items()
    }


def write_fields(inputs: Mapping[str, Any], values: Mapping[str, Any]) -> None:
    """Set what `read_fields` returns. A value that a list does not offer is passed over."""
    for name, field in inputs.items():
        if type(field) is Choice:
            field.choose(values[name])
        else:
            setattr(field, getattr(field, "holds", "value"), values[name])


def fields_for(kind: type, *, documented_in: Any, without: Iterable[str] = ()) -> dict[str, Any]:
    """Return a widget for each field of a dataclass. A numpydoc docstring gives the tooltips."""
    hints = get_type_hints(kind)
    return {
        field.name: _field_for(field, hints[field.name], documented_in)
        for field in fields(kind)
        if field.name not in without
    }


def _field_for(declared: Field[Any], hint: Any, documented_in: Any) -> Any:
    name, default = declared.name, None if declared.default is MISSING else declared.default
    options: dict[str, Any] = {
        "label": _LABELS.get(name, name.replace("_", " ").capitalize()),
        "tooltip": _documentation(documented_in, name),
    }
    if get_origin(hint) is Literal:
        return Choice(get_args(hint), value=default or get_args(hint)[0], **options)
    if hint is bool:
        return CheckBox(value=bool(default), text=options["label"], tooltip=options["tooltip"])
    optional = type(None) in get_args(hint)
    return NumberEdit(default, placeholder="automatic" if optional else "", **options)


def _documentation(documented: Any, name: str) -> str:
    """Return what the "Parameters" section of a docstring says about `name`."""
    entry = rf"^(?:\w+, )*{name}\b.*\n((?: +.*\n?)+)"
    found = re.search(entry, inspect.getdoc(documented) or "", re.MULTILINE)
    text = " ".join(found[1].split()).replace("`", "") if found else ""
    return text.replace(". None ", ". Left empty, it ").replace(". False ", ". Unticked, it ")
