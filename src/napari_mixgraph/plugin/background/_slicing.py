"""Let napari draw a lazy layer without waiting for it.

napari reads what it draws on the interface's thread, unless an experimental setting is on. So the
requests through which it reads a slice are given a stand-in for the data, which answers at once
with the chunks that are ready. The layer's `data` stays the plain dask array, and so nothing but
the canvas ever sees a blank.
"""

import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QCoreApplication, QTimer

from ._chunks import CACHE, Index, View, is_supported
from ._napari import can_hook, hook_screenshots, hook_slicing

_POLL_MS = 50
"""How often finished chunks are looked for. Sooner would only draw more often."""
_LONGEST_SLICING_S = 5
"""How long a screenshot waits for napari's own slicing thread, as napari itself does."""


def slice_in_background(viewer: ViewerModel, layer: Image, on_computed: Callable[[], None]) -> None:
    """Compute what is viewed of a lazy layer in the background, if there is an application.

    The layer must still be hidden. `on_computed` is called whenever new chunks have been drawn.
    """
    finest = layer.data[0] if layer.multiscale else layer.data
    if QCoreApplication.instance() and is_supported(finest) and can_hook(viewer, layer):
        slicer = _Slicer(layer, on_computed)
        _slicers.add(slicer)
        viewer.layers.events.removed.connect(slicer.on_removed)
        hook_screenshots(viewer, partial(_finish_all, weakref.ref(viewer.layers)))


def share_drawn(layer: Image) -> float:
    """Return the share of its view that a layer has computed. It is 1 if nothing more is due."""
    views = [view for each in _slicers if each.layer is layer for view in each.views]
    return min((view.share for view in views if view.pending), default=1.0)


class _Slicer:
    """Stands between a layer and its data. The hooks on the layer are what keep it alive."""

    def __init__(self, layer: Image, on_computed: Callable[[], None]) -> None:
        self.layer, self._on_computed = layer, on_computed
        self._views: dict[bool, View] = {}
        """The view for the canvas, under the key False, and for the thumbnail, under True."""
        self._polling = False
        self._set_loaded = hook_slicing(layer, self._stand_in, lambda: self._is_complete)
        # These public methods read the slice on screen, and must not take a blank for it.
        layer.get_value = partial(self._value, layer.get_value)  # type: ignore[method-assign]
        for name in ("reset_contrast_limits", "reset_contrast_limits_range"):
            setattr(layer, name, partial(self._reset, getattr(layer, name)))
        layer.events.visible.connect(self._on_visible)

    def finish(self) -> bool:
        """Wait until what is viewed is complete, and draw it. Return whether it was not before."""
        unfinished = any(view.pending for view in self.views) or self._is_behind
        if unfinished:
            for view in self.views:
                view.wait()
            self._draw()
        return unfinished

    @property
    def views(self) -> list[View]:
        """The current views, as a copy, since napari's slicing thread may replace one."""
        return list(self._views.values())

    @property
    def awaits_napari(self) -> bool:
        """Whether napari's own slicing thread, an experimental setting, has yet to deliver."""
        return self._is_complete and not self.layer.loaded

    @property
    def _is_complete(self) -> bool:
        """Whether all chunks have arrived. A failed view never counts: its blanks are not data."""
        return all(view.is_complete for view in self.views)

    @property
    def _is_behind(self) -> bool:
        """Whether a chunk or an error has arrived since the last drawing."""
        return any((view.arrived, view.error) != view.drawn for view in self.views)

    def _stand_in(self, array: Any, thumbnail: bool) -> Any:
        self._poll_soon()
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
            # napari draws NaN as clear, so that what lies beneath shows until a chunk is ready.
            blank = np.nan if array.dtype.kind == "f" and not self.layer.rgb else 0
            view = self._views[thumbnail] = View(array, index, blank)
        if threading.current_thread() is threading.main_thread():
            self._set_loaded(self._is_complete)
        return view.pixels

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
        # The work starts only here. Started any sooner, it would slow napari down while the layer
        # is added, and would begin on every plane that a slider only passes.
        for view in self.views:
            view.start()
        # This is read before drawing, or a chunk that arrives in between would never be drawn.
        pending = any(view.pending for view in self.views)
        if self._is_behind:
            self._draw()
        if pending or self.awaits_napari:
            self._poll_soon()

    def _draw(self) -> None:
        for view in self.views:
            if (error := view.error) is not None and view.drawn[1] is None:
                notification_manager.receive_error(type(error), error, error.__traceback__)
            view.drawn = view.arrived, error
        # The refresh reads nothing if the sliders have left the layer.
        self._set_loaded(self._is_complete)
        self.layer.refresh(extent=False)
        self._on_computed()

    def _value(self, get_value: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Return the value under a position. The status bar asks from another thread."""
        if threading.current_thread() is threading.main_thread():
            self.finish()
        return get_value(*arguments, **keywords) if self._is_complete else None

    def _reset(self, reset: Callable[..., None], *arguments: Any, **keywords: Any) -> None:
        # With continuous contrast, napari itself calls again as each chunk is drawn.
        if not getattr(self.layer, "auto_contrast", False):
            self.finish()
        reset(*arguments, **keywords)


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


def _finish_all(layers: Callable[[], Any]) -> bool:
    """Finish what the lazy layers of one viewer show. Return whether any was unfinished."""
    unfinished = False
    for slicer in [each for each in _slicers if each.layer in (layers() or ())]:
        unfinished |= slicer.finish()
        deadline = time.monotonic() + _LONGEST_SLICING_S
        while slicer.awaits_napari and time.monotonic() < deadline:
            time.sleep(_POLL_MS / 1000)
            QCoreApplication.sendPostedEvents()  # That is how the finished slices arrive.
            unfinished = True
            if slicer.finish():
                deadline = time.monotonic() + _LONGEST_SLICING_S
    return unfinished
