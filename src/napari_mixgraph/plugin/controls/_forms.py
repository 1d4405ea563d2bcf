"""Fields, and a form that follows from a dataclass."""

import inspect
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import MISSING, Field, fields
from typing import Any, Literal, get_args, get_origin, get_type_hints

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, LineEdit
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QComboBox, QLineEdit
from superqt.utils import signals_blocked

from ...pipeline import Recipe
from ._layout import Form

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
    """A drop-down list whose entries can be replaced without losing the one that is chosen."""

    def __init__(self, entries: Iterable[tuple[str, Any]] = (), **options: Any) -> None:
        self._entries = list(entries)
        super().__init__(choices=lambda _: self._entries, **options)
        # A long layer name must not widen the dock.
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )

    def offer(self, entries: Iterable[tuple[str, Any]]) -> None:
        """List `entries`, each a text and a value. The first replaces a choice that has gone."""
        entries = list(entries)
        if entries == self._entries:
            return
        self._entries, chosen = entries, self.value
        with self.changed.blocked():
            self.native.clear()
            self.reset_choices()
            if chosen in self.choices:
                self.value = chosen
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
    line = box.native.findChild(QLineEdit)
    line.installEventFilter(_NoTrailingZeros(box.native))
    return box


class _NoTrailingZeros(QObject):
    """Shortens a spin box's "1.500" just before it is drawn. Qt has no setting for that."""

    def eventFilter(self, line: Any, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Paint and not line.isModified():
            text = re.sub(r"[.,]000|(?<=[.,]\d)00|(?<=[.,]\d\d)0", "", line.text())
            if text != line.text():
                with signals_blocked(line):
                    line.setText(text)
        return False


class HeldRecipe:
    """An unseen field, for a part of a loaded recipe that the visible fields cannot show."""

    changed = Signal()

    def __init__(self) -> None:
        self._recipe: Recipe | None = None

    @property
    def value(self) -> Recipe | None:
        """A recipe that holds that part, or None."""
        return self._recipe

    @value.setter
    def value(self, recipe: Recipe | None) -> None:
        self._recipe = recipe
        self.changed.emit()


class DataclassForm(Form):
    """A field for each of a dataclass's, with its default, and its docstring as the tooltip."""

    def __init__(self, kind: type) -> None:
        self._kind = kind
        hints = get_type_hints(kind)
        self.inputs = {
            field.name: field_for(field, hints[field.name], documented_in=kind)
            for field in fields(kind)
        }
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
        values = {name: read_field(field) for name, field in self.inputs.items()}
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
        for name, field in self.inputs.items():
            write_field(field, getattr(instance, name))


def read_field(field: Any) -> Any:
    """Return the value of a field, as a number if it is one that is typed as text."""
    return field.number if isinstance(field, NumberEdit) else field.value


def write_field(field: Any, value: Any) -> None:
    """Set the value that `read_field` returns."""
    setattr(field, "number" if isinstance(field, NumberEdit) else "value", value)


def field_for(declared: Field[Any], hint: Any, *, documented_in: Any) -> Any:
    """Return a widget for one field of a dataclass. A numpydoc docstring gives its tooltip."""
    name, default = declared.name, None if declared.default is MISSING else declared.default
    options: dict[str, Any] = {
        "label": _LABELS.get(name, name.replace("_", " ").capitalize()),
        "tooltip": _documentation(documented_in, name),
    }
    if get_origin(hint) is Literal:
        words = get_args(hint)
        return Choice([(word, word) for word in words], value=default or words[0], **options)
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
