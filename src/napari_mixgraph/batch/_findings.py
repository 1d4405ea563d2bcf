"""What a batch says of a result, and the drift's path that it writes beside it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..motion import drift_in
from ..pipeline import Recipe


def doubts_in(record: Mapping[str, Any]) -> list[str]:
    """Return the sentences on why a result should be looked at."""
    return list(record.get("report", {}).get("doubts", ()))


def messages_of(record: Mapping[str, Any], warnings: Iterable[str]) -> list[str]:
    """Return the doubts in a record, then the warnings, then what was mended before denoising."""
    messages = [f"in doubt: {text}" for text in doubts_in(record)]
    messages += [f"warning: {text}" for text in warnings]
    report = record.get("report", {})
    if "changes" in report:
        return messages + list(report["changes"])
    # An older record has only a count, which is None if it was made on a cluster.
    if (count := report.get("outliers", 0)) is None:
        messages.append("warning: It was made on a cluster, by a release that kept no self-check.")
    elif count:
        what = "outlier was" if count == 1 else "outliers were"
        messages.append(f"{count:,} {what} filled: hot pixels, cosmic rays or no-data markers.")
    return messages


def save_drift(record: Mapping[str, Any], path: Path, overwrite: bool) -> list[str]:
    """Write a record's drift, if any, as a table. Return a warning if it cannot be written."""
    resolved = record.get("resolved")
    drift = drift_in(Recipe.from_dict(resolved).transform) if resolved else None
    if drift is None:
        return []
    if path.exists() and not overwrite:
        same = path.read_text("utf-8", errors="replace") == drift.to_csv()
        return [] if same else [f"{path} holds something else than this drift, and was kept."]
    try:
        drift.save(path, overwrite=overwrite)
    except OSError as error:
        return [f"The drift is in the record only: {path} cannot be written ({error.strerror})."]
    return []
