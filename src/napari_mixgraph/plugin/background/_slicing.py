"""Let napari draw a lazy layer without waiting for it.

napari reads what it draws on the interface's thread, unless an experimental setting is on. So the
requests through which it reads a slice are given a stand-in for the data, which answers at once
with the chunks that are ready. The layer's `data` stays the plain dask array, and so nothing but
the canvas ever sees a blank. napari has no public hook for this. If a release changes the private
ones, the layer is left to napari's own slicing.
"""

import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QCoreApplication, QTimer

from ._chunks import CACHE, Index, View

_POLL_MS = 50
"""How often finished chunks are looked for. Sooner would only draw more often."""
_HOOKS = ("_make_slice_request_internal", "_set_loaded")


def slice_in_background(
    viewer: ViewerModel, layer: Image, on_computed: Callable[[], None] | None = None
) -> None:
    """Compute what is viewed of a lazy layer in the background, if there is an application.

    The layer must still be hidden. `on_computed` is called whenever new chunks have been drawn.
    """
    state = getattr(layer, "_slicing_state", None)
    if QCoreApplication.instance() is not None and all(hasattr(state, name) for name in _HOOKS):
        slicer = _Slicer(layer, on_computed)
        _slicers.add(slicer)
        viewer.layers.events.removed.connect(slicer.on_removed)
        _make_screenshots_wait(viewer)


class _Slicer:
    """Stands between a layer and its data. The hooks on the layer are what keep it alive."""

    def __init__(self, layer: Image, on_computed: Callable[[], None] | None) -> None:
        state: Any = layer._slicing_state
        self.layer, self._on_computed = layer, on_computed
        self._make_request, self._set_loaded = state._make_slice_request_internal, state._set_loaded
        self._get_value = layer._get_value
        self._views: dict[bool, View] = {}
        """What is on the canvas and, under True, in the thumbnail."""
        self._drawn: dict[bool, int] = {}
        """How many chunks of each had arrived when it was last drawn."""
        self._polling = False
        state._make_slice_request_internal = self._request
        state._set_loaded = lambda loaded: self._set_loaded(loaded and self._is_complete)
        layer._get_value = self._value  # type: ignore[method-assign]
        layer.events.visible.connect(self._on_visible)

    def finish(self) -> None:
        """Wait until what is viewed is complete, and draw it."""
        if self._pending or self._is_behind:
            for view in list(self._views.values()):
                view.start()
                view.finished.wait()
            self._draw()

    @property
    def _pending(self) -> bool:
        return any(not view.finished.is_set() for view in list(self._views.values()))

    @property
    def _is_complete(self) -> bool:
        """A view whose chunk failed never is, so its blank is not taken for the result."""
        return not self._pending and not any(view.error for view in list(self._views.values()))

    @property
    def _is_behind(self) -> bool:
        return any(view.arrived != self._drawn.get(key) for key, view in list(self._views.items()))

    def _request(self, **arguments: Any) -> Any:
        # This would compute the coarsest level of a multiscale plane, here and now.
        self.layer._level_materializer = None
        request = self._make_request(**arguments)
        self._poll_soon()
        return replace(
            request,
            data_at_data_level=self._stand_in(request.data_at_data_level, thumbnail=False),
            data_at_thumbnail_level=self._stand_in(request.data_at_thumbnail_level, thumbnail=True),
        )

    def _stand_in(self, array: Any, *, thumbnail: bool) -> Any:
        if not isinstance(array, da.Array):  # The user has given the layer other data.
            self._forget(thumbnail)
            return array
        CACHE.admit(array)
        whole = tuple(map(range, array.shape))
        return _StandIn(whole, lambda index: self._read(array, index, thumbnail))

    def _read(self, array: da.Array, index: Index, thumbnail: bool) -> np.ndarray:
        view = self._views.get(thumbnail)
        if view is None or view.array is not array or view.index != index:
            self._forget(thumbnail)
            self._drawn[thumbnail] = 0
            view = self._views[thumbnail] = View(array, index, self._blank(array.dtype))
        if threading.current_thread() is threading.main_thread():
            self._set_loaded(self._is_complete)
        return view.pixels

    def _blank(self, dtype: np.dtype) -> float:
        """Return the value to draw for a chunk that is not ready: black, or a map's zero."""
        low, high = self.layer.contrast_limits
        return 0 if low <= 0 <= high or dtype.kind != "f" else low

    def _forget(self, thumbnail: bool) -> None:
        if (view := self._views.pop(thumbnail, None)) is not None:
            view.abandon()

    def _on_visible(self) -> None:
        if not self.layer.visible:
            self._stop()

    def on_removed(self, event: Any) -> None:
        """Stop if it is this layer that has left the viewer."""
        if event.value is self.layer:
            self._stop(at_once=True)

    def _stop(self, *, at_once: bool = False) -> None:
        """Compute nothing more until the layer is drawn again."""
        while self._views:
            self._views.popitem()[1].abandon(at_once=at_once)
        self._set_loaded(True)

    def _poll_soon(self) -> None:
        if not self._polling:
            self._polling = True
            QTimer.singleShot(_POLL_MS, lambda: self._poll())

    def _poll(self) -> None:
        self._polling = False
        # Not sooner: the work would compete with napari's for Python's lock while a layer is added,
        # and would begin on every plane that a slider only passes.
        for view in list(self._views.values()):
            view.start()
        # Read first, or a last chunk could be missed.
        pending = self._pending
        if self._is_behind:
            self._draw()
        # With the experimental setting, napari's own thread may not have begun to read yet.
        if pending or (self._is_complete and not self.layer.loaded):
            self._poll_soon()

    def _draw(self) -> None:
        for key, view in list(self._views.items()):
            if (error := view.error) is not None and view.arrived != self._drawn.get(key):
                notification_manager.receive_error(type(error), error, error.__traceback__)
            self._drawn[key] = view.arrived
        # The refresh reads nothing if the sliders have left the layer.
        self._set_loaded(self._is_complete)
        self.layer.refresh(extent=False)
        if self._on_computed is not None:
            self._on_computed()

    def _value(self, position: Any) -> Any:
        """Return the value under a position. The status bar asks from another thread."""
        if threading.current_thread() is threading.main_thread():
            self.finish()
        return self._get_value(position) if self._is_complete else None


@dataclass(frozen=True)
class _StandIn:
    """A part of an array, which is read only when numpy asks for it."""

    index: Index
    read: Callable[[Index], np.ndarray]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(at) for at in self.index if isinstance(at, range))

    def __getitem__(self, key: tuple[slice | int, ...]) -> "_StandIn":
        parts = iter(key)
        index = [at[next(parts, slice(None))] if isinstance(at, range) else at for at in self.index]
        return replace(self, index=tuple(index))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(self.index), dtype)


_slicers: weakref.WeakSet[_Slicer] = weakref.WeakSet()


def _make_screenshots_wait(viewer: ViewerModel) -> None:
    """A screenshot waits for napari's own background slicing. Let it wait for this one too."""
    napari_slicer: Any = getattr(viewer, "_layer_slicer", None)
    if not hasattr(napari_slicer, "wait_until_idle") or "wait_until_idle" in vars(napari_slicer):
        return
    wait, layers = napari_slicer.wait_until_idle, weakref.ref(viewer.layers)

    def wait_until_idle(timeout: float | None = None) -> None:
        wait(timeout)
        for slicer in list(_slicers):
            if slicer.layer in (layers() or ()):
                slicer.finish()
        wait(timeout)
        QCoreApplication.sendPostedEvents()  # napari's own thread posts the finished slices.

    napari_slicer.wait_until_idle = wait_until_idle
