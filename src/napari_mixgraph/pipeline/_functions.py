"""The public functions."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..denoisers import Denoiser, Weights
from ..geometry import Transform
from ..motion import Drift, Stabilise
from ..noise import NoiseModel
from ._align_functions import warn_of
from ._noise_sample import estimate
from ._plan import Plan, plan
from ._report import NoiseWarning
from ._settings import Settings, at_least, optional
from ._source import Source


def denoise_interpolate(
    image: ArrayLike,
    transform: Transform | Sequence[Transform] | None = Settings.transform,
    denoiser: Denoiser | None = None,
    *,
    method: str = Settings.method,
    noise: float | NoiseModel | None = Settings.noise,
    strength: float = Settings.strength,
    order: int = Settings.order,
    weights: Weights | None = Settings.weights,
    patch_size: int | None = Settings.patch_size,
    overlap: int | None = Settings.overlap,
    seed: int = Settings.seed,
    channel_axis: int | None = Settings.channel_axis,
    alpha: bool = Settings.alpha,
    spatial_ndim: int | None = Settings.spatial_ndim,
    missing: ArrayLike | None = None,
    fill: float = Settings.fill,
    dtype: DTypeLike | None = Settings.dtype,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    time_axis: int | None = Settings.time_axis,
    hot_pixels: bool = Settings.hot_pixels,
    grain: str = Settings.grain,
    stripes: bool = Settings.stripes,
) -> Any:
    """Denoise an image and resample it, in one step.

    Parameters
    ----------
    image : array_like
        A numpy, dask or Zarr array of real numbers. It is never changed.
    transform : transform or list of transforms, optional
        The change of geometry, such as ``Rotate(20)``. A list is applied first to last, with one
        interpolation. None only denoises.
    denoiser : denoiser, optional
        None is ``PatchGraph()``, which needs no tuning.
    method : {"auto", "joint", "sequential", "separable", "published"}
        "joint" denoises on the output grid, knowing how interpolation has correlated the noise.
        "sequential" interpolates, then denoises. "separable" denoises, then interpolates. "auto"
        takes joint or separable, whichever suits the denoiser and the transform. "published" is
        the paper's experiment.
    noise : float, sequence of float or NoiseModel, optional
        None estimates it. A number is its standard deviation, in the image's own units, and a
        sequence gives one for each channel.
    strength : float
        A factor on the noise's deviation: above 1 smooths more, and 0 only interpolates.
    order : {0, 1, 3}
        The interpolation: nearest, linear or cubic (Catmull-Rom). Each is anti-aliased where the
        transform shrinks the image.
    weights : Weights, optional
        The paper's μ, γ and κ. None takes values tuned for the denoiser. They act on the joint
        solution, so with them "auto" is joint.
    patch_size, overlap : int, optional
        The side of a patch, and how much neighbouring patches share, in pixels. None chooses.
    seed : int
        For the random dummy pixels of "published". No other method is random.
    channel_axis : int, optional
        The axis of colours or channels. Each has its own noise.
    alpha : bool
        Whether the last channel is opacity, which is interpolated but not denoised.
    spatial_ndim : {2, 3}, optional
        How many trailing axes, channels and time aside, are space. None takes the transform's, or
        else 2. Along every other axis, the planes are processed one by one.
    missing : array_like, optional
        True where a sample is not to be trusted, for the whole image or for one plane. NaN and
        infinity always count. Such holes are filled from around them, unless they are wider than
        32 pixels (16 in a volume) in every direction.
    fill : float
        The value of pixels that lie off the image, or in a hole too wide to fill.
    dtype : dtype, optional
        The result is rounded and clipped to it. None is float32, or float64 for float64 input.
    threads : int, optional
        None uses every core. The result does not depend on it.
    progress : callable, optional
        Called with the share done, from 0 to 1. An exception raised in it stops the work. For a
        lazy result it is called only while `Stabilise` measures the drift.
    time_axis : int, optional
        The axis of time. Each frame is then denoised together with up to 8 frames on each side (4
        for volumes), following their motion. This moves no pixel; `Stabilise` does. None treats
        each frame alone.
    hot_pixels : bool
        Whether to fill hot pixels, cosmic rays and no-data markers from their surroundings. With
        False they keep their values, and still do not disturb the pixels around them.
    grain : {"auto", "noise", "detail"}
        What an even grain that is coarser than a pixel counts as. "noise" removes it, "detail"
        keeps it, and "auto" removes it only on evidence that it is noise.
    stripes : bool
        Whether to remove the offsets that a camera gives whole rows or columns, and to fill its
        dead or hot lines. False leaves rows and columns as they are.

    Returns
    -------
    numpy.ndarray or dask.array.Array
        A numpy array for a numpy image, and a lazy dask array for a dask or Zarr image.
        Intensities keep their units and axes their order; `Demosaic` adds a last axis of three
        colours.

    Raises
    ------
    TypeError
        If an argument is of the wrong kind, or the image does not hold real numbers.
    ValueError
        If the arguments do not suit the image or each other, or the result would not fit in memory.

    Warns
    -----
    NoiseWarning
        If the result is in doubt: noise is left, structure was removed, or a frame could not be
        registered. A lazy result warns as it is computed.

    References
    ----------
    .. [1] N. Viswarupan, G. Cheung, F. Lan and M. S. Brown, "Mixed Graph Signal Analysis of Joint
           Image Denoising / Interpolation", ICASSP 2024.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> noisy = np.random.default_rng(0).poisson(20, (64, 64))
    >>> mg.denoise_interpolate(noisy, mg.Zoom(2)).shape
    (128, 128)
    """
    settings = _settings(locals())
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the share done, not {progress!r}.")
    return _run(plan(image, settings, missing), progress, threads)


def interpolate(
    image: ArrayLike,
    transform: Transform | Sequence[Transform] | None,
    *,
    order: int = Settings.order,
    channel_axis: int | None = Settings.channel_axis,
    spatial_ndim: int | None = Settings.spatial_ndim,
    missing: ArrayLike | None = None,
    fill: float = Settings.fill,
    dtype: DTypeLike | None = Settings.dtype,
    threads: int | None = None,
    time_axis: int | None = Settings.time_axis,
) -> Any:
    """Resample an image without denoising it, on the same grid as `denoise_interpolate`.

    The image's edge is extended, so that no dark fringe appears along it, and holes are filled
    smoothly.

    Parameters
    ----------
    image : array_like
        A numpy, dask or Zarr array of real numbers. It is never changed.
    transform : transform, list of transforms or None
        The change of geometry. A list is applied first to last, with one interpolation.
    order : {0, 1, 3}
        Nearest, linear or cubic. Each is anti-aliased where the transform shrinks the image.
    time_axis : int, optional
        The axis of time, which `Stabilise` and `Drift` need.
    channel_axis, spatial_ndim, missing, fill, dtype, threads
        As for `denoise_interpolate`.

    Returns
    -------
    numpy.ndarray or dask.array.Array
        A numpy array for a numpy image, and a lazy dask array for a dask or Zarr image.

    Raises
    ------
    TypeError, ValueError
        As `denoise_interpolate` does.

    Warns
    -----
    NoiseWarning
        If a frame could not be registered.

    Examples
    --------
    >>> import napari_mixgraph as mg
    >>> mg.interpolate([[1, 2], [3, 4]], [mg.Rotate(90), mg.Zoom((1, 2))], order=0).tolist()
    [[2.0, 2.0, 4.0, 4.0], [1.0, 1.0, 3.0, 3.0]]
    """
    made = replace(plan(image, _settings(locals()), missing), denoise=False)
    return _run(made, None, threads)


def estimate_noise(
    image: ArrayLike,
    *,
    channel_axis: int | None = Settings.channel_axis,
    alpha: bool = Settings.alpha,
    spatial_ndim: int | None = Settings.spatial_ndim,
    missing: ArrayLike | None = None,
    grain: str = Settings.grain,
    time_axis: int | None = Settings.time_axis,
) -> NoiseModel:
    """Estimate the noise of each channel, as `denoise_interpolate` does by default.

    It reads a sample of about a million pixels, however large the image. Pass the model as
    ``noise=`` to treat several images alike.

    Parameters
    ----------
    image : array_like
        A numpy, dask or Zarr array of real numbers.
    channel_axis, alpha, spatial_ndim, missing, grain
        As for `denoise_interpolate`.
    time_axis : int, optional
        The axis of time. Its frames share one model, as they must to be averaged with each other.

    Returns
    -------
    NoiseModel
        How the variance depends on the level, and how neighbouring pixels are correlated, in the
        image's own units. Its ``describe()`` puts that into words.

    Raises
    ------
    TypeError, ValueError
        If the image does not hold real numbers, or lacks the axes that are named.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> round(float(mg.estimate_noise(noisy).channel(0).variance(100)) ** 0.5)
    5
    """
    settings = _settings(locals())
    return estimate(Source.of(image, settings, missing), settings)


def estimate_drift(
    image: ArrayLike,
    time_axis: int,
    *,
    motion: str = Stabilise.motion,
    channel: int | None = Stabilise.channel,
    channel_axis: int | None = Settings.channel_axis,
    spatial_ndim: int | None = Settings.spatial_ndim,
    missing: ArrayLike | None = None,
) -> Drift:
    """Measure how the stage has moved the picture in each frame, to a fraction of a pixel.

    Each frame is registered on a running average of the frames before it. Changes of brightness
    are ignored, and so is what stays on the camera while the specimen moves: dust, a field stop,
    uneven illumination, a label, hot pixels and padding.

    Parameters
    ----------
    image : array_like
        A numpy, dask or Zarr array of real numbers.
    time_axis : int
        The axis of time.
    motion : {"shift", "rigid", "similarity", "affine"}
        What the stage may do. "rigid" adds a turn in the y-x plane, "similarity" a scale in it, and
        "affine" any stretch or shear.
    channel : int, optional
        The channel on which the drift is measured. None uses them all.
    channel_axis, spatial_ndim, missing
        As for `denoise_interpolate`. Give ``spatial_ndim=3`` to follow a volume along z too.

    Returns
    -------
    Drift
        Its `shifts` are the path of the image's centre, `errors` says how far each may be off, and
        `failed` names the frames that could not be registered. It is also a transform, which moves
        every frame back onto frame 0.

    Raises
    ------
    ValueError
        If an axis or the channel is not in the image, or if planes along a further axis drift
        differently from each other.

    Warns
    -----
    NoiseWarning
        If a frame could not be registered, or the errors are over 0.3 pixels. It names the cause.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> from skimage import data
    >>> clean = [data.camera()[100 - 2 * t : 196 - 2 * t, 200 + t : 296 + t] for t in range(3)]
    >>> frames = np.random.default_rng(0).poisson(clean)
    >>> mg.estimate_drift(frames, time_axis=0).shifts.round().astype(int).tolist()
    [[0, 0], [2, -1], [4, -2]]
    """
    settings = _settings({**locals(), "transform": Stabilise(motion, channel)})
    drift = plan(image, settings, missing).drift
    assert drift is not None
    warn_of(drift.doubts)
    return drift


def _settings(arguments: dict[str, Any]) -> Settings:
    names = {field.name for field in fields(Settings)}
    return Settings(**{name: value for name, value in arguments.items() if name in names})


def _run(made: Plan, progress: Callable[[float], None] | None, threads: int | None) -> Any:
    made.report.warn = made.lazy
    result = made.run(progress, optional(at_least(1))("threads", threads))
    for doubt in made.report.doubts:
        warnings.warn(doubt, NoiseWarning, stacklevel=3)
    return result
