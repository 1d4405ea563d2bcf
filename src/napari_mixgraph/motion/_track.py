"""Follow the stage through a series.

Each frame is registered on a running average of those before it, not on its noisy predecessor, so
errors do not add up. The average forgets only as fast as the specimen changes.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.linalg import inv

from ..geometry import translation
from ..runtime import Doubles, Progress, Singles, silent
from ._correlate import Spectrum, detail_of
from ._refine import Fit, centre_of, refine
from ._search import LEAST_SIDE, find_match
from ._warp import resampled

_HEAD = 16
"""The first frames had few before them, so this many are kept and registered on each other."""
_WIDTHS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6)
"""The blurs under which a frame may be compared with the template, in pixels."""
_NOISY, _CLEAN = 0.3, 0.62
"""The blur is widened while the slopes correlate by less than the first, and narrowed above the
second. Then it passes about those details in which there is more specimen than noise."""
_SEARCH_WIDTHS = (1.2, 3.0)
"""The finest detail in the search for a large shift: the second is for dim or smooth specimens."""
_AGREEMENT = 5.0
"""Deviations by which the blocks must agree, where the correlation's peak is not proof enough."""
_SHORTEST_MEMORY = 0.7
"""The most weight that the newest frame gets in the template."""
_MOST_OFFSET = 1 / 8
"""The share of the field by which a frame may leave the template before that is moved along."""
_SMOOTHING = 1.5
"""Pixels of blur under which change is measured."""


class Scene:
    """Frames that show the same things: their average, and each one's fit from frame 0."""

    def __init__(
        self, index: int, frame: Singles, matrix: Doubles, motion: str, revises: bool
    ) -> None:
        self.mean, self.counts = frame, np.isfinite(frame).astype(np.float32)
        self.fits = {index: Fit(matrix, np.zeros((3, 3)), 1, np.inf)}
        self.head, self.motion = {index: frame} if revises else {}, motion
        self.origin = matrix  # From frame 0 to the pixels of `mean`.
        self.rate = 0.0  # The least weight of a new frame.
        self.residual: Singles | None = None  # How the latest frame differed from `mean`.
        self.blur = 1  # An index into `_WIDTHS`.
        self.wander = np.zeros((3, 3))  # The covariance of the template's own position.

    @property
    def last(self) -> Doubles:
        """The matrix of the latest frame."""
        return next(reversed(self.fits.values())).matrix

    def take(self, index: int, frame: Singles) -> bool:
        """Register a frame and average it in. Return whether it matched."""
        fit = self._find(frame, self.last @ inv(self.origin))
        if fit is None:
            return False
        self._record(index, fit)
        self._follow(fit.matrix)
        aligned = resampled(frame, self.last @ inv(self.origin))
        gap = aligned - self.mean
        self._adapt(detail_of(gap, _SMOOTHING))
        seen = np.isfinite(aligned)
        self.counts += seen
        share = np.maximum(1 / np.maximum(self.counts, 1), np.float32(self.rate))
        self.mean = np.where(np.isnan(self.mean), aligned, self.mean + share * np.nan_to_num(gap))
        # The template takes on this share of the frame's error, and passes it to all later frames.
        self.wander = self.wander + float(share[seen].mean()) ** 2 * fit.covariance
        if self.head:
            self.head[index] = frame
            if len(self.head) == _HEAD:
                self._revise()
        return True

    def close(self) -> None:
        """Finish the fits, and let go of the images."""
        self._revise()
        self.mean = self.counts = self.residual = np.empty(0, np.float32)

    def refitted(
        self, frames: Mapping[int, Singles], matrices: Mapping[int, Doubles]
    ) -> dict[int, Fit]:
        """Register each frame again on the average of the others, and return those that fit."""
        aligned = {at: resampled(frame, matrices[at]) for at, frame in frames.items()}
        known = {at: (np.nan_to_num(each), np.isfinite(each)) for at, each in aligned.items()}
        fits = {}
        for at, frame in frames.items():
            total, weight = np.zeros((2, *frame.shape), np.float32)
            for other, (values, seen) in known.items():
                share = np.float32((other != at) * (1 - self.rate) ** abs(other - at))
                total += share * values
                weight += share * seen
            template = total / np.where(weight > 0, weight, np.float32(np.nan))
            if fit := self._refined(template, frame, matrices[at]):
                fits[at], moved = fit, resampled(frame, fit.matrix)
                known[at] = np.nan_to_num(moved), np.isfinite(moved)
        return fits

    def _record(self, index: int, fit: Fit) -> None:
        """Keep a fit on the template as one from frame 0, with the template's own error added."""
        covariance = fit.covariance + self.wander
        self.fits[index] = replace(fit, matrix=fit.matrix @ self.origin, covariance=covariance)

    def _find(self, frame: Singles, start: Doubles) -> Fit | None:
        """Return the frame's fit on the template, or None if the two do not match."""
        expected = resampled(self.mean, inv(start))
        for width in _SEARCH_WIDTHS:
            shift, sure = Spectrum.of(expected, width).match(Spectrum.of(frame, width))
            blur, fit = self.blur, self._refined(self.mean, frame, translation(shift) @ start)
            if fit and (sure or fit.agreement > _AGREEMENT):
                return fit
            self.blur = blur  # A wrong shift says nothing about the noise.
        if self.motion != "shift":  # The frame may have turned.
            match = find_match(self.mean, frame, start, self.motion, silent, thorough=False)
            if match and not match.is_weak:
                return self._refined(self.mean, frame, match.fit.matrix)
        return None

    def _refined(self, template: Singles, frame: Singles, start: Doubles) -> Fit | None:
        """Return the fit under the blur that suits the noise, which is kept for the next frame."""
        step = 0
        while fit := refine(template, frame, start, self.motion, _WIDTHS[self.blur], True):
            if fit.correlation < _NOISY and self.blur < len(_WIDTHS) - 1:
                step = 1
            elif fit.correlation > _CLEAN and self.blur > 0 and step <= 0:
                step, start = -1, fit.matrix
            else:
                break
            self.blur += step
        return fit

    def _revise(self) -> None:
        """Register the first frames again, now that each has others on both sides."""
        frames, self.head = self.head, {}
        if len(frames) < 3:
            return
        inward = inv(self.origin)
        fits = self.refitted(frames, {at: self.fits[at].matrix @ inward for at in frames})
        # If the specimen changes, each frame rests on the nearest ones, and their errors add up.
        self.wander = np.zeros((3, 3))
        for at, fit in fits.items():
            self._record(at, fit)
            self.wander = self.wander + self.rate**2 * fit.covariance

    def _adapt(self, residual: Singles) -> None:
        """Forget faster if a frame differs from the template as the one before it did.

        At the right rate successive residuals do not correlate, as in a Kalman filter.
        """
        if self.residual is not None and (energy := float(np.vdot(self.residual, self.residual))):
            lag = float(np.vdot(residual, self.residual)) / energy
            self.rate = min(max(self.rate + lag / 2, 0), _SHORTEST_MEMORY)
        self.residual = residual

    def _follow(self, matrix: Doubles) -> None:
        """Move the template to the latest frame's view, by whole pixels, which blurs nothing."""
        from scipy import ndimage

        centre = centre_of(self.mean.shape)
        offset = np.rint(centre - (inv(matrix) @ [*centre, 1])[:3])
        if (np.abs(offset) > _MOST_OFFSET * np.array(self.mean.shape[1:])).any():
            self.mean = ndimage.shift(self.mean, (0, *offset), order=0, cval=np.nan)
            self.counts = ndimage.shift(self.counts, (0, *offset), order=0)
            self.origin, self.residual = translation(offset) @ self.origin, None


def scenes_of(
    read: Callable[[int], Singles], count: int, motion: str, progress: Progress, revises: bool
) -> list[Scene]:
    """Return the scenes that have two frames or more. They are still to be closed.

    With `revises`, the first frames of each are registered a second time, on each other.
    """
    latest = np.eye(4)
    # A frame that matches nothing starts a new scene. The first in `tried` is the established
    # scene, which is kept for a while after a change, in case the change is undone.
    scenes: list[Scene] = []
    tried: list[Scene] = []
    for index in range(count):
        progress(index / count)
        frame = read(index)
        if min(frame.shape[2:]) < LEAST_SIDE or not np.nan_to_num(frame).any():
            continue
        scene = next((scene for scene in tried if scene.take(index, frame)), None)
        if scene is None:
            tried = [*tried[:1], Scene(index, frame, latest, motion, revises)]
            continue
        latest = scene.last
        if len(scene.fits) == 2:
            scenes.append(scene)
        if scene is tried[0] or scene is scenes[0] or len(scene.fits) > _HEAD:
            tried = [scene]
        for other in scenes:
            if other not in tried:
                other.close()
    return scenes
