"""What became of one image of a batch, and what the user is told of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any


class Status(StrEnum):
    """How the work on an image ended. One in doubt was written, but should be looked at."""

    DONE = "done"
    SKIPPED = "already done"
    FAILED = "failed"
    IN_DOUBT = "in doubt"


@dataclass(frozen=True)
class BatchEntry:
    """What became of one image.

    Attributes
    ----------
    source
        The input that led to it.
    label
        The input's path, and which of its images this is if it has several.
    output
        The file that holds the result, or None if it failed.
    messages
        Why it failed, or else the doubts, the warnings and what was mended.
    """

    source: Path
    label: str
    output: Path | None
    status: Status
    messages: tuple[str, ...] = ()


def messages_of(record: Mapping[str, Any], warnings: Iterable[str]) -> list[str]:
    """Return the doubts in a record, then the warnings, then what was mended before denoising."""
    report = record.get("report", {})
    messages = [f"in doubt: {text}" for text in report.get("doubts", ())]
    messages += [f"warning: {text}" for text in warnings]
    if "changes" in report:
        return messages + list(report["changes"])
    # An older record has only a count, which is None if it was made on a cluster.
    if (count := report.get("outliers", 0)) is None:
        messages.append("warning: It was made on a cluster, by a release that kept no self-check.")
    elif count:
        what = "outlier was" if count == 1 else "outliers were"
        messages.append(f"{count:,} {what} filled: hot pixels, cosmic rays or no-data markers.")
    return messages
