"""Which results the buttons under a run act on, and bringing one into view."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ...geometry import resolve
from ..layers._lineage import Role, is_a, lineage_of
from ..layers._request import Request
from ..layers._selection import fit_view, layer_with_id
from ..layers._show import current_run
from ..layers._snapshot import Snapshot, slider_point, world_scale
from ..layers._world import extent


def current_results(viewer: ViewerModel) -> list[Image]:
    """Return the selected results, or else those of the run that the selection belongs to."""
    results = [layer for layer in viewer.layers if is_a(layer, Role.RESULT)]
    selected = [layer for layer in results if layer in viewer.layers.selection]
    run = current_run(viewer) if results and not selected else []
    return selected or [layer for layer in results if layer in run]


def bring_into_view(viewer: ViewerModel, result: Image, request: Request) -> None:
    """Move the sliders and the camera, if they would miss a new result or cut it off.

    They stay if the user has zoomed in on it, or has already seen a result of the same geometry.
    """
    source = layer_with_id(viewer, request.source.layer_id)
    if source is None or any(_is_twin(layer, result) for layer in viewer.layers):
        move_sliders_onto(viewer, result)
        return
    move_sliders_onto(viewer, result, always=_mixed_axes(request))
    shown = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    if min(shown) < -result.ndim:
        return
    before, after = (_box(viewer, layer)[:, shown] for layer in (source, result))
    camera = viewer.scene.camera
    centre = np.array(camera.center[-len(shown) :])
    reach = np.array(viewer.canvas.size) / (2 * camera.zoom)
    grown = (after[0] < before[0] - 1e-9).any() or (after[1] > before[1] + 1e-9).any()
    if len(shown) == 3:
        refit = grown
    else:
        was_whole, is_whole = ((abs(box - centre) <= reach).all() for box in (before, after))
        missed = (centre < after[0]).any() or (centre > after[1]).any()
        refit = not is_whole and (was_whole or missed) and (grown or request.onto is not None)
    if refit:
        fit_view(viewer, [result])


def move_sliders_onto(viewer: ViewerModel, layer: Image, always: tuple[int, ...] = ()) -> None:
    """Move each slider that stands off `layer` to its middle, and those along the axes `always`."""
    shown = Snapshot.of(layer)
    index = shown.index_at(slider_point(viewer, shown.placement))
    middle = shown.placement.matrix @ [*np.floor_divide(shown.shape, 2), 1]
    middle = middle[:-1] * world_scale(viewer, shown.placement)
    for axis, at in index.items():
        slider, off = axis + viewer.dims.ndim, not 0 <= at < shown.shape[axis]
        if slider in viewer.dims.not_displayed and (off or axis in always):
            viewer.dims.set_point(slider, middle[axis])


def _mixed_axes(request: Request) -> tuple[int, ...]:
    """Return the axes that a deskew or a turn has mixed with others.

    Near its ends such a result is all but empty, and the slider's old place means nothing in it.
    """
    if request.onto is not None:  # The slider stands on a plane of the reference.
        return ()
    shape = [request.source.shape[axis] for axis in request.axes]
    matrix = resolve(request.settings.transform, shape).matrix
    linear = np.eye(len(shape)) if matrix is None else matrix[:-1, :-1]
    mixed = ~np.isclose(linear, np.diag(np.diag(linear)))
    return tuple(np.array(request.axes)[mixed.any(axis=0) | mixed.any(axis=1)].tolist())


def _is_twin(layer: Image, result: Image) -> bool:
    """Return whether `layer` is an earlier result with the shape and the place of `result`."""
    lineage, own = lineage_of(layer), lineage_of(result)
    if not lineage or not own or lineage.role != Role.RESULT or lineage.run == own.run:
        return False
    if lineage.source_id != own.source_id or layer.data.shape != result.data.shape:
        return False
    return np.allclose(layer.extent.world, result.extent.world)


def _box(viewer: ViewerModel, layer: Image) -> np.ndarray:
    """Return the least and the greatest world coordinates of a layer's pixels, (2, ndim)."""
    shown = Snapshot.of(layer)
    return extent(shown.placement.matrix, shown.shape) * world_scale(viewer, shown.placement)
