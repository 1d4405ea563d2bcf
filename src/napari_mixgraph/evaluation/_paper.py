"""Run the paper's experiment again, and draw its Figure 2."""

import csv
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..denoisers import Method
from ..geometry import Affine, Chain, Rotate
from ..pipeline import Plan, Settings, plan
from ..runtime import Progress, silent, step_of
from ..solvers import PATCH_SIZE, VARIANTS
from ._paper_presets import PRESETS, Preset

Curves = dict[str, NDArray[np.float64]]
"""For each column of the table, its value at each of a panel's variances."""

# The paper's warp moves a smaller image out of its frame.
_LEAST_SIZE = 64
# The column of each curve, its legend and how it is drawn. The paper's colours are kept.
_LINES = {
    "paper_joint": ("joint, as the paper plots it", "C0o"),
    "paper_sequential": ("sequential, as the paper plots it", "C3s"),
    "published": ("joint with dummy pixels, this package", "C0-"),
    "joint": ("joint without dummy pixels, this package", "k:"),
    "sequential": ("sequential, this package", "C3-"),
}


def redraw_figure(
    first: str | PathLike[str],
    second: str | PathLike[str],
    folder: str | PathLike[str],
    *,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> tuple[Path, Path]:
    """Repeat the four experiments of the paper's Figure 2, and write its figure and a table.

    The table has a row for each plotted point. Beside the paper's two PSNRs it gives ours for the
    published procedure, for the same joint solution without dummy pixels, and for sequential.

    Parameters
    ----------
    first, second : str or path
        Image files: the one to rotate (Lena in the paper) and the one to warp (Peppers). Integers
        are scaled to [0, 1] by the range of their type, and colour becomes grey.
    folder : str or path
        Where ``figure2.png`` and ``figure2.csv`` go. It is made if need be.
    seed : int, optional
        Of the noise and the dummy pixels.
    overwrite : bool, optional
        Replace those files if they exist.
    progress : callable, optional
        Called with the share of the work done.

    Returns
    -------
    figure, table : pathlib.Path
        The two files.

    Raises
    ------
    FileNotFoundError
        If an image file is absent.
    FileExistsError
        If an output exists, and `overwrite` is not set.
    ValueError
        If an image is not one plane of at least 64 x 64 pixels, with values in that range.

    Examples
    --------
    >>> import tempfile
    >>> from skimage import data, io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.imsave(image := f"{folder}/camera.png", data.camera()[100:164, 200:264])
    ...     [path.name for path in redraw_figure(image, image, folder)]
    ['figure2.png', 'figure2.csv']
    """
    figure, table = Path(folder) / "figure2.png", Path(folder) / "figure2.csv"
    for path in (figure, table):
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Name another folder, or allow overwriting.")
    images = dict.fromkeys("ab", _read(first)) | dict.fromkeys("cd", _read(second))
    Path(folder).mkdir(parents=True, exist_ok=True)
    panels = []
    for done, preset in enumerate(PRESETS):
        part = step_of(progress or silent, done, len(PRESETS))
        panels.append(measure_panel(images[preset.panel], preset, seed, part))
    _write_table(table, panels)
    _draw(figure, panels)
    return figure, table


def measure_panel(
    clean: NDArray[np.float64], preset: Preset, seed: int = 0, progress: Progress = silent
) -> Curves:
    """Return one panel's curves on an image in [0, 1], scored as in the paper."""
    deviations = np.sqrt(preset.variances)
    noise = np.random.default_rng(seed).standard_normal((len(deviations), *clean.shape))
    # Each variance is a channel, so that they share the work on the dummy pixels.
    noisy = np.clip(clean + deviations[:, None, None] * noise, 0, 1)

    # The paper has zeros outside the image, so the image gets a border that is then moved away.
    border = 2 * PATCH_SIZE
    padded = np.pad([clean, *noisy], [(0, 0), (border, border), (border, border)])
    unpadded = Affine.from_xy([[1, 0, -border], [0, 1, -border]], shape=clean.shape)

    def planned(images: NDArray, shape: tuple[int, ...], **keywords: Any) -> Plan:
        moved = Chain((unpadded, preset.transform, Affine.from_xy(np.eye(3), shape=shape)))
        method, weights = Method.PUBLISHED, preset.weights
        settings = Settings(moved, preset.denoiser, method, weights=weights, seed=seed, **keywords)
        return plan(images, settings)

    # The paper solves whole patches only. Its rotation panels score the other pixels as zeros.
    rows, columns = (size // PATCH_SIZE * PATCH_SIZE for size in clean.shape)
    scored = clean.shape if isinstance(preset.transform, Rotate) else (rows, columns)
    truth = planned(padded[0], scored).plain()
    run = planned(padded[1:], (rows, columns), channel_axis=0, noise=deviations)
    results = run.variants(VARIANTS, progress)
    curves = {
        "paper_joint": np.array(preset.paper_joint),
        "paper_sequential": np.array(preset.paper_sequential),
    }
    for name, result in results.items():
        errors = np.repeat(truth[None], len(result), axis=0)
        errors[:, :rows, :columns] -= result
        curves[name] = -10 * np.log10(np.mean(errors**2, axis=(1, 2)))
    return curves


def _read(path: str | PathLike[str]) -> NDArray[np.float64]:
    from skimage import color, io, util
    from tifffile import TiffFileError

    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        image = util.img_as_float64(io.imread(Path(path)))
    except (OSError, ValueError, SyntaxError, TiffFileError) as error:
        raise ValueError(f"{path} cannot be read as an image. Give a PNG or a TIFF.") from error
    if image.ndim == 3 and image.shape[2] <= 4:
        image = color.rgb2gray(image[..., :3]) if image.shape[2] >= 3 else image[..., 0]
    if image.ndim != 2 or min(image.shape) < _LEAST_SIZE:
        raise ValueError(
            f"{path} must be one plane of at least {_LEAST_SIZE} x {_LEAST_SIZE} pixels, "
            f"not of shape {image.shape}."
        )
    if not (image.min() >= 0 and image.max() <= 1 + 1e-9):
        raise ValueError(f"{path} must hold unsigned integers, or numbers from 0 to 1.")
    return image


def _write_table(path: Path, panels: Sequence[Curves]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["panel", "variance", *_LINES])
        for preset, curves in zip(PRESETS, panels, strict=True):
            for at, variance in enumerate(preset.variances):
                writer.writerow([preset.panel, variance, *(f"{curves[n][at]:.3f}" for n in _LINES)])


def _draw(path: Path, panels: Sequence[Curves]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for axes, preset, curves in zip(figure.subplots(2, 2).flat, PRESETS, panels, strict=True):
        for name, (label, style) in _LINES.items():
            axes.plot(preset.variances, curves[name], style, label=label, ms=4, fillstyle="none")
        axes.set(title=f"({preset.panel}) {preset.title}", xlabel="noise variance")
        axes.set_ylabel("PSNR (dB)")
        axes.grid(alpha=0.3)
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
