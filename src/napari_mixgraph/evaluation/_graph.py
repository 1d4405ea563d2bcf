"""The mixed graph behind one pixel of a result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..denoisers import Denoiser
from ..geometry import Grid, Transform
from ..pipeline import Plan, Settings, plan
from ._export import FilePath, write_figure
from ._graph_plot import draw_graph

_INCHES = (7, 6)


@dataclass(frozen=True, eq=False)
class PixelGraph:
    """The graph of the patch that holds a pixel, with M input and N output pixels.

    Points are indices along the spatial axes. With y the image at `input_points`, a method's
    estimate of the pixel is ``weights[method] @ y + offsets[method]``.

    Attributes
    ----------
    method
        The method that `estimate` is for: "joint", "sequential" or "published".
    input_points, output_points
        (M, ndim) in the image, and (N, ndim) in the result.
    input_positions
        (M, ndim), where the input pixels lie in the result.
    index
        The pixel's row in `output_points`.
    directed
        (N, M), the edges from input to output pixels: the interpolator Θ.
    undirected
        (N, N), the edges between output pixels: minus the Laplacian off its diagonal.
    eigenvalues
        Of the denoiser Ψ, the greatest first.
    weights, offsets
        For "joint" (or "published") and for "sequential". The offset is zero but for PatchGraph,
        where it holds the group's mean, the earlier passes and the other channels.
    estimate
        The solver's own value for the pixel from this patch, before patches are blended.
    group, group_patches
        For PatchGraph, the corners (k, ndim) of the similar patches in the result, and their
        interpolated noisy pixels (k, *patch shape). The pixel's own patch is first. Else None.
    """

    method: str
    input_points: NDArray[np.integer]
    input_positions: NDArray[np.floating]
    output_points: NDArray[np.integer]
    index: int
    directed: NDArray[np.floating]
    undirected: NDArray[np.floating]
    eigenvalues: NDArray[np.floating]
    weights: dict[str, NDArray[np.floating]]
    offsets: dict[str, float]
    estimate: float
    group: NDArray[np.integer] | None
    group_patches: NDArray[np.floating] | None

    def draw(self, figure: Any) -> None:
        """Show the weights, the eigenvalues and the group on an empty matplotlib figure."""
        draw_graph(figure, self)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write what `draw` shows, as .png or .svg."""
        write_figure(path, self.draw, _INCHES, overwrite)


def inspect_pixel(
    image: ArrayLike,
    pixel: Sequence[int],
    transform: Transform | None = None,
    denoiser: Denoiser | None = None,
    *,
    missing: ArrayLike | None = None,
    **keywords: Any,
) -> PixelGraph:
    """Return the solver's own operators for one pixel of ``denoise_interpolate(image, ...)``.

    `pixel` has an index for each axis of that result; without the channel's, it is the first. Only
    the input near it is read. The separable method has no graph on the result's grid, so the joint
    method's is given. Where samples are missing, as in a mosaic, the weights act on the image with
    those filled in by interpolation.
    """
    return graph_at(plan(image, Settings(transform, denoiser, **keywords), missing), pixel)  # type: ignore[arg-type]


def graph_at(planned: Plan, pixel: Sequence[int]) -> PixelGraph:
    """Return the graph at a pixel of a plan's result."""
    if np.ndim(pixel) != 1 or np.asarray(pixel).dtype.kind not in "iu":
        raise TypeError(f"pixel must be whole numbers, such as (row, column), not {pixel!r}.")
    if planned.method == "separable":
        planned = replace(planned, settings=replace(planned.resolved, method="joint"))
    found = planned.operators(pixel)
    row, joint = found.index, "published" if planned.method == "published" else "joint"
    edges = -(found.laplacian + found.laplacian.T) / 2
    np.fill_diagonal(edges, 0)
    group = found.group
    return PixelGraph(
        planned.method,
        found.input_points,
        _in_result(planned.grid, found.input_points, found.output_points[row]),
        found.output_points,
        row,
        found.interpolator,
        edges,
        np.linalg.eigvalsh(found.denoiser)[::-1],
        {joint: found.joint[row], "sequential": found.sequential[row]},
        {joint: float(found.joint_offset[row]), "sequential": float(found.sequential_offset[row])},
        float(found.estimate[row]),
        group,
        None if group is None else _patches(planned, list(pixel), group, found.patch_shape),
    )


def _in_result(grid: Grid, points: NDArray, near: NDArray) -> NDArray[np.floating]:
    """Return where input points lie in the result. A coordinate map is taken as linear `near`."""
    if grid.matrix is None:
        steps = points - grid.locate(near.astype(float))
        return near + steps @ np.linalg.pinv(grid.jacobian(near)).T
    mapped = np.linalg.solve(grid.matrix, np.vstack([points.T, np.ones(len(points))]))
    return (mapped[:-1] / mapped[-1]).T


def _patches(planned: Plan, pixel: list[Any], corners: NDArray, shape: tuple[int, ...]) -> NDArray:
    if len(pixel) < len(planned.shape):
        pixel.insert(planned.axes.channel or 0, 0)
    first, last = corners.min(axis=0), corners.max(axis=0) + shape
    for axis, start, stop in zip(planned.spatial_axes, first, last, strict=True):
        pixel[axis] = slice(start, stop)
    settings = replace(planned.settings, dtype=None, fill=np.nan)
    around = replace(planned, settings=settings, denoise=False).compute(pixel)
    return np.lib.stride_tricks.sliding_window_view(around, shape)[*(corners - first).T]
