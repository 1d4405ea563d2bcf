"""What a batch says of a result, and the drift's path that it writes beside it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..motion import Drift, drift_in
from ..pipeline import Recipe


def doubts_in(record: Mapping[str, Any]) -> list[str]:
    """Return the sentences on why a result should be looked at."""
    drift = _drift_in(record)
    doubts = [*(record.get("report") or {}).get("doubts", ()), *(drift.doubts if drift else ())]
    return list(dict.fromkeys(doubts))


def messages_of(record: Mapping[str, Any], warnings: Iterable[str]) -> list[str]:
    """Return the doubts in a record, then the warnings, then the number of outliers."""
    messages = [f"in doubt: {text}" for text in doubts_in(record)]
    messages += [f"warning: {text}" for text in warnings]
    if count := (record.get("report") or {}).get("outliers"):
        what = "outlier was" if count == 1 else "outliers were"
        messages.append(f"{count:,} {what} filled: hot pixels, cosmic rays or no-data markers.")
    return messages


def reminders(record: Mapping[str, Any], output: Path) -> list[str]:
    """Return a warning if an output that is skipped could not be checked against its input."""
    if "input" in record:
        return []
    return [
        f"{output} does not record its input, so it is matched by its name, recipe and shape "
        "alone. Use --overwrite to make it again."
    ]


def save_drift(record: Mapping[str, Any], path: Path, overwrite: bool) -> list[str]:
    """Write the drift in a record as a table, if it has one. Return a warning if it is not."""
    drift = _drift_in(record)
    if drift is None:
        return []
    if path.exists() and not overwrite:
        same = path.read_text("utf-8", errors="replace") == drift.to_csv()
        return [] if same else [f"{path} holds something else than this drift, and was kept."]
    try:
        drift.save(path, overwrite=overwrite)
    except OSError as error:
        path.unlink(missing_ok=True)
        return [f"The drift is in the record only: {path} cannot be written ({error.strerror})."]
    return []


def _drift_in(record: Mapping[str, Any]) -> Drift | None:
    resolved = record.get("resolved")
    return drift_in(Recipe.from_dict(resolved).transform) if resolved else None
