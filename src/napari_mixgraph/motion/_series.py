"""The drift of a whole series: each frame's matrix and error, and why to doubt them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..runtime import Doubles, Progress, part_of, serial_blas
from ._drift import USEFUL_ERROR, Drift
from ._fixed import PROBES, FixedPart, find_fixed_part
from ._prepare import standardised
from ._refine import Fit
from ._track import scenes_of

_CHANGING = 0.25
"""A template that forgets faster than this shows a specimen that keeps changing."""
_DEFORMING = 0.1
"""One that forgets faster than this shows a specimen whose parts may move each in its own way."""
_SOME, _MUCH, _MOSTLY = 0.1, 0.4, 0.6
"""Limits on `FixedPart.share`. Above the last, the fixed part is taken to be the specimen. Above
the second it might be, which raises a doubt. The first replaces it if the specimen deforms."""
_ONE_WAY = 25.0
"""An error whose variance is this much larger along one direction is due to parallel lines."""


@serial_blas()
def track(
    read: Callable[[int], NDArray],
    count: int,
    motion: str,
    outward: Doubles,
    centre: tuple[float, ...],
    progress: Progress,
) -> Drift:
    """Return the drift of a series. A frame that does not register keeps the last one's matrix.

    ``read(t)`` gives a frame as (C, Z, Y, X), with NaN for holes. The 4 x 4 matrix `outward` takes
    its pixels to those of the image, whose middle is `centre`.
    """
    frame_at = lru_cache(PROBES)(lambda time: standardised(read(time)))
    early = PROBES / (PROBES + count / 2)
    fixed = find_fixed_part(frame_at, count, motion, part_of(progress, 0, early))
    # Still cells beside one that crawls look just like dust beside a specimen, but for their area.
    removed = FixedPart() if fixed.share > _MOSTLY else fixed
    rest = part_of(progress, early, 1)
    scenes = scenes_of(lambda at: removed.removed_from(frame_at(at)), count, motion, rest, True)
    fits: dict[int, Fit] = {}
    for scene in scenes:
        scene.close()
        # How a later scene's first frame lies relative to the frame before it is unknown.
        fits |= {at: fit.carried(outward) for at, fit in list(scene.fits.items())[bool(fits) :]}
    first = np.linalg.inv(fits[min(fits)].matrix) if fits else np.eye(4)
    matrices = [np.eye(4)]
    for time in range(1, count):
        moved = time in fits and time != min(fits)
        matrices.append(fits[time].matrix @ first if moved else matrices[-1])
    path = outward @ np.array(matrices) @ np.linalg.inv(outward)
    if motion == "shift":
        path[:, :3, :3] = np.eye(3)  # Exactly, without the rounding of the products.
    errors = _errors(fits, path, centre)
    rate = max((scene.rate for scene in scenes), default=0)
    cause = None
    if fixed.share > _MOSTLY:
        cause = "mostly still"
    elif fixed.share > (_SOME if rate > _DEFORMING else _MUCH):
        cause = "partly still"
    elif fits and np.quantile(errors[list(fits)], 0.75) > USEFUL_ERROR:
        usual = np.median([fit.covariance[1:, 1:] for fit in fits.values()], axis=0)
        least, most = np.linalg.eigvalsh(usual)
        cause = "change" if rate > _CHANGING else "lines" if most > _ONE_WAY * least else "noise"
    progress(1)
    kept = slice(-len(centre) - 1, None)
    failed = tuple(time for time in range(count) if time not in fits and count > 1)
    return Drift(path[:, kept, kept], centre=centre, failed=failed, errors=errors, cause=cause)


def _errors(fits: dict[int, Fit], path: Doubles, centre: tuple[float, ...]) -> Doubles:
    """Return each frame's error relative to frame 0.

    A frame that did not register may have moved by a usual step for each frame since the last one
    that did. If none did, it may lie anywhere in the field.
    """
    if not fits:
        return np.minimum(np.arange(len(path)), 1) * max(centre)
    times = sorted(fits)
    places = path[times] @ [*[0] * (3 - len(centre)), *centre, 1]
    step = np.square(np.diff(places, axis=0)).sum() / (times[-1] - times[0])
    variances = [0.0]
    for time in range(1, len(path)):
        known = time in fits and time != times[0]
        variances.append(
            fits[time].error ** 2 + fits[times[0]].error ** 2 if known else variances[-1] + step
        )
    return np.sqrt(variances)
