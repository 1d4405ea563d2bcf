"""A matplotlib figure in a dock, in the colours of napari's theme."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ._layout import Column
from ._panel import Panel

_FONT_POINTS = 8
_LEAST_CONTRAST = 0.4
"""The least difference in luma, from 0 to 1, of a curve and its background. More dulls colours."""
_LUMA = np.array([0.299, 0.587, 0.114])


class Plot(Column):
    """Shows whatever a function draws. It takes no room until then."""

    def __init__(self, panel: Panel, *, lines: int) -> None:
        """`lines` is the height, in lines of text."""
        # Imported after qtpy, so that matplotlib takes the Qt binding that napari has.
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

        super().__init__(visible=False)
        self.figure = Figure(layout="constrained")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._panel, self._lines = panel, lines
        self._colours: dict[Line2D, Any] = {}
        """The colour that each curve was drawn in, which the theme may not suit."""
        self._canvas.wheelEvent = lambda event: event.ignore()  # type: ignore[method-assign]
        self.native.layout().addWidget(self._canvas)
        panel.listen(panel.viewer.events.theme, self._restyle)

    def draw(self, drawing: Callable[[Figure], object]) -> None:
        """Replace the picture by what ``drawing(figure)`` makes."""
        self._canvas.setFixedHeight(self._lines * self.native.fontMetrics().lineSpacing())
        self.figure.clear()
        drawing(self.figure)
        legends = [*self.figure.legends, *filter(None, (a.get_legend() for a in self.figure.axes))]
        parts: list[Any] = [*self.figure.axes, *legends]
        curves = [line for part in parts for line in part.get_lines()]
        self._colours = {curve: curve.get_color() for curve in curves}
        self._restyle()
        self.visible = True

    def _restyle(self, _: Any = None) -> None:
        # matplotlib's own styles are global, and would change every other plugin's plots.
        background, text_colour = self._panel.colour("background"), self._panel.colour("text")
        self.figure.set_facecolor(background)
        for axes in self.figure.axes:
            axes.set_facecolor(background)
            axes.tick_params(colors=text_colour, labelsize=_FONT_POINTS)
            axes.spines[:].set_edgecolor(text_colour)
        for curve, colour in self._colours.items():
            curve.set_color(_legible(colour, background, text_colour))
        for text in self.figure.findobj(Text):
            text.set(color=text_colour, fontsize=_FONT_POINTS)
        self._canvas.draw_idle()


def _legible(colour: Any, background: str, text_colour: str) -> Any:
    """Return `colour`, mixed with enough of the text's colour to stand out from the background."""
    own, behind, text = (np.array(to_rgb(each)) for each in (colour, background, text_colour))
    mixes = own + np.linspace(0, 1, 21)[:, None] * (text - own)
    contrast = np.sign((text - behind) @ _LUMA) * (mixes - behind) @ _LUMA
    return tuple(next(iter(mixes[contrast >= _LEAST_CONTRAST]), text).clip(0, 1))
