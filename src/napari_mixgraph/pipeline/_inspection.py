"""The operators of the patch at one pixel of a result, for the inspector."""

from collections.abc import Sequence
from dataclasses import replace

from ..denoisers import Method
from ..solvers import PatchOperators, solver_for
from ._eager import read_piece
from ._source import Source
from ._tiling import Tiling
from ._worker import Worker, channels_of, noisy_channels

_PATCH_ROOM = 32
"""Output pixels around an inspected pixel, which hold its patch under every method."""


def operators_at(
    source: Source, worker: Worker, tiling: Tiling, shape: tuple[int, ...], index: Sequence[int]
) -> PatchOperators:
    """Return the operators at a pixel of a result of this shape, in whole-image indices."""
    axes, strategy = worker.output_axes, worker.strategy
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
    tiling = tiling.at(axes.frame_of(plane)).of_channel(channel)
    tiling = replace(tiling, output_margin=max(margins[1], _PATCH_ROOM))
    piece = tiling.piece(spot)
    if piece is None:
        raise ValueError(f"The pixel {pixel} lies off the image. Choose one on it.")
    piece = replace(piece, grid=tiling.interpolator.grid)
    reads, sample = read_piece(source, worker, plane, piece)
    conditioner = worker.conditioner.for_plane(sample, source.axes)
    frame = worker.frame(piece, reads[plane], conditioner)
    tile = worker.for_solver(worker.tile(piece, frame), piece, reads, conditioner)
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
