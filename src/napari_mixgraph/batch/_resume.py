"""Tell whether an existing output is the result of this recipe on this input."""

import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..io.images import Image, is_image, is_url, is_zarr, read_images
from ..pipeline import Recipe
from ..runtime import software_version

_WINDOWS, _WINDOW_SIDE = 32, 1024
"""A fingerprint covers up to this many squares of pixels. More would slow resuming down."""
_WAY_OUT = "Choose another output folder, or replace it with --overwrite."


def load_recipe(path: Path) -> Recipe:
    """Return the recipe in a JSON file, or the one that an earlier output was made with."""
    if is_url(path):
        raise ValueError(
            "The recipe is a URL, and only files on a disk are read. Download it first."
        )
    if not is_image(path):
        return Recipe.load(path)
    record = read_images(path)[0].record
    if not record or not record.get("recipe"):
        raise ValueError(f"{path} is an image with no recipe in it. Name the recipe first.")
    return Recipe.from_dict(record["recipe"])


def input_record(source: Path, image: Image, folder: Path) -> dict[str, str]:
    """Return what an output in `folder` keeps of its input.

    The path is relative to `folder`, so that a project can be moved. Stored records are compared
    with new ones, so the way of taking the fingerprint must never change.
    """
    path = os.path.realpath(image.files[0] if image.files else source)
    if image.place and is_zarr(source):
        path = os.path.join(path, image.place)
    if os.path.splitdrive(path)[0] == os.path.splitdrive(os.path.realpath(folder))[0]:
        path = os.path.relpath(path, os.path.realpath(folder))
    sizes = [f"{axis} {step.size:.6g} {step.unit}" for axis, step in sorted(image.steps.items())]
    digest = hashlib.sha256(", ".join([*map(str, image.data.shape), *sizes]).encode())
    for window in _windows(image):
        pixels = np.asarray(image.data[window])
        digest.update(pixels.astype(pixels.dtype.newbyteorder("<")).tobytes())
    return {"path": Path(path).as_posix(), "fingerprint": digest.hexdigest()[:32]}


def earlier_record(
    output: Path, recipe: Recipe, source: Mapping[str, str], shape: tuple[int, ...]
) -> Mapping[str, Any]:
    """Return the record in `output`, if that is what this run would write. Otherwise raise."""
    try:
        (image,) = read_images(output)
        record = image.record or {}
        # Compared in stored form, where a fill of NaN equals itself.
        same_recipe = Recipe.from_dict(record["recipe"]).to_dict() == recipe.to_dict()
    except Exception:  # Somebody else's file may hold anything.
        same_recipe = False
    if not same_recipe:
        raise FileExistsError(f"{output} exists, and was not made with this recipe. {_WAY_OUT}")

    earlier = record.get("input")
    if not isinstance(earlier, Mapping):  # Older outputs do not record their input.
        if _lengths(image.data.shape) != _lengths(shape):
            raise FileExistsError(
                f"{output} exists, and has another shape than this result: it was made from "
                f"another input, or from this one as an earlier release misread it. {_WAY_OUT}"
            )
        return record
    old = Path(os.path.normpath(output.parent.resolve() / earlier["path"]))
    same_place = earlier["path"] == source["path"]
    same_pixels = earlier["fingerprint"] == source["fingerprint"]
    # A fingerprint only samples a large image. So a file at another path with the same fingerprint
    # counts as the recorded input only if that is no longer at its old path.
    if not same_place and (not same_pixels or old.exists()):
        raise FileExistsError(
            f"{output} exists, and was made from another input, {old}. {_WAY_OUT}"
        )
    if not same_pixels:
        other = record.get("software") != software_version()
        raise FileExistsError(
            f"{output} exists, but its input has changed since"
            f"{', or this version reads it differently' if other else ''}. {_WAY_OUT}"
        )
    return record


def reminders(record: Mapping[str, Any], output: Path) -> list[str]:
    """Return the ways in which an output that is skipped may differ from a new one."""
    found = []
    if "input" not in record:
        found.append(
            f"{output} does not record its input, so it is matched by its name, recipe and shape "
            "alone."
        )
    if (software := record.get("software")) != software_version():
        found.append(
            f"It was made by version {software}, and this is {software_version()}, whose pixels "
            "may differ."
        )
    return [" ".join([*found, "Make it again with --overwrite."])] if found else []


def _lengths(shape: tuple[int, ...]) -> list[int]:
    """Return a shape's lengths above 1, sorted, so that a format's axis order does not matter."""
    return sorted(length for length in shape if length > 1)


def _windows(image: Image) -> Iterator[tuple[slice, ...]]:
    """Yield squares of pixels that are evenly spread over the image, from its first to its last."""
    shape = image.data.shape
    plane = [index for index, axis in enumerate(image.axes) if axis in "YXS"]
    plane = plane or list(range(len(shape)))[-2:]
    sides = [_WINDOW_SIDE if index in plane else 1 for index in range(len(shape))]
    counts = [math.ceil(length / side) for length, side in zip(shape, sides, strict=True)]
    total = math.prod(counts)
    for number in np.linspace(0, total - 1, min(total, _WINDOWS)).astype(np.int64):
        place = map(int, np.unravel_index(number, counts))
        yield tuple(slice(at * n, (at + 1) * n) for at, n in zip(place, sides, strict=True))
