"""Open napari with the widget docked and a sample processed."""

import argparse
from pathlib import Path

import napari
from qtpy.QtCore import QEventLoop, QTimer

from ..geometry import Rotate
from .denoise._widget import DenoiseWidget

_WINDOW = (1280, 760)
_SETTLE_MS = 1000
_GAP = 4
_SCREEN_PIXELS = 2
"""For each pixel of the sample, so that its noise can be seen."""


def main(arguments: list[str] | None = None) -> None:
    """Run the demo until its window is closed, or until the screenshot is saved."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenshot", type=Path, help="save a picture of the window, and leave")
    screenshot = parser.parse_args(arguments).screenshot

    viewer = napari.Viewer(title="MixGraph")
    viewer.window.resize(*_WINDOW)
    sources = viewer.open_sample("napari-mixgraph", "channels")
    viewer.layers.select_all()
    widget = DenoiseWidget(viewer, remembers=False)
    # Under the name that the Plugins menu gives it, so that the menu finds it open.
    viewer.window.add_dock_widget(widget, name="Denoise and resample (MixGraph)")
    widget.transform.value = Rotate(20)

    def side_by_side() -> None:
        widget.job.running_changed.disconnect(side_by_side)
        for layer in viewer.layers:
            layer.visible = True
        viewer.canvas.grid.stride, viewer.canvas.grid.spacing = len(sources), _GAP
        viewer.canvas.grid.enabled = True
        viewer.reset_view()
        viewer.scene.camera.zoom = _SCREEN_PIXELS / sources[0].scale[-1]
        if screenshot is not None:
            QTimer.singleShot(_SETTLE_MS, waiting.quit)

    waiting = QEventLoop()
    widget.run_button.native.click()
    widget.job.running_changed.connect(side_by_side)
    if screenshot is None:
        napari.run()
        return
    waiting.exec()
    if viewer.layers[-1] in sources:
        raise SystemExit(f"The demo failed: {widget.job.status.value}")
    screenshot.parent.mkdir(parents=True, exist_ok=True)
    viewer.screenshot(str(screenshot), canvas_only=False, flash=False)
    viewer.close()
    print(f"Saved {screenshot}")


if __name__ == "__main__":
    main()
