"""The operators of the patch at one pixel of a result, for the inspector."""

from collections.abc import Sequence
from dataclasses import replace

from ..denoisers import Method
from ..solvers import PatchOperators, solver_for
from ._source import Source
from ._tiling import Tiling
from ._worker import Worker, channels_of, noisy_channels

_PATCH_ROOM = 32
"""Output pixels around an inspected pixel, which hold its patch under every method."""


def operators_at(
    source: Source, worker: Worker, tiling: Tiling, index: Sequence[int]
) -> PatchOperators:
    """Return the operators at a pixel of the result, in whole-image indices."""
    axes, shape, strategy = worker.output_axes, worker.shape, worker.strategy
    assert strategy is not None
    at, channel_axis = [int(part) for part in index], axes.channel
    if channel_axis is not None and len(at) == len(shape) - 1:
        at.insert(channel_axis, 0)
    if len(at) != len(shape) or not all(map(lambda i, n: 0 <= i < n, at, shape)):
        raise ValueError(f"The result of shape {shape} has no pixel {tuple(index)}.")
    plane, pixel = axes.part(at)
    channel = 0 if channel_axis is None else at[channel_axis]
    spot = tuple(slice(along, along + 1) for along in pixel)
    joint = replace(strategy, method=Method.JOINT)
    margins = solver_for(joint).margins(joint, len(pixel))
    tiling = replace(tiling, output_margin=max(margins[1], _PATCH_ROOM))
    piece = tiling.at(axes.frame_of(plane), channel).piece(spot)
    if piece is None:
        raise ValueError(f"The pixel {pixel} lies off the image. Choose one on it.")
    piece = replace(piece, plane=plane)
    frame, tile = worker.prepare(piece, source.read(worker.places(piece)))
    noisy = noisy_channels(tile.noise)
    if frame.components is not None:
        raise ValueError(
            "These channels share their noise, so they are mixed before they are denoised, and "
            "no graph belongs to one of them. Inspect a single channel."
        )
    if channel not in noisy:
        raise ValueError("This channel has no noise, so it is only interpolated: no graph.")
    local = tuple(part.start for part in piece.inner)
    found = solver_for(strategy).patch_operators(
        channels_of(tile, noisy).prefilled(), strategy, local, noisy.index(channel)
    )
    return replace(
        found,
        input_points=found.input_points + tile.input_origin,
        output_points=found.output_points + tile.origin,
        group=None if found.group is None else found.group + tile.origin,
    )
