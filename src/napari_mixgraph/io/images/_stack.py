"""Make one image of the numbered files in a folder, which hold a frame or a plane each."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ._errors import FileError
from ._image import Image, image_or_fault
from ._read import read_images
from ._views import Frames

_LABELS = {"T": ("t", "tp", "time", "frame"), "Z": ("z", "slice", "plane")}
"""What programs write before the number that counts along each axis."""
_LISTED = 5
"""A message names this many files at most."""

_Series = list[tuple[int, Path]]


def read_stacks(files: Sequence[Path], axis: str) -> list[Image]:
    """Return each numbered series among the files of one folder, stacked along T or Z.

    Names that differ in more than the count, as those of two channels do, make separate series.
    """
    patterns: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    for file in files:
        patterns[*re.split(r"\d+", file.stem), file.suffix.lower()].append(file)
    found = [one for group in patterns.values() if len(group) > 1 for one in _series(group, axis)]
    if not found:
        raise FileError("It holds no numbered series: no two names differ in a number alone.")
    odd = [group[0].name for group in patterns.values() if len(group) == 1]
    notes = [f"Not part of a numbered series, and left out: {_listed(odd)}."] if odd else []
    return [
        replace(image_or_fault(_stacked, series, axis, notes), place=name if len(found) > 1 else "")
        for name, series in sorted(found)
    ]


def _series(files: list[Path], axis: str) -> Iterator[tuple[str, _Series]]:
    """Yield the series among files whose names differ in numbers alone, each with its name."""
    # The pieces of a name are text and numbers in turn.
    pieces = [re.split(r"(\d+)", file.stem) for file in files]
    counts = {at: len({int(one[at]) for one in pieces}) for at in range(1, len(pieces[0]), 2)}
    varying = [at for at, count in counts.items() if count > 1]
    labelled = [at for at in varying if _last_word(pieces[0][at - 1]) in _LABELS[axis]]
    unique = [at for at in varying if counts[at] == len(files)]
    if not unique and len(labelled) != 1:
        raise FileError(
            f"Its names do not show which number counts along {axis}: "
            f"{_listed(sorted(file.name for file in files))}. Put each series in a folder of its "
            f'own, or write "{axis.lower()}" before that number.'
        )
    counter = (unique or labelled)[0]
    found: dict[str, _Series] = defaultdict(list)
    for file, parts in zip(files, pieces, strict=True):
        # If one number alone tells all the files apart, any others, such as times, are ignored.
        rest = (pieces[0] if unique else parts).copy()
        rest[counter] = ""
        found["".join(rest).strip("_-. ") or "numbered"].append((int(parts[counter]), file))
    for name, series in found.items():
        yield name, sorted(series)


def _stacked(series: _Series, axis: str, notes: list[str]) -> Image:
    files = [file for _, file in series]
    first = _only_image(files[0], axis)
    for file in files[1:]:
        if (other := _summary(_only_image(file, axis))) != _summary(first):
            raise FileError(f"{file.name} holds {other}, but {files[0].name} {_summary(first)}.")
    steps = np.diff([number for number, _ in series])
    if not steps.all():
        at = int(steps.argmin())
        raise FileError(f"{files[at].name} and {files[at + 1].name} have the same number.")
    least = min(steps, default=1)
    if gaps := [at for at, step in enumerate(steps) if step > least]:
        between = _listed([f"between {files[at].name} and {files[at + 1].name}" for at in gaps])
        first = first.noting(f"Files are missing {between}. The others are stacked without a gap.")
    read = partial(_read_file, [file.absolute() for file in files])
    data = Frames(read, [len(files)], first.data.shape, first.data.dtype)
    return replace(first, data=data, axes=axis + first.axes, name="", coarser=list).noting(*notes)


def _only_image(file: Path, axis: str) -> Image:
    try:
        image, *others = read_images(file)
    except (OSError, ValueError) as error:
        raise FileError(f"{file.name}: {error}") from None
    if image.fault:
        raise FileError(f"{file.name}: {image.fault}")
    if image.files:
        raise FileError(f"{file.name} belongs to a set that is read whole without stacking.")
    if others or axis in image.axes:
        has = "several images" if others else f"a {axis} axis of its own"
        raise FileError(f"{file.name} has {has}, so it cannot be one step of a stack.")
    return image


def _summary(image: Image) -> str:
    """Return what all the files of a series must share, in words."""
    shape = " x ".join(map(str, image.data.shape))
    sizes = (
        f"{axis} {s.size:.4g} {s.unit or ''}".strip() for axis, s in sorted(image.steps.items())
    )
    return f"{shape} pixels ({', '.join([image.axes, image.data.dtype.name, *sizes])})"


def _read_file(files: list[Path], index: tuple[int, ...], key: tuple[slice, ...]) -> np.ndarray:
    try:
        return np.asarray(read_images(files[index[0]])[0].data[key])
    except FileError as error:
        raise FileError(f"{files[index[0]].name}: {error}") from None


def _last_word(text: str) -> str:
    return re.split(r"[^a-z]", text.lower().rstrip("_-= "))[-1]


def _listed(names: list[str]) -> str:
    more = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {more} more" if more > 0 else "")
