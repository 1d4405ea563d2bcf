"""The pieces from which the widgets are laid out: containers, buttons and notes."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, Label, PushButton, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSizePolicy

# Widths follow the font, which napari sets only once the widget is docked.
_LABEL_STYLE = ".QLabel { min-width: 6em; max-width: 6em; }"
_FLAT_STYLE = "QPushButton { text-align: left; background: none; }"
_NAME_CHARACTERS = 24
_SPACING = 4


class Column(Container):
    """Widgets one above another, with no labels. `changed` is emitted if any of them changes."""

    def __init__(self, *widgets: Widget, labels: bool = False, **options: Any) -> None:
        super().__init__(widgets=widgets, labels=labels, **options)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(_SPACING)
        self.changed.connect(self._update_fields)
        self._update_fields()

    def _update_fields(self) -> None:
        """Show the fields that apply, given what the others hold: at first, and on each change."""


class Row(Column):
    """Widgets side by side, with no labels. The one that is `wide` takes the spare room."""

    def __init__(self, *widgets: Widget, wide: Widget | None = None, **options: Any) -> None:
        super().__init__(*widgets, layout="horizontal", **options)
        if wide is not None:
            self.native.layout().setStretchFactor(wide.native, 1)


class Form(Column):
    """Labelled fields, which line up with those of every other form."""

    def __init__(self, *widgets: Widget, **options: Any) -> None:
        super().__init__(*widgets, labels=True, **options)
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
        self.heading = Link(f"▸ {title}", "Show or hide these settings.", self._toggle)
        self.content = Column(*widgets, visible=False)
        super().__init__(self.content)
        # Folding is no change of settings, so the heading's signal does not reach `changed`.
        self.native.layout().insertWidget(0, self.heading.native)

    def unfold(self, unfolded: bool = True) -> None:
        """Show or hide the widgets."""
        self.heading.text = f"{'▾' if unfolded else '▸'} {self._title}"
        self.content.visible = unfolded

    def _toggle(self) -> None:
        self.unfold(self.content.native.isHidden())


class Button(PushButton):
    """A button that runs a command."""

    def __init__(self, text: str, tooltip: str, command: Callable[[], object]) -> None:
        super().__init__(text=text, tooltip=tooltip)
        # A click also counts as a change of the form around the button, which empties the status
        # line. The command comes after that, so that its message stays.
        self.clicked.connect(command, priority=-1, max_args=0)


class Link(Button):
    """A flat button, for something that most users can overlook."""

    def __init__(self, text: str, tooltip: str, command: Callable[[], object]) -> None:
        super().__init__(text, tooltip, command)
        self.native.setStyleSheet(_FLAT_STYLE)


class Note(Label):
    """Plain text that wraps, and takes no room while it is empty."""

    def __init__(self, text: str = "", tooltip: str | None = None) -> None:
        super().__init__(value=text, tooltip=tooltip, visible=None if text else False)
        self.native.setTextFormat(Qt.TextFormat.PlainText)  # Layer names are not markup.
        self.native.setWordWrap(True)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # A long name or path must not widen the dock.
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)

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
