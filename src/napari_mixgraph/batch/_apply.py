"""Fit a recipe to one file's axes and calibration, and work out the result's."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from ..geometry import Deskew, Rotate
from ..io.images import SPACE, UNNAMED, Image, Step
from ..pipeline import Plan, Recipe, plan, recipe_of, spatial_ndim_of
from ..runtime import Progress

_IN_MEMORY = 2**28
"""Bytes of input plus output up to which an image is held whole, as the widget holds a layer."""
_SAME_SPACING = 0.01
"""The relative difference between two spacings that is put down to rounding."""


def apply(
    recipe: Recipe, image: Image, *, lazy: bool, progress: Progress, warn: Callable[[str], None]
) -> Image:
    """Return the result of `recipe`. It is lazy if asked for, or if it or `image` is large."""
    transform = recipe.transform
    spatial = SPACE[-spatial_ndim_of(recipe) :]
    image = _arranged(_named(image, recipe), spatial)
    fitted = _fitted(recipe, image, spatial)
    if isinstance(transform, Deskew):
        _compare_spacing(transform, image, warn)

    run = plan(image.data, fitted)
    size = sum(math.prod(array.shape) * array.dtype.itemsize for array in (image.data, run))
    if not lazy and size <= _IN_MEMORY:
        run = plan(image.data[(slice(None),) * len(image.axes)], fitted)
    return replace(
        image,
        data=run.run(progress),
        axes=image.axes + "S" * bool(recipe.mosaic),
        steps=_result_steps(run, image, spatial),
        record={
            "recipe": recipe.to_dict(),
            "resolved": recipe_of(run.resolved).to_dict(),
            "software": version("napari-mixgraph"),
        },
    )


class _Transposed:
    """A file's pixels with their axes in another order, read a window at a time.

    Not a dask array: its chunks would wait in memory for every tile that touches them, which
    under a rotation is a large share of the image. This way each tile reads for itself.
    """

    chunks = None  # What marks an array as lazy for the pipeline.

    def __init__(self, array: Any, order: list[int]) -> None:
        self.array, self.order = array, order
        self.shape, self.dtype = tuple(array.shape[axis] for axis in order), array.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        stored = tuple(key[position] for position in np.argsort(self.order))
        return self.array[stored].transpose(self.order)


def _named(image: Image, recipe: Recipe) -> Image:
    """Name the axes that the file leaves unnamed: the recipe's channel axis, then X, Y, Z, T, C."""
    axes, channel = list(image.axes), recipe.channel_axis
    has_channels = "C" in axes or "S" in axes
    fits = channel is not None and -len(axes) <= channel < len(axes)
    if channel is not None and fits and not has_channels and axes[channel] == UNNAMED:
        axes[channel] = "C"
        image = replace(image, alpha=recipe.alpha)
    if "S" in axes and image.data.shape[axes.index("S")] not in (3, 4):  # Not a colour picture.
        axes[axes.index("S")] = UNNAMED if "C" in axes else "C"
    free = [name for name in "XYZTC" if name not in axes]
    for index in reversed(range(len(axes))):
        if axes[index] == UNNAMED and free:
            axes[index] = free.pop(0)
    if UNNAMED in axes or len(set(axes)) < len(axes) or not {"Y", "X"} <= set(axes):
        raise ValueError(
            f"Its shape {image.data.shape}, with axes {image.axes}, does not fit OME's T, C, Z, Y "
            "and X. Open it in Python, and use Recipe.run."
        )
    return replace(image, axes="".join(axes))


def _arranged(image: Image, spatial: str) -> Image:
    """Put Y, X and the colours last, and time before depth if volumes are processed."""
    if spatial[0] not in image.axes:
        raise ValueError(
            f"The recipe works on volumes, and this image has no Z axis: its axes are {image.axes}."
        )
    places = {"T": -1 if len(spatial) == 3 else 0, "Y": 1, "X": 2, "S": 3}
    axes = "".join(sorted(image.axes, key=lambda axis: places.get(axis, 0)))
    data = _Transposed(image.data, [image.axes.index(axis) for axis in axes])
    return replace(image, data=data, axes=axes)


def _fitted(recipe: Recipe, image: Image, spatial: str) -> Recipe:
    """Return the recipe with the file's channel axis and, for a rotation, its spacing."""
    transform, spacing = recipe.transform, image.spacing(spatial)
    channel = next((image.axes.index(axis) for axis in "SC" if axis in image.axes), None)
    if recipe.mosaic:
        if "S" in image.axes:
            raise ValueError("The recipe demosaics raw frames, and this image is in colour.")
        channel = None
    if isinstance(transform, Rotate) and spacing:
        transform = replace(transform, spacing=None).with_spacing(spacing)
    return replace(
        recipe,
        transform=transform,
        channel_axis=channel,
        alpha=image.alpha,
        spatial_ndim=len(spatial),
    )


def _compare_spacing(deskew: Deskew, image: Image, warn: Callable[[str], None]) -> None:
    """Warn only: light-sheet files often hold another Z spacing than the stage's step."""
    found = image.spacing(SPACE)
    if found:
        ratios = np.divide(found, deskew.spacing)
        if np.ptp(ratios) > _SAME_SPACING * ratios.min():
            own, given = (", ".join(f"{size:.4g}" for size in s) for s in (found, deskew.spacing))
            warn(f"Its spacing is ({own}). It is deskewed with the recipe's, ({given}).")


def _result_steps(run: Plan, image: Image, spatial: str) -> dict[str, Step]:
    """Return the result's calibration. Its centre keeps its position in the sample."""
    transform, grid = run.settings.transform, run.grid
    if transform is None:
        return dict(image.steps)
    unit = image.steps["X"].unit if "X" in image.steps else None
    known = {axis: image.steps[axis].converted(unit) for axis in spatial if axis in image.steps}
    if isinstance(transform, Deskew):
        # The recipe's spacing has no unit, so the file's X gives it one.
        factor = known["X"].size / transform.spacing[-1] if "X" in known else 1.0
        sizes = other = np.multiply(
            transform.output_spacing(transform.spacing, grid.input_shape), factor
        )
    else:
        # A size that changes with the guess for an uncalibrated axis is not known either.
        sizes, other = (
            np.array(
                transform.output_spacing(
                    [known[axis].size if axis in known else guess for axis in spatial],
                    grid.input_shape,
                )
            )
            for guess in (1.0, 2.0)
        )

    centre = (np.array(grid.output_shape) - 1) / 2
    assert grid.matrix is not None  # Only a CoordinateMap has none, and no recipe holds one.
    *source, depth = grid.matrix @ [*centre, 1]
    steps = {axis: step for axis, step in image.steps.items() if axis not in spatial}
    for index, axis in enumerate(spatial):
        if sizes[index] == other[index]:
            old = known.get(axis, Step(sizes[index], unit))
            position = old.origin + old.size * source[index] / depth
            origin = position - sizes[index] * centre[index]
            steps[axis] = Step(float(sizes[index]), old.unit, float(origin))
    return steps
