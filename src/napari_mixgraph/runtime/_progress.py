"""Callbacks that hear how far the work has come, and can stop it."""

import threading
from collections.abc import Callable

Progress = Callable[[float], None]
"""Takes the share of the work done, from 0 to 1. An exception raised in it stops the work."""


def silent(done: float) -> None:
    """Report progress to nobody."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return a callback whose 0 to 1 reaches `progress` as `start` to `stop`."""
    return lambda done: progress(start + (stop - start) * done)


def step_of(progress: Progress, index: int, count: int) -> Progress:
    """Return the part of `progress` for one of `count` equal steps."""
    return part_of(progress, index / count, (index + 1) / count)


def is_exiting() -> bool:
    """Return whether Python is exiting, so that background work should stop."""
    return not threading.main_thread().is_alive()
