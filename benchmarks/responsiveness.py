"""The longest stall of napari's event loop while a lazy volume is computed.

python benchmarks/responsiveness.py DATA [--only browse save napari] [--planes 40]

DATA holds stacks/xyz_8bit__chromosomes.tif, which is tiled to 40 x 456 x 504 voxels. A timer asks
for the event loop every 5 ms, and a stall is the time between two of its turns. The interface's own
processor time between them is given too, since other programs do not change that. This needs a
display: on a server, start it with ``xvfb-run -a``.

The first Run loads numba, which sets off one full pass of Python's garbage collector. No thread
runs during that pass.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import dask.array as da
import napari
import numpy as np
import tifffile
from _common import heading, row
from qtpy.QtCore import QEventLoop, Qt, QTimer

from napari_mixgraph.plugin.denoise._widget import DenoiseWidget

STACK = "stacks/xyz_8bit__chromosomes.tif"
PARTS = ("browse", "save", "napari")
BEAT_MS = 5
SLIDER_SECONDS = 0.1
"""The time between two steps of the slider, as when a user holds an arrow key."""

Steps = Iterator[None]
"""What a user does. It yields whenever it waits, which gives the event loop its turn."""


def measure(title: str, steps: Steps) -> None:
    """Take the steps inside the event loop, and print how long that ever stood still."""
    loop, heart, user = QEventLoop(), QTimer(), QTimer()
    start = last = time.perf_counter()
    worked, longest, busiest, errors = time.thread_time(), 0.0, 0.0, []

    def beat() -> None:
        nonlocal last, longest, worked, busiest
        now, work = time.perf_counter(), time.thread_time()
        last, longest = now, max(longest, now - last)
        worked, busiest = work, max(busiest, work - worked)

    def act() -> None:
        try:
            next(steps)
            user.start(BEAT_MS)
        except Exception as error:
            errors.append(error)
            # One more turn, so that the last drawing counts too.
            QTimer.singleShot(10 * BEAT_MS, loop.quit)

    heart.setTimerType(Qt.TimerType.PreciseTimer)
    heart.timeout.connect(beat)
    heart.start(BEAT_MS)
    user.setSingleShot(True)
    user.timeout.connect(act)
    user.start(0)
    loop.exec()
    beat()
    heart.stop()
    if not isinstance(errors[0], StopIteration):
        raise errors[0]
    row(title, f"{longest:.3f}", f"{busiest:.3f}", f"{last - start:.1f}")


def until(condition: Callable[[], object]) -> Steps:
    while not condition():
        yield


def pause(seconds: float) -> Steps:
    end = time.perf_counter() + seconds
    yield from until(lambda: time.perf_counter() > end)


def browse(viewer: napari.Viewer, layer: napari.layers.Image) -> Steps:
    for plane in range(viewer.dims.nsteps[0]):
        viewer.dims.set_current_step(0, plane)
        yield from pause(SLIDER_SECONDS)
    yield from until(lambda: layer.loaded)


def press_run(viewer: napari.Viewer, widget: DenoiseWidget) -> Steps:
    widget.run_button.native.click()
    yield from until(lambda: not widget.job.running)
    if len(viewer.layers) == 1:
        raise RuntimeError(f"The run failed: {widget.job.status.value}")
    yield from until(lambda: viewer.layers[1].loaded)


def browse_anew(viewer: napari.Viewer, widget: DenoiseWidget) -> Steps:
    """Run again, and move the slider while nothing of the new result is computed yet."""
    widget.run_button.native.click()
    yield from until(lambda: not widget.job.running)
    yield from browse(viewer, viewer.layers[1])


def once(action: Callable[[], object]) -> Steps:
    action()
    yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--planes", type=int, help="use only this many planes, for a quick trial")
    options = parser.parse_args()
    volume = np.tile(tifffile.imread(options.data / STACK), (1, 3, 4))[: options.planes]

    viewer = napari.Viewer()
    viewer.window.resize(1280, 720)
    source = viewer.add_image(da.from_array(volume, (1, -1, -1)), axis_labels=("z", "y", "x"))
    widget = DenoiseWidget(viewer)
    viewer.window.add_dock_widget(widget)
    size = " x ".join(map(str, volume.shape))
    heading(
        f"A lazy volume of {size}, denoised in 3-D",
        ["while", "longest stall (s)", "processor time (s)", "in all (s)"],
    )
    measure("the window opens", pause(2))
    measure("browsing the source, with nothing to compute", browse(viewer, source))
    measure("the first Run, until the plane is complete", press_run(viewer, widget))
    if "browse" in options.only:
        del viewer.layers[1:]
        viewer.layers.selection.active = source
        measure("a second Run, and browsing every plane at once", browse_anew(viewer, widget))
        measure("browsing them again", browse(viewer, viewer.layers[1]))
    result = viewer.layers[1]
    if "save" in options.only:
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/result.ome.tif"
            measure("saving", once(lambda: result.save(path, plugin="napari-mixgraph")))
    if "napari" in options.only:
        shown = {"contrast_limits": result.contrast_limits}
        title = "napari's own slicing shows the same array"
        measure(title, once(lambda: viewer.add_image(result.data, **shown)))
    viewer.close()


if __name__ == "__main__":
    main()
