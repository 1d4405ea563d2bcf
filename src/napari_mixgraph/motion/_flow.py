"""Lay a neighbouring frame over a frame: its brightness, and the specimen's own motion.

The motion is Lucas and Kanade's, measured on the guides and kept on a lattice of cells.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..runtime import Doubles, Floats, Singles, kernel, pixel_kernel, run_all
from ._frame import Channel
from ._maps import blurred, shrunk
from ._warp import warp

_CELL = np.array([2, 4, 4])
"""Pixels of a guide to a cell."""
_GUIDE_PIXEL = np.array([1, 2, 2])
_WINDOW_BLURS = 2
"""Passes of blur over the cells. More steady the motion, and fewer let it vary faster."""
_STEPS = 2
_STIFFNESS = 0.6
"""How firmly a cell keeps to the motion that was expected of it, where it has little to go by."""
_MOMENTUM = 0.85
"""The share of the last neighbour's own motion, carried on in time, that is expected."""
_NOISE_ENERGY = 0.1
"""The most that noise explains of a mode of motion. More holds a slow specimen still."""
_LEAST_VARIANCE = 0.2
"""As a share of the mean. Black pixels may have no noise at all, and so an infinite weight."""
_MOST_CELLS = 1024
"""Cells on which the brightness is fitted."""
_CELL_NOISE = 0.2
"""About the deviation of a cell's mean. Less contrast than this says nothing about the gain."""
_MOST_GAIN = 4.0
"""A neighbour with this much more or less contrast is blank, or shows something else."""


@dataclass(frozen=True)
class Motion:
    """How a neighbour differs from the frame. Displacements are in pixels of the guide."""

    other: Channel
    stage: Singles
    """The shift of the whole picture, (3, 1, 1, 1)."""
    local: Singles
    """The specimen's own motion, (3, *cells)."""
    gain: float
    offset: float
    """``gain * other.values + offset`` is in the frame's units."""

    def aligned(self) -> tuple[Singles, Singles]:
        """Return the neighbour's values and variance on the frame's pixels, or NaN for none."""
        flow, spacing = self.stage + self.local, _CELL * _GUIDE_PIXEL
        moves = flow * _GUIDE_PIXEL[:, None, None, None]
        values = warp(self.other.filled, moves, spacing, (spacing - 1) / 2)
        return values, _on_guide(self.other.variance, flow)


def motions(own: Channel, others: Mapping[int, tuple[Channel, Doubles]]) -> dict[int, Motion]:
    """Take each neighbour and its rough shift in pixels, by its distance in time.

    A neighbour of quite another brightness is left out.
    """
    target = _Target(own)

    def follow(sign: int) -> dict[int, Motion]:
        found, velocity = {}, np.zeros((3, *target.cells.shape), np.float32)
        for at in sorted((at for at in others if at * sign > 0), key=abs):
            if motion := target.follow(*others[at], np.float32(_MOMENTUM * at) * velocity):
                found[at], velocity = motion, motion.local / np.float32(at)
        return found

    before, after = run_all(follow, (-1, 1))
    return target.steadied(before | after) if before or after else {}


class _Target:
    """The channel of a frame on which neighbours are laid."""

    def __init__(self, channel: Channel) -> None:
        """Set up the normal equations of each cell, which are the same for every neighbour."""
        guide = channel.guide
        self.channel, self.counts = channel, _cells(np.ones_like(guide))
        self.cells = _cells(guide) / self.counts
        self.axes = [axis for axis, size in enumerate(guide.shape) if size > 1]
        slopes = [np.nan_to_num(np.gradient(guide, axis=axis)) for axis in self.axes]
        precision = 1 / np.maximum(blurred(channel.variance, 2), np.float32(_LEAST_VARIANCE))
        self.weighted = [slope * precision for slope in slopes]
        self.normal = np.array([[_cells(a * b) for a in slopes] for b in self.weighted])
        self.pooled = np.array([_pooled(row) for row in self.normal])
        stiffness = _STIFFNESS * np.eye(len(slopes))
        stiff = np.moveaxis(self.pooled, (0, 1), (-2, -1)) + stiffness
        self.inverse = np.moveaxis(np.linalg.inv(stiff), (-2, -1), (0, 1)).astype(np.float32)
        self.whole_inverse = np.linalg.inv(self.normal.sum(axis=(2, 3, 4), dtype=float) + stiffness)

    def follow(self, other: Channel, shift: Doubles, expected: Singles) -> Motion | None:
        """Return a neighbour's motion, which keeps to `expected` where nothing says otherwise."""
        own, axes = self.channel, self.axes
        stage = (shift / _GUIDE_PIXEL).astype(np.float32)[:, None, None, None]
        local = expected.copy()
        seen = _on_guide(other.guide, stage + local)
        fitted = _brightness(self.cells, _cells(seen) / self.counts, other.unit / own.unit)
        if fitted is None:
            return None
        gain, offset = fitted
        for step in range(_STEPS):
            seen = _on_guide(other.guide, stage + local) if step else seen
            pull = np.array(
                [_cells(_weighted_gap(own.guide, seen, w, gain, offset)) for w in self.weighted]
            )
            pull += _times(self.normal, (local - expected)[axes])
            # What all cells have in common is the stage's, and is not held back by the stiffness.
            common = (self.whole_inverse @ pull.sum(axis=(1, 2, 3))).astype(np.float32)
            stage[axes, 0, 0, 0] += common
            pull -= _times(self.normal, common[:, None, None, None])
            local[axes] = expected[axes] + _times(self.inverse, _pooled(pull))
        return Motion(other, stage, local, gain, offset)

    def steadied(self, found: dict[int, Motion]) -> dict[int, Motion]:
        """Split each cell's motion into modes along time, and keep those that exceed the noise.

        Otherwise each neighbour would be bent to fit the frame's own noise, which would then
        survive the average.
        """
        into, back = _modes(tuple(found))
        amounts = np.tensordot(into, [motion.local[self.axes] for motion in found.values()], 1)
        for amount in amounts:
            energy = blurred((amount * _times(self.pooled, amount)).sum(axis=0), _WINDOW_BLURS)
            amount *= 1 - _NOISE_ENERGY / np.maximum(energy, _NOISE_ENERGY)
        for motion, local in zip(found.values(), np.tensordot(back, amounts, 1), strict=True):
            motion.local[self.axes] = local
        return found


@lru_cache(maxsize=64)
def _modes(times: tuple[int, ...]) -> tuple[Singles, Singles]:
    """Return the matrices from the neighbours' motions to independent modes, and back.

    The frame's noise is common to all the motions. The modes run from a steady glide to jitter.
    """
    from scipy.linalg import eigh

    at = np.array(times, float)
    random_walk = np.minimum.outer(abs(at), abs(at)) * (np.outer(at, at) > 0)
    noise = np.eye(len(at)) + 1
    modes = eigh(random_walk, noise)[1]
    return modes.T.astype(np.float32), (noise @ modes).astype(np.float32)


def _times(matrices: Singles, vectors: Singles) -> Singles:
    """Multiply each cell's matrix, (N, N, ...), by its vector, (N, ...)."""
    return (matrices * vectors).sum(axis=1)


@pixel_kernel
def _weighted_gap(
    out: Singles, own: Singles, other: Singles, weights: Singles, gain: float, offset: float
) -> None:
    """Give the weighted difference of two guides, and 0 where either has no value."""
    for at in range(len(out)):
        gap = own[at] - np.float32(gain) * other[at] - np.float32(offset)
        out[at] = weights[at] * gap if gap == gap else 0


def _pooled(parts: Singles) -> Singles:
    return np.array([blurred(part, _WINDOW_BLURS) for part in parts])


def _cells(image: Floats) -> Singles:
    return shrunk(shrunk(image, 1), 2)


def _on_guide(image: Singles, flow: Singles) -> Singles:
    return warp(image, flow, _CELL, (_CELL - 1) / 2)


def _brightness(own: Singles, other: Singles, expected: float) -> tuple[float, float] | None:
    """Return the gain and offset that suit most cells, so that a local change does not set them.

    `expected` is the gain if both frames have the same light. None means that no gain suits.
    """
    both = np.flatnonzero(np.isfinite(own + other))
    if not both.size:
        return None
    both = both[:: -(-both.size // _MOST_CELLS)]
    own, other = own.ravel()[both].astype(float), other.ravel()[both] * expected
    # The difference is fitted against the mean, since noise in both would flatten a plain fit.
    slope, middle, centre = _robust_line((own + other) / 2, own - other)
    if not abs(slope) < 2 * (_MOST_GAIN - 1) / (_MOST_GAIN + 1):
        return None
    return expected * (2 + slope) / (2 - slope), (middle - slope * centre) / (1 - slope / 2)


@kernel
def _robust_line(x: Floats, y: Floats) -> tuple[float, float, float]:
    """Return the slope of a line that outliers hardly move, and the y and x of a point on it."""
    slope, middle, centre, squares = 0.0, _median(y), 0.0, np.empty(len(x))
    for _ in range(3):
        for at in range(len(x)):
            squares[at] = (y[at] - middle - slope * (x[at] - centre)) ** 2
        floor = 16 * (_median(squares) + (_CELL_NOISE / 4) ** 2)
        total = sum_x = sum_y = sum_xx = sum_xy = 0.0
        for at in range(len(x)):
            weight = 1 / (floor + squares[at])
            total, sum_x, sum_y = total + weight, sum_x + weight * x[at], sum_y + weight * y[at]
            sum_xx, sum_xy = sum_xx + weight * x[at] ** 2, sum_xy + weight * x[at] * y[at]
        centre, middle = sum_x / total, sum_y / total
        slope = (sum_xy / total - centre * middle) / (
            sum_xx / total - centre**2 + _CELL_NOISE**2 / 4
        )
    return slope, middle, centre


@kernel
def _median(values: Floats) -> float:
    """Return the upper median, by counting. numba takes seconds to compile `numpy.partition`."""
    low, high = -np.inf, np.inf
    for trial in values:
        if low < trial < high:
            below = 0
            for at in range(len(values)):
                below += values[at] < trial
            low, high = (trial, high) if below <= len(values) // 2 else (low, trial)
    return low
