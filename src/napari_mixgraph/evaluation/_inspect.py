"""Find the graph behind one pixel of a result, from the operators that its plan gives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..denoisers import Denoiser, Method
from ..geometry import Grid, Transform, Window
from ..pipeline import Plan, Settings, plan
from ..solvers import PatchOperators
from ._graph import PixelGraph

_SQUARE = (0, 0), (0, 1), (1, 1), (1, 0)
_MOST_PATCHES = 4
"""Input patches whose weights are shown for one separable pixel. Each costs a run of the solver."""


def inspect_pixel(
    image: ArrayLike,
    pixel: Sequence[int],
    transform: Transform | Sequence[Transform] | None = None,
    denoiser: Denoiser | None = None,
    *,
    missing: ArrayLike | None = None,
    **keywords: Any,
) -> PixelGraph:
    """Return the solver's own operators for one pixel of ``denoise_interpolate(image, ...)``.

    Only the input near the pixel is read. The weights act on the image as the solver gets it: with
    missing samples and hot pixels filled in and, under ``time_axis=``, averaged with the frames
    around it.

    Parameters
    ----------
    image : array_like
        The noisy image.
    pixel : sequence of int
        An index for each axis of the result. If the channel's is left out, it is the first.
    transform, denoiser, missing, **keywords
        As for `denoise_interpolate`.

    Returns
    -------
    PixelGraph
        The points, edges, weights and eigenvalues, with ``draw(figure)`` and ``save(path)``. The
        graph is that of the method that runs: for the separable one it lies on the input's grid.

    Raises
    ------
    TypeError
        If `pixel` is not whole numbers.
    ValueError
        If the pixel lies off the image, or its channel has no noise and so no graph.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> noisy = np.random.default_rng(0).normal(100, 10, (24, 24))
    >>> graph = inspect_pixel(noisy, (15, 15), mg.Rotate(20), mg.Gaussian(), noise=10)
    >>> graph.method
    'separable'
    >>> weighted = graph.weights[graph.method] @ noisy[*graph.input_points.T]
    >>> bool(np.isclose(weighted, graph.estimate))
    True
    """
    settings: dict[str, Any] = {"transform": transform, "denoiser": denoiser, **keywords}
    return graph_at(plan(image, Settings(**settings), missing), pixel)


def graph_at(planned: Plan, pixel: Sequence[int]) -> PixelGraph:
    """Return the graph at a pixel of a plan's result."""
    if np.ndim(pixel) != 1 or np.asarray(pixel).dtype.kind not in "iu":
        raise TypeError(f"pixel must be whole numbers, such as (row, column), not {pixel!r}.")
    index = [int(at) for at in pixel]
    if planned.axes.channel is not None and len(index) == len(planned.shape) - 1:
        index.insert(planned.axes.channel, 0)
    if planned.method != Method.SEPARABLE:
        return _on_output(planned, index)
    settings = planned.resolved
    others = _on_output(replace(planned, settings=replace(settings, method=Method.JOINT)), index)
    # The separable method is a run with no transform, followed by plain interpolation.
    unmoved = replace(
        settings,
        transform=settings.mosaic,
        spatial_ndim=planned.grid.ndim,
        weights=None,
        dtype=None,
    )
    denoising = plan(planned.source.image, unmoved, planned.source.missing)
    return _with_separable(others, denoising, index, _grid_of(planned, index))


def _grid_of(planned: Plan, index: Sequence[int]) -> Grid:
    """Return the grid of the frame and the channel that hold a pixel of the result."""
    time, channel = planned.axes.time, planned.axes.channel
    frame = 0 if time is None else index[time]
    return planned.grids.at(frame, None if channel is None else index[channel])


def _in_result(grid: Grid, points: NDArray, near: NDArray) -> NDArray[np.floating]:
    """Return where input points lie in the result. A coordinate map is taken as linear `near`."""
    if grid.matrix is None:
        steps = points - grid.locate(near.astype(float))
        return near + steps @ np.linalg.pinv(grid.jacobian(near)).T
    mapped = np.linalg.solve(grid.matrix, np.vstack([points.T, np.ones(len(points))]))
    return (mapped[:-1] / mapped[-1]).T


def _on_output(planned: Plan, index: list[int]) -> PixelGraph:
    found = planned.operators(index)
    row, grid = found.index, _grid_of(planned, index)
    joint = (Method.PUBLISHED if planned.method == Method.PUBLISHED else Method.JOINT).value
    sequential = Method.SEQUENTIAL.value
    return PixelGraph(
        method=str(planned.method),
        input_points=found.input_points,
        input_positions=_in_result(grid, found.input_points, found.output_points[row]),
        output_points=found.output_points,
        index=row,
        directed=found.interpolator,
        weights={joint: found.joint[row], sequential: found.sequential[row]},
        offsets={
            joint: float(found.joint_offset[row]),
            sequential: float(found.sequential_offset[row]),
        },
        estimate=float(found.estimate[row]),
        **_denoiser_fields(planned, index, found),
    )


def _with_separable(graph: PixelGraph, denoising: Plan, index: list[int], grid: Grid) -> PixelGraph:
    """Give the joint method's graph the separable method's denoiser, weights and estimate.

    The pixel is interpolated from denoised input pixels, which may lie in several patches.
    """
    shares = graph.directed[graph.index]
    taps = {
        tuple(graph.input_points[at].tolist()): shares[at]
        for at in np.argsort(-abs(shares), kind="stable")[: np.count_nonzero(shares)]
    }
    patches: list[tuple[PatchOperators, NDArray]] = []
    while taps and len(patches) < _MOST_PATCHES:
        found = denoising.operators(_at(denoising, index, next(iter(taps))))
        used = np.array([taps.pop(tuple(point), 0.0) for point in found.output_points.tolist()])
        patches.append((found, used))
    # With no transform, the joint filter is the denoiser itself.
    offset = sum(used @ found.joint_offset for found, used in patches)
    estimate = sum(used @ found.estimate for found, used in patches)
    if taps:
        rest = np.array(list(taps))
        first, values = _around(denoising, index, rest, 1)
        beyond = list(taps.values()) @ values[*(rest - first).T]
        offset, estimate = offset + beyond, estimate + beyond

    own = patches[0][0]
    listed = [own.output_points, graph.input_points, *(found.input_points for found, _ in patches)]
    points = list(dict.fromkeys(map(tuple, np.vstack(listed).tolist())))
    columns = {point: column for column, point in enumerate(points)}

    def spread(weights: NDArray, among: NDArray) -> NDArray:
        """Return weights on some input points as weights on all of them."""
        widened = np.zeros((*weights.shape[:-1], len(points)))
        widened[..., [columns[tuple(point)] for point in among.tolist()]] = weights
        return widened

    name, pixel = Method.SEPARABLE.value, graph.output_points[graph.index]
    fields = _denoiser_fields(denoising, index, own)
    if (outlines := fields["group_outlines"]) is not None:
        moved = _in_result(grid, outlines.reshape(-1, grid.ndim), pixel)
        fields["group_outlines"] = moved.reshape(outlines.shape)
    weights = [spread(used @ found.joint, found.input_points) for found, used in patches]
    others = {other: spread(row, graph.input_points) for other, row in graph.weights.items()}
    return replace(
        graph,
        method=name,
        input_points=np.array(points),
        input_positions=_in_result(grid, np.array(points), pixel),
        directed=spread(graph.directed, graph.input_points),
        weights={name: np.sum(weights, axis=0), **others},
        offsets={name: float(offset), **graph.offsets},
        estimate=float(estimate),
        **fields,
    )


def _denoiser_fields(planned: Plan, index: list[int], found: PatchOperators) -> dict[str, Any]:
    """Return the fields of a `PixelGraph` that describe the denoiser of one patch."""
    edges = -(found.laplacian + found.laplacian.T) / 2
    np.fill_diagonal(edges, 0)
    patches = outlines = None
    if found.group is not None:
        settings = replace(planned.settings, dtype=None, fill=np.nan)
        plain = replace(planned, settings=settings, denoise=False)
        first, around = _around(plain, index, found.group, found.patch_shape)
        views = np.lib.stride_tricks.sliding_window_view(around, found.patch_shape)
        patches = views[*(found.group - first).T]
        outline = np.tile(found.output_points[found.index] - found.group[0], (4, 1)).astype(float)
        outline[:, -2:] = np.multiply(_SQUARE, found.patch_shape[-2:]) - 0.5
        outlines = found.group[:, None] + outline
    return {
        "undirected": edges,
        "eigenvalues": np.linalg.eigvalsh(found.denoiser)[::-1],
        "group": found.group,
        "group_patches": patches,
        "group_outlines": outlines,
    }


def _around(
    planned: Plan, index: list[int], corners: NDArray, size: int | tuple[int, ...]
) -> tuple[NDArray, NDArray]:
    """Return the first pixel and the values of the result's box that holds these patches."""
    first, last = corners.min(axis=0), corners.max(axis=0) + size
    window: Window = tuple(map(slice, first.tolist(), last.tolist()))
    return first, planned.compute(_at(planned, index, window))


def _at(planned: Plan, index: list[int], spatial: Sequence[Any]) -> list[Any]:
    """Return an index of the result with other entries along the spatial axes."""
    replaced = dict(zip(planned.spatial_axes, spatial, strict=True))
    return [replaced.get(axis, at) for axis, at in enumerate(index)]
