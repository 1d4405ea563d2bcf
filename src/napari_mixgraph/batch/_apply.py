"""Fit a recipe to one file's axes and calibration, and run it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..geometry import Deskew, Rotate, Transform, as_transform
from ..io.images import SPACE, UNNAMED, Image, record_of, result_steps
from ..pipeline import Plan, Recipe, plan, spatial_ndim_of
from ..runtime import Progress

_IN_MEMORY = 2**28
"""Bytes of input plus output up to which an image is held whole, as the widget holds a layer."""
_SAME_SPACING = 0.01
"""The relative difference between two spacings that is put down to rounding."""
_JOIN_FRAMES = "If each numbered file is one frame, join them with --stack t."


@dataclass(frozen=True)
class FittedRecipe:
    """A recipe as given, and its plan for one image whose axes are named and in order."""

    recipe: Recipe
    image: Image
    plan: Plan
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, recipe: Recipe, image: Image) -> Self:
        """Check that the recipe suits the image. No pixel is read."""
        spatial = SPACE[-spatial_ndim_of(recipe) :]
        image = _arranged(_named(image, recipe, spatial), spatial)
        fitted = _fitted(recipe, image, spatial)
        warnings = list(_spacing_warnings(fitted.transform, image))
        if recipe.time_axis is not None and fitted.time_axis is None:
            warnings.append(
                f"It has no time axis, only {image.axes}, so it is not a time-lapse. {_JOIN_FRAMES}"
            )
        if image.record:
            warnings.append("It is a result of napari-mixgraph already, and is processed again.")
        return cls(recipe, image, replace(plan(image.data, fitted), lazy=True), tuple(warnings))

    def loaded_if_small(self) -> Self:
        """Return a copy with the pixels in memory, unless they or the result are large."""
        data = self.image.data
        size = sum(math.prod(array.shape) * array.dtype.itemsize for array in (data, self.plan))
        if size > _IN_MEMORY:
            return self
        return replace(self, plan=plan(data[(slice(None),) * len(data.shape)], self.plan.settings))

    def run(self, progress: Progress) -> Image:
        """Return the result, which is lazy unless the pixels were loaded."""
        image, settings = self.image, self.plan.settings
        keeps_channels = "C" in image.axes or not settings.mosaic
        return replace(
            image,
            data=self.plan.run(progress),
            axes=image.axes + "S" * bool(settings.mosaic),
            steps=result_steps(settings.transform, image, SPACE[-self.plan.grid.ndim :]),
            channels=image.channels if keeps_channels else (),
        )

    def record(self) -> dict[str, Any]:
        """Return the record of the run so far."""
        return record_of(self.plan, self.recipe)


def _named(image: Image, recipe: Recipe, spatial: str) -> Image:
    """Name the axes that the file leaves unnamed.

    The recipe's channel and time axes come first. The rest are X, Y, Z, T and C from the last,
    but time comes before depth where the recipe asks for a time-lapse of planes.
    """
    axes = list(image.axes)
    if not {"C", "S"} & set(axes) and _give_name(axes, recipe.channel_axis, "C"):
        image = replace(image, alpha=recipe.alpha)
    if recipe.time_axis is None:
        return replace(image, axes="".join(axes)).named()
    lacking = [axis for axis in spatial if axis not in axes]
    if "T" not in axes and axes.count(UNNAMED) > len(lacking):
        _give_name(axes, recipe.time_axis, "T")
    return replace(image, axes="".join(axes)).named("XYTZC" if len(spatial) == 2 else "XYZTC")


def _give_name(axes: list[str], index: int | None, name: str) -> bool:
    """Name an axis if there is one at `index` that has no name yet, and return whether it was."""
    if index is None or not -len(axes) <= index < len(axes) or axes[index] != UNNAMED:
        return False
    axes[index] = name
    return True


def _arranged(image: Image, spatial: str) -> Image:
    """Put Y, X and the colours last, and time before depth if volumes are processed."""
    if spatial[0] not in image.axes:
        raise ValueError(
            f"The recipe works on volumes, and this image has no Z axis: its axes are "
            f"{image.axes}. If each numbered file is one plane, join them with --stack z."
        )
    places = {"T": -1 if len(spatial) == 3 else 0, "Y": 1, "X": 2, "S": 3}
    return image.ordered("".join(sorted(image.axes, key=lambda axis: places.get(axis, 0))))


def _fitted(recipe: Recipe, image: Image, spatial: str) -> Recipe:
    """Return the recipe with the file's channel and time axes and, for rotations, its spacing."""
    transform, spacing = recipe.transform, image.spacing(spatial)
    channel = next((image.axes.index(axis) for axis in "SC" if axis in image.axes), None)
    if recipe.mosaic:
        if "S" in image.axes:
            raise ValueError("The recipe demosaics raw frames, and this image is in colour.")
        channel = None
    time = image.axes.index("T") if recipe.time_axis is not None and "T" in image.axes else None
    if recipe.time_axis is not None and time is None and transform and transform.per_frame:
        raise ValueError(
            f"The recipe corrects drift, and this image has no time axis: its axes are "
            f"{image.axes}. If its slices are frames, say so in ImageJ's Image > Properties. "
            f"{_JOIN_FRAMES}"
        )
    if transform and spacing:
        parts = [replace(p, spacing=None) if isinstance(p, Rotate) else p for p in transform.steps]
        transform = as_transform(parts).with_spacing(spacing)
    return replace(
        recipe,
        transform=transform,
        channel_axis=channel,
        time_axis=time,
        alpha=image.alpha,
        spatial_ndim=len(spatial),
    )


def _spacing_warnings(transform: Transform | None, image: Image) -> Iterator[str]:
    """Warn only: light-sheet files often hold another Z spacing than the stage's step."""
    parts = transform.steps if transform else ()
    for index, deskew in enumerate(parts):
        if not isinstance(deskew, Deskew):
            continue
        before = result_steps(as_transform(list(parts[:index])), image, SPACE)
        if found := replace(image, steps=before).spacing(SPACE):
            ratios = np.divide(found, deskew.spacing)
            if np.ptp(ratios) > _SAME_SPACING * ratios.min():
                own, given = (", ".join(f"{n:.4g}" for n in s) for s in (found, deskew.spacing))
                yield f"Its spacing is ({own}). It is deskewed with the recipe's, ({given})."
