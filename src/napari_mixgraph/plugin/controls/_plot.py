"""A matplotlib figure in a dock, in the colours of napari's theme, and a dialog to save one."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QFileDialog, QWidget

from ._panel import Column, Panel

_FONT_POINTS = 8
_FILE_KINDS = {".png": "PNG picture", ".svg": "SVG drawing", ".csv": "CSV table"}


class Plot(Column):
    """Shows whatever a function draws. It takes no room until then."""

    def __init__(self, panel: Panel, lines: int) -> None:
        """`lines` is the height, in lines of text."""
        # Imported after qtpy, so that matplotlib takes the Qt binding that napari has.
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

        super().__init__()
        self.figure = Figure(layout="constrained")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._lines = lines
        self._canvas.wheelEvent = lambda event: event.ignore()  # type: ignore[method-assign]
        self.native.layout().addWidget(self._canvas)
        self._viewer = panel.viewer
        panel.listen(self._viewer.events.theme, self._restyle)
        self.hide()

    def draw(self, drawing: Callable[[Figure], object]) -> None:
        """Replace the picture by what ``drawing(figure)`` makes."""
        self._canvas.setFixedHeight(self._lines * self.native.fontMetrics().lineSpacing())
        self.figure.clear()
        drawing(self.figure)
        self._restyle()
        self.visible = True

    def _restyle(self, _: Any = None) -> None:
        # matplotlib's own styles are global, and would change every other plugin's plots.
        theme = get_theme(self._viewer.theme)
        paper, ink = (colour.as_hex() for colour in (theme.background, theme.text))
        self.figure.set_facecolor(paper)
        for axes in self.figure.axes:
            axes.set_facecolor(paper)
            axes.tick_params(colors=ink, labelsize=_FONT_POINTS)
            axes.spines[:].set_edgecolor(ink)
        for text in self.figure.findobj(Text):
            text.set(color=ink, fontsize=_FONT_POINTS)
        self._canvas.draw_idle()


def ask_for_file(parent: QWidget, stem: str, suffixes: Sequence[str]) -> Path | None:
    """Ask where to save. The user has agreed to replace the file, if it exists."""
    kinds = {f"{_FILE_KINDS[suffix]} (*{suffix})": suffix for suffix in suffixes}
    name, kind = QFileDialog.getSaveFileName(parent, "Export", stem, ";;".join(kinds))
    if not name:
        return None
    if (path := Path(name)).suffix.lower() not in suffixes:
        path = Path(name + kinds.get(kind, suffixes[0]))
        if path.exists():  # The dialog asked only about the name as it was typed.
            raise ValueError(f"{path.name} exists. Choose another name, or pick it to replace it.")
    return path
