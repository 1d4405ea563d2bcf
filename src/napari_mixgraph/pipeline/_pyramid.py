"""The levels of a multiscale result, each computed from the matching level of the input."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..denoisers import Method
from ._plan import Plan
from ._source import Source

_OVERVIEW = 2048
"""Levels are added until one is no larger than this, so that a viewer can show it whole."""


def pyramid(finest: Plan, coarser: Sequence[Any]) -> list[Plan]:
    """Return a lazy plan for each level of a result, `finest` first.

    `coarser` holds the input's further levels. Each level of the result reads only one of them,
    with a noise model of its own, since how a pyramid was averaged is unknown. A level spans the
    same field as the finest, so its scale is the ratio of their shapes, as napari takes it.
    """
    plans = [replace(finest, lazy=True, settings=finest.resolved)]
    output_shape = np.array(finest.grid.output_shape)
    sources = [_level(finest, image) for image in coarser]
    for source in sources:
        shape = output_shape * source.spatial_shape / finest.grid.input_shape
        candidate = _plan(finest, source, np.maximum(np.rint(shape), 1))
        if np.prod(candidate.shape, dtype=float) < np.prod(plans[-1].shape, dtype=float):
            plans.append(candidate)
    while sources and max(shape := np.array(plans[-1].grid.output_shape)) > _OVERVIEW:
        halved = np.where(2 * shape > shape.max(), np.ceil(shape / 2), shape)
        plans.append(_plan(finest, sources[-1], halved))
    return plans


def _level(finest: Plan, image: Any) -> Source:
    source = Source.of(image, finest.settings)
    if len(source.shape) != len(finest.source.shape) or source.channels != finest.source.channels:
        raise ValueError(
            f"A level of shape {source.shape} does not belong to an image of shape "
            f"{finest.source.shape}: every level needs the same axes and channels."
        )
    missing = finest.source.missing
    if isinstance(missing, np.ndarray):
        # A lazy mask is left out: thinning it would read all of it.
        nearest = [
            ((np.arange(size) + 0.5) * fine / size).astype(int) if fine > 1 else [0]
            for fine, size in zip(missing.shape, source.shape, strict=True)
        ]
        source = replace(source, missing=missing[np.ix_(*nearest)])
    return source


def _plan(finest: Plan, source: Source, shape: np.ndarray) -> Plan:
    settings = replace(finest.settings, transform=None, method=Method.AUTO, noise=None)
    if finest.settings.mosaic:
        import dask.array as da

        # Averaging has mixed the colours of a mosaic, so its coarser levels are grey.
        settings = replace(settings, channel_axis=-1, time_axis=source.axes.time)
        source = Source.of(da.stack([da.asarray(source.image)] * 3, axis=-1), settings)
    output_shape = tuple(shape.astype(int).tolist())
    grids = replace(finest.grids, level=(source.spatial_shape, output_shape))
    noisy = not all(finest.noise.channel(c).is_silent for c in range(finest.noise.channel_count))
    denoise = finest.denoise and noisy
    return Plan(source, settings, grids.at(0), lazy=True, denoise=denoise, level_grids=grids)
