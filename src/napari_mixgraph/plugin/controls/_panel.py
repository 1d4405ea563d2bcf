"""The frame of a docked widget: its heading, its status line, and its ties to the viewer."""

import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import Container
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from psygnal import Signal
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea
from superqt.utils import QSignalDebouncer

from ...runtime import is_exiting
from ..background import make_canvas_current
from ..layers._world import unwrapped
from ._job import JobBar
from ._layout import Button, Column, Note
from ._window import DockWatcher, InputFilter

_PANEL_CHARACTERS = 54
_PAUSE_MS = 200
"""Longer than the gap between two key presses or slider steps, and short enough to feel live."""


class Panel(Container):
    """A docked widget: a `body` that scrolls in a small window, above a `footer` that stays put.

    The body starts with a `heading`. `job` runs the widget's main work, and holds its status line.
    """

    closed = Signal(description="The dock was closed, or the viewer has gone.")
    hidden = Signal(description="The dock is no longer on screen.")
    appeared = Signal(description="The dock has come on screen.")

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = unwrapped(viewer)
        self.heading = Note()
        self.body, self.footer = Column(self.heading), Column()
        super().__init__(widgets=[self.body, self.footer], labels=False)
        self.margins = (6, 4, 6, 6)
        self.body.native.layout().setAlignment(Qt.AlignmentFlag.AlignTop)
        # napari docks only the inside of a magicgui container that scrolls by itself.
        self.scroll_area = _Scroll()
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setFrameShape(QFrame.Shape.NoFrame)
        self.scroll_area.setWidget(self.body.native)
        self.native.layout().insertWidget(0, self.scroll_area, 1)
        self.native.installEventFilter(InputFilter(self.native))
        self.native.installEventFilter(DockWatcher(self))
        self.native.destroyed.connect(partial(_on_destroyed, weakref.ref(self)))
        on_removing = partial(make_canvas_current, self.viewer)
        self.listen(self.viewer.layers.events.removing, on_removing, last=True)
        self.job = JobBar(self)

    def listen(self, emitter: Any, callback: Callable[..., None], *, last: bool = False) -> None:
        """Connect `callback` to one of napari's events, until the panel is closed.

        With `last`, it is still called while the panel's parts remove their layers on closing.
        """
        emitter.connect(callback)
        self.closed.connect(partial(emitter.disconnect, callback), priority=-int(last), max_args=0)

    def button(self, text: str, tooltip: str, command: Callable[[], object]) -> Button:
        """Return a button that runs `command`, and puts its errors in the status line."""
        return Button(text, tooltip, self.job.reporting()(command))

    def debounced(self, action: Callable[[], None], pause_ms: int = _PAUSE_MS) -> QSignalDebouncer:
        """Return a timer that calls `action` once its ``throttle()`` has rested for a moment.

        `action` must be a method. PySide holds any other callable for good, and the panel with it.
        """
        timer = QSignalDebouncer(parent=self.native)
        timer.setTimeout(pause_ms)
        timer.triggered.connect(action)
        self.closed.connect(timer.cancel, priority=-2)
        return timer

    def colour(self, role: str) -> str:
        """Return the colour that napari's theme has for a role, such as "warning" or "error"."""
        return getattr(get_theme(self.viewer.theme), role).as_hex()

    def reset_choices(self, *_: Any) -> None:
        """Do nothing, since the lists of layers keep themselves up to date.

        napari calls this whenever a layer comes or goes. magicgui would then rebuild every radio
        button, and those of a hidden tab would flash up as windows of their own.
        """


def _on_destroyed(reference: weakref.ref[Panel], *_: Any) -> None:
    # A listener's widgets may have gone first, and Qt aborts on any exception.
    with suppress(Exception):
        if not is_exiting() and (panel := reference()) is not None:
            panel.closed.emit()


class _Scroll(QScrollArea):
    """Scrolls only vertically, by asking the dock for the width that its contents need."""

    def minimumSizeHint(self) -> QSize:
        """Return room for the whole width of the contents, beside a scroll bar."""
        inside, bar = self.widget(), self.verticalScrollBar()
        width = _PANEL_CHARACTERS * self.fontMetrics().averageCharWidth()
        if inside is not None and bar is not None:
            width = max(width, inside.minimumSizeHint().width() + bar.sizeHint().width())
        return QSize(width + 2 * self.frameWidth(), super().minimumSizeHint().height())

    def sizeHint(self) -> QSize:
        return QSize(self.minimumSizeHint().width(), super().sizeHint().height())

    def event(self, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().event(event)
