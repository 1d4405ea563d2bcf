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
from ._arrays import levels_of
from ._file import described, file_of
from ._lineage import lineage_of
from ._world import Matrix, Placement, unit_named

_REGISTRY = pint.get_application_registry()
PIXEL = _REGISTRY.pixel
_LABELS = {
    "T": ("t", "time", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth"),
    "Y": ("y",),
    "X": ("x",),
}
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
    scale, translate, units
        The true step, the position of the first pixel and their unit, along each axis.
    channels
        The names and colours of the layer's channels, as far as they are known.
    file
        The file that the pixels came from, also by way of earlier runs.
    """

    axes: str
    scale: tuple[float, ...]
    translate: tuple[float, ...]
    units: tuple[Any, ...]
    axes_from: Origin = Origin.NOWHERE
    scale_from: Origin = Origin.NOWHERE
    channels: tuple[ChannelDisplay, ...] = ()
    file: str | None = None

    @classmethod
    def on(cls, layer: Layer) -> "Calibration":
        """Return what the layer itself says."""
        shown, axes = Placement.of(layer), ""
        for label, unit in zip(shown.axis_labels, shown.units, strict=True):
            letter = "T" if unit.is_compatible_with("second") else _letter(label)
            axes += UNNAMED if letter in axes else letter
        own = cls(axes, _floats(shown.scale), _floats(shown.translate), shown.units)
        return replace(
            own,
            axes_from=Origin.LAYER if axes.strip(UNNAMED) else Origin.NOWHERE,
            scale_from=Origin.NOWHERE if own.is_unset(range(layer.ndim)) else Origin.LAYER,
        )

    @classmethod
    def of_image(cls, image: Image, file: str | None = None) -> "Calibration":
        """Return what a file says about an image that has a layer's axes."""
        steps = [image.steps.get(letter, AxisStep(1.0, None)) for letter in image.axes]
        scale, names, translate = zip(*steps, strict=True)
        units, origin = tuple(map(unit_named, names)), Origin.FILE
        return cls(image.axes, scale, translate, units, origin, origin, image.channels, file)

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
        return (self.scale, self.units, self.axes) == (own.scale, own.units, _completed(own.axes))

    def applied_to(self, placement: Placement) -> Placement:
        """Return `placement` with this scale, translation and these units."""
        scale, translate = np.array(self.scale), np.array(self.translate)
        return replace(placement, scale=scale, translate=translate, units=self.units)

    def placed_as(self, placement: Placement, origin: Origin | None = None) -> "Calibration":
        """Return this calibration with the scale, translation and units of `placement`.

        `origin` is where those came from, if that has changed.
        """
        return replace(
            self,
            scale=_floats(placement.scale),
            translate=_floats(placement.translate),
            units=placement.units,
            scale_from=origin or self.scale_from,
        )

    def naming(self, letters: dict[int, str]) -> "Calibration":
        """Return this calibration with other letters at some axes. No letter stays twice."""
        axes = [UNNAMED if letter in letters.values() else letter for letter in self.axes]
        for axis, letter in letters.items():
            axes[axis] = letter
        return replace(self, axes=_completed("".join(axes)))

    def labels(self, own: Sequence[str]) -> tuple[str, ...]:
        """Return a layer's `own` axis labels, changed where they are unset or say otherwise."""
        return tuple(map(_label, own, self.axes, range(-len(own), 0)))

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


def _floats(values: Iterable[Any]) -> tuple[float, ...]:
    return tuple(map(float, values))


def _letter(label: str) -> str:
    return next((letter for letter, words in _LABELS.items() if label.lower() in words), UNNAMED)


def _label(label: str, letter: str, axis: int) -> str:
    """Return the user's `label` if it suits an axis with this letter, and a new one if not."""
    agrees = _letter(label) == letter or (_letter(label) == UNNAMED and letter in "YX")
    is_default = label.removeprefix("axis ").lstrip("-").isdigit()
    if agrees and not is_default:
        return label
    return str(axis) if letter == UNNAMED else letter.lower()


def _completed(axes: str) -> str:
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
    if (lineage := lineage_of(layer)) and lineage.calibration:
        found = _with_stored(found, lineage.calibration, levels_of(layer.data)[0].shape)
    elif (image := described(layer)) is not None:
        stated = Calibration.of_image(image, found.file)
        found = _merged(found, stated, np.ones(layer.ndim), np.zeros(layer.ndim))
    if len(position := layer.metadata.get(STAGE_POSITION, ())) >= layer.ndim:
        found = replace(found, translate=_floats(layer.translate + position[-layer.ndim :]))
    if getattr(layer, "rgb", False):
        found = replace(found, axes=found.axes.replace("C", UNNAMED))
    if axes is not None:
        found = replace(found, axes=_checked_axes(axes, layer), axes_from=Origin.USER)
    if scale is not None:
        sizes = _checked_scale(scale, layer)
        translate = _floats(found.translate * np.divide(sizes, found.scale))
        found = replace(found, scale=sizes, translate=translate, scale_from=Origin.USER)
    if units is not None:
        found = replace(found, units=_checked_units(units, layer), scale_from=Origin.USER)
    return replace(found, axes=_completed(found.axes))


def stage_position(true: Calibration, shown: Placement) -> dict[str, Any]:
    """Return the metadata that keeps the true position of a layer which shows its true sizes.

    A stage position is not shown, or the layer would leave all the others far behind.
    """
    position = true.translate - shown.translate
    kept = position.any() and np.allclose(true.scale / shown.scale, 1)
    return {STAGE_POSITION: position.tolist()} if kept else {}


def _with_stored(own: Calibration, stored: dict[str, Any], shape: Sequence[int]) -> Calibration:
    """Fill in from what `Calibration.stored` gave, if the layer's data still has that shape."""
    # napari's Split Stack keeps the metadata, and drops the first axis.
    dropped = len(stored["shape"]) - len(own.axes)
    if dropped not in (0, 1) or stored["shape"][dropped:] != list(shape[: len(own.axes)]):
        return own
    kept = {key: stored[key][dropped:] for key in stored.keys() - {"file", "channels"}}
    channels = () if dropped and stored["axes"][0] == "C" else stored["channels"]
    stated = Calibration(
        kept["axes"],
        tuple(kept["scale"]),
        tuple(kept["translate"]),
        tuple(map(unit_named, kept["units"])),
        Origin.SOURCE,
        Origin.SOURCE,
        tuple(ChannelDisplay(*channel) for channel in channels),
        stored["file"],
    )
    return _merged(own, stated, np.array(kept["shown_scale"]), np.array(kept["shown_translate"]))


def _merged(
    own: Calibration, stated: Calibration, first_scale: Matrix, first_translate: Matrix
) -> Calibration:
    """Fill in what a layer's `own` calibration leaves unset, from the one of its run or file.

    The layer had `first_scale` and `first_translate` when it was new, so any difference is the
    user's doing. The steps of space are taken together or not at all, and time goes by itself.
    """
    letters = list(own.axes)
    for axis, letter in enumerate(stated.axes):
        # Many programs store planes as channels. If the user gave them a step, they are planes.
        planes = letter == "C" and own.scale[axis] != first_scale[axis] and "Z" not in stated.axes
        if letters[axis] == UNNAMED and letter not in own.axes and not planes:
            letters[axis] = letter
    axes, scale_from = "".join(letters), own.scale_from
    scale, translate, units = np.array(own.scale), np.array(own.translate), list(own.units)
    for group in ("T", SPACE + UNNAMED):
        along = [axis for axis in range(len(axes)) if axes[axis] in group]
        if stated.is_unset(along):
            continue
        sizes = np.take(stated.scale, along)
        if any(own.units[axis] != PIXEL for axis in along):
            # Some readers give a negative step, and then no unit, to a Z that runs downwards.
            for axis, size in zip(along, sizes, strict=True):
                if units[axis] == PIXEL and np.isclose(-scale[axis], size, _SAME_SIZE, 0):
                    units[axis] = stated.units[axis]
            # Sizes that a reader or the widget took from the file are still the file's.
            same = np.allclose(scale[along] / sizes, 1)
            same = same and all(own.units[axis] == stated.units[axis] for axis in along)
            if group != "T" and stated.scale_from == Origin.FILE and same:
                scale_from = Origin.FILE
            continue
        if np.allclose(scale[along], first_scale[along], rtol=1e-9, atol=0):
            moved = (translate - first_translate)[along] * sizes / scale[along]
            scale[along], translate[along] = sizes, np.take(stated.translate, along) + moved
        elif not np.allclose(abs(scale[along]), sizes, rtol=_SAME_SIZE, atol=0):
            continue
        # Sizes that were typed from the file, or that Split Stack stripped of units, get them too.
        units = [stated.units[axis] if axis in along else unit for axis, unit in enumerate(units)]
        if group != "T" or scale_from == Origin.NOWHERE:
            scale_from = stated.scale_from
    return replace(
        stated,
        axes=axes,
        scale=_floats(scale),
        translate=_floats(translate),
        units=tuple(units),
        axes_from=own.axes_from if _completed(axes) == _completed(own.axes) else stated.axes_from,
        scale_from=scale_from,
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
    return _floats(sizes)


def _checked_units(units: Any, layer: Layer) -> tuple[Any, ...]:
    names = [units] * layer.ndim if isinstance(units, str | pint.Unit) else units
    try:
        if len(names) == layer.ndim:
            return tuple(_REGISTRY.Unit(str(name or "pixel")) for name in names)
    except (pint.PintError, TypeError, ValueError):
        pass
    raise ValueError(
        f'units must be a unit such as "um", or one for each of the {layer.ndim} axes of '
        f"“{layer.name}”; not {units!r}."
    )
