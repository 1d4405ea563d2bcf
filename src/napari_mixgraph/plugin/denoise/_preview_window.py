"""Work out which part of a result is on screen, and compute only that."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from numpy.typing import NDArray

from ...denoisers import PatchGraph
from ...pipeline import Plan
from ...runtime import Progress
from ..layers._request import Request
from ..layers._world import LayerAxes, Matrix, extent, homogeneous_part

_LONGEST_SIDE = {2: 768, 3: 192}
"""Pixels of a plane, and of a cut through a volume. More would fill the screen, but later."""


@dataclass(frozen=True, eq=False)
class Viewport:
    """What the viewer shows, in its own units, along the axes of one layer.

    Attributes
    ----------
    shown
        The two axes on screen.
    point, steps
        Where the sliders stand, and how far they move at a time.
    corners
        The corners of the canvas along `shown`, (4, 2).
    """

    shown: LayerAxes
    point: Matrix
    steps: Matrix
    corners: Matrix
    units: tuple[Any, ...]

    @classmethod
    def of(cls, viewer: ViewerModel, request: Request) -> "Viewport":
        """Read the viewer, or raise if it shows no plane of the layer."""
        dims, ndim = viewer.dims, len(request.source.shape)
        shown = tuple(axis - dims.ndim for axis in dims.displayed)
        if len(shown) != 2 or min(shown) < -ndim:
            raise ValueError("The preview shows a plane of the image. Go back to its 2-D view.")
        camera = viewer.scene.camera
        signs = np.array(list(itertools.product((-1, 1), repeat=2)))
        return cls(
            shown,
            np.array(dims.point[-ndim:]),
            np.array([extent.step for extent in dims.range[-ndim:]]),
            camera.center[-2:] + signs * np.array(viewer.canvas.size) / (2 * camera.zoom),
            (viewer.layers.units or request.result.placement.units)[-ndim:],
        )


@dataclass(frozen=True, eq=False)
class PreviewTile:
    """A part of a result, with the layer's number of axes, and its matrix into the world."""

    data: NDArray[Any]
    affine: Matrix
    units: tuple[Any, ...]
    rgb: bool
    draft: bool
    cropped: bool


def pictures(request: Request, view: Viewport, progress: Progress) -> Iterator[PreviewTile]:
    """Yield what is on screen: at the fast effort first, and then at the chosen one."""
    plans = request.plans()
    for plan in plans:  # The finest level at which all that is on screen is quick to compute.
        matrix = _matrix(request, plans[0], plan, view)
        index, cropped = _on_screen(request, plan, matrix, view)
        if not cropped:
            break
    # The picture sits exactly where the sliders stand, so that it never alters their range.
    affine = np.diag([*view.steps, 1])
    affine[:-1, -1] = view.point
    part = homogeneous_part(view.shown)
    affine[part] = matrix[part]
    start = matrix[:-1] @ [*(along.start for along in index), 1]
    affine[:-1, -1][list(view.shown)] = start[list(view.shown)]
    denoiser = plan.settings.denoiser
    efforts = [denoiser]
    if isinstance(denoiser, PatchGraph) and denoiser.effort != "fast":
        efforts.insert(0, replace(denoiser, effort="fast"))
    for effort in efforts:
        data = replace(plan, settings=replace(plan.resolved, denoiser=effort)).compute(
            index, progress
        )
        yield PreviewTile(data, affine, view.units, request.rgb, effort != denoiser, cropped)


def _matrix(request: Request, finest: Plan, plan: Plan, view: Viewport) -> Matrix:
    """Return the matrix from the indices of one level of the result into the viewer's world."""
    ndim = len(view.point)
    steps = np.divide(finest.shape, plan.shape)[:ndim]
    placement = request.result.placement.regridded(tuple(range(-ndim, 0)), steps, (steps - 1) / 2)
    return placement.matrix_in(view.units)


def _point_in_result(request: Request, plan: Plan, matrix: Matrix, view: Viewport) -> Matrix:
    """Return where the sliders stand, but within the result where they cannot reach its middle.

    A deskew onto the coverslip lies beside its source along z. The slider's way through the
    source then stands for the way through the result.
    """
    point, source = view.point.astype(float), request.source
    own = extent(source.placement.matrix_in(view.units), source.shape)
    result = extent(matrix, plan.shape[: len(point)])
    for axis in set(request.axes) - set(view.shown):
        if not own[0, axis] <= result[:, axis].mean() <= own[1, axis]:
            point[axis] = np.interp(point[axis], own[:, axis], result[:, axis])
    return point


def _on_screen(
    request: Request, plan: Plan, matrix: Matrix, view: Viewport
) -> tuple[list[slice], bool]:
    """Return the index of what is on screen, and whether it had to be cut down to its middle."""
    ndim = len(view.point)
    world = np.tile([*_point_in_result(request, plan, matrix, view), 1], (len(view.corners), 1))
    world[:, :-1][:, list(view.shown)] = view.corners
    corners = np.linalg.solve(matrix, world.T)[:-1]
    in_plane = len(request.axes) == 2 and set(view.shown) == set(request.axes)
    longest = _LONGEST_SIDE[2 if in_plane else 3]
    index, cropped = [], False
    for axis, along, size in zip(range(-ndim, 0), corners, plan.shape, strict=False):
        reach = (along.min(), along.max()) if axis in view.shown else (along.mean(),) * 2
        start, stop = max(math.floor(reach[0] + 0.5), 0), min(math.floor(reach[1] + 1.5), size)
        if start >= stop:
            raise ValueError("No part of the result is in view. Move the view or the slider.")
        if stop - start > longest:
            start += (stop - start - longest) // 2
            stop, cropped = start + longest, True
        index.append(slice(start, stop))
    return index, cropped
