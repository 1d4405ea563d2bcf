"""What a form's fields hold, as plain values: to copy to another form, or to keep on disk."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, LineEdit, SpinBox, TextEdit
from napari.settings import get_settings
from qtpy.QtCore import QIODevice, QSaveFile

from ...pipeline import Recipe
from ._forms import Choice, HeldRecipe
from ._layout import Column

State = dict[str, Any]
"""The value of each field, or the state of each inner form, under its attribute's name."""

_FIELDS = (CheckBox, Choice, FloatSpinBox, HeldRecipe, LineEdit, SpinBox, TextEdit)
_RECIPE_KEY = "held recipe"


def state_of(form: Column | dict[str, Any]) -> State:
    """Return what the fields of a form, or of several named forms, hold."""
    return {
        name: part.value if isinstance(part, _FIELDS) else state_of(part)
        for name, part in _parts(form).items()
    }


def restore(form: Column | dict[str, Any], state: State) -> None:
    """Fill in the fields. A value that its field does not offer now is passed over."""
    # Twice, because the choices that one field offers can depend on a field that comes later.
    for _ in range(2):
        _fill_in(form, state)


def _fill_in(part: Any, state: Any) -> None:
    if isinstance(part, _FIELDS):
        kinds = (Recipe, type(None)) if isinstance(part, HeldRecipe) else type(part.value)
        if isinstance(state, kinds) and part.value != state:
            with suppress(ValueError, OverflowError):
                part.value = state
    elif isinstance(state, dict):
        for name, inner in _parts(part).items():
            if name in state:
                _fill_in(inner, state[name])


def _parts(form: Column | dict[str, Any]) -> dict[str, Any]:
    return {
        name: part
        for name, part in (form if isinstance(form, dict) else vars(form)).items()
        if not name.startswith("_") and isinstance(part, (*_FIELDS, Column, dict))
    }


def settings_file() -> Path | None:
    """Return the file beside napari's own settings, or None if napari stores none."""
    napari_file = get_settings().config_path
    return None if napari_file is None else napari_file.with_name("napari-mixgraph-widget.json")


def remember(state: State) -> None:
    """Store `state`. A folder that cannot be written to must not disturb the work."""
    with suppress(OSError, TypeError, ValueError):
        if (path := settings_file()) is not None:
            text = json.dumps(state, default=lambda recipe: {_RECIPE_KEY: recipe.to_dict()})
            path.parent.mkdir(parents=True, exist_ok=True)
            file = QSaveFile(str(path))  # Another napari never reads half of it.
            if file.open(QIODevice.OpenModeFlag.WriteOnly):
                file.write(text.encode())
                file.commit()


def remembered() -> State:
    """Return what was stored last, which is nothing if the file is absent or damaged."""
    with suppress(OSError, ValueError, RecursionError):
        if (path := settings_file()) is not None:
            state = json.loads(path.read_bytes(), object_hook=_with_recipes)
            return _upgraded(state) if isinstance(state, dict) else {}
    return {}


def _upgraded(state: State) -> State:
    """Return stored settings in the present layout. Older files keep the method under Advanced."""
    if isinstance(advanced := state.get("advanced"), dict) and "method" in advanced:
        state.setdefault("method", {"choice": advanced["method"]})
    return state


def _with_recipes(content: dict[str, Any]) -> Any:
    return Recipe.from_dict(content[_RECIPE_KEY]) if _RECIPE_KEY in content else content
