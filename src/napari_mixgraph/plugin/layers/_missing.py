"""Turn what was painted in a Labels layer into a mask on an image's own pixels."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ._arrays import sliceable
from ._geometry import Seen
from ._snapshot import Snapshot
from ._world import Matrix


def painted_mask(labels: Snapshot, source: Snapshot, seen: Seen | None = None) -> Any:
    """Return where `labels` is painted, with as many axes as the data of `source`.

    The layers are matched where they lie in the world. Labels with fewer axes apply to every slice.
    `seen` is the result that they were painted on, if not on the source.
    """
    ndim = min(len(labels.shape), len(source.shape))
    shape = source.shape[-ndim:]
    axes = tuple(range(-ndim, 0))
    to_labels = (seen.result if seen else source).placement.indices_in(labels.placement, axes)
    if seen is not None:
        to_labels = to_labels @ np.linalg.inv(seen.to_image(source, axes))
        in_perspective = np.abs(to_labels[-1, :-1]).max() > 1e-12
        if in_perspective or (seen.transform and seen.transform.per_frame):
            raise ValueError(
                f"“{labels.name}” was painted on “{seen.result.name}”, where the camera's pixels "
                "have moved. Press W to see the source, and paint the bad pixels there."
            )
    painted = sliceable(labels.data)
    if extra := tuple(range(painted.ndim - ndim)):
        painted = painted.any(axis=extra)
    start = np.rint(to_labels[:-1, -1]).astype(int)
    aligned = np.allclose(to_labels[:-1], np.column_stack([np.eye(ndim), start]), atol=1e-6)
    if aligned and start.min() >= 0 and (start + shape <= painted.shape).all():
        mask = painted[tuple(map(slice, start, start + shape))] != 0
    elif isinstance(painted, np.ndarray):
        mask = _resampled(painted, to_labels, shape)
    else:
        raise ValueError(
            f"“{labels.name}” is a lazy layer on another grid than “{source.name}”. "
            "Give it the image's shape, scale and position."
        )
    return mask[(*[None] * (len(source.shape) - ndim), ..., *[None] * source.rgb)]


def _resampled(painted: NDArray[Any], to_labels: Matrix, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return the pixels whose centres are painted, and those that hold a smaller dot of paint."""
    mask = np.zeros(shape, bool)
    dots = np.array(np.nonzero(painted))
    if not dots.size:
        return mask
    to_image = np.linalg.inv(to_labels)[:-1]
    spots = np.rint(to_image[:, :-1] @ dots + to_image[:, -1:]).astype(int)
    mask[tuple(spots[:, ((spots >= 0) & (shape > spots.T).T).all(axis=0)])] = True
    # Only the painted box is visited: the image may be far larger than memory.
    box = list(itertools.product(*zip(dots.min(axis=1) - 1, dots.max(axis=1) + 1, strict=True)))
    reach = np.array(box) @ to_image[:, :-1].T + to_image[:, -1]
    start = np.floor(reach.min(axis=0)).clip(0, shape).astype(int)
    stop = (np.ceil(reach.max(axis=0)) + 1).clip(0, shape).astype(int)
    mask[tuple(map(slice, start, stop))] |= ndimage.affine_transform(
        painted != 0,
        to_labels[:-1, :-1],
        to_labels[:-1] @ [*start, 1],
        output_shape=tuple(stop - start),
        order=0,
        mode="grid-constant",
    )
    return mask
