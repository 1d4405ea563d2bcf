"""The one rule for a result's pixel size and position, in files and in napari alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry import (
    Affine,
    Deskew,
    Homography,
    Rectify,
    Registration,
    Rotate,
    Transform,
    as_transform,
    resolve,
)
from ...runtime import Doubles
from ._image import Image
from ._units import AxisStep, make_step, rounded


class Regrid(NamedTuple):
    """Along each axis, a result's index i lies at its source's index ``start + step * i``."""

    step: Doubles
    start: Doubles


def regrid(
    transform: Transform | None, shape: Sequence[int], spacing: Sequence[float] | None
) -> Regrid:
    """Return where the result of `transform` lies on an image of this spatial shape and spacing.

    A result's pixel size is the distance in the sample between its pixels, at its centre. A zoomed
    result covers its source. A rotated one keeps its centre in place, a deskewed one its first
    plane, and a rectified one its first corner. A matrix keeps the origin. `spacing` is None for an
    image that is not calibrated. A matrix then keeps the whole grid, since there is no pixel size
    to correct. So does a `Registration`; if that states its reference's calibration, the caller
    puts that in place of the image's.
    """
    step, start = np.ones(len(shape)), np.zeros(len(shape))
    known = spacing is not None
    sizes = np.array(spacing, float) if known else np.ones(len(shape))
    for part in transform.steps if transform else ():
        grid = resolve(part, shape)
        after = np.array(part.output_spacing(sizes.tolist(), shape))
        if isinstance(part, Deskew):
            # Its own spacing has no unit. A calibrated image gives it the unit of its X.
            after *= sizes[-1] / part.spacing[-1] if known else 1
            known = True
        is_matrix = isinstance(part, Affine | Homography)
        if grid.matrix is None or isinstance(part, Registration) or (is_matrix and not known):
            after = sizes
        elif not is_matrix:
            fixed = _fixed_point(part, shape)
            *landed, depth = np.linalg.solve(grid.matrix, [*fixed, 1])
            start = start + step * (fixed - after / sizes * landed / depth)
        step, sizes, shape = step * after / sizes, after, grid.output_shape
    return Regrid(step, start)


def result_steps(transform: Transform | None, image: Image, spatial: str) -> dict[str, AxisStep]:
    """Return the calibration of the result of `transform` on the `spatial` axes of `image`."""
    steps, shape = dict(image.steps), [image.size(axis) for axis in spatial]
    parts = transform.steps if transform else ()
    for at, part in reversed(list(enumerate(parts))):
        if isinstance(part, Registration) and part.reference_spacing and part.reference_origin:
            # The reference's calibration replaces whatever the earlier transforms gave.
            stated = zip(spatial, part.reference_spacing, part.reference_origin, strict=True)
            steps |= {axis: make_step(axis, size, part.unit, to) for axis, size, to in stated}
            shape = list(resolve(as_transform(parts[: at + 1]), shape).output_shape)
            transform = as_transform(parts[at + 1 :])
            break
    return steps if transform is None else _steps_after(transform, steps, shape, spatial)


def _steps_after(
    transform: Transform, before: dict[str, AxisStep], shape: Sequence[int], spatial: str
) -> dict[str, AxisStep]:
    """Return the calibration that `transform` makes of `before`, on an image of this shape."""
    unit = before["X"].unit if "X" in before else None
    known = {axis: before[axis].converted(unit) for axis in spatial if axis in before}
    deskews = any(isinstance(part, Deskew) for part in transform.steps)
    if deskews and "X" not in known:
        known, guesses = {}, [1.0]  # The deskew's own spacing takes the calibration's place.
    else:
        # Two sizes are tried for each uncalibrated axis. A result that depends on them is unknown.
        guesses = [1.0, 2.0]
    found = []
    for guess in guesses:
        old = [known.get(axis, AxisStep(guess, unit)) for axis in spatial]
        sizes = [step.size for step in old]
        found.append((old, regrid(transform, shape, sizes if known or not deskews else None)))

    steps = {axis: step for axis, step in before.items() if axis not in spatial}
    for index, axis in enumerate(spatial):
        sizes = [old[index].size * new.step[index] for old, new in found]
        if np.isclose(sizes[0], sizes[-1], rtol=1e-12, atol=0):
            old, new = found[0]
            origin = old[index].origin + old[index].size * new.start[index]
            steps[axis] = AxisStep(rounded(sizes[0], 14), old[index].unit, float(origin))
    return steps


def _fixed_point(transform: Transform, shape: Sequence[int]) -> Doubles:
    """Return the input position that keeps its place in the world."""
    if isinstance(transform, Rotate):
        return (np.array(shape) - 1) / 2
    if isinstance(transform, Rectify):
        return np.array(transform.corners[0])
    return np.zeros(len(shape))
