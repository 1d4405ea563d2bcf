"""Run several methods on one image, and score each."""

import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..denoisers import Denoiser
from ..geometry import Transform
from ..noise import NoiseModel
from ..pipeline import Plan, Recipe, recipe_of
from ..runtime import Progress, part_of, silent
from ._export import FilePath, write_table
from ._metrics import psnr, ssim
from ._removed_noise import ExpectedNoise, NoiseCheck
from ._trial import (
    PLAIN,
    USUAL_METHODS,
    Candidates,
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
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one method gave.

    Attributes
    ----------
    recipe
        Gives `image` again from the comparison's `noisy`.
    seconds
        The wall-clock time of the run, without compilation and the noise estimate.
    psnr, ssim
        None without a reference.
    removed_noise, removed
        The check of what was removed, and its map in deviations of the noise, with NaN where there
        is none. Both are None for interpolation alone.
    """

    image: NDArray
    recipe: Recipe
    seconds: float
    psnr: float | None
    ssim: float | None
    removed_noise: NoiseCheck | None
    removed: NDArray | None


@dataclass(frozen=True, eq=False)
class Comparison:
    """Several methods' results on one image.

    Attributes
    ----------
    outcomes
        For each method, and last for "interpolated", which is not denoised.
    noisy, noise
        The image and the noise model that the methods were given.
    truth
        What the results are scored against, on their grid; NaN where they are not scored.
    data_range
        The peak of PSNR and SSIM.
    setting
        The setting in which the outcomes differ.
    """

    outcomes: dict[str, Outcome]
    noisy: NDArray
    noise: NoiseModel
    truth: NDArray | None
    data_range: float | None
    setting: str = "method"

    def rows(self, name: str = "") -> list[list[Any]]:
        """Return a heading, and each method's figures. `name` fills the column "image"."""
        checks = [f"removed_{field.name}" for field in fields(NoiseCheck)]
        rows: list[list[Any]] = [["image", self.setting, "seconds", "psnr", "ssim", *checks]]
        for method, got in self.outcomes.items():
            removed = astuple(got.removed_noise) if got.removed_noise else [None] * len(checks)
            rows.append([name, method, got.seconds, got.psnr, got.ssim, *removed])
        return rows

    def save(self, path: FilePath, *, name: str = "", overwrite: bool = False) -> None:
        """Write `rows` as CSV."""
        write_table(path, self.rows(name), overwrite)


def compare_methods(
    image: ArrayLike,
    transform: Transform | None = None,
    denoiser: Denoiser | None = None,
    *,
    methods: Sequence[str] = USUAL_METHODS,
    reference: ArrayLike | None = None,
    truth: ArrayLike | None = None,
    added_noise: float | None = None,
    data_range: float | None = None,
    missing: ArrayLike | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Comparison:
    """Run each method with the same settings and noise model; time it and score it.

    Give at most one of `reference`, `truth` and `added_noise`. With none there is no PSNR or SSIM,
    and only the removed noise is checked. Pixels outside the source are never scored.

    Parameters
    ----------
    image : array_like
        The noisy image, or with `added_noise` the clean one. It must fit in memory.
    methods : sequence of str, optional
        With "published" among them, all interpolate linearly, as that one must.
    reference : array_like, optional
        A clean version of `image`, which is interpolated likewise.
    truth : array_like, optional
        A clean image that lies on the result's grid already.
    added_noise : float, optional
        Take `image` as clean, and add Gaussian noise of this deviation, drawn from ``seed=``. The
        methods are told that deviation, unless ``noise=`` is given.
    data_range : float, optional
        The peak of PSNR. None is 255 for uint8, and else the range of the clean image.
    transform, denoiser, missing, progress, **keywords
        As for `denoise_interpolate`.

    Returns
    -------
    Comparison
        Its `outcomes` give each method's `image`, `recipe`, `seconds`, `psnr`, `ssim` and
        `removed_noise`, and last those of "interpolated". ``save(path)`` writes them as CSV.

    Raises
    ------
    TypeError
        If ``method=`` is given in place of `methods`.
    ValueError
        If a method cannot run, several references are given, or one has the wrong shape.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> from skimage import data
    >>> clean = data.camera()[100:124, 200:224]
    >>> found = compare_methods(clean, mg.Rotate(20), mg.Gaussian(), added_noise=25).outcomes
    >>> list(found)
    ['joint', 'sequential', 'separable', 'interpolated']
    >>> found["joint"].psnr > found["interpolated"].psnr
    True
    """
    if sum(given is not None for given in (reference, truth, added_noise)) > 1:
        raise ValueError("Give only one of reference, truth and added_noise.")
    return compare_candidates(
        in_memory(image, settings_of(transform, denoiser, keywords), missing),
        by_method(methods),
        reference=reference,
        truth=truth,
        added_noise=added_noise,
        data_range=data_range,
        progress=progress or silent,
    )


def compare_candidates(
    base: Plan,
    candidates: Candidates,
    *,
    reference: Any = None,
    truth: Any = None,
    added_noise: float | None = None,
    data_range: float | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Do as `compare_methods` for any named changes to the settings of a plan `in_memory`."""
    base = common_plan(base, candidates)
    progress(0)
    if added_noise is not None:
        sigma, told = positive("added_noise", added_noise), base.settings.noise
        reference = base.source.image
        base = replanned(base, with_noise(base, sigma), noise=sigma if told is None else told)
    base = with_drift(base, lambda _: progress(0))
    base = replanned(base, noise=base.noise)
    plain = resampled(base, lambda _: progress(0))
    target, peak = _target(base, reference, truth, data_range)
    if target is not None:
        target[np.isnan(plain)] = np.nan
    expected = ExpectedNoise.of(base, plain)

    plans = {name: replanned(base, **changes) for name, changes in candidates.items()}
    plans[PLAIN] = replanned(base, strength=0)
    outcomes = {}
    for done, (name, planned) in enumerate(plans.items()):
        share = (min(mark / len(candidates), 1) for mark in (done, done + 1))
        result, seconds = _timed(replace(planned, denoise=name != PLAIN), part_of(progress, *share))
        removed: tuple[Any, Any] = None, None
        if name != PLAIN:
            removed = expected.check(result), expected.removed(result)
        scores = _scores(base, target, result, peak)
        outcomes[name] = Outcome(result, recipe_of(planned.settings), seconds, *scores, *removed)
    setting = next(key for changes in candidates.values() for key in changes)
    return Comparison(outcomes, base.source.image, base.noise, target, peak, setting)


def _target(
    base: Plan, reference: Any, truth: Any, data_range: float | None
) -> tuple[NDArray | None, float | None]:
    """Return a new array to score against, and the peak."""
    if reference is None and truth is None:
        return None, None
    name, clean, of, shape = (
        ("truth", truth, "result", base.shape)
        if reference is None
        else ("reference", reference, "image", base.source.shape)
    )
    if tuple(np.shape(clean)) != shape:
        raise ValueError(f"{name} must have the shape of the {of}, {shape}, not {np.shape(clean)}.")
    clean = np.asarray(clean)
    peak = psnr_peak(base, clean, data_range)
    if reference is None:
        return clean.astype(np.result_type(clean.dtype, np.float32)), peak
    return resampled(replanned(base, clean)), peak


def _timed(planned: Plan, progress: Progress) -> tuple[NDArray, float]:
    # One pixel first, so that no method's time includes compiling or loading its code.
    planned.compute([size // 2 for size in planned.shape], lambda _: progress(0))
    start = time.perf_counter()
    result = planned.run(progress)
    return result, time.perf_counter() - start


def _scores(
    base: Plan, target: NDArray | None, result: NDArray, peak: float | None
) -> tuple[float | None, float | None]:
    if target is None:
        return None, None
    axes: dict[str, Any] = {"channel_axis": base.axes.channel, "spatial_ndim": base.grid.ndim}
    return psnr(target, result, data_range=peak), ssim(target, result, data_range=peak, **axes)
