"""What a panel needs from napari's window: room to be seen, and layers that can go safely."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QDockWidget,
    QMainWindow,
    QMessageBox,
    QPushButton,
)
from superqt.utils import signals_blocked

from ..background import make_canvas_current

_TAKE_THE_WHEEL = (QComboBox, QAbstractSpinBox)


def settle_in(native: Any, viewer: Any) -> Callable[[], None]:
    """Prepare a panel's Qt widget for the window of `viewer`. Return the call that undoes it."""
    for kind in (_Tabs, _Focus, _Wheel):
        native.installEventFilter(kind(native))
    removing, callback = viewer.layers.events.removing, partial(make_canvas_current, viewer)
    removing.connect(callback)
    return partial(removing.disconnect, callback)


def bring_forward(native: Any) -> None:
    """Show the dock that holds a panel's Qt widget, in front of any other tabs."""
    if (dock := _dock_of(native)) is not None:
        dock.show()
        dock.raise_()


def is_behind_a_tab(native: Any) -> bool:
    """Return whether another tab covers a panel's Qt widget. Qt moves its dock off the window."""
    dock = _dock_of(native)
    return dock is not None and not dock.isFloating() and dock.geometry().right() < 0


class CloseGuard(QObject):
    """Asks before napari's window closes while files are being written, which would lose them."""

    def __init__(self, native: Any, viewer: Any) -> None:
        super().__init__(native)
        self.unsaved, self._layers = "", viewer.layers

    def watch(self, unsaved: str) -> None:
        """Name what is being written, or nothing once that has ended."""
        self.unsaved = unsaved
        if unsaved and (dock := _dock_of(self)) is not None:
            dock.parentWidget().installEventFilter(self)  # The dock itself may be floating.

    def eventFilter(self, watched: Any, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Close or not self.unsaved:
            return False
        # A script's viewer.close() empties the list of layers first, and is not to be held up.
        if not event.spontaneous() and not self._layers:
            return False
        buttons = QMessageBox.StandardButton
        question = f"MixGraph is still writing {self.unsaved}. Close, and lose that work?"
        answer = QMessageBox.warning(
            watched, "Not saved yet", question, buttons.Discard | buttons.Cancel, buttons.Cancel
        )
        if answer == buttons.Discard:
            self.unsaved = ""
            return False
        event.ignore()
        return True


class _Wheel(QObject):
    """Lets the mouse wheel scroll the panel, where it would change the field that it passes."""

    def eventFilter(self, watched: Any, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Wheel:
            event.ignore()  # Qt then offers it to the widgets around this one.
            return isinstance(watched, _TAKE_THE_WHEEL)
        if event is not None and event.type() == QEvent.Type.Show and watched is self.parent():
            panel: Any = watched
            # PySide looks for one type at a time.
            for field in (each for kind in _TAKE_THE_WHEEL for each in panel.findChildren(kind)):
                field.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                field.installEventFilter(self)
        return False


class _Tabs(QObject):
    """Makes a new dock a tab beside this plugin's others: stacked, none has room on a laptop."""

    def __init__(self, native: Any) -> None:
        super().__init__(native)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._join)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.ParentChange:
            self._timer.start(0)  # The dock is not in the window yet.
        return False

    def _join(self) -> None:
        dock = _dock_of(self)
        if dock is None or not isinstance(window := dock.parent(), QMainWindow):
            return
        area = window.dockWidgetArea(dock)
        for other in map(_dock_of, window.findChildren(_Tabs)):
            beside = other not in (None, dock) and window.dockWidgetArea(other) == area
            if beside and not other.isHidden() and not other.isFloating():
                # The new tab is covered for a moment. Told so, its panel would stop its work.
                with signals_blocked(dock):
                    window.tabifyDockWidget(other, dock)
                    dock.show()
                    dock.raise_()
                return


class _Focus(QObject):
    """Gives the panel the keyboard when a pressed button disables or hides itself.

    Qt would pass it to the next button, which after Run is the one that hides the dock. The space
    bar, which pans in napari, would then press that.
    """

    def __init__(self, native: Any) -> None:
        super().__init__(native)
        self._watching = False

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        # Connected only when the panel is first shown, so that each button's own action runs first.
        if watched and event and event.type() == QEvent.Type.Show and not self._watching:
            self._watching = True
            for button in watched.findChildren(QPushButton):
                button.clicked.connect(self._on_clicked)
        return False

    def _on_clicked(self) -> None:
        button: Any = self.sender()
        native: Any = self.parent()
        if not (button.isEnabled() and button.isVisible()):
            native.setFocus()


def _dock_of(part: Any) -> Any:
    while part is not None and not isinstance(part, QDockWidget):
        part = part.parent()
    return part
