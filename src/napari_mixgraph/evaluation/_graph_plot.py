"""Plot a pixel's weights, its denoiser's eigenvalues and its group of similar patches."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_GREY_PERCENTILES = (1, 99)


def draw_weights(
    figure: Any, panels: list[Any], points: NDArray, weights: dict[str, NDArray], taps: NDArray
) -> None:
    """Draw each method's weights on the input `points`, and a cross where `taps` put the pixel."""
    summed = ", Σ z" if points.shape[1] == 3 else ""
    points = points[:, -2:] - points[:, -2:].min(axis=0)
    maps = np.zeros((len(panels), *points.max(axis=0) + 1))
    for picture, values in zip(maps, weights.values(), strict=True):
        np.add.at(picture, tuple(points.T), values)
    limit = abs(maps).max() or 1
    row, column = taps @ points
    for axes, picture, method in zip(panels, maps, weights, strict=True):
        shown = axes.imshow(picture, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.plot(column, row, "+", color="black", markeredgewidth=0.8)
        axes.set(title=f"{method}{summed}", xticks=[], yticks=[])
    bar = figure.colorbar(shown, ax=panels, label="weight on the input", aspect=14)
    bar.ax.locator_params(nbins=4)


def draw_eigenvalues(axes: Any, eigenvalues: NDArray) -> None:
    """Plot the eigenvalues of Ψ against their rank."""
    axes.plot(np.arange(1, len(eigenvalues) + 1), eigenvalues, ".-", color="#2f9be0", ms=3, lw=1)
    axes.set(title="eigenvalues of Ψ", xlabel="rank", ylim=(-0.05, 1.05), yticks=(0, 0.5, 1))
    axes.grid(alpha=0.3)


def draw_group(axes: Any, patches: NDArray) -> None:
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
