"""What a layer's axes are and how large its pixels, and where each answer came from.

The user's entries come first, then the layer's own values, then those of its file. A result shows
in the same world as its source, so if the source's calibration is only in its file, the result's
is only in its metadata.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
import pint
from napari.layers import Layer

from ...io.images import SPACE, UNNAMED, AxisStep, ChannelDisplay, Image
from ._file import described, file_of
from ._lineage import lineage_of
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
_unit = pint.get_application_registry().Unit
_SAME_SIZE = 0.01
"""A typed pixel size within this share of the file's is taken to be the file's, rounded."""
STAGE_POSITION = "mixgraph_stage_position"
"""The metadata key for the part of a layer's true position that its `translate` leaves out."""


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


def calibration_of(
    layer: Layer,
    axes: str | None = None,
    scale: Sequence[float] | None = None,
    units: Any = None,
) -> Calibration:
    """Return the calibration to use for a layer. The other arguments are the user's entries."""
    found = replace(Calibration.on(layer), file=file_of(layer))
    if (inherited := _inherited(layer)) is not None:
        found = _merged(found, inherited)
    if len(position := layer.metadata.get(STAGE_POSITION, ())) >= layer.ndim:
        found = found.changed(translate=layer.translate + position[-layer.ndim :])
    if getattr(layer, "rgb", False):
        found = replace(found, axes=found.axes.replace("C", UNNAMED))
    if axes is not None:
        found = replace(found, axes=_checked_axes(axes, layer), axes_from=Origin.USER)
    if scale is not None:
        sizes = _checked_scale(scale, layer)
        translate = np.multiply(found.translate, np.divide(sizes, found.scale))
        found = replace(found.changed(scale=sizes, translate=translate), scale_from=Origin.USER)
    if units is not None:
        found = replace(found.changed(units=_checked_units(units, layer)), scale_from=Origin.USER)
    return replace(found, axes=completed(found.axes))


def stage_position(true: Calibration, shown: Placement) -> dict[str, Any]:
    """Return the metadata that keeps the true position of a layer which shows its true sizes.

    A stage position is not shown, or the layer would leave all the others far behind.
    """
    position = true.translate - shown.translate
    kept = position.any() and np.allclose(true.scale / shown.scale, 1)
    return {STAGE_POSITION: position.tolist()} if kept else {}


def _inherited(layer: Layer) -> tuple[Calibration, Calibration] | None:
    """Return what a layer's run or file says, and how the layer was placed when it was new."""
    lineage, ndim = lineage_of(layer), layer.ndim
    blank = Calibration(UNNAMED * ndim, (UNSET,) * ndim)
    if lineage and (stored := lineage.calibration):
        # napari's Split Stack keeps the metadata, and drops the first axis.
        dropped = len(stored["shape"]) - ndim
        if dropped not in (0, 1) or stored["shape"][dropped:] != list(layer.level_shapes[0]):  # type: ignore[attr-defined]
            return None
        own = {key: tuple(stored[key][dropped:]) for key in stored.keys() - {"file", "channels"}}
        channels = () if dropped and stored["axes"][0] == "C" else stored["channels"]
        return Calibration(
            "".join(own["axes"]),
            steps_from(own["scale"], own["units"], own["translate"]),
            Origin.SOURCE,
            Origin.SOURCE,
            tuple(ChannelDisplay(*channel) for channel in channels),
            stored["file"],
        ), blank.changed(scale=own["shown_scale"], translate=own["shown_translate"])
    if (image := described(layer)) is None:
        return None
    return Calibration.of_image(image, file_of(layer)), blank


def _merged(own: Calibration, inherited: tuple[Calibration, Calibration]) -> Calibration:
    """Fill in what the layer leaves unset. Space is taken whole or not at all, and so is time."""
    told, shown = inherited
    letters = list(own.axes)
    for axis, letter in enumerate(told.axes):
        # Many programs store planes as channels. A step that the user gave them says otherwise.
        stepped = letter == "C" and own.scale[axis] != shown.scale[axis] and "Z" not in told.axes
        if letters[axis] == UNNAMED and letter not in own.axes and not stepped:
            letters[axis] = letter
    axes = "".join(letters)
    scale, translate, units = np.array(own.scale), np.array(own.translate), list(own.units)
    scale_from = own.scale_from
    for group in ("T", SPACE + UNNAMED):
        along = [axis for axis in range(len(axes)) if axes[axis] in group]
        if told.is_unset(along):
            continue
        sizes = np.take(told.scale, along)
        if any(own.units[axis] != PIXEL for axis in along):
            # Some readers give a negative step, and then no unit, to a Z that runs downwards.
            for axis in along:
                if units[axis] == PIXEL and np.isclose(
                    -scale[axis], told.scale[axis], _SAME_SIZE, 0
                ):
                    units[axis] = told.units[axis]
            # Sizes that a reader or the widget took from the file are still the file's.
            same = all(own.units[axis] == told.units[axis] for axis in along)
            if group != "T" and told.scale_from == Origin.FILE and same:
                scale_from = Origin.FILE if np.allclose(scale[along] / sizes, 1) else scale_from
            continue
        if np.allclose(scale[along], np.take(shown.scale, along), rtol=1e-9, atol=0):
            moved = (translate - shown.translate)[along] * sizes / scale[along]
            scale[along], translate[along] = sizes, np.take(told.translate, along) + moved
        elif not np.allclose(abs(scale[along]), sizes, rtol=_SAME_SIZE, atol=0):
            continue
        # Sizes that were typed from the file, or that Split Stack stripped of units, get them.
        for axis in along:
            units[axis] = told.units[axis]
        if group != "T" or scale_from == Origin.NOWHERE:
            scale_from = told.scale_from
    return Calibration(
        axes,
        steps_from(scale, units, translate),
        own.axes_from if completed(axes) == completed(own.axes) else told.axes_from,
        scale_from,
        told.channels,
        told.file,
    )


def _checked_axes(axes: Any, layer: Layer) -> str:
    letters = axes.upper() if isinstance(axes, str) else ""
    named = letters.replace(UNNAMED, "")
    if len(letters) != layer.ndim or len(set(named) & set("TCZYX")) != len(named):
        raise ValueError(
            f"axes must have one letter for each of the {layer.ndim} axes of “{layer.name}”, from "
            f"T, C, Z, Y, X and ?, such as {'TCZYX'[-layer.ndim :]!r}; not {axes!r}."
        )
    return letters


def _checked_scale(scale: Any, layer: Layer) -> tuple[float, ...]:
    sizes = np.asarray(scale)
    numeric = sizes.shape == (layer.ndim,) and sizes.dtype.kind in "iuf"
    if not numeric or not (np.isfinite(sizes) & (sizes != 0)).all():
        raise ValueError(
            f"scale must be one pixel size, not 0, for each of the {layer.ndim} axes of "
            f"“{layer.name}”; not {scale!r}."
        )
    return tuple(sizes.astype(float).tolist())


def _checked_units(units: Any, layer: Layer) -> tuple[Any, ...]:
    names = [units] * layer.ndim if isinstance(units, str | pint.Unit) else units
    try:
        if len(names) == layer.ndim:
            return tuple(_unit(str(name or "pixel")) for name in names)
    except (pint.PintError, TypeError, ValueError):
        pass
    raise ValueError(
        f'units must be a unit such as "um", or one for each of the {layer.ndim} axes of '
        f"“{layer.name}”; not {units!r}."
    )
