"""The mixed graph behind one pixel of a result, and its plots."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..denoisers import Method
from ._export import FilePath, write_figure

_INCHES = (7, 6)
_GREY_PERCENTILES = (1, 99)


@dataclass(frozen=True, eq=False)
class PixelGraph:
    """The graph of the patch that holds a pixel, with M input and N output pixels.

    Points are indices along the spatial axes. With y the image at `input_points`, a method's
    estimate of the pixel is ``weights[method] @ y + offsets[method]``.

    The denoiser's graph joins the pixels that are denoised: the output pixels, or for the
    separable method a patch of input pixels, which come first in `input_points`.

    Attributes
    ----------
    method : str
        The method that made the result. The denoiser's graph and `estimate` are its own.
    input_points, output_points : numpy.ndarray
        (M, ndim) in the image, and (N, ndim) in the result.
    input_positions : numpy.ndarray
        (M, ndim), where the input pixels lie in the result.
    index : int
        The pixel's row in `output_points`.
    directed : numpy.ndarray
        (N, M), the edges from input to output pixels: the interpolator Θ.
    undirected : numpy.ndarray
        The edges between `denoised_points`: minus the Laplacian off its diagonal.
    eigenvalues : numpy.ndarray
        Of the denoiser Ψ, the greatest first.
    weights, offsets : dict
        For `method` and, to compare with, for "joint" (or "published") and "sequential". For
        PatchGraph the offset holds the group's mean, the earlier passes and the other channels.
        Otherwise it is zero, unless a separable shrink averages more input than is shown.
    estimate : float
        The solver's own value for the pixel from this patch, before patches are blended.
    group, group_patches : numpy.ndarray or None
        For PatchGraph, the corners (k, ndim) of the similar patches, on the grid of
        `denoised_points`, and their noisy pixels (k, *patch shape). The pixel's own patch is first.
    group_outlines : numpy.ndarray or None
        (k, 4, ndim), where the corners of those patches lie in the result. In a volume they
        outline one plane of each patch.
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
    group_outlines: NDArray[np.floating] | None

    @property
    def on_input(self) -> bool:
        """Whether the denoiser's graph lies on the input's grid, as the separable method's does."""
        return self.method == Method.SEPARABLE

    @property
    def denoised_points(self) -> NDArray[np.integer]:
        """The pixels that the denoiser's graph joins, in the order of `undirected`."""
        return (self.input_points if self.on_input else self.output_points)[: len(self.undirected)]

    def draw(self, figure: Any) -> None:
        """Show the weights, the eigenvalues and the group on an empty matplotlib figure."""
        upper, lower = figure.add_gridspec(2, 1)
        panels = [figure.add_subplot(cell) for cell in upper.subgridspec(1, len(self.weights))]
        _draw_weights(figure, panels, self)
        cells = lower.subgridspec(1, 1 if self.group_patches is None else 2)
        _draw_eigenvalues(figure.add_subplot(cells[0]), self.eigenvalues)
        if self.group_patches is not None:
            _draw_group(figure.add_subplot(cells[1]), self.group_patches)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write what `draw` shows, as .png or .svg."""
        write_figure(path, self.draw, _INCHES, overwrite)


def _draw_weights(figure: Any, panels: list[Any], graph: PixelGraph) -> None:
    """Draw each method's weights on the input, and a cross where the pixel lies in the input."""
    summed = ", Σ z" if graph.input_points.shape[1] == 3 else ""
    points = graph.input_points[:, -2:] - graph.input_points[:, -2:].min(axis=0)
    maps = np.zeros((len(panels), *points.max(axis=0) + 1))
    for picture, values in zip(maps, graph.weights.values(), strict=True):
        np.add.at(picture, tuple(points.T), values)
    limit = abs(maps).max() or 1
    row, column = graph.directed[graph.index] @ points
    for axes, picture, method in zip(panels, maps, graph.weights, strict=True):
        shown = axes.imshow(picture, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.plot(column, row, "+", color="black", markeredgewidth=0.8)
        axes.set(title=f"{method}{summed}", xticks=[], yticks=[])
    bar = figure.colorbar(shown, ax=panels, label="weight on the input", aspect=14)
    bar.ax.locator_params(nbins=4)


def _draw_eigenvalues(axes: Any, eigenvalues: NDArray) -> None:
    """Plot the eigenvalues of Ψ against their rank."""
    axes.plot(np.arange(1, len(eigenvalues) + 1), eigenvalues, ".-", color="#2f9be0", ms=3, lw=1)
    axes.set(title="eigenvalues of Ψ", xlabel="rank", ylim=(-0.05, 1.05), yticks=(0, 0.5, 1))
    axes.grid(alpha=0.3)


def _draw_group(axes: Any, patches: NDArray) -> None:
    """Show the patches as one sheet, with the first outlined. A volume shows its middle plane."""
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
