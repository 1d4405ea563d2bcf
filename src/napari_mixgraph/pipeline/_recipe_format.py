"""Settings as plain JSON values and as Python text. Keys and defaults come from the dataclasses."""

import difflib
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

import numpy as np

from ..denoisers import DENOISERS, Weights
from ..geometry import Chain
from ..motion import Drift
from ..noise import NoiseModel
from ._settings import TRANSFORM_KINDS, Settings

VERSION = 3
"""Raise it for a release that stores what the one before cannot read, which then asks for an
upgrade. Every earlier version stays readable: the keys that it lacks take their defaults."""

# The only classes that a file can name, by the key that may hold them.
_KINDS: dict[str, tuple[type, ...]] = {
    "transform": TRANSFORM_KINDS,
    "denoiser": DENOISERS,
    "noise": (NoiseModel,),
    "weights": (Weights,),
}
_DEEPEST = 8
"""More levels of brackets than any setting has. Deeper ones would exhaust the stack."""
# JSON has no such numbers, so they are stored as text.
_NOT_FINITE = ("nan", "inf", "-inf")


def encode(settings: Settings) -> dict[str, Any]:
    """Return every field, the defaults too, so that a later change of default alters no recipe."""
    return {"version": VERSION} | {
        name: _plain(value, name) for name, value in vars(settings).items()
    }


def decode(content: Any) -> dict[str, Any]:
    """Return the keywords of `Settings` that a stored recipe gives."""
    if not isinstance(content, Mapping):
        raise ValueError(f"A recipe is a JSON object, in braces, not {_shown(content)}.")
    _require_shallow(content)
    values = dict(content)
    if "version" not in values:
        raise ValueError(
            f'The key "version" is missing. If this is a recipe, add "version": {VERSION}.'
        )
    version = values.pop("version")
    if type(version) is not int or version < 1:
        raise ValueError(f'"version" must be a whole number such as 1, not {_shown(version)}.')
    if version > VERSION:
        raise ValueError(
            f"The recipe has format version {version}, and this napari-mixgraph reads up to "
            f"version {VERSION}. Upgrade napari-mixgraph."
        )
    _require_known(values, [field.name for field in fields(Settings)], "the recipe")
    for key, value in values.items():
        if key in _KINDS and isinstance(value, Mapping):
            values[key] = _build(key, value)
        elif key == "transform" and type(value) is list and all(type(v) is dict for v in value):
            values[key] = [_build(key, step) for step in value]
        elif key in _KINDS and value is not None and not (key == "noise" and _is_numeric(value)):
            example = f'{{"type": "{_KINDS[key][0].__name__}", ...}}'
            raise ValueError(f'"{key}" must be null or like {example}, not {_shown(value)}.')
        elif key == "fill" and isinstance(value, str) and value.lower() in _NOT_FINITE:
            values[key] = float(value)
    return values


def parse(text: str | bytes) -> Any:
    """Return the JSON value in `text`. Bytes may be UTF-8, -16 or -32, with a byte-order mark."""
    try:
        if isinstance(text, str):
            text = text.removeprefix("\ufeff")
        return json.loads(text, object_pairs_hook=_without_repeats, parse_float=_number)
    except UnicodeDecodeError:
        raise ValueError("This is not a recipe: a recipe is JSON text, in UTF-8.") from None
    except RecursionError:
        raise ValueError("This is not a recipe: its brackets are nested too deeply.") from None
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise ValueError("The recipe is empty.") from None
        near = error.doc[error.pos :].partition("\n")[0][:30]
        raise ValueError(
            f"The recipe is not valid JSON at line {error.lineno}, column {error.colno}, near "
            f"{near!r}: {error.msg}. JSON takes straight double quotes and decimal points, and has "
            "no comments and no comma before a closing bracket."
        ) from None


def python_keywords(settings: Any) -> list[str]:
    """Return ``name=value`` for each field that is not at its default, with the package as mg."""
    values = [(field, getattr(settings, field.name)) for field in fields(settings)]
    return [
        f"{field.name}={_literal(value, field.name)}"
        for field, value in values
        if isinstance(value, np.ndarray) or value != _default(field)
    ]


def _plain(value: Any, owner: str) -> Any:
    """Return a value as JSON holds it. `owner` names the setting or class that it belongs to."""
    if isinstance(value, Chain):
        return _plain(value.steps, owner)
    if owner == Drift.__name__ and isinstance(value, np.ndarray):
        return value.tolist()
    if is_dataclass(value):
        name = type(value).__name__
        parts = {field.name: _plain(getattr(value, field.name), name) for field in fields(value)}
        return {"type": name, **parts}
    if isinstance(value, tuple):
        return [_plain(part, owner) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(
        f"A recipe cannot store a {owner}, since it holds no code and no pixel data. "
        "Keep the script that made it instead."
    )


def _literal(value: Any, owner: str) -> str:
    """Return a value as Python text. `owner` is as for `_plain`."""
    if isinstance(value, Chain):
        return f"[{', '.join(_literal(step, owner) for step in value.steps)}]"
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if is_dataclass(value):
        _plain(value, owner)  # Refuses what text cannot hold.
        return f"mg.{type(value).__name__}({', '.join(python_keywords(value))})"
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    return json.dumps(value) if isinstance(value, str) else repr(value)


def _build(key: str, content: Mapping[str, Any]) -> Any:
    """Return the transform, denoiser, noise model or weights that a JSON object describes."""
    kinds, values = {kind.__name__: kind for kind in _KINDS[key]}, dict(content)
    name = values.pop("type", next(iter(kinds)) if len(kinds) == 1 else None)
    if not isinstance(name, str) or name not in kinds:
        raise ValueError(
            f'The "type" of "{key}" must be one of {", ".join(kinds)}, not {_shown(name)}.'
        )
    where = f'"{key}" ({name})'
    _require_known(values, [field.name for field in fields(kinds[name])], where)
    for field in fields(kinds[name]):
        if _default(field) is MISSING and field.name not in values:
            raise ValueError(f'The key "{field.name}" is missing from {where}.')
    try:
        built = kinds[name](**values)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"Bad value in {where}: {error}") from None
    _plain(built, key)  # What cannot be saved again is not a recipe.
    return built


def _require_shallow(content: Any) -> None:
    level = [content]
    for _ in range(_DEEPEST):
        level = [value.values() if isinstance(value, Mapping) else value for value in level]
        level = [
            part for value in level for part in value if isinstance(part, Mapping | list | tuple)
        ]
    if level:
        raise ValueError("This is not a recipe: its brackets are nested too deeply.")


def _require_known(keys: Collection[str], known: list[str], where: str) -> None:
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, 1)
            hint = f'Did you mean "{close[0]}"?' if close else f"The keys are {', '.join(known)}."
            raise ValueError(f"Unknown key {_shown(key)} in {where}. {hint}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"The key {_shown(key)} appears twice in the recipe. Keep one.")
        content[key] = value
    return content


def _number(text: str) -> float:
    """JSON has one kind of number, and some programs write 3 as 3.0."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _is_numeric(value: Any) -> bool:
    return all(type(part) in (int, float) for part in (value if type(value) is list else [value]))


def _default(field: Field) -> Any:
    """Return a field's default, or MISSING if it has none."""
    return field.default if field.default_factory is MISSING else field.default_factory()


def _shown(value: Any) -> str:
    return f"{json.dumps(value, default=repr, ensure_ascii=False):.60}"
