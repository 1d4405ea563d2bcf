"""Go from a place on a result back to the same place on its source.

After a run the user sees the result, not the source. So that is where they draw points, and that is
the layer which they drag into place. The next run starts from the source, and must allow for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...geometry import Affine, Demosaic, Homography, Registration, Transform, as_transform, resolve
from ...io.images import regrid
from ._source import Snapshot
from ._world import LayerAxes, Matrix, homogeneous_part

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Seen:
    """A result where it lies now, with the source and the transform that it was made from."""

    result: Snapshot
    source: Snapshot
    transform: Transform | None
    axes: LayerAxes

    def to_image(self, image: Snapshot, axes: LayerAxes, frame: int = 0) -> Matrix:
        """Return the homogeneous matrix from the result's indices to those of `image`.

        `image` is the source, or a layer that lies on it. Under drift, each `frame` has its own.
        """
        transform = self.transform and self.transform.at_frame(frame)
        backward = resolve(transform, [self.source.shape[axis] for axis in self.axes]).matrix
        count = min(len(image.shape), len(self.source.shape))
        if backward is not None and count >= -self.axes[0]:
            matrix = np.eye(count + 1)
            matrix[homogeneous_part(self.axes)] = backward
            every = tuple(range(-count, 0))
            matrix = self.source.placement.indices_in(image.placement, every) @ matrix
            others = [axis for axis in every if axis not in axes]
            if not (np.abs(matrix[:-1, :-1][np.ix_(axes, others)]) > _NEGLIGIBLE).any():
                return matrix[homogeneous_part(axes)]
        raise ValueError(
            f"What was drawn or moved on “{self.result.name}” cannot be traced back to its source "
            "along these axes. Treat the image as a volume, or work on the source: press W."
        )

    def without_repeats(
        self, before: Sequence[Transform], later: int
    ) -> tuple["Seen", Matrix | None]:
        """Leave out the steps that a new run will make again, so that none is made twice.

        The new run makes the steps `before`, goes onto a reference, and makes `later` more steps.
        If the result came from just such a run, it is returned as it was before its later steps.
        If its run began with steps of the same kinds as `before`, the second value is the matrix
        from their output back to the source. Otherwise that is None.
        """
        own, before = steady(self.transform.steps if self.transform else ()), steady(before)
        shape, count, result = [self.source.shape[a] for a in self.axes], len(before), self.result
        repeated = list(map(type, own[:count])) == list(map(type, before))
        rerun = repeated and later and len(own) == count + 1 + later
        if rerun and isinstance(own[count], Affine | Homography | Registration):
            own, after = own[: count + 1], as_transform(own[count + 1 :])
            spacing = getattr(own[-1], "reference_spacing", None)
            step, start = regrid(after, resolve(as_transform(own), shape).output_shape, spacing)
            result = result.regridded(self.axes, 1 / step, -start / step)
        undone = resolve(as_transform(own[:count]), shape).matrix if repeated and count else None
        return replace(self, result=result, transform=as_transform(own)), undone


def steady(steps: Sequence[Transform]) -> list[Transform]:
    """Return the steps that move every frame alike. A drift leaves the first frame where it is."""
    return [step for step in steps if not step.per_frame and not isinstance(step, Demosaic)]


def projected(matrix: Matrix, points: Matrix) -> Matrix:
    """Return `points`, whose last axis holds coordinates, after a homogeneous matrix."""
    moved = points @ matrix[:, :-1].T + matrix[:, -1]
    return moved[..., :-1] / moved[..., -1:]
