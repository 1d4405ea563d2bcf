"""Plot a pixel's weights, its denoiser's eigenvalues and its group of similar patches."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from ._graph import PixelGraph

_GREY_PERCENTILES = (1, 99)


def draw_graph(figure: Any, graph: "PixelGraph") -> None:
    """Draw two rows: each method's weights on the input, then the spectrum and the group."""
    upper, lower = (row.subgridspec(1, 2) for row in figure.add_gridspec(2, 1))
    _draw_weights(figure, [figure.add_subplot(cell) for cell in upper], graph)
    alone = graph.group_patches is None
    _draw_eigenvalues(figure.add_subplot(lower[:] if alone else lower[0]), graph.eigenvalues)
    if graph.group_patches is not None:
        _draw_group(figure.add_subplot(lower[1]), graph.group_patches)


def _draw_weights(figure: Any, panels: list[Any], graph: "PixelGraph") -> None:
    points = graph.input_points[:, -2:] - graph.input_points[:, -2:].min(axis=0)
    maps = np.zeros((len(panels), *points.max(axis=0) + 1))
    for picture, weights in zip(maps, graph.weights.values(), strict=True):
        np.add.at(picture, tuple(points.T), weights)
    limit = abs(maps).max() or 1
    row, column = graph.directed[graph.index] @ points
    summed = ", Σ over z" if graph.input_points.shape[1] == 3 else ""
    for axes, picture, method in zip(panels, maps, graph.weights, strict=True):
        shown = axes.imshow(picture, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.plot(column, row, "+", color="black", markeredgewidth=0.8)
        axes.set(title=f"{method}{summed}", xticks=[], yticks=[])
    bar = figure.colorbar(shown, ax=panels, label="weight on the input", aspect=14)
    bar.ax.locator_params(nbins=4)


def _draw_eigenvalues(axes: Any, eigenvalues: NDArray) -> None:
    axes.plot(np.arange(1, len(eigenvalues) + 1), eigenvalues, ".-", color="#2f9be0", ms=3, lw=1)
    axes.set(title="eigenvalues of Ψ", xlabel="rank", ylim=(-0.05, 1.05), yticks=(0, 0.5, 1))
    axes.grid(alpha=0.3)


def _draw_group(axes: Any, patches: NDArray) -> None:
    from matplotlib.patches import Rectangle
    from skimage.util import montage

    planes = patches[:, patches.shape[1] // 2] if patches.ndim == 4 else patches
    columns = math.ceil(math.sqrt(len(planes)))
    shape = math.ceil(len(planes) / columns), columns
    sheet = montage(planes, fill=np.nan, grid_shape=shape, padding_width=1)
    low, high = np.nanpercentile(planes, _GREY_PERCENTILES)
    axes.imshow(sheet, cmap="gray", vmin=low, vmax=high)
    axes.add_patch(Rectangle((0.5, 0.5), *planes.shape[:0:-1], fill=False, color="#e6a800"))
    axes.set_title(f"{len(planes)} similar patches")
    axes.set_axis_off()
