"""The Qt event filters that fit a panel into napari's window."""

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

from ...runtime import is_exiting

_TAKE_THE_WHEEL = (QComboBox, QAbstractSpinBox)
_OURS = "mixgraph"
"""The Qt property that marks this plugin's docks. Searching the window for the panels inside them
would not do: PySide keeps whatever is found alive for as long as the window."""


def bring_forward(native: Any) -> None:
    """Show the dock that holds a panel's Qt widget, in front of any other tabs."""
    if (dock := _dock_of(native)) is not None:
        dock.show()
        dock.raise_()


class DockWatcher(QObject):
    """Emits a panel's `closed`, `hidden` and `appeared`, and makes its dock a tab of the others."""

    def __init__(self, panel: Any) -> None:
        super().__init__(panel.native)
        self._closed, self._hidden, self._appeared = panel.closed, panel.hidden, panel.appeared

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if is_exiting():  # The window is then half deleted, and must be left alone.
            return False
        kind = event.type()
        moved = kind == QEvent.Type.ParentChange
        # napari sends no close event. It only takes the panel out of its dock.
        if kind == QEvent.Type.Close or (moved and watched.parent() is None):
            self._closed.emit()
        elif kind == QEvent.Type.Hide and not event.spontaneous():
            self._hidden.emit()
        elif kind == QEvent.Type.Show and not event.spontaneous():
            self._appeared.emit()
        elif moved and (dock := _dock_of(watched)) is not None:
            # A tab comes to the front, or goes behind, with no event for the widgets inside it.
            dock.visibilityChanged.connect(self._on_dock)
            dock.setProperty(_OURS, True)
            QTimer.singleShot(0, self._join_tabs)  # The dock is not in the window yet.
        return False

    def _on_dock(self, visible: bool) -> None:
        dock = _dock_of(self)
        if visible:
            self._appeared.emit()
        # Qt moves a covered tab off the window. Minimising the window must not end a preview.
        elif dock is not None and not dock.isFloating() and dock.geometry().right() < 0:
            self._hidden.emit()

    def _join_tabs(self) -> None:
        """Put the dock in a tab beside this plugin's others: stacked, none has room on a laptop."""
        dock = _dock_of(self)
        if dock is None or not isinstance(window := dock.parent(), QMainWindow):
            return
        area = window.dockWidgetArea(dock)
        for other in window.findChildren(QDockWidget):
            beside = other is not dock and window.dockWidgetArea(other) == area
            if beside and other.property(_OURS) and not other.isHidden() and not other.isFloating():
                # The new tab is covered for a moment. Told so, its panel would stop its work.
                with signals_blocked(dock):
                    window.tabifyDockWidget(other, dock)
                    dock.show()
                    dock.raise_()
                return


class InputFilter(QObject):
    """Keeps the mouse wheel and the space bar from changing what the user did not aim at.

    The wheel scrolls the panel, and not the field that it passes. When a pressed button disables
    or hides itself, the panel takes the keyboard. Qt would give it to the next button, which after
    Run is the one that hides the dock, and the space bar, which pans in napari, would press that.
    """

    _installed = False

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel:
            event.ignore()  # Qt then offers it to the widgets around this one.
            return isinstance(watched, _TAKE_THE_WHEEL)
        # By its first showing the panel is complete, and each button's own command is connected.
        if event.type() == QEvent.Type.Show and not self._installed:
            self._installed = True
            # PySide looks for one type at a time.
            for field in (each for kind in _TAKE_THE_WHEEL for each in watched.findChildren(kind)):
                field.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                field.installEventFilter(self)
            for button in watched.findChildren(QPushButton):
                button.clicked.connect(self._on_clicked)
        return False

    def _on_clicked(self) -> None:
        button: Any = self.sender()
        native: Any = self.parent()
        if not (button.isEnabled() and button.isVisible()):
            native.setFocus()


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

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Close or not self.unsaved:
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


def _dock_of(part: Any) -> Any:
    while part is not None and not isinstance(part, QDockWidget):
        part = part.parent()
    return part
