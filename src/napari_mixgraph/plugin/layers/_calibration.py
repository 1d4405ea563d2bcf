"""What a layer's axes are and how large its pixels, and where each answer came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
import pint
from napari.layers import Layer

from ...io.images import UNNAMED, AxisStep, ChannelDisplay, Image
from ._world import Placement, unit_named

PIXEL = pint.get_application_registry().pixel
UNSET = AxisStep(1.0, None)
"""What napari gives an axis by default: steps of one pixel, from zero."""
_LABELS = {
    "T": ("t", "time", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth"),
    "Y": ("y",),
    "X": ("x",),
}


class Origin(StrEnum):
    """Where a value came from. Each reads well after "from"."""

    USER = "your entries"
    LAYER = "the layer"
    SOURCE = "its source"
    FILE = "the file"
    NOWHERE = "nowhere"


@dataclass(frozen=True)
class Calibration:
    """A layer's axes, and the step along each, as a file would state them.

    Attributes
    ----------
    axes
        A letter for each of the layer's axes: T, C, Z, Y, X, or "?" if it is unknown.
    steps
        One for each axis. `scale`, `translate` and `units` give them as napari's layers take them.
    channels
        The names and colours of the layer's channels, as far as they are known.
    file
        The file that the pixels came from, also by way of earlier runs.
    """

    axes: str
    steps: tuple[AxisStep, ...]
    axes_from: Origin = Origin.NOWHERE
    scale_from: Origin = Origin.NOWHERE
    channels: tuple[ChannelDisplay, ...] = ()
    file: str | None = None

    @classmethod
    def on(cls, layer: Layer) -> "Calibration":
        """Return what the layer itself says."""
        letters: list[str] = []
        own = cls("", ()).placed_as(Placement.of(layer))
        for label, unit in zip(layer.axis_labels, own.units, strict=True):
            letter = "T" if unit.is_compatible_with("second") else _letter(label)
            letters.append(UNNAMED if letter in letters else letter)
        own = replace(own, axes="".join(letters))
        return replace(
            own,
            axes_from=Origin.LAYER if own.axes.strip(UNNAMED) else Origin.NOWHERE,
            scale_from=Origin.NOWHERE if own.is_unset(range(layer.ndim)) else Origin.LAYER,
        )

    @classmethod
    def of_image(cls, image: Image, file: str | None) -> "Calibration":
        """Return what a file says about an image that has a layer's axes."""
        steps = tuple(image.steps.get(letter, UNSET) for letter in image.axes)
        return cls(image.axes, steps, Origin.FILE, Origin.FILE, image.channels, file)

    @property
    def scale(self) -> tuple[float, ...]:
        """The size of each step."""
        return tuple(step.size for step in self.steps)

    @property
    def translate(self) -> tuple[float, ...]:
        """Where the first pixel lies."""
        return tuple(step.origin for step in self.steps)

    @property
    def units(self) -> tuple[Any, ...]:
        """The units, from napari's registry, though another plugin may have used its own."""
        return tuple(unit_named(step.unit) for step in self.steps)

    @property
    def channel_axis(self) -> int | None:
        """The axis that is known to hold channels, counted from the end."""
        return self._axis("C")

    @property
    def time_axis(self) -> int | None:
        """The axis that is known to be time, counted from the end."""
        return self._axis("T")

    def is_unset(self, axes: Iterable[int]) -> bool:
        """Return whether these axes have napari's default: a step of one pixel."""
        return all(self.scale[axis] == 1 and self.units[axis] == PIXEL for axis in axes)

    def lacks_step(self, axis: int) -> bool:
        """Return whether the file gives a pixel size along x, but none along `axis`."""
        inherited = self.scale_from in (Origin.FILE, Origin.SOURCE)
        return inherited and self.units[axis] == PIXEL != self.units[self.axes.find("X")]

    def describe(self) -> str:
        """Return the axes and the steps along them, with their origins, on one line."""
        steps = ", ".join(
            f"{letter} {size:.4g}" + ("" if unit == PIXEL else f" {unit:~P}")
            for letter, size, unit in zip(self.axes, self.scale, self.units, strict=True)
            if letter != "C" and (size != 1 or unit != PIXEL)
        )
        sizes = f"{steps}, from {self.scale_from}." if steps else "No pixel size is known."
        if steps and self.axes_from == self.scale_from:
            return f"{self.axes}: {sizes}"
        if self.axes_from == Origin.NOWHERE:
            return f"Axes {self.axes}{' (assumed)' if UNNAMED in self.axes else ''}. {sizes}"
        return f"Axes {self.axes}, from {self.axes_from}. {sizes}"

    def is_on(self, layer: Layer) -> bool:
        """Return whether `layer` has these values itself, so that `put_on_layer` adds nothing."""
        own = Calibration.on(layer)
        return (self.scale, self.units, self.axes) == (own.scale, own.units, completed(own.axes))

    def applied_to(self, placement: Placement) -> Placement:
        """Return `placement` with this scale, translation and these units."""
        scale, translate = np.array(self.scale), np.array(self.translate)
        return replace(placement, scale=scale, translate=translate, units=self.units)

    def placed_as(self, placement: Placement) -> "Calibration":
        """Return this calibration with the scale, translation and units of `placement`."""
        return replace(
            self, steps=steps_from(placement.scale, placement.units, placement.translate)
        )

    def changed(self, scale: Any = None, units: Any = None, translate: Any = None) -> "Calibration":
        """Return this calibration with other values for every axis, where they are given."""
        given, own = (scale, units, translate), (self.scale, self.units, self.translate)
        values = (old if new is None else new for new, old in zip(given, own, strict=True))
        return replace(self, steps=steps_from(*values))

    def naming(self, letters: dict[int, str]) -> "Calibration":
        """Return this calibration with other letters at some axes. No letter stays twice."""
        axes = [UNNAMED if letter in letters.values() else letter for letter in self.axes]
        for axis, letter in letters.items():
            axes[axis] = letter
        return replace(self, axes=completed("".join(axes)))

    def labels(self, own: Sequence[str]) -> tuple[str, ...]:
        """Return a layer's `own` axis labels, changed where they are unset or say otherwise."""
        labels = []
        for axis, label, letter in zip(range(-len(own), 0), own, self.axes, strict=True):
            agrees = _letter(label) == letter or (_letter(label) == UNNAMED and letter in "YX")
            if agrees and not _is_default(label):
                labels.append(label)
            else:
                labels.append(str(axis) if letter == UNNAMED else letter.lower())
        return tuple(labels)

    def stored(self, shown: Placement, shape: Sequence[int]) -> dict[str, Any]:
        """Return plain JSON values for the metadata of a new layer of this placement and shape."""
        return {
            "axes": self.axes,
            "scale": list(self.scale),
            "translate": list(self.translate),
            "units": [str(unit) for unit in self.units],
            "channels": [[channel.name, channel.colour] for channel in self.channels],
            "file": self.file,
            "shown_scale": shown.scale.tolist(),
            "shown_translate": shown.translate.tolist(),
            "shape": list(shape),
        }

    def _axis(self, letter: str) -> int | None:
        found = letter in self.axes and len(self.axes) > 2
        return self.axes.index(letter) - len(self.axes) if found else None


def steps_from(
    scale: Iterable[float], units: Iterable[Any], translate: Iterable[float]
) -> tuple[AxisStep, ...]:
    """Return the steps that a layer's attributes stand for."""
    return tuple(
        AxisStep(float(size), None if str(unit) == str(PIXEL) else str(unit), float(origin))
        for size, unit, origin in zip(scale, units, translate, strict=True)
    )


def _letter(label: str) -> str:
    return next((letter for letter, words in _LABELS.items() if label.lower() in words), UNNAMED)


def _is_default(label: str) -> bool:
    return label.removeprefix("axis ").lstrip("-").isdigit()


def completed(axes: str) -> str:
    """Name the last unnamed axes X and Y, if no others are."""
    for letter in "XY":
        if letter not in axes and UNNAMED in axes:
            axes = letter.join(axes.rsplit(UNNAMED, 1))
    return axes
