"""An image as a file holds it: pixels, named axes, calibration and channels."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ._errors import FileError
from ._units import AxisStep, Stated, read_steps, rounded
from ._views import Rearranged

UNNAMED = "?"
TIME_TOLERANCE = 0.1
"""Times between frames get a note if they differ from the interval by more than this share."""
ORIENTATION_NOTE = "Its orientation tag is not kept: the rows are in their stored order."
COLOUR_NAMES = {
    "red": "FF0000",
    "green": "00FF00",
    "blue": "0000FF",
    "cyan": "00FFFF",
    "magenta": "FF00FF",
    "yellow": "FFFF00",
    "gray": "FFFFFF",
}


class ChannelDisplay(NamedTuple):
    """A channel's name, its colour as RRGGBB, and the values shown as black and as that colour.

    Each is empty if the file gives none.
    """

    name: str = ""
    colour: str = ""
    limits: tuple[float, float] | None = None


class PlateLayout(NamedTuple):
    """The descriptions of the plate and of the well that a field lies in, as OME-Zarr has them."""

    plate: Mapping[str, Any]
    well: Mapping[str, Any]


_RGBA = (
    *(ChannelDisplay(name, COLOUR_NAMES[name]) for name in ("red", "green", "blue")),
    ChannelDisplay("alpha", "FFFFFF"),
)
_DEFAULT_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


@dataclass(frozen=True)
class Image:
    """One image of a file.

    Attributes
    ----------
    data
        An array, or an object with `shape` and `dtype` that reads a tuple of slices on demand.
    axes
        A letter for each axis of `data`: T, C, Z, Y, X, S for the colours of a pixel, or `UNNAMED`.
    steps
        The calibration of those axes that have one.
    channels
        One for each index along C, or one in all without a C axis, or none.
    alpha
        Whether the last of the colours is opacity.
    labels
        Whether the values number objects, and so must never be averaged.
    record
        What this package stored with a result, as JSON values.
    name
        What the file calls the image, such as a stage position.
    notes
        A sentence on each thing in the file that is not kept.
    files
        If it belongs to a set of files, those that describe and hold it. Its output is named after
        the first.
    fault
        Why its pixels cannot be read, if the file's other images can.
    place
        What tells it from the other images of its input, if not just its number: a field's path in
        its plate, or the name of a numbered series.
    plate
        If it is a field of a plate, how that is laid out.
    coarser
        Returns the coarser levels that the file holds of `data`, for viewing.
    """

    data: Any
    axes: str
    steps: Mapping[str, AxisStep] = field(default_factory=dict)
    channels: tuple[ChannelDisplay, ...] = ()
    alpha: bool = False
    labels: bool = False
    record: Mapping[str, Any] | None = None
    name: str = ""
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    fault: str = ""
    place: str = ""
    plate: PlateLayout | None = None
    coarser: Callable[[], list[Any]] = list

    def size(self, axis: str) -> int:
        """Return the length of an axis, which is 1 if the image lacks it."""
        return self.data.shape[self.axes.index(axis)] if axis in self.axes else 1

    def spacing(self, axes: str) -> tuple[float, ...] | None:
        """Return the steps along `axes`, all in the unit of X, or None if any is unknown."""
        if any(axis not in self.steps for axis in axes):
            return None
        return tuple(self.steps[axis].converted(self.steps["X"].unit).size for axis in axes)

    def middle_range(self, channel: int) -> tuple[float, float]:
        """Return the contrast limits that suit a channel's middle plane. Y and X must be last."""
        index = [channel if axis == "C" else self.size(axis) // 2 for axis in self.axes[:-2]]
        return finite_range(np.asarray(self.data[tuple(index)]))

    def noting(self, *notes: str) -> "Image":
        """Return it with further notes."""
        return replace(self, notes=(*self.notes, *notes))

    def with_frame_times(self, seconds: Sequence[float]) -> "Image":
        """Take the interval from the frames' times if none is known, and note if they stray."""
        if "T" not in self.axes or len(seconds) < 2 or not np.isfinite(seconds).all():
            return self
        gaps = np.diff(seconds)
        if not np.median(gaps) > 0:
            return self
        step = self.steps.get("T") or AxisStep(rounded(np.median(gaps), 9), "second")
        image = replace(self, steps={**self.steps, "T": step})
        interval = step.converted("second").size
        if np.abs(gaps - interval).max() <= TIME_TOLERANCE * interval:
            return image
        return image.noting(
            f"Its frames are {gaps.min():.4g} to {gaps.max():.4g} s apart. Their times are not "
            f"kept, only the interval of {interval:.4g} s."
        )

    def calibrated(self, stated: Stated) -> "Image":
        """Return it with the calibration that a file states."""
        steps, notes = read_steps(stated, self.axes)
        return replace(self, steps=steps).noting(*notes)

    def with_channels(self, channels: Sequence[ChannelDisplay]) -> "Image":
        """Return it with the channels that a file lists, if their number is right."""
        if all(channel == ChannelDisplay() for channel in channels):
            return self
        if len(channels) != self.size("C"):
            return self.noting("Its list of channels does not fit its pixels, and is not kept.")
        return replace(self, channels=tuple(channels))

    def named(self, names: str = "XYZTC") -> "Image":
        """Return it with a name for every axis. Unnamed ones take `names`, last axis first."""
        axes = list(self.axes)
        if "S" in axes and self.size("S") not in (3, 4):  # Not a colour picture.
            axes[axes.index("S")] = UNNAMED if "C" in axes else "C"
        free = [name for name in names if name not in axes]
        for index in reversed(range(len(axes))):
            if axes[index] == UNNAMED and free:
                axes[index] = free.pop(0)
        if UNNAMED in axes or len(set(axes)) < len(axes) or not {"Y", "X"} <= set(axes):
            raise ValueError(
                f"Its shape {self.data.shape}, with axes {self.axes}, does not fit OME's T, C, Z, "
                "Y and X. Open it in Python, and take one part at a time."
            )
        return replace(self, axes="".join(axes))

    def ordered(self, order: str) -> "Image":
        """Return it with its axes in the order that they have in `order`. Nothing is read."""
        axes = "".join(axis for axis in order if axis in self.axes)
        places = [self.axes.index(axis) for axis in axes]
        if hasattr(self.data, "transpose"):  # numpy or dask
            return replace(self, data=self.data.transpose(places), axes=axes)
        return replace(self, data=Rearranged(self.data, places, {}), axes=axes)

    def at(self, index: Mapping[str, int]) -> "Image":
        """Return the part of it at one index along some of its axes. Nothing is read."""
        if not index:
            return self
        fixed = {place: index[axis] for place, axis in enumerate(self.axes) if axis in index}
        kept = [place for place in range(len(self.axes)) if place not in fixed]
        axes = "".join(self.axes[place] for place in kept)
        return replace(self, data=Rearranged(self.data, kept, fixed), axes=axes, coarser=list)

    def split(self, axes: Sequence[str]) -> Iterator[tuple[dict[str, int], "Image"]]:
        """Yield each index along `axes`, such as the stage positions, and the image there."""
        for place in np.ndindex(*map(self.size, axes)):
            index = dict(zip(axes, place, strict=True))
            yield index, self.at(index)

    def colours_as_channels(self) -> "Image":
        """Return it with red, green and blue as channels, for a format without colour pixels."""
        if "S" not in self.axes:
            return self
        if "C" in self.axes:
            raise ValueError("This format cannot hold several channels of colour. Use OME-TIFF.")
        return replace(self, axes=self.axes.replace("S", "C"), channels=_RGBA[: self.size("S")])


def image_or_fault(read: Callable[..., Image], *arguments: Any) -> Image:
    """Read one image of several. If it is damaged it gets a `fault`, which spares the others."""
    try:
        return read(*arguments)
    except FileError as error:
        return Image(None, "", fault=str(error))


def shown_colours(channels: tuple[ChannelDisplay, ...]) -> list[str]:
    """Return a colour for every channel, for the formats that require one."""
    defaults = _DEFAULT_COLOURS if len(channels) > 1 else ("FFFFFF",)
    return [one.colour or defaults[index % len(defaults)] for index, one in enumerate(channels)]


def parse_colour(value: Any) -> str:
    """Return `value` as RRGGBB, or nothing if it is not six hexadecimal digits."""
    digits = str(value).removeprefix("#").upper()
    return digits if re.fullmatch("[0-9A-F]{6}", digits) else ""


def colour_of(levels: Iterable[int]) -> str:
    """Return red, green and blue from 0 to 255 as RRGGBB."""
    return bytes(map(int, levels)).hex().upper()


def finite_range(plane: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest finite value, moved apart if equal, as contrast limits."""
    values = plane[np.isfinite(plane)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    return low, high if high > low else low + max(1, abs(low))
