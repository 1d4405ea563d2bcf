"""The frame of a docked widget, and the pieces that lay one out."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import Container, Label, PushButton, Widget
from napari.components import ViewerModel
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFrame, QLabel, QMenu, QScrollArea, QSizePolicy

from ...runtime import is_exiting
from ..layers._world import unwrapped
from ._window import is_behind_a_tab, settle_in

# Widths follow the font, which napari sets only once the widget is docked.
_LABEL_STYLE = ".QLabel { min-width: 6em; max-width: 6em; }"
_FLAT_STYLE = "QPushButton { text-align: left; background: none; }"
_PANEL_CHARACTERS = 54
_NAME_CHARACTERS = 24
_SPACING = 4
_LAYOUT_MS = 50
"""Nested layouts take several turns of the event loop to settle."""


class Column(Container):
    """Widgets one above another, with no labels."""

    def __init__(self, *widgets: Widget, layout: str = "vertical", labels: bool = False) -> None:
        super().__init__(widgets=widgets, layout=layout, labels=labels)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(_SPACING)


class Row(Column):
    """Widgets side by side, with no labels."""

    def __init__(self, *widgets: Widget) -> None:
        super().__init__(*widgets, layout="horizontal")


class Form(Column):
    """Labelled fields, which line up with those of every other form."""

    def __init__(self, *widgets: Widget) -> None:
        super().__init__(*widgets, labels=True)
        for widget in widgets:
            row = widget.native.parentWidget()
            if row is not self.native:  # Buttons and check boxes have no row of their own.
                label = row.findChild(QLabel)
                label.setStyleSheet(_LABEL_STYLE)
                label.setWordWrap(True)
                label.setToolTip(widget.tooltip or "")


class Section(Column):
    """A heading that unfolds its widgets when clicked.

    superqt's `QCollapsible` only squeezes its contents: folded fields would still take the keyboard
    focus, and fields that appear later would be cut off.
    """

    def __init__(self, title: str, *widgets: Widget) -> None:
        self._title = title
        self.heading = Link(title, "Show or hide these settings.")
        self.content = Column(*widgets)
        super().__init__()
        # Folding is no change of settings, so the heading's signal does not reach `changed`.
        self.native.layout().addWidget(self.heading.native)
        self.insert(1, self.content)
        self.heading.clicked.connect(self._toggle)
        self.unfold(False)

    def unfold(self, unfolded: bool = True) -> None:
        """Show or hide the widgets."""
        self.heading.text = f"{'▾' if unfolded else '▸'} {self._title}"
        self.content.visible = unfolded

    def _toggle(self) -> None:
        self.unfold(self.content.native.isHidden())


class Link(PushButton):
    """A flat button, for something that most users can overlook."""

    def __init__(self, text: str, tooltip: str) -> None:
        super().__init__(text=text, tooltip=tooltip)
        self.native.setStyleSheet(_FLAT_STYLE)


class Menu(PushButton):
    """A button that opens a list of commands."""

    def __init__(self, text: str, tooltip: str) -> None:
        super().__init__(text=text, tooltip=tooltip)
        self._menu = QMenu(self.native)
        self._menu.setToolTipsVisible(True)
        self.native.setMenu(self._menu)

    def add(self, text: str, tooltip: str, command: Callable[[], None]) -> Any:
        """Add a command, and return its QAction."""
        action: Any = self._menu.addAction(text)
        action.setToolTip(tooltip)
        action.triggered.connect(command)
        return action


class Note(Label):
    """Plain text that wraps, and takes no room while it is empty."""

    def __init__(self, text: str = "", tooltip: str | None = None) -> None:
        super().__init__(value=text, tooltip=tooltip)
        self.native.setTextFormat(Qt.TextFormat.PlainText)  # Layer names are not markup.
        self.native.setWordWrap(True)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # A long name or path must not widen the dock.
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)
        if not text:
            self.hide()

    def say(self, text: str, mark: str = "") -> None:
        """Show `text`, or nothing if it is empty. `mark` is the colour of a bar beside it."""
        style = mark and f".QLabel {{ border-left: 4px solid {mark}; padding-left: 4px; }}"
        if style != self.native.styleSheet():
            self.native.setStyleSheet(style)
        self.value = text
        self.visible = bool(text)


def shortened(name: str) -> str:
    """Return a layer's name without its middle, if it would not fit on a line of a `Note`."""
    half = _NAME_CHARACTERS // 2
    return name if len(name) <= _NAME_CHARACTERS else f"{name[:half]}…{name[1 - half :]}"


class Panel(Container):
    """A docked widget: a `body` that scrolls in a small window, above a `footer` that stays put."""

    closed = Signal(description="The dock was closed, or the viewer has gone.")
    hidden = Signal(description="The dock is no longer on screen.")
    appeared = Signal(description="The dock has come on screen.")

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = unwrapped(viewer)
        self.body = Column()
        self.footer = Column()
        super().__init__(widgets=[self.body, self.footer], labels=False)
        self.margins = (6, 4, 6, 6)
        self.body.native.layout().setAlignment(Qt.AlignmentFlag.AlignTop)
        # napari docks only the inside of a magicgui container that scrolls by itself.
        self._scroll = scroll = _Scroll()
        scroll.setWidget(self.body.native)
        self.native.layout().insertWidget(0, scroll, 1)
        # Last, because the panel's other parts remove their layers as it closes.
        self.closed.connect(settle_in(self.native, self.viewer), priority=-1, max_args=0)
        self._watcher = _Watcher(self)
        self.native.installEventFilter(self._watcher)
        self.native.destroyed.connect(partial(_emit_if_possible, self.closed))

    def scroll_to(self, part: Widget) -> None:
        """Bring a part of the body into view, once it has been laid out."""
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.timeout.connect(partial(self._scroll.ensureWidgetVisible, part.native, 0, 0))
        timer.timeout.connect(timer.deleteLater)
        timer.start(_LAYOUT_MS)

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect `callback` to one of napari's events, until the panel is closed."""
        emitter.connect(callback)
        self.closed.connect(partial(emitter.disconnect, callback), max_args=0)

    def reset_choices(self, *_: Any) -> None:
        """Do nothing, since the lists of layers keep themselves up to date.

        napari calls this whenever a layer comes or goes. magicgui would then rebuild every radio
        button, and those of a hidden tab would flash up as windows of their own.
        """


def _emit_if_possible(signal: Any, *_: Any) -> None:
    # A listener's widgets may have gone first, and Qt aborts on any exception.
    with suppress(Exception):
        if not is_exiting():
            signal.emit()


class _Scroll(QScrollArea):
    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)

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


class _Watcher(QObject):
    """Tell a panel that it was closed: napari sends no close event, and only takes it away."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel.native)
        self._closed, self._hidden, self._appeared = panel.closed, panel.hidden, panel.appeared

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        assert watched is not None
        assert event is not None
        if is_exiting():  # The window is then half deleted, and must be left alone.
            return False
        kind = event.type()
        orphaned = kind == QEvent.Type.ParentChange and watched.parent() is None
        if orphaned or kind == QEvent.Type.Close:
            self._closed.emit()
        elif kind == QEvent.Type.Hide and not event.spontaneous():
            self._hidden.emit()
        elif kind == QEvent.Type.Show and not event.spontaneous():
            self._appeared.emit()
        # A dock's tab comes to the front, or goes behind, with no event for the widgets inside it.
        dock = watched.parent() if kind == QEvent.Type.ParentChange else None
        if isinstance(dock, QDockWidget):
            dock.visibilityChanged.connect(self._on_dock)
        return False

    def _on_dock(self, visible: bool) -> None:
        if visible:
            self._appeared.emit()
        elif is_behind_a_tab(self.parent()):  # Minimising the window must not end a preview.
            self._hidden.emit()
