"""Wait for work behind a dialog with a progress bar and Cancel."""

import threading
from collections.abc import Callable
from typing import TypeVar, cast

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog

from ...runtime import Progress, silent
from ._task import Task

Result = TypeVar("Result")

_QUICK = 0.1
"""Seconds. Work that ends sooner shows no dialog, and the window stands still for that long."""
_POLL_MS = 50
_STEPS = 1000


def with_dialog(work: Callable[[Progress], Result], text: str) -> Result:
    """Return ``work(progress)``, and keep the window alive meanwhile if there is one.

    Cancel stops the work at its next report of progress, and raises `InterruptedError`.
    """
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or not isinstance(QApplication.instance(), QApplication):
        return work(silent)
    task = Task(work)
    try:
        if not task.wait(_QUICK):
            _show(text, task)
    finally:
        task.cancel()  # Also after Ctrl+C, so that there is no need to wait for all of it.
        task.wait()
    if task.error is not None:
        raise task.error
    if not task.results:
        raise InterruptedError("Cancelled. Nothing was written.")
    return cast(Result, task.results[0])


def _show(text: str, task: Task) -> None:
    """Show the dialog until the task has ended."""
    dialog = QProgressDialog(text, "Cancel", 0, _STEPS, QApplication.activeWindow())
    dialog.setWindowTitle("MixGraph")
    dialog.setAutoReset(False)

    def update() -> None:
        if task.wait(0):
            dialog.accept()
        else:
            dialog.setValue(round(task.fraction * _STEPS))

    timer = QTimer(dialog)
    timer.timeout.connect(update)
    timer.start(_POLL_MS)
    while not task.wait(0):
        dialog.exec()
        # Cancel closes the dialog. It is shown again until the piece that is under way has ended.
        task.cancel()
        dialog.setLabelText("Cancelling…")
    timer.stop()
    dialog.reset()
    dialog.deleteLater()
