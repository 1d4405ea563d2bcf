"""Find what stays on the camera while the specimen moves: dust, a field stop, a label, padding.

A frame is taken to be a fixed image plus a moving one. A few frames less their mean hold nothing
that is fixed, so they give a first drift. The two images and the drift are then fitted in turn.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime import Doubles, Progress, Singles
from ._holes import blur_around_holes
from ._prepare import inverse
from ._refine import centre_of
from ._track import Scene, scenes_of
from ._warp import resampled

PROBES, _FEWEST = 16, 4
"""How many frames are looked at. Under four, their mean holds too much of each."""
_CLOSER = 8
"""If frames from all over a series have nothing in common, some this much closer are tried."""
_NEGLIGIBLE = 1e-3
"""A fixed part with less than this share of a frame's variance is ignored."""
_EXPLAINED = 1.3
"""The frames must differ this many times more from their mean than from the fit. If they do not,
it is the specimen's own change that was fitted."""
_DETAIL = 1.5
"""Pixels of blur under which that is measured, and under which moving and still areas are told."""
_MOST_ROUNDS, _SETTLED = 8, 0.03
"""The fitting ends when no frame moves by more than this many pixels, or than its error."""
_MOSTLY_STILL = 1.5
"""If still detail covers this many times the area of what moves, it is taken for the specimen."""
_STEPS, _RIDGE = 4, 0.02
"""Steps of conjugate gradients in a round, and a weight that leaves to the specimen whatever looks
the same when it has moved."""
_AROUND = 3.0
"""The width, in pixels, over which the strengths of the two images are compared."""
_OVERWHELMING = 3.0
"""Where the fixed image is this many times as strong as the rest, the frame is not used: such
things multiply the light, or change with it, so subtracting them would leave too much."""


@dataclass(frozen=True)
class FixedPart:
    """What to subtract from every frame, with NaN where a frame is of no use."""

    image: Singles | np.float32 = np.float32(0)  # noqa: RUF009 - a number cannot be changed.
    is_contested: bool = False
    """Whether something moves, but was not followed since more of the picture stays still."""


def find_fixed_part(
    read: Callable[[int], Singles], count: int, motion: str, progress: Progress
) -> FixedPart:
    """Return the fixed part of a series. It is zero if nothing moves enough to show it."""
    for times in _probes(count):
        progress(0)
        frames = {time: read(time) for time in times}
        mean = _mean(frames.values())
        # Frames that have hardly moved match better with their mean left in.
        for taken in (mean, 0):
            scenes = scenes_of(((time, frame - taken) for time, frame in frames.items()), motion)
            scene = max(scenes, key=lambda each: len(each.fits), default=None)
            if scene and len(matrices := _overlapping(scene)) >= max(len(times) * 0.7, _FEWEST):
                return _separated({at: frames[at] for at in matrices}, matrices, scene, progress)
    return FixedPart()


def _probes(count: int) -> Iterator[list[int]]:
    """Yield the frames to try. Those far apart have moved most, if they still match."""
    span = count
    while count >= _FEWEST:
        yield np.linspace(0, span - 1, min(span, PROBES)).round().astype(int).tolist()
        if span < 2 * PROBES:
            return
        span = max(span // _CLOSER, PROBES)


def _overlapping(scene: Scene) -> dict[int, Doubles]:
    """Return the matrices from the middle frame, of the frames that share most of its view."""
    fits, shape = scene.fits, scene.mean.shape
    inward, centre = inverse(fits[sorted(fits)[len(fits) // 2]].matrix), centre_of(shape)
    matrices = {time: fit.matrix @ inward for time, fit in fits.items()}
    return {
        time: matrix
        for time, matrix in matrices.items()
        if (np.abs((matrix @ [*centre, 1])[:3] - centre) < np.divide(shape[1:], 2)).all()
    }


def _separated(
    frames: Mapping[int, Singles], matrices: dict[int, Doubles], scene: Scene, progress: Progress
) -> FixedPart:
    """Return the fixed part, given a first drift, or nothing if the frames do not bear it out."""
    mean = _mean(frames.values())
    corners = np.array([[0, 0, 0, 1], [*(2 * centre_of(mean.shape)), 1]]).T
    change = _mean(_energy(frame - mean, _DETAIL) for frame in frames.values())
    fixed, fits = np.zeros_like(mean), scene.fits
    for done in range(_MOST_ROUNDS):
        progress(done / _MOST_ROUNDS)
        travel = (np.array(list(matrices.values())) @ corners).std(axis=0).max()
        if travel < max(_SETTLED, np.median([fit.error for fit in fits.values()] or [np.inf])):
            return FixedPart()
        fixed = _fitted(frames, matrices, fixed)
        residuals = list(_residuals({at: frame - fixed for at, frame in frames.items()}, matrices))
        part = _significant(fixed, mean, residuals)
        if np.isfinite(part).all() and np.square(part).mean() < _NEGLIGIBLE:
            return FixedPart()
        # The fit has used up about one frame's worth of the noise more than the mean has.
        left = _mean(_energy(each, _DETAIL) for each in residuals) * (1 + 1 / (len(frames) - 2))
        if done and change.sum() < _EXPLAINED * left.sum():
            return FixedPart()
        fits = scene.refitted({at: frame - part for at, frame in frames.items()}, matrices)
        moves = [np.abs((fit.matrix - matrices[at]) @ corners).max() for at, fit in fits.items()]
        matrices |= {at: fit.matrix for at, fit in fits.items()}
        if done and all(np.less(moves, [max(_SETTLED, fit.error / 2) for fit in fits.values()])):
            break
    moves_here = change > _EXPLAINED * left + 0.1 * left.mean()
    detail = _energy(mean - blur_around_holes(mean, 2 * _DETAIL, 0.1), _DETAIL)
    stays_here = ~moves_here & (detail > np.maximum(left, left.mean()))
    # Still cells beside one that crawls look just like dust beside a specimen, but for their area.
    if stays_here.sum() > _MOSTLY_STILL * moves_here.sum():
        return FixedPart(is_contested=True)
    return FixedPart(part)


def _fitted(
    frames: Mapping[int, Singles], matrices: Mapping[int, Doubles], start: Singles
) -> Singles:
    """Return the fixed image that, with the best moving one, leaves the least of these frames."""
    from scipy.sparse.linalg import LinearOperator, cg

    def unexplained(images: Mapping[int, Singles]) -> Singles:
        return np.nan_to_num(_mean(_residuals(images, matrices))).ravel()

    holes = 0 * _mean(frames.values())

    def apply(flat: Singles) -> Singles:
        image = flat.reshape(start.shape) + holes
        return unexplained(dict.fromkeys(frames, image)) + np.float32(_RIDGE) * flat

    operator = LinearOperator((start.size, start.size), apply, dtype=np.float32)
    found, _ = cg(operator, unexplained(frames), start.ravel(), maxiter=_STEPS)
    return found.reshape(start.shape)


def _residuals(frames: Mapping[int, Singles], matrices: Mapping[int, Doubles]) -> Iterator[Singles]:
    """Yield what is left of each frame when the moving image that they share is taken away."""
    moving = _mean(resampled(frame, matrices[at]) for at, frame in frames.items())
    for at, frame in frames.items():
        yield np.subtract(frame, resampled(moving, inverse(matrices[at])))


def _significant(fixed: Singles, mean: Singles, residuals: list[Singles]) -> Singles:
    """Return the fixed image, less where it is no more than noise, and NaN where it overwhelms."""
    strength = _energy(fixed)
    noise = _mean(map(_energy, residuals))
    share = 1 - 3 * noise / len(residuals) / np.maximum(strength, 1e-20)
    rest = (_energy(mean - fixed) + np.nan_to_num(noise)).mean(axis=(1, 2, 3), keepdims=True)
    kept = fixed * np.nan_to_num(share).clip(0)
    return np.where(strength > _OVERWHELMING**2 * rest, np.float32(np.nan), kept)


def _energy(image: Singles, width: float = 0) -> Singles:
    """Return the mean square around each pixel, after a blur of this width. Holes have none."""
    image = blur_around_holes(image, width, 0.1) if width else image
    return blur_around_holes(np.nan_to_num(np.square(image)), _AROUND, 0)


def _mean(images: Iterable[Singles]) -> Singles:
    """Return the mean of each pixel's finite values."""
    total: Any = 0
    count: Any = np.float32(0)
    for image in images:
        seen = np.isfinite(image)
        total, count = total + np.where(seen, image, np.float32(0)), count + seen
    return total / np.where(count > 0, count, np.float32(np.nan))
