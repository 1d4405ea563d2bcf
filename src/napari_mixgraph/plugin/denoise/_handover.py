"""Keep the sources of a lazy run in view until its results have something to show."""

from typing import Any

from ..background import share_drawn
from ..controls._panel import Panel
from ..layers._selection import ids_of, layers_with_ids
from ..layers._show import hide_sources


class Handover:
    """Hides the sources once the first view of the results is complete.

    Until then, the missing tiles of a result are clear. Those of a colour or an integer layer
    would be black, so such a layer is clear as a whole.
    """

    def __init__(self, panel: Panel) -> None:
        self._viewer = panel.viewer
        self._ids: list[str] = []
        self._opacities: dict[str, float] = {}
        panel.listen(self._viewer.layers.events, self._on_layer_event)
        panel.closed.connect(self.finish)

    def start(self, new: list[Any]) -> None:
        """Wait for these results. The layers that were carried along are among them."""
        self.finish()
        self._ids = ids_of(new)
        for layer in new:
            if share_drawn(layer) < 1 and (layer.rgb or layer.dtype.kind != "f"):
                self._opacities[str(layer.unique_id)], layer.opacity = layer.opacity, 0
        self.check()

    def check(self) -> None:
        """Finish if nothing is left to wait for."""
        if all(share_drawn(layer) == 1 for layer in layers_with_ids(self._viewer, self._ids)):
            self.finish()

    def finish(self) -> None:
        """Show the results in place of their sources, ready or not."""
        layers, opacities = layers_with_ids(self._viewer, self._ids), self._opacities
        self._ids, self._opacities = [], {}
        for layer in layers:
            if layer.opacity == 0:
                layer.opacity = opacities.get(str(layer.unique_id), 0)
        if any(layer.visible for layer in layers):
            hide_sources(self._viewer, layers)

    def _on_layer_event(self, event: Any) -> None:
        # A screenshot draws the finished result with no turn of the event loop.
        if self._ids and event.type == "set_data":
            self.check()
