"""Wait for work behind a dialog with a progress bar and Cancel."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog

from ...runtime import Progress, silent

Result = TypeVar("Result")

_QUICK = 0.1
"""Seconds. Work that ends sooner shows no dialog, and the window stands still for that long."""
_POLL_MS = 50
_STEPS = 1000


def with_dialog(work: Callable[[Progress], Result], text: str) -> Result:
    """Return ``work(progress)``, and keep the window alive meanwhile if there is one.

    Cancel raises `InterruptedError` inside the work, at its next report of progress.
    """
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or not isinstance(QApplication.instance(), QApplication):
        return work(silent)
    share, cancelled = 0.0, threading.Event()

    def progress(done: float) -> None:
        nonlocal share
        if cancelled.is_set():
            raise InterruptedError("Cancelled. Nothing was written.")
        share = done

    with ThreadPoolExecutor(1, thread_name_prefix="mixgraph-save") as pool:
        future = pool.submit(work, progress)
        try:
            if not wait([future], _QUICK).done:
                _show(text, lambda: None if future.done() else share, cancelled)
        finally:
            cancelled.set()  # Also after Ctrl+C, so that the pool need not wait for all of it.
        return future.result()


def _show(text: str, share: Callable[[], float | None], cancelled: threading.Event) -> None:
    """Show the dialog until `share` gives None."""
    dialog = QProgressDialog(text, "Cancel", 0, _STEPS, QApplication.activeWindow())
    dialog.setWindowTitle("MixGraph")
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setAutoReset(False)
    loop, timer = QEventLoop(), QTimer()

    def update() -> None:
        if (done := share()) is None:
            loop.quit()
        elif cancelled.is_set():
            # Qt hides a cancelled dialog, but the piece that is under way has yet to end.
            dialog.setLabelText("Cancelling…")
            dialog.show()
        else:
            dialog.setValue(round(done * _STEPS))

    dialog.canceled.connect(cancelled.set)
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
