"""The public function that runs on layers."""

import warnings
from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...denoisers import Denoiser
from ...pipeline import NoiseWarning
from ...runtime import part_of, silent, thread_limit
from ._align import Aligner, Measured, afresh, needs_measuring
from ._geometry import Transforms
from ._results import Maps
from ._run import compute_run, prepare_run
from ._show import adding, hide_sources
from ._world import unwrapped

_ALIGNING_SHARE = 0.2
"""The share of the progress that measuring an alignment takes."""


def run_on_layer(
    viewer: ViewerModel,
    layer: Image | Sequence[Image] | None = None,
    transform: Transforms = None,
    denoiser: Denoiser | None = None,
    *,
    current_slice: bool = False,
    level: int = 0,
    missing: Any = None,
    removed_noise: bool = Maps.removed_noise,
    joint_minus_sequential: bool = Maps.joint_minus_sequential,
    reference: Image | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    carry: Layer | Sequence[Layer] = (),
    noise_units: bool = False,
    hide_source: bool | None = None,
    axes: str | None = None,
    scale: Sequence[float] | None = None,
    units: str | Sequence[str] | None = None,
    seen_on: Mapping[Layer, Image] | None = None,
    **keywords: Any,
) -> list[Any]:
    """Denoise and resample layers, as the widget's Run button does, and wait for the results.

    A layer that has no axis labels or pixel sizes of its own, and came whole from a file, takes
    them from that file.

    Parameters
    ----------
    viewer : napari.Viewer or napari.components.ViewerModel
        The viewer that gets the new layers. It needs no window.
    layer : Image or list of Image, optional
        The image layer, whose pixels and calibration are never changed. None takes the active
        one. Each layer of a list is denoised by itself, and all get the geometry of the first,
        with one drift. Under ``Stabilise(channel=i)``, layer i of the list leads.
    transform : transform or list of transforms, optional
        A transform such as ``Rotate(20)``, which is given the layer's pixel sizes; or `Isotropic`,
        `OntoLayer`, `AlignTo` or `FourCorners`, which are read from the viewer. A list is applied
        first to last, with one interpolation. None only denoises. `AlignChannels` and measured
        offsets take a list of single channels as the channels of one image.
    denoiser : denoiser, optional
        As for `napari_mixgraph.denoise_interpolate`.
    current_slice : bool
        Process only the plane or volume that the sliders stand on, or with `time_axis` only its
        series.
    level : int
        The level of a multiscale layer to start from. 0 is the finest.
    missing : Labels or array_like, optional
        A Labels layer that is painted over bad pixels, or a mask.
    removed_noise : bool
        Add a map of plain interpolation minus the result.
    joint_minus_sequential : bool
        Add a map of the difference between those two methods.
    reference : Image, optional
        Add a map of the result minus this layer. It is either a clean version of `layer`, which is
        interpolated likewise, or lies on the result's grid already.
    threads : int, optional
        As for `napari_mixgraph.denoise_interpolate`.
    progress : callable, optional
        Called with the share of the work that is done. An exception in it stops the run.
    carry : list of Labels, Points or Shapes
        Annotations to move with the image, with their features and colours. Labels keep their
        values. Under drift correction each frame's annotations move with that frame, and a layer
        with no time axis is taken to belong to the first.
    noise_units : bool
        Give the removed noise in deviations of the expected noise, as the widget does. The map of
        a good run is then evenly grainy. False gives grey levels.
    hide_source : bool, optional
        Hide the layers that were processed or carried, and their earlier results. None does so for
        a list of layers, whose additive channels would otherwise show twice as bright.
    axes : str, optional
        A letter for each of the layer's axes, from T, C, Z, Y, X and ? for unknown.
    scale : sequence of float, optional
        The true pixel size along each of the layer's axes.
    units : str or sequence of str, optional
        The units of those sizes. These three replace the layer's and the file's for this run.
    seen_on : dict, optional
        For an annotation that was drawn on an earlier result, that result. It is traced back to
        the source first. For an image, an earlier result of it that was moved into place, which
        `OntoLayer` then follows, and `AlignTo` starts from.
    **keywords
        As for `napari_mixgraph.denoise_interpolate`, with `channel_axis` and `time_axis` counting
        the layer's axes. An RGB layer sets `channel_axis` and `alpha`, and so does an axis that is
        known to hold channels. Drift correction finds an axis that is known to be time.

    Returns
    -------
    list of Layer
        The results in the order of the layers, then the carried layers, then the maps, which start
        hidden. A result lies on its source and keeps its display settings, and
        ``metadata["mixgraph"]`` holds its "recipe", and a "report" of outliers and doubts. A lazy
        or multiscale layer gives lazy or multiscale ones, whose report grows as they are viewed
        or saved. The selection stays as it was.

    Raises
    ------
    TypeError
        If a layer is of the wrong kind, or a keyword is unknown.
    ValueError
        If the settings do not suit a layer, or an alignment finds no match. Nothing is added then.

    Warns
    -----
    NoiseWarning
        If the self-check doubts a result, frames could not be registered, or an alignment is in
        doubt.
    UserWarning
        If a short, unnamed axis is resampled as z although it may hold channels. `channel_axis`,
        `spatial_ndim`, `axes` or the layer's axis labels say which it is.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_mixgraph as mg
    >>> from napari.components import ViewerModel
    >>> from napari_mixgraph.plugin import run_on_layer
    >>> viewer = ViewerModel()
    >>> counts = np.random.default_rng(0).poisson(30, (2, 64, 64))
    >>> channels = viewer.add_image(counts, channel_axis=0, name=["red", "green"])
    >>> spots = viewer.add_points([[10, 20]], name="spots")
    >>> red, green, moved = run_on_layer(
    ...     viewer, channels, mg.Zoom(2), carry=[spots], removed_noise=False
    ... )
    >>> green.name, green.data.shape, moved.data.tolist()
    ('green denoised, zoomed ×2', (128, 128), [[20.5, 40.5]])
    """
    viewer, several = unwrapped(viewer), isinstance(unwrapped(layer), Sequence | Set)
    prepared = partial(
        prepare_run,
        viewer,
        _listed(viewer, layer),
        denoiser=denoiser,
        carry=[] if carry is None else _listed(viewer, carry),
        maps=Maps(removed_noise, joint_minus_sequential, in_noise_units=noise_units),
        reference=reference,
        current_slice=current_slice,
        level=level,
        missing=missing,
        axes=axes,
        scale=scale,
        units=units,
        seen_on=afresh(seen_on or {}, transform),
        **keywords,
    )
    run, found, progress = prepared(transform=transform), Measured(), progress or silent
    if warning := run.requests[0].warning:
        warnings.warn(warning, stacklevel=2)
    if needs_measuring(transform):
        with thread_limit(threads):
            aligner = Aligner.of(run.requests, transform)
            found = aligner.measure(part_of(progress, 0, _ALIGNING_SHARE))
        run = prepared(transform=found.applied_to(transform))
        progress = part_of(progress, _ALIGNING_SHARE, 1)
    made = compute_run(run, progress, threads)
    new = list(adding(viewer, made))
    if several if hide_source is None else hide_source:
        hide_sources(viewer, new)
    untold = [doubt for doubt in found.doubts if doubt not in " ".join(made.doubts)]
    for doubt in (*untold, *made.doubts):
        warnings.warn(doubt, NoiseWarning, stacklevel=2)
    return new


def _listed(viewer: ViewerModel, layers: Any) -> list[Any]:
    """Return one layer or several as a list. A selection takes the order of the layer list."""
    layers = unwrapped(layers)
    if isinstance(layers, Set):
        return sorted(map(unwrapped, layers), key=viewer.layers.index)
    return (
        list(layers) if isinstance(layers, Sequence) and not isinstance(layers, str) else [layers]
    )
