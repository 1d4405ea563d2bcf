"""The record of a run, which a result keeps as a layer and in a file."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...pipeline import Plan, Settings, recipe_of
from ...runtime import software_version

RECORD_KEY = "napari-mixgraph"
"""Where a written image keeps its record. Files depend on it, so it never changes."""


def record_of(plan: Plan, recipe: Settings | None = None) -> dict[str, Any]:
    """Return how the result of `plan` was made, as JSON values, with what it has found so far.

    `recipe` is what the user gave, if that was adapted to the image before it was planned.
    Settings that hold a function or a whole coordinate map cannot be stored, and become None.
    """
    return {
        "recipe": _stored(recipe or plan.settings),
        "resolved": _stored(plan.resolved),
        "report": plan.report.to_dict(),
        "software": software_version(),
    }


def plain_json(value: Any) -> Any:
    """Return `value` with text in place of whatever strict JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(part) for part in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else repr(value)


def record_text(record: Mapping[str, Any] | None) -> str:
    """Return a record as the text that a TIFF holds."""
    return json.dumps({RECORD_KEY: record})


def parse_record(text: Any) -> dict[str, Any] | None:
    """Return the record in a TIFF's text, or None if the text is somebody else's."""
    try:
        record = json.loads(text)[RECORD_KEY]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _stored(settings: Settings) -> dict[str, Any] | None:
    try:
        return recipe_of(settings).to_dict()
    except (TypeError, ValueError):
        return None
