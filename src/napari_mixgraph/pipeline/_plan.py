"""An image and its settings, checked and ready to run whole, lazily or a window at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import solvers
from ..denoisers import Method
from ..geometry import Grid, Interpolator, Transform, resolve, shape_of, whole
from ..motion import (
    AlignChannels,
    Drift,
    Stabilise,
    channel_step_in,
    drift_in,
    frozen,
    stabilise_in,
)
from ..noise import NoiseModel
from ..runtime import Progress, part_of, silent, step_of, thread_limit
from ._align import Picture, check_channels, measure_offsets
from ._axes import Axes
from ._conditioning import Conditioner, check_model
from ._drift_sample import check_motion, measure
from ._eager import box_of, eager_result, require_memory
from ._grids import Grids
from ._inspection import operators_at
from ._neighbours import TIME_MARGIN
from ._noise_sample import estimate, plane_windows
from ._report import Report
from ._settings import Settings
from ._source import Source, working_dtype
from ._tiling import Tiling
from ._variants import run_variants
from ._worker import WIDEST_HOLE, Worker

_MEASURING_SHARE = 0.2
"""The share of the progress bar that measuring the drift and the channels' offsets takes."""


def plan(image: Any, settings: Settings, missing: Any = None) -> "Plan":
    """Check an image against its settings. No pixel is read until one is needed."""
    source = Source.of(image, settings, missing)
    grid = resolve(settings.transform, source.spatial_shape)
    made = Plan(source, settings, grid, lazy=not isinstance(source.image, np.ndarray))
    if isinstance(settings.noise, NoiseModel):
        check_model(settings.noise, made.channels, settings.alpha)
    solvers.solver_for(made._strategy).check(made._strategy, grid)
    check_motion(source, settings)
    check_channels(source, settings)
    return made


@dataclass(frozen=True, eq=False)
class Plan:
    """One run. With `lazy`, whole results are dask arrays. Without `denoise`, it interpolates."""

    source: Source
    settings: Settings
    grid: Grid
    lazy: bool
    denoise: bool = True
    noise_map: bool = False
    """Whether the result is the deviation of the noise in plain interpolation, and no image."""
    level_grids: Grids | None = None
    """The grids of a coarser level of a pyramid, whose `settings` hold no transform."""
    _measured: dict[Any, Any] = field(default_factory=dict, repr=False)
    """What `Stabilise` and `AlignChannels` found. Copies of this plan share it."""

    @cached_property
    def method(self) -> str:
        """The method that runs, which is never "auto"."""
        if self.settings.method != Method.AUTO:
            return self.settings.method
        return solvers.choose_method(self.settings.denoiser, self.grid, self.settings.weights)

    @cached_property
    def noise(self) -> NoiseModel:
        """The noise as given or, at first use, as estimated; before `strength` scales it."""
        given = self.settings.noise
        if given is None:
            return estimate(self.source, self.settings)
        return given if isinstance(given, NoiseModel) else NoiseModel(given)

    @cached_property
    def report(self) -> Report:
        """What the tiles that this process has computed so far changed and doubted."""
        names = ("noise", "strength", "grain")
        chosen = tuple(n for n in names if getattr(self.settings, n) != getattr(Settings, n))
        return Report(self.channels, chosen)

    @property
    def resolved(self) -> Settings:
        """The settings with the method, the noise and all that is measured filled in."""
        return replace(
            self.settings,
            transform=self.frozen_transform,
            method=self.method,
            noise=self.noise,
            order=self._interpolator.order,
        )

    @property
    def drift(self) -> Drift | None:
        """The drift that is corrected, if any. `Stabilise` reads every frame at the first use."""
        return self.measure_drift()

    def measure_drift(self, progress: Progress | None = None) -> Drift | None:
        """Return `drift`, reporting progress while it is measured."""
        wanted = stabilise_in(self.settings.transform)
        if wanted is None:
            return drift_in(self.settings.transform)
        return self._measurement(wanted, progress or silent)

    @cached_property
    def frozen_transform(self) -> Transform | None:
        """The transform, with `Stabilise` and `AlignChannels` replaced by what they measured."""
        transform = self.settings.transform
        if transform is not None:
            for wanted in self._requests:
                transform = frozen(transform, self._measurement(wanted))
        return transform

    @property
    def grids(self) -> Grids:
        """The grids of all frames and channels, of which `grid` is the first."""
        return self.level_grids or Grids(self.frozen_transform, self.grid)

    @property
    def axes(self) -> Axes:
        """The result's axes: the input's, and after them the colours of a mosaic."""
        axes = self.source.axes
        return replace(axes, channel=axes.ndim) if self.settings.mosaic else axes

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        """The axes, of the input and the result alike, that the transform acts on."""
        return self.axes.spatial

    @property
    def channels(self) -> int:
        """The result's number of channels."""
        return 3 if self.settings.mosaic else self.source.channels

    @property
    def shape(self) -> tuple[int, ...]:
        """The result's shape."""
        return self.axes.join(self.source.batch_shape, self.channels, self.grid.output_shape)

    @property
    def dtype(self) -> np.dtype:
        """The result's dtype."""
        given = np.dtype(self.source.image.dtype)
        wide = given.kind == "f" and given.itemsize >= 8
        return np.dtype(self.settings.dtype or (np.float64 if wide else np.float32))

    def run(self, progress: Progress | None = None, threads: int | None = None) -> Any:
        """Return the whole result."""
        if not self.lazy:
            with thread_limit(threads):
                return self.compute(whole(self.shape), progress)
        from ._lazy import lazy_result

        self._measure(progress or silent)
        return lazy_result(self.source, self._worker(), self._tiling, threads)

    def plain(self, progress: Progress | None = None) -> Any:
        """Return the whole result of interpolation alone."""
        return replace(self, denoise=False).run(progress)

    def variants(self, names: Sequence[str], progress: Progress = silent) -> dict[str, NDArray]:
        """Return the published method's result, or its joint or sequential variant, by name."""
        if channel_step_in(self.settings.transform):
            raise ValueError("The published variants cannot align channels. Compare one channel.")
        return run_variants(self.source, self.grid, self.noise, self._strategy, names, progress)

    def removed_noise(self, plain: Any, result: Any, progress: Progress | None = None) -> Any:
        """Return `plain` minus `result` in deviations of the noise, or 0 where it has none."""
        settings = replace(self.settings, noise=self.noise, dtype="float32", fill=0.0)
        deviation = replace(self, settings=settings, noise_map=True).run(progress)
        noisy = deviation > 0
        removed = np.where(noisy, plain, 0).astype(float) - np.where(noisy, result, 0)
        return (removed / np.where(noisy, deviation, 1)).astype(np.float32)

    def compute(self, index: Sequence[slice | int], progress: Progress | None = None) -> NDArray:
        """Return ``result[index]`` as a numpy array, reading only the input that it needs."""
        box, picks = box_of(index, self.shape)
        planes, window = self.axes.part(shape_of(box))
        require_memory(self.axes.join(planes, self.channels, window), self.dtype)
        progress = progress or silent
        if self._measure(part_of(progress, 0, _MEASURING_SHARE)):
            progress = part_of(progress, _MEASURING_SHARE, 1)
        return eager_result(self.source, self._worker(), self._tiling, box, progress)[picks]

    def operators(self, index: Sequence[int]) -> solvers.PatchOperators:
        """Return the operators of the patch at a pixel of the result, in whole-image indices.

        An `index` that leaves out the channel means the first.
        """
        return operators_at(self.source, self._worker(), self._tiling, index)

    @property
    def _requests(self) -> list[AlignChannels | Stabilise]:
        """The steps of the transform that ask for a measurement, in the order of their results."""
        steps = channel_step_in(self.settings.transform), stabilise_in(self.settings.transform)
        return [step for step in steps if isinstance(step, AlignChannels | Stabilise)]

    def _measure(self, progress: Progress) -> bool:
        """Measure what the transform asks for, and return whether any of that was still to do."""
        pending = [each for each in self._requests if (self.source, each) not in self._measured]
        for done, wanted in enumerate(pending):
            self._measurement(wanted, step_of(progress, done, len(pending)))
        return bool(pending)

    def _measurement(self, wanted: AlignChannels | Stabilise, progress: Progress = silent) -> Any:
        """Return the offsets or the drift that a step asks for, measuring them at the first use."""
        source, key = self.source, (self.source, wanted)
        if key in self._measured:
            return self._measured[key]
        if isinstance(wanted, Stabilise):
            self._measured[key] = measure(source, self.settings, wanted, progress)
        else:
            settings = replace(self.settings, spatial_ndim=self.grid.ndim)
            picture = Picture(source.image, settings, source.missing)
            self._measured[key] = measure_offsets(picture, wanted, progress)
        return self._measured[key]

    @cached_property
    def _interpolator(self) -> Interpolator:
        if self.settings.method == Method.PUBLISHED:
            return Interpolator(self.grid, order=1, antialias=False)
        return Interpolator(self.grid, self.settings.order)

    @property
    def _strategy(self) -> solvers.Strategy:
        given = {each.name: getattr(self.settings, each.name) for each in fields(solvers.Strategy)}
        chosen: dict[str, Any] = {"method": self.method, "order": self._interpolator.order}
        return solvers.Strategy(**given | chosen)

    @cached_property
    def _tiling(self) -> Tiling:
        ndim, source, strategy = self.grid.ndim, self.source, self._strategy
        solver = solvers.solver_for(strategy)
        before, after = solver.margins(strategy, ndim) if self.denoise else (0, 0)
        may_hold_nan = np.dtype(source.image.dtype).kind == "f"
        if may_hold_nan or source.missing is not None or self.settings.mosaic:
            before = max(before, WIDEST_HOLE[ndim])
        # Conditioning looks along planes alone, so a volume's tiles do not grow for it.
        before = max(before, self._conditioner.margin if ndim == 2 else 0)
        if self.denoise and source.axes.time is not None:
            before += TIME_MARGIN[ndim]
        grids = self.grids if self.grids.per_frame or self.grids.per_channel else None
        return Tiling(self._interpolator, before, after, self.channels, grids)

    @cached_property
    def _conditioner(self) -> Conditioner:
        settings = self.settings
        active = self.denoise and (settings.strength > 0 or self.noise_map)
        per_plane = active and self.noise.per_plane
        return Conditioner(
            self.noise if active else NoiseModel(0),
            self.channels - settings.alpha if active else 0,
            settings.hot_pixels,
            settings.mosaic,
            np.dtype(self.source.image.dtype),
            as_read=self.method == Method.PUBLISHED,
            stripes=min(settings.strength or 1, 1) * settings.stripes,
            windows=plane_windows(self.source.spatial_shape) if per_plane else (),
            measured=estimate(self.source, settings) if per_plane and settings.noise else None,
            grain=settings.grain,
        )

    def _worker(self) -> Worker:
        working = working_dtype(self.source.image.dtype)
        steps = self.frozen_transform.steps if self.frozen_transform else ()
        self.report.notes = tuple(text for step in steps for text in getattr(step, "doubts", ()))
        return Worker(
            self._interpolator,
            self._strategy if self.denoise and not self.noise_map else None,
            self._conditioner,
            self.settings.strength,
            self.source.axes,
            self.axes,
            self.shape,
            np.dtype(np.float64) if self.dtype == np.float64 else working,
            self.dtype,
            self.settings.fill,
            self.report,
            self.noise_map,
        )
