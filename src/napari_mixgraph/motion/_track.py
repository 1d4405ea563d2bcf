"""Follow the stage through a series, reading each frame once.

Each frame is registered on a running average of those before it, not on its noisy predecessor, so
errors do not add up. The average forgets only as fast as the specimen changes.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..geometry import translation
from ..runtime import Doubles, Progress, Singles, serial_blas
from ._correlate import without_stripes
from ._holes import blur_around_holes
from ._register import Registrar, onto_frame, resampled

_HEAD = 16
"""The first frames had few before them, so they are kept and registered again on each other."""
_MOST_ROUNDS = 6
"""Of that. Two are enough, unless a pattern that is fixed on the camera has to be learnt too."""
_LEAST_PATTERN = 0.01
"""The share of the noise's variance below which such a pattern is ignored."""
_DEAD_ZONE = 0.05
"""Successive surprises that correlate by less than this show no change, so nothing is forgotten."""
_SHORTEST_MEMORY = 0.7
"""The most weight that the newest frame gets in the template."""
_LEASH = 1 / 8
"""The share of the field by which a frame may leave the template before that is moved along."""
_SMOOTHING = 1.5
"""Pixels of blur under which brightness and change are measured."""
_LEAST_SIDE = 8
"""A frame with fewer rows or columns holds too little to register."""


class _Template:
    """The average of the frames of one scene, and each one's matrix from frame 0."""

    def __init__(self, index: int, frame: Singles, matrix: Doubles, registrar: Registrar) -> None:
        self.mean, self.counts = frame, np.isfinite(frame).astype(np.float32)
        self.matrices, self.head, self.registrar = {index: matrix}, {index: frame}, registrar
        self.origin = matrix  # From frame 0 to the pixels of `mean`.
        self.rate = 0.0  # The least weight of a new frame.
        self.surprise: Singles | None = None  # How the latest frame differed from `mean`.
        self.pattern: Singles = np.zeros((), np.float32)  # What the camera adds to every frame.

    @property
    def last(self) -> Doubles:
        return next(reversed(self.matrices.values()))

    def take(self, index: int, frame: Singles) -> bool:
        """Register a frame and average it in. Return whether it matched."""
        frame = frame - self.pattern
        found = self.registrar.find(frame, self.mean, self.last @ np.linalg.inv(self.origin))
        if found is None:
            return False
        self.matrices[index] = found @ self.origin
        self._follow(found)
        aligned = resampled(frame, self.last @ np.linalg.inv(self.origin))
        gap = aligned - self.mean
        self._adapt(np.nan_to_num(blur_around_holes(gap, _SMOOTHING, 0.9)))
        self.counts += np.isfinite(aligned)
        share = np.maximum(1 / np.maximum(self.counts, 1), np.float32(self.rate))
        self.mean = np.where(np.isnan(self.mean), aligned, self.mean + share * np.nan_to_num(gap))
        if self.head:
            self.head[index] = frame
            if len(self.head) == _HEAD:
                self._revise()
        return True

    def close(self) -> None:
        """Finish the matrices, and let go of the images."""
        self._revise()
        self.mean = self.counts = self.surprise = self.pattern = np.empty(0, np.float32)

    def _revise(self) -> None:
        """Register each of the first frames again, on the average of the others."""
        frames, self.head = self.head, {}
        if len(frames) < 3:
            return
        inward = np.linalg.inv(self.origin)
        matrices = {at: self.matrices[at] @ inward for at in frames}
        aligned = {at: resampled(frames[at], matrices[at]) for at in frames}

        def others(at: int) -> Singles:
            return self._average({t: aligned[t] for t in frames if t != at}, at)

        for done in range(_MOST_ROUNDS):
            left = (frames[at] - onto_frame(others(at), matrices[at]) for at in frames)
            if (pattern := _common_part(left)) is not None:
                self.pattern = self.pattern + pattern
                frames = {at: frame - pattern for at, frame in frames.items()}
                aligned = {at: resampled(frames[at], matrices[at]) for at in frames}
            for at, frame in frames.items():
                if (matrix := self.registrar.refine(frame, others(at), matrices[at])) is not None:
                    matrices[at], aligned[at] = matrix, resampled(frame, matrix)
            if done and pattern is None:
                break
        self.matrices |= {at: matrix @ self.origin for at, matrix in matrices.items()}
        self.mean = self._average(aligned, max(frames))

    def _average(self, aligned: dict[int, Singles], near: int) -> Singles:
        total, weight = np.zeros((2, *self.mean.shape), np.float32)
        for at, frame in aligned.items():
            share = np.float32((1 - self.rate) ** abs(at - near))
            total += share * np.nan_to_num(frame)
            weight += share * np.isfinite(frame)
        return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)

    def _adapt(self, surprise: Singles) -> None:
        """Forget faster if a frame differs from the template as the one before it did."""
        if self.surprise is not None and (energy := float(np.vdot(self.surprise, self.surprise))):
            lag = float(np.vdot(surprise, self.surprise)) / energy - _DEAD_ZONE
            rate = max(self.rate, 1 / len(self.matrices)) + lag if lag > 0 else self.rate + lag
            self.rate = min(max((self.rate + rate) / 2, 0), _SHORTEST_MEMORY)
        self.surprise = surprise

    def _follow(self, matrix: Doubles) -> None:
        """Move by whole pixels, which blurs nothing, to where the frame now looks."""
        from scipy import ndimage

        shape = np.array(self.mean.shape[1:])
        centre = (shape - 1) / 2
        offset = np.rint(centre - (np.linalg.inv(matrix) @ [*centre, 1])[:3])
        if (np.abs(offset) > _LEASH * shape).any():
            self.mean = ndimage.shift(self.mean, (0, *offset), order=0, cval=np.nan)
            self.counts = ndimage.shift(self.counts, (0, *offset), order=0)
            self.origin, self.surprise = translation(offset) @ self.origin, None


@serial_blas()
def track(
    read: Callable[[int], NDArray], count: int, motion: str, progress: Progress
) -> tuple[Doubles, list[int]]:
    """Return each frame's matrix from frame 0, (T, 4, 4), and the frames that did not register.

    ``read(t)`` gives a frame as (C, Z, Y, X), with NaN for holes. A frame that does not register
    keeps the matrix of the one before it.
    """
    registrar, latest = Registrar(motion), np.eye(4)
    # A frame that matches nothing starts a new scene. The first in `tried` is the established
    # scene, which is kept for a while after a change, in case the change is undone.
    scenes: list[_Template] = []
    tried: list[_Template] = []
    for index in range(count):
        progress(index / count)
        frame = _standardised(read(index))
        if min(frame.shape[2:]) < _LEAST_SIDE or not np.nan_to_num(frame).any():
            continue
        registrar.notice(frame)
        scene = next((scene for scene in tried if scene.take(index, frame)), None)
        if scene is None:
            tried = [*tried[:1], _Template(index, frame, latest, registrar)]
            continue
        latest = scene.last
        if len(scene.matrices) == 2:
            scenes.append(scene)
        if scene is tried[0] or scene is scenes[0] or len(scene.matrices) > _HEAD:
            tried = [scene]
        for other in scenes:
            if other not in tried:
                other.close()
    found: dict[int, Doubles] = {}
    for scene in scenes:
        scene.close()
        # How a later scene's first frame lies relative to the frame before it is unknown.
        found |= dict(list(scene.matrices.items())[bool(found) :])
    first = np.linalg.inv(found[min(found)]) if found else np.eye(4)
    matrices = [np.eye(4)]
    for index in range(1, count):
        matrices.append(found[index] @ first if index in found else matrices[-1])
    progress(1)
    return np.array(matrices), [index for index in range(count) if index not in found and count > 1]


def _common_part(residuals: Iterable[Singles]) -> Singles | None:
    """Return the best estimate of what these images share, or None if that is next to nothing."""
    total: Any = 0
    count, energy = 0, 0.0
    for residual in map(without_stripes, residuals):
        total, count = total + residual, count + 1
        energy += float(np.vdot(residual, residual))
    together = float(np.vdot(total, total))
    shared = (together - energy) / (count - 1)
    return total * (shared / together) if shared > _LEAST_PATTERN * energy else None


def _standardised(frame: NDArray) -> Singles:
    """Return each channel with zero mean and unit contrast, which takes bleaching out."""
    out = np.zeros(frame.shape, np.float32)
    for channel, values in zip(out, frame, strict=True):
        finite = values[np.isfinite(values)].astype(float)
        if finite.size and (extent := np.ptp(finite)):
            channel[...] = (values - finite.mean()) / extent
            smooth = blur_around_holes(channel, _SMOOTHING, 0.1)
            channel /= np.sqrt(np.square(np.nan_to_num(smooth)).mean()) or 1
    return out
