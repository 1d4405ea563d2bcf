"""The one way in which the plugin runs work in the background.

napari's own workers stop only between yields and lose a RuntimeError, so this uses a plain thread.
The thread touches nothing of Qt's. Whoever started it looks at it from time to time, and so a
widget may be destroyed at any moment.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

from ...runtime import Progress, is_exiting

Work = Callable[[Progress], Any]
"""A function that reports the share that it has done. It returns a result, or yields several."""


class _Cancelled(Exception):
    """Raised in the progress callback, to unwind the work."""


class Task:
    """One run of some work, in its own thread. It starts at once."""

    def __init__(self, work: Work) -> None:
        self.fraction = 0.0
        self.results: deque[Any] = deque()
        self.error: Exception | None = None
        self.cancelled = False
        self._thread = threading.Thread(target=self._run, args=(work,), name="mixgraph-task")
        self._thread.start()

    def cancel(self) -> None:
        """Stop the work at its next report of progress."""
        self.cancelled = True

    def wait(self, seconds: float | None = None) -> bool:
        """Wait until the work has ended, but no longer than `seconds`. Return whether it has."""
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def _progress(self, fraction: float) -> None:
        if self.cancelled or is_exiting():
            raise _Cancelled
        self.fraction = fraction

    def _run(self, work: Work) -> None:
        try:
            returned = work(self._progress)
            for result in returned if isinstance(returned, Generator) else [returned]:
                self.results.append(result)
                self._progress(self.fraction)
        except _Cancelled:
            pass
        except Exception as error:
            self.error = error
