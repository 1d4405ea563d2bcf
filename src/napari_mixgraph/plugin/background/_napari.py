"""Every private member of napari that the background work uses.

napari has no public hook for drawing a layer that is still being computed, and it has renamed
private members in a patch release. So each one is looked for first. If any is missing, nothing is
hooked, and napari slices the dask array itself: the pixels are the same, but the window waits.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from operator import attrgetter
from typing import Any

LAYER_MEMBERS = (
    "_slicing_state._make_slice_request_internal",
    "_slicing_state._set_loaded",
    "_level_materializer",
)
WINDOW_MEMBERS = ("_qt_viewer.canvas.screenshot",)
REQUEST_FIELDS = ("data_at_data_level", "data_at_thumbnail_level")
"""Where a request for a slice holds the array for the canvas, and that for the thumbnail."""
_WRAPPED = "mixgraph_waits"


def can_hook(viewer: Any, layer: Any) -> bool:
    """Return whether this napari has all the members that the functions below replace."""
    try:
        attrgetter(*LAYER_MEMBERS)(layer)
        if hasattr(viewer, "window"):
            attrgetter(*WINDOW_MEMBERS)(viewer.window)
    except AttributeError:
        return False
    return True


def hook_slicing(
    layer: Any, stand_in: Callable[[Any, bool], Any], is_complete: Callable[[], bool]
) -> Callable[[bool], None]:
    """Let the canvas read ``stand_in(array, for_thumbnail)`` in place of each array of a layer.

    The layer counts as loaded only while `is_complete`. Returns the function that sets that state.
    """
    state = layer._slicing_state
    make_request, set_loaded = state._make_slice_request_internal, state._set_loaded

    def request(*arguments: Any, **keywords: Any) -> Any:
        # This would compute the coarsest level of a multiscale plane, here and now.
        layer._level_materializer = None
        made: Any = make_request(*arguments, **keywords)
        if not _has_fields(made):
            return made
        arrays = zip(REQUEST_FIELDS, (False, True), strict=True)
        return replace(made, **{name: stand_in(getattr(made, name), kind) for name, kind in arrays})

    state._make_slice_request_internal = request
    state._set_loaded = lambda loaded: set_loaded(loaded and is_complete())
    return set_loaded  # type: ignore[no-any-return]


def _has_fields(request: Any) -> bool:
    return is_dataclass(request) and {*REQUEST_FIELDS} <= {field.name for field in fields(request)}


def hook_screenshots(viewer: Any, finish: Callable[[], bool]) -> None:
    """Take each screenshot again if `finish`, which waits for the lazy layers, had work to do.

    Only the first drawing tells a multiscale layer which level and which part the picture needs.
    """
    if not hasattr(viewer, "window"):
        return
    canvas = viewer.window._qt_viewer.canvas
    if not hasattr(take := canvas.screenshot, _WRAPPED):
        take_window = viewer.window.screenshot

        def of_canvas() -> Any:
            picture = take()
            return take() if finish() else picture

        def of_window(*arguments: Any, **keywords: Any) -> Any:
            if not keywords.get("canvas_only"):
                canvas.screenshot()
            return take_window(*arguments, **keywords)

        setattr(of_canvas, _WRAPPED, True)
        canvas.screenshot, viewer.window.screenshot = of_canvas, of_window


def make_canvas_current(viewer: Any, _event: Any = None) -> None:
    """Make the canvas's OpenGL context the current one, if there is a canvas.

    napari 0.9 sends a removed layer's OpenGL commands to whichever context is current. After a
    button was repainted that is Qt's own, and with Mesa the next frame crashes the process.
    """
    with suppress(AttributeError, RuntimeError):
        viewer.window._qt_viewer.canvas.native.makeCurrent()
