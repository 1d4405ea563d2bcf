"""Find how an image lies on a reference, from any turn and with any contrast.

Small copies are correlated at every turn and scale. The best few poses are refined, and the one
that then matches best is refined on ever finer copies. The others show what chance can do.
Images are (C, Z, Y, X), and a matrix is 4 x 4, from a pixel of the reference to the image.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.linalg import inv
from numpy.typing import NDArray

from ..geometry import corners_of, translation, whole
from ..runtime import Doubles, Progress, Singles, part_of, serial_blas, step_of
from ._correlate import Spectrum, detail_of, peak_of
from ._prepare import binned, blur_around_holes, unbinning
from ._refine import Fit, centre_of, refine, turned
from ._warp import resampled

_SEARCH_SIDE, _CHECK_SIDE = 64, 160
"""The sides of the copies on which all poses are tried, and on which the best are compared."""
_TURNS, _SCALE_STEP = 48, 1.12
"""The poses that are tried. Half a step moves the edge of the smaller copy by under two pixels."""
_NEAR_SCALES = 2
"""Steps of scale each way that are tried first. If they find nothing, five times as many are."""
_POSES = 4
"""How many of the best poses are refined. The lesser ones show whether the best has a rival."""
_WIDTH = 1.0
"""The finest detail that is used in each copy, in its own pixels."""
_CHANCE, _POSSIBLE, _PLAIN = 4.0, 7.0, 20.0
"""Three scores. Noise reaches the first. A match under the second is refused. Unrelated pictures
stay under the third, though their few large shapes can be laid on each other."""
_LEAD = 1.5
"""A match is sure if it has this many times the score of any other pose, and `_CHANCE` more."""
_TIED = 0.85
"""The pose nearest to the start wins if it has this share of the best score."""
LEAST_SIDE = 8
"""A copy with fewer rows or columns holds too little to register."""


@dataclass(frozen=True)
class Match:
    """The best fit of two images, in the reference's pixels."""

    fit: Fit
    is_weak: bool
    """Whether unrelated images might match as well."""
    has_rival: bool
    """Whether quite another pose matches nearly as well."""


@dataclass(frozen=True)
class _Pose:
    fit: Fit
    score: float
    """How far the correlation stands above that at other shifts, in deviations."""


@serial_blas()
def find_match(
    reference: Singles,
    image: Singles,
    start: Doubles,
    motion: str,
    progress: Progress,
    thorough: bool = True,
) -> Match | None:
    """Return the match, or None if there is none. Of equal matches, the nearest to `start` wins.

    Unless it is `thorough`, it gives up after the first and cheapest search.
    """
    pair = _Pair(reference, image, motion)
    poses: list[_Pose] = []
    for starts in pair.rounds(start, part_of(progress, 0, 0.7)):
        poses += filter(None, map(pair.settled, starts))
        if poses:
            most = max(pose.score for pose in poses)
            # The first pose is the one that began at `start`.
            best = next(
                pose for pose in poses if pose.score >= (_TIED if pose is poses[0] else 1) * most
            )
            others = (pose for pose in poses if pair.differ(pose.fit.matrix, best.fit.matrix))
            rival = max((pose.score for pose in others), default=0)
            is_sure = best.score > _LEAD * max(rival, _CHANCE) + _CHANCE
            if is_sure or best.score > _PLAIN:
                break
        if not thorough:
            break
    if not poses or best.score < _POSSIBLE:
        return None
    fit = pair.polished(best.fit, part_of(progress, 0.7, 1))
    is_tied = rival > _TIED * best.score
    return Match(fit, not is_sure and not is_tied and best.score <= _PLAIN, not is_sure)


@dataclass(frozen=True)
class _Copies:
    """Binned copies of the two images, with the matrices from their pixels to the originals'."""

    reference: Singles
    image: Singles
    to_reference: Doubles
    to_image: Doubles

    def inward(self, matrix: Doubles) -> Doubles:
        return inv(self.to_image) @ matrix @ self.to_reference

    def outward(self, matrix: Doubles) -> Doubles:
        return self.to_image @ matrix @ inv(self.to_reference)

    def refined(self, matrix: Doubles, motion: str, width: float) -> Fit | None:
        fit = refine(self.reference, self.image, self.inward(matrix), motion, width)
        return fit and replace(fit.carried(self.to_reference), matrix=self.outward(fit.matrix))


@dataclass(frozen=True)
class _Pair:
    reference: Singles
    image: Singles
    motion: str
    _binned: dict[tuple[int, ...], Singles] = field(default_factory=dict)

    def rounds(self, start: Doubles, progress: Progress) -> Iterator[list[Doubles]]:
        """Yield poses to refine. Each round costs more, and is for when the last found nothing."""
        turns = 1 if self.motion == "shift" else _TURNS
        reach = _NEAR_SCALES * (self.motion in ("similarity", "affine"))
        scales = (_SCALE_STEP ** np.arange(-reach, reach + 1.0)).tolist()
        side = _SEARCH_SIDE if turns > 1 else _CHECK_SIDE
        first, second, third = (step_of(progress, done, 3) for done in range(3))
        yield [start, *_best(self._poses(start, side, turns, scales, first))]
        if reach:
            centre, span = centre_of(self.reference.shape), _SCALE_STEP ** len(scales)
            starts = (start @ turned(0, span**power, centre) for power in (-2, -1, 1, 2))
            yield _best(
                pose
                for done, far in enumerate(starts)
                for pose in self._poses(far, side, turns, scales, step_of(second, done, 4))
            )
        # Fine texture with no large features shows only in a larger copy, which needs finer steps.
        scales = np.geomspace(scales[0], scales[-1], 2 * len(scales) - 1).tolist()
        yield _best(self._poses(start, 2 * side, 2 * turns if turns > 1 else 1, scales, third))

    def settled(self, matrix: Doubles) -> _Pose | None:
        """Return a rough pose refined, with its score."""
        copies = self._copies(matrix, self._bin_for(matrix, _CHECK_SIDE), whole_depth=False)
        if copies is None:
            return None
        # The search saw flattened copies, so this is where a shift along z is found.
        shift, _ = peak_of(_evidence(copies, matrix))
        matrix = copies.outward(copies.inward(matrix) @ translation(shift))
        fit = copies.refined(matrix, self.motion, 2 * _WIDTH)
        return _Pose(fit, float(_evidence(copies, fit.matrix)[0, 0, 0])) if fit else None

    def polished(self, fit: Fit, progress: Progress) -> Fit:
        """Return the most precise fit among ever finer copies. Noise may favour a coarse one."""
        bins = self._bin_for(fit.matrix, _CHECK_SIDE)
        stages = [(bins, 2 * _WIDTH), *((bins // 2**n, _WIDTH) for n in range(bins.bit_length()))]
        error = np.inf
        for done, (bins, width) in enumerate(stages):
            progress(done / len(stages))
            copies = self._copies(fit.matrix, bins, whole_depth=True)
            if finer := copies and copies.refined(fit.matrix, self.motion, width):
                if finer.error > error:
                    break
                fit, error = finer, finer.error
        return fit

    def differ(self, first: Doubles, second: Doubles) -> bool:
        """Return whether two poses are further apart than refinement leaves them."""
        box = self._shared(first)
        corners = np.vstack([corners_of(box), np.ones(8)])
        gaps = np.linalg.solve(first, second @ corners) - corners
        return bool(np.abs(gaps[1:]).max() > 8 * self._bin_for(first, _CHECK_SIDE))

    def _poses(
        self, start: Doubles, side: int, turns: int, scales: Sequence[float], progress: Progress
    ) -> Iterator[tuple[float, Doubles]]:
        """Yield the score and the pose at the best shift in the plane, for each turn and scale."""
        from scipy import fft

        sizes = np.array([self.reference.shape[2:], self._image_size(start)])
        smaller, larger = np.sort(np.sqrt(sizes.prod(axis=1)))
        # A small part of a large image is searched for in a smaller copy, to bound the time.
        bins = max(round(smaller / side), round(larger / side / 4), 1)
        if sizes.min() < LEAST_SIDE * bins or smaller < bins * min(side / 3, smaller):
            return
        flat = self._flattened(start, bins)
        room = (sizes.max(axis=0) + sizes.min(axis=0) / 2) / bins
        shape = (1, *(fft.next_fast_len(math.ceil(size), True) for size in room))
        middle = centre_of(shape)

        def centred(linear: Doubles, image: Singles) -> Doubles:
            """Return the matrix from the canvas to an image that lies in its middle."""
            matrix = np.eye(4)
            matrix[1:3, 1:3] = linear
            return translation(centre_of(image.shape)) @ matrix @ translation(-middle)

        # The reference is scaled and the image turned, so each pose costs one correlation only.
        placings = [centred(np.eye(2) / scale, flat.reference) for scale in scales]
        stills = [_spectrum(resampled(flat.reference, each, shape)) for each in placings]
        upright = centred(flat.inward(start)[1:3, 1:3], flat.image)
        for turn in range(turns):
            progress(turn / turns)
            placed = upright @ turned(2 * np.pi * turn / turns, 1, middle)
            moved = _spectrum(resampled(flat.image, placed, shape))
            for still, placing in zip(stills, placings, strict=True):
                surface = _combined(still, moved)
                at = np.unravel_index(np.argmax(surface), shape)
                shift = (at + np.array(shape) // 2) % shape - np.array(shape) // 2
                pose = flat.outward(placed @ translation(shift) @ inv(placing))
                pose[0], pose[1:3, 0] = start[0], 0
                yield float(surface[at]), pose

    def _flattened(self, matrix: Doubles, bins: int) -> _Copies:
        """Return copies of the whole images with their planes averaged."""
        own = self._image_bins(matrix, (1, bins, bins))[1]
        parts = self._copy(0, (1, bins, bins)), self._copy(1, (1, own, own))
        reference, image = (binned(part, (part.shape[1], 1, 1)) for part in parts)
        return _Copies(reference, image, unbinning((1, bins, bins)), unbinning((1, own, own)))

    def _copies(self, matrix: Doubles, bins: int, whole_depth: bool) -> _Copies | None:
        """Return copies with pixels of about equal size, of the part that the images share."""
        depth = self.reference.shape[1]
        sizes = np.array([1 if whole_depth else math.ceil(depth / 16), bins, bins])
        # The finer image is binned to the pixels of the coarser.
        coarser = np.rint(1 / np.linalg.norm(matrix[:3, :3], axis=0)).astype(int)
        sizes = np.maximum(sizes, [min(coarser[0], depth), *[coarser[1:].min()] * 2])
        box = [
            slice(part.start // size, part.stop // size)
            for part, size in zip(self._shared(matrix), sizes.tolist(), strict=True)
        ]
        reference = self._copy(0, tuple(sizes.tolist()))[:, *box]
        own = self._image_bins(matrix, sizes)
        image = self._copy(1, own)
        if not reference.size or min(*reference.shape[2:], *image.shape[2:]) < LEAST_SIDE:
            return None
        corner = sizes * [part.start for part in box]
        return _Copies(reference, image, unbinning(sizes, corner), unbinning(own))

    def _copy(self, which: int, bins: tuple[int, ...]) -> Singles:
        if (key := (which, *bins)) not in self._binned:
            original = self.image if which else self.reference
            self._binned[key] = np.ascontiguousarray(binned(original, bins))
        return self._binned[key]

    def _image_bins(self, matrix: Doubles, bins: Sequence[int] | NDArray) -> tuple[int, ...]:
        steps = np.linalg.norm(matrix[:3, :3] * bins, axis=1)
        return tuple(np.rint(steps).clip(1, self.image.shape[1:]).astype(int).tolist())

    def _image_size(self, matrix: Doubles) -> Doubles:
        """Return the image's height and width in the reference's pixels."""
        return self.image.shape[2:] / np.linalg.norm(matrix[1:3, 1:3], axis=1)

    def _shared(self, matrix: Doubles) -> tuple[slice, ...]:
        """Return the box of the reference that the image covers in the plane, with a margin."""
        corners = np.vstack([corners_of(whole(self.image.shape[1:])), np.ones(8)])
        places = np.linalg.solve(matrix, corners)[1:3]
        margin = np.ptp(places, axis=1) / 8
        ends = np.array([places.min(axis=1) - margin, places.max(axis=1) + margin])
        lows, highs = ends.clip(0, self.reference.shape[2:]).astype(int).tolist()
        return slice(0, self.reference.shape[1]), *map(slice, lows, highs)

    def _bin_for(self, matrix: Doubles, side: int) -> int:
        """Return the bin that makes the smaller of the images about `side` pixels across."""
        area = min(math.prod(self.reference.shape[2:]), self._image_size(matrix).prod())
        return max(round(math.sqrt(area) / side), 1)


def _best(poses: Iterable[tuple[float, Doubles]]) -> list[Doubles]:
    """Return the few poses with the highest scores."""
    return [pose for _, pose in heapq.nlargest(_POSES, poses, key=lambda each: each[0])]


def _spectrum(image: Singles) -> Spectrum:
    """Transform each channel's detail, then the cosine and the sine of twice its edges' angle.

    The last two stay the same where dark and bright change places, as they do between stains.
    """
    down, across = np.gradient(blur_around_holes(image, _WIDTH, 0.7), axis=(2, 3))
    steepness = np.square(down) + np.square(across)
    steepness += np.nan_to_num(steepness).sum() / max(np.isfinite(steepness).sum(), 1) + 1e-20
    edges = np.concatenate([np.square(down) - np.square(across), 2 * down * across])
    edges /= np.concatenate([steepness, steepness])
    edges -= blur_around_holes(edges, 8 * _WIDTH, 0.01)
    return Spectrum.of_detail(np.concatenate([detail_of(image, _WIDTH), np.nan_to_num(edges)]))


def _combined(first: Spectrum, second: Spectrum) -> Singles:
    """Return the evidence for each shift, in deviations, from two results of `_spectrum`."""
    count = len(first.values) // 3
    detail, edges = (
        surface / (np.sqrt(np.square(surface).mean()) + np.float32(1e-20))
        for surface in (first.correlation(second, part) for part in np.s_[:count, count:])
    )
    return np.hypot(detail, edges.clip(0))


def _evidence(copies: _Copies, matrix: Doubles) -> Singles:
    """Return the evidence for each further shift of a pose."""
    moved = resampled(copies.image, copies.inward(matrix), copies.reference.shape[1:])
    return _combined(_spectrum(copies.reference), _spectrum(moved))
