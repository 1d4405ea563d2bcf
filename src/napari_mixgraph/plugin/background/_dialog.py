"""Wait for work behind a dialog with a progress bar and Cancel."""

import threading
from collections.abc import Callable
from typing import TypeVar

from qtpy.QtCore import QEventLoop, Qt, QTimer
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
    result: Result = task.results[0]
    return result


def _show(text: str, task: Task) -> None:
    """Show the dialog until the task has ended."""
    dialog = QProgressDialog(text, "Cancel", 0, _STEPS, QApplication.activeWindow())
    dialog.setWindowTitle("MixGraph")
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setAutoReset(False)
    loop, timer = QEventLoop(), QTimer()

    def update() -> None:
        if task.wait(0):
            loop.quit()
        elif task.cancelled:
            # Qt hides a cancelled dialog, but the piece that is under way has yet to end.
            dialog.setLabelText("Cancelling…")
            dialog.show()
        else:
            dialog.setValue(round(task.fraction * _STEPS))

    dialog.canceled.connect(task.cancel)
    timer.timeout.connect(update)
    timer.start(_POLL_MS)
    dialog.show()
    try:
        loop.exec()
    finally:
        timer.stop()
        dialog.reset()
        dialog.hide()
        dialog.deleteLater()
