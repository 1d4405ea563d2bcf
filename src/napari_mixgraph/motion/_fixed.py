"""Find what stays on the camera while the specimen moves: dust, a field stop, a label, a grain.

A frame is taken to be a fixed image plus a moving one. A few frames from all over the series give
a first drift, and then the two images and the drift are fitted in turn, by least squares.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.linalg import inv

from ..runtime import Doubles, Flags, Progress, Singles, part_of
from ._prepare import blur_around_holes, standardised
from ._refine import centre_of
from ._track import Scene, scenes_of
from ._warp import resampled

PROBES, _FEWEST = 16, 4
"""How many frames are looked at. Under four, their mean holds too much of each."""
_CLOSER = 8
"""If frames from all over a series have nothing in common, some this much closer are tried."""
_DETAIL, _AROUND = 1.5, 3.0
"""Pixels: the finest detail whose variance is measured, and the width over which it is averaged."""
_OVERWHELMING = 2.0
"""Where still detail has this many times the variance of the rest, the frames are not used: such
things multiply the light, or change with it, so subtracting them would leave too much."""
_NOISE_IN_DETAIL = 3 * 0.05
"""White noise has 0.05 times as much variance in that detail as in its slopes. Up to three times
that counts as no change."""
_DEGREE = 4
"""Of the polynomial that stands for uneven illumination. A higher one takes specimen too."""
_MOVED, _NEEDED = 1.15, 1.1
"""The factors by which a motion, and then a fixed image, must lower the unexplained variance to be
believed. Fitting the noise and the specimen's own change lowers it a little too."""
_MOST_ROUNDS, _SETTLED = 10, 0.03
"""The fitting ends when the frames move by well under this many pixels, or under their error."""
_LEAST_TRAVEL = 0.5
"""Pixels. What moves less cannot be told from what is fixed."""
_MOST_STRIDE = 8
"""The most by which a round's step is lengthened. More overshoots."""
_STEPS, _RIDGE = 4, 0.03
"""Steps of the linear solver in a round, and a penalty on the fixed image. Without it, that image
would take whatever looks the same after the motion, such as lines along the drift."""


@dataclass(frozen=True)
class FixedPart:
    """What stays on the camera."""

    holes: Flags | bool = False
    """Where the frames are of no use."""
    is_shaded: bool = False
    """Whether most of the contrast is smooth, as uneven illumination makes it."""
    image: Singles | float = 0.0
    share: float = 0.0
    """The area of its edges over the area that moves."""

    def removed_from(self, frame: Singles) -> Singles:
        """Return a standardised frame without it. A blank frame stays blank."""
        if not np.nan_to_num(frame).any():
            return frame
        frame = np.where(self.holes, np.float32(np.nan), frame)
        if self.is_shaded:
            frame -= [_illumination(channel)[None] for channel in frame]
        return np.subtract(standardised(frame), self.image)


def find_fixed_part(
    read: Callable[[int], Singles], count: int, motion: str, progress: Progress
) -> FixedPart:
    """Return the fixed part of a series. It is empty unless the frames clearly call for one."""
    for times in _probes(count):
        raw = [read(time) for time in times]
        mean = _mean(raw)
        smooth = np.mean([np.square(_illumination(channel)).mean() for channel in mean])
        part = FixedPart(is_shaded=2 * smooth > np.square(np.nan_to_num(mean)).mean())
        plain = _first_drift(list(map(part.removed_from, raw)), motion, progress)
        for holes in _overwhelmed(raw, plain):
            if found := _fitted(raw, replace(part, holes=holes), plain, motion, progress):
                return found
    return FixedPart()


def _fitted(
    raw: list[Singles],
    part: FixedPart,
    plain: Mapping[int, Doubles],
    motion: str,
    progress: Progress,
) -> FixedPart | None:
    """Return `part` with its image, or None if nothing moves outside its holes."""
    frames = list(map(part.removed_from, raw))
    if np.any(part.holes):
        plain = _first_drift(frames, motion, progress)
    # A fixed image pulls the plain drift towards zero. Subtracting the frames' mean removes it, but
    # then the drift comes out too large, or is not found if it is small. So both are tried.
    mean = _mean(frames)
    drifts = [plain, _first_drift([frame - mean for frame in frames], motion, progress)]
    used = sorted(set(range(len(raw))).intersection(*filter(None, drifts)))
    if not any(drifts) or len(used) < _FEWEST:
        return None
    paths = [np.array([drift[at] for at in used]) for drift in drifts if drift]
    raw, frames = ([each[at] for at in used] for each in (raw, frames))
    if not (found := _separated(frames, paths, motion, progress)):
        return None
    path, image, moving = found
    return replace(part, image=image, share=_still_share(raw, path, moving))


def _probes(count: int) -> Iterator[list[int]]:
    """Yield the frames to try. Those far apart have moved most, if they still match."""
    span = count
    while count >= _FEWEST:
        yield np.linspace(0, span - 1, min(span, PROBES)).round().astype(int).tolist()
        if span < 2 * PROBES:
            return
        span = max(span // _CLOSER, PROBES)


def _overwhelmed(frames: list[Singles], drift: Mapping[int, Doubles]) -> Iterator[Flags]:
    """Yield where detail is strong and hardly changes, unless this drift explains its change."""
    frames = [frames[at] for at in drift] or frames
    mean = _mean(frames)
    detail, unmoved = _variance([mean]), _variance(frame - mean for frame in frames)
    typical = np.median(detail + unmoved, axis=(1, 2, 3), keepdims=True)
    holes = detail > _OVERWHELMING * np.maximum(unmoved, typical)
    if drift and holes.any():
        holes &= unmoved < _MOVED * _variance(_residuals(frames, np.array(list(drift.values()))))
    yield holes
    # A bright cell that drifts slowly changes little too. If that was all of the specimen, only
    # what changes by no more than its noise is left out.
    slopes = _mean(np.square(np.gradient(frame - mean, axis=3)) for frame in frames)
    noise = blur_around_holes(np.nan_to_num(slopes), _AROUND, 0)
    if (fewer := holes & (unmoved <= _NOISE_IN_DETAIL * noise)).sum() < holes.sum():
        yield fewer


def _first_drift(frames: list[Singles], motion: str, progress: Progress) -> Mapping[int, Doubles]:
    """Return matrices from the middle frame, if most frames match it and share most of its view."""
    scenes = scenes_of(frames.__getitem__, len(frames), motion, part_of(progress, 0, 0), False)
    fits = max((scene.fits for scene in scenes), key=len, default={})
    if not fits:
        return {}
    inward, centre = inv(fits[sorted(fits)[len(fits) // 2]].matrix), centre_of(frames[0].shape)
    moves = {at: (fit.matrix @ inward @ [*centre, 1])[:3] - centre for at, fit in fits.items()}
    near = {at: fits[at].matrix @ inward for at in fits if (abs(moves[at]) < centre + 0.5).all()}
    return near if len(near) > len(frames) / 2 else {}


@dataclass(frozen=True)
class _Model:
    """A drift, and the fixed image that suits it best."""

    path: Doubles
    fixed: Singles
    left: Singles
    """The variance around each pixel that they leave unexplained."""

    @classmethod
    def of(cls, frames: list[Singles], path: Doubles, start: Singles) -> Self:
        """Fit the fixed image, with the moving one solved out."""
        from scipy.sparse.linalg import LinearOperator, gmres

        holes = 0 * _mean(frames)

        def unexplained(images: list[Singles]) -> Singles:
            return np.nan_to_num(_mean(_residuals(images, path))).ravel()

        def apply(flat: Singles) -> Singles:
            images = [flat.reshape(start.shape) + holes] * len(frames)
            return unexplained(images) + np.float32(_RIDGE) * flat

        operator = LinearOperator((start.size, start.size), apply, dtype=np.float32)
        fixed = gmres(operator, unexplained(frames), start.ravel(), restart=_STEPS, maxiter=1)[0]
        fixed = fixed.reshape(start.shape)
        left = _variance(_residuals([frame - fixed for frame in frames], path))
        # The fixed image uses up one more frame's worth of the noise.
        return cls(path, fixed, left * (1 + 1 / (len(frames) - 2)))


def _separated(
    frames: list[Singles], paths: list[Doubles], motion: str, progress: Progress
) -> tuple[Doubles, Singles, Flags] | None:
    """Return the drift, the fixed image or zeros, and what moves. None means that nothing does.

    Three variances are compared: `unmoved` is left if nothing moves, `unfixed` if everything moves
    along the first of `paths`, and the model's own if there is a part of each kind.
    """
    mean = _mean(frames)
    unmoved = _variance(frame - mean for frame in frames)
    unfixed = _variance(_residuals(frames, paths[0])).sum()
    tried = (_Model.of(frames, path, np.zeros_like(mean)) for path in paths)
    model = min(tried, key=lambda each: each.left.sum())
    scene = Scene(0, mean, np.eye(4), motion, revises=False)
    last, stride = np.zeros(1), 1
    for done in range(_MOST_ROUNDS):
        progress(done / _MOST_ROUNDS)
        has_moved = unmoved.sum() > _MOVED * model.left.sum()
        if not has_moved and done > 2:
            break
        is_far = _travel(model.path, mean) > 4 * _DETAIL
        if has_moved and is_far and unfixed < _NEEDED * model.left.sum():
            break  # Frames this far apart would have shown a fixed image at once.
        bare = {at: frame - model.fixed for at, frame in enumerate(frames)}
        fits, step = scene.refitted(bare, dict(enumerate(model.path))), np.zeros_like(model.path)
        for at, fit in fits.items():
            step[at] = fit.matrix - model.path[at]
        moves = (step - step.mean(axis=0)) @ _ends(mean)
        # If the whole drift is too large or too small, the two images absorb most of that error, so
        # a round mends only a little. Steps that keep their direction are therefore lengthened.
        persists = (moves * last).sum() > np.linalg.norm(moves) * np.linalg.norm(last) / 2
        last, stride = moves, min(2 * stride, _MOST_STRIDE) if persists else 1
        model = _Model.of(frames, model.path + stride * step, model.fixed)
        error = np.median([fit.error for fit in fits.values()] or [np.inf])
        if done and not persists and np.abs(moves).max() < max(_SETTLED, error) / 3:
            break
    if unmoved.sum() < _MOVED * model.left.sum() or _travel(model.path, mean) < _LEAST_TRAVEL:
        return None
    moving = unmoved > _MOVED * (model.left + model.left.mean() / 4)
    return model.path, model.fixed * (unfixed > _NEEDED * model.left.sum()), moving


def _still_share(frames: list[Singles], path: Doubles, moving: Flags) -> float:
    """Return the area of the edges that stay still over the area that moves."""
    from scipy import ndimage

    mean = _mean(frames)
    unmoved, moved = _variance(f - mean for f in frames), _variance(_residuals(frames, path))
    is_still = moved > _MOVED * (unmoved + unmoved.mean() / 4)
    # Only the steepest pixels count, or a strong edge would count as wider than a faint one.
    steepness = np.nan_to_num(np.square(np.gradient(_detail(mean), axis=(2, 3))).sum(axis=0))
    edges = steepness > ndimage.maximum_filter(steepness, 21, axes=(2, 3)) / 4
    share = (is_still & edges & ~moving).sum() / max((moving | (unmoved > moved)).sum(), 1)
    return float(share)


def _travel(path: Doubles, frame: Singles) -> float:
    """Return the most by which a corner of the frame moves along an axis."""
    return float(np.ptp(path @ _ends(frame), axis=0).max())


def _ends(frame: Singles) -> Doubles:
    """Return a frame's first and last pixel, as the columns of homogeneous coordinates."""
    return np.array([[0, 0, 0, 1], [*(2 * centre_of(frame.shape)), 1]]).T


def _residuals(frames: list[Singles], path: Doubles) -> Iterator[Singles]:
    """Yield what is left of each frame when the moving image that they share is taken away."""
    moving = _mean(map(resampled, frames, path))
    for frame, matrix in zip(frames, path, strict=True):
        yield np.subtract(frame, resampled(moving, inv(matrix)))


def _variance(images: Iterable[Singles]) -> Singles:
    """Return the images' mean square of detail, around each pixel. Holes have none."""
    squares = (np.square(_detail(image)) for image in images)
    return blur_around_holes(np.nan_to_num(_mean(squares)), _AROUND, 0)


def _detail(image: Singles) -> Singles:
    return blur_around_holes(image, _DETAIL, 0.5) - blur_around_holes(image, 3 * _DETAIL, 0.1)


def _mean(images: Iterable[Singles]) -> Singles:
    """Return the mean of each pixel's finite values."""
    total: Any = 0
    count: Any = np.float32(0)
    for image in images:
        seen = np.isfinite(image)
        total, count = total + np.where(seen, image, np.float32(0)), count + seen
    return total / np.where(count > 0, count, np.float32(np.nan))


def _illumination(volume: Singles) -> Singles:
    """Return the polynomial in y and x that fits best. Unlike a blur, it is true to the edges."""
    seen = np.isfinite(volume)
    rows, columns = (
        np.polynomial.legendre.legvander(np.linspace(-1, 1, size), min(_DEGREE, size // 16))
        for size in volume.shape[1:]
    )
    pairs = [(each[:, :, None] * each[:, None]).reshape(len(each), -1) for each in (rows, columns)]
    down, across = rows.shape[1], columns.shape[1]
    normal = (pairs[0].T @ seen.sum(axis=0) @ pairs[1]).reshape(down, down, across, across)
    normal = normal.swapaxes(1, 2).reshape(down * across, -1)
    target = rows.T @ np.where(seen, volume, 0).sum(axis=0) @ columns
    terms = np.linalg.lstsq(normal, target.ravel(), rcond=1e-6)[0].reshape(down, across)
    return (rows @ terms @ columns.T).astype(np.float32)
