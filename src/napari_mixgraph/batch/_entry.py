"""What became of one image of a batch."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path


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
