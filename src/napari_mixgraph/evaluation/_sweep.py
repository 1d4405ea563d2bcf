"""PSNR against the variance of added noise, for each method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..denoisers import Denoiser, Method
from ..geometry import Transform
from ..pipeline import Plan, Settings
from ..runtime import Progress, silent, step_of
from ..solvers import VARIANTS
from ._export import FIGURE_SUFFIXES, FilePath, suffix_of, write_figure, write_table
from ._metrics import psnr
from ._paper_presets import Preset
from ._trial import (
    USUAL_METHODS,
    by_method,
    common_plan,
    in_memory,
    positive,
    psnr_peak,
    replanned,
    resampled,
    settings_of,
    with_drift,
    with_noise,
    without_alpha,
)

VARIANCES = tuple(step / 200 for step in range(1, 9))
"""Deviations from 18 to 51 in an 8-bit image."""
PAPER_METHODS = tuple(method.value for method in VARIANTS)

Results = Iterator[tuple[str, NDArray]]

_KEPT_BY_PRESETS = ("seed", "channel_axis", "alpha")

# Colours that show on dark and on light, and that the colour-blind can tell apart.
_STYLES = {
    "joint": ("#2f9be0", "o"),
    "sequential": ("#e0662b", "s"),
    "separable": ("#17a97e", "^"),
    "published": ("#cc79a7", "D"),
}
_INCHES = (6, 4)


@dataclass(frozen=True)
class Sweep:
    """Curves of PSNR.

    Attributes
    ----------
    variances
        Of the added noise, in an image whose range is 1.
    psnr
        For each method, its PSNR in dB at each variance.
    data_range
        The range of the image, in its own units.
    """

    variances: tuple[float, ...]
    psnr: dict[str, tuple[float, ...]]
    data_range: float

    def draw(self, figure: Any, name: str = "") -> None:
        """Plot the curves on an empty matplotlib figure, under the title `name`."""
        axes = figure.subplots()
        for method, values in self.psnr.items():
            colour, marker = _STYLES.get(method, ("grey", "x"))
            style = {"color": colour, "marker": marker, "fillstyle": "none"}  # Curves may coincide.
            axes.plot(self.variances[: len(values)], values, label=method, **style)
        # The axis stays put while the curves grow.
        axes.update_datalim([(variance, 0) for variance in self.variances], updatey=False)
        axes.set(xlabel="noise variance (image range = 1)", ylabel="PSNR (dB)")
        axes.set_title(name, parse_math=False)
        axes.locator_params(nbins=6)
        axes.tick_params(labelleft=any(self.psnr.values()))
        axes.grid(alpha=0.3)
        axes.legend(frameon=False, loc="upper right")

    def save(self, path: FilePath, *, name: str = "", overwrite: bool = False) -> None:
        """Write the plot (.png, .svg) or its numbers (.csv). `name` is that of the image."""
        if suffix_of(path, (*FIGURE_SUFFIXES, ".csv")) != ".csv":
            write_figure(path, partial(self.draw, name=name), _INCHES, overwrite)
            return
        rows: list[Any] = [["image", "variance", "sigma", *(f"psnr_{m}" for m in self.psnr)]]
        for at, variance in enumerate(self.variances):
            scores = [curve[at] if at < len(curve) else None for curve in self.psnr.values()]
            rows.append([name, variance, math.sqrt(variance) * self.data_range, *scores])
        write_table(path, rows, overwrite)


def sweep_noise(
    image: ArrayLike,
    transform: Transform | None = None,
    denoiser: Denoiser | None = None,
    *,
    variances: Sequence[float] | None = None,
    methods: Sequence[str] | None = None,
    preset: Preset | None = None,
    data_range: float | None = None,
    missing: ArrayLike | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Sweep:
    """Add seeded Gaussian noise of each variance to a clean image, and score each method.

    The methods are told the noise, and are scored as in `compare_methods`.

    Parameters
    ----------
    image : array_like
        The clean image. It must fit in memory.
    variances : sequence of float, optional
        As shares of the square of `data_range`. None is 0.005 to 0.04, or the preset's.
    methods : sequence of str, optional
        None is joint, sequential and separable; with a preset, published, joint and sequential.
    preset : Preset, optional
        One of `PRESETS`. It sets the transform, the denoiser, the weights and the patches. As in
        the paper, the image is scaled to [0, 1] and the noisy image is clipped to that. All methods
        use the paper's filter, so "joint" is "published" without the dummy pixels.
    data_range : float, optional
        None is 0 to 255 for uint8, and else from the image's least value to its greatest. A number
        is the range from 0.
    transform, denoiser, missing, progress, **keywords
        As for `denoise_interpolate`.

    Returns
    -------
    Sweep
        The `variances` and, for each method, its `psnr` at each; with ``draw(figure)`` and
        ``save(path)``.

    Raises
    ------
    TypeError
        If ``noise=`` or ``method=`` is given, or `preset` is not one of `PRESETS`.
    ValueError
        If a variance is not above 0, a preset comes with settings of its own, or a method cannot
        run.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> from skimage import data
    >>> clean = data.camera()[100:124, 200:224]
    >>> sweep = sweep_noise(clean, mg.Rotate(20), mg.Gaussian(), variances=[0.001, 0.02])
    >>> low_noise, high_noise = sweep.psnr["joint"]
    >>> low_noise > high_noise
    True
    """
    settings = settings_of(transform, denoiser, keywords)
    *_, last = growing_sweep(
        image, settings, variances, methods, preset, data_range, missing, progress or silent
    )
    return last


def growing_sweep(
    image: Any,
    settings: Settings,
    variances: Sequence[float] | None,
    methods: Sequence[str] | None,
    preset: Preset | None,
    data_range: float | None,
    missing: Any,
    progress: Progress,
) -> Iterator[Sweep]:
    """Yield the curves of `sweep_noise` empty, and then after each point."""
    if settings.noise is not None:
        raise TypeError("A sweep sets the noise itself. Give variances instead of noise.")
    if methods is None:
        methods = PAPER_METHODS if preset else USUAL_METHODS
    if preset is not None:
        settings = _as_in_paper(settings, preset, methods)
    if variances is None:
        variances = preset.variances if preset else VARIANCES
    if np.ndim(variances) != 1 or not len(variances):
        raise ValueError(f"variances must list one or more numbers, not {variances!r}.")
    steps = tuple(positive("Each variance", variance) for variance in variances)
    base = common_plan(in_memory(image, replace(settings, dtype=None), missing), by_method(methods))
    base = with_drift(base, lambda _: progress(0))
    peak = psnr_peak(base, base.source.image, data_range)
    sweep = Sweep(steps, dict.fromkeys(methods, ()), peak)
    yield sweep

    if preset:
        clean = without_alpha(base, base.source.image)
        from_zero = data_range is not None or clean.dtype == np.uint8
        least = 0.0 if from_zero else float(clean[np.isfinite(clean)].min())
        base, peak = replanned(base, (base.source.image.astype(float) - least) / peak), 1.0
    truth, results = resampled(base), _paper_results if preset else _results
    if np.isnan(truth).all():
        raise ValueError("The transform moves the whole image out of view. Use a larger image.")
    for done, variance in enumerate(steps):
        part = step_of(progress, done, len(steps))
        for method, result in results(base, math.sqrt(variance) * peak, methods, part):
            curve = (*sweep.psnr[method], psnr(truth, result, data_range=peak))
            sweep = replace(sweep, psnr=sweep.psnr | {method: curve})
            yield sweep


def _as_in_paper(settings: Settings, preset: Any, methods: Sequence[str]) -> Settings:
    if not isinstance(preset, Preset):
        raise TypeError(f"preset must be one of PRESETS, such as PRESETS[0], not {preset!r:.80}.")
    kept = {name: getattr(settings, name) for name in _KEPT_BY_PRESETS}
    if settings != Settings(**kept):
        raise ValueError(f"A preset has its own settings. Give none but {', '.join(kept)}.")
    if not set(methods) <= set(PAPER_METHODS):
        raise ValueError(f"A preset runs only {', '.join(PAPER_METHODS)}, not {methods!r}.")
    return Settings(
        preset.transform, preset.denoiser, Method.PUBLISHED, weights=preset.weights, **kept
    )


def _results(base: Plan, sigma: float, methods: Sequence[str], progress: Progress) -> Results:
    noisy = with_noise(base, sigma)
    for done, method in enumerate(methods):
        part = step_of(progress, done, len(methods))
        yield method, replanned(base, noisy, method=method, noise=sigma).run(part)


def _paper_results(base: Plan, sigma: float, methods: Sequence[str], progress: Progress) -> Results:
    """Yield results that share the paper's own Ψ, which is not quite the plugin's."""
    noisy = with_noise(base, sigma)
    # Infinity marks a missing sample, which clipping would turn into a bright one.
    noisy = np.where(np.isfinite(noisy), noisy.clip(0, 1), np.nan)
    yield from replanned(base, noisy, noise=sigma).variants(methods, progress).items()
