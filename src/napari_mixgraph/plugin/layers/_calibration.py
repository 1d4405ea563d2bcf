"""What a layer's axes are and how large its pixels, and where each answer came from.

The user's entries come first, then the layer's own values, then those of its file. A result shows
in the same world as its source, so if the source's calibration is only in its file, the result's
is only in its metadata.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
import pint
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from ...io.images import SPACE, UNNAMED, Channel
from ._file import described, file_of
from ._lineage import lineage_of
from ._selection import ANNOTATIONS, TEMPORARY
from ._world import LayerAxes, Placement

_REGISTRY = pint.get_application_registry()
_PIXEL = _REGISTRY.pixel
_LABELS = {
    "T": ("t", "time", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth"),
    "Y": ("y",),
    "X": ("x",),
}
_SAME_SIZE = 0.01
"""A typed pixel size within this share of the file's is taken to be the file's, rounded."""


class Origin(StrEnum):
    """Where a value came from. Each reads well after "from"."""

    USER = "your entries"
    LAYER = "the layer"
    SOURCE = "its source"
    FILE = "the file"
    NOWHERE = "nowhere"


@dataclass(frozen=True)
class Calibration:
    """A layer's axes, and the `scale`, `translate` and `units` that it should have.

    Attributes
    ----------
    axes
        A letter for each of the layer's axes: T, C, Z, Y, X, or "?" if it is unknown.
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
    channels: tuple[Channel, ...] = ()
    file: str | None = None

    @property
    def channel_axis(self) -> int | None:
        """The axis that is known to hold channels, counted from the end."""
        return self._axis("C")

    @property
    def time_axis(self) -> int | None:
        """The axis that is known to be time, counted from the end."""
        return self._axis("T")

    def lacks_step(self, axis: int) -> bool:
        """Return whether the file gives a pixel size along x, but none along `axis`."""
        inherited = self.scale_from in (Origin.FILE, Origin.SOURCE)
        return inherited and self.units[axis] == _PIXEL != self.units[self.axes.find("X")]

    def describe(self) -> str:
        """Return the axes and the steps along them, with their origins, on one line."""
        known = self.axes_from != Origin.NOWHERE
        unknown = " (assumed)" if UNNAMED in self.axes else ""
        axes = f"Axes {self.axes}" + (f", from {self.axes_from}." if known else f"{unknown}.")
        steps = [
            f"{letter} {size:.4g}" + ("" if unit == _PIXEL else f" {unit:~P}")
            for letter, size, unit in zip(self.axes, self.scale, self.units, strict=True)
            if letter != "C" and (size != 1 or unit != _PIXEL)
        ]
        sizes = (
            f"{', '.join(steps)}, from {self.scale_from}." if steps else "No pixel size is known."
        )
        return f"{axes} {sizes}"

    def is_on(self, layer: Layer) -> bool:
        """Return whether `layer` has these values itself, so that `put_on_layer` adds nothing."""
        own = _own(layer)
        return (self.scale, self.units, self.axes) == (own.scale, own.units, _completed(own.axes))

    def applied_to(self, placement: Placement) -> Placement:
        """Return `placement` with this scale, translation and these units."""
        scale, translate = np.array(self.scale), np.array(self.translate)
        return replace(placement, scale=scale, translate=translate, units=self.units)

    def placed_as(self, placement: Placement) -> "Calibration":
        """Return this calibration with the scale, translation and units of `placement`."""
        scale, translate = tuple(placement.scale.tolist()), tuple(placement.translate.tolist())
        return replace(self, scale=scale, translate=translate, units=placement.units)

    def naming(self, letters: dict[int, str]) -> "Calibration":
        """Return this calibration with other letters at some axes. No letter stays twice."""
        axes = [UNNAMED if letter in letters.values() else letter for letter in self.axes]
        for axis, letter in letters.items():
            axes[axis] = letter
        return replace(self, axes=_completed("".join(axes)))

    def labels(self, own: Sequence[str]) -> tuple[str, ...]:
        """Return a layer's `own` axis labels, changed where they are unset or say otherwise."""
        labels = []
        for axis, label, letter in zip(_all(self), own, self.axes, strict=True):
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


def calibration_of(
    layer: Layer,
    axes: str | None = None,
    scale: Sequence[float] | None = None,
    units: Any = None,
) -> Calibration:
    """Return the calibration to use for a layer. The other arguments are the user's entries."""
    found = _own(layer)
    if (inherited := _inherited(layer)) is not None:
        found = _merged(found, inherited)
    if getattr(layer, "rgb", False):
        found = replace(found, axes=found.axes.replace("C", UNNAMED))
    if axes is not None:
        found = replace(found, axes=_checked_axes(axes, layer), axes_from=Origin.USER)
    if scale is not None:
        sizes = _checked_scale(scale, layer)
        translate = tuple(np.multiply(found.translate, np.divide(sizes, found.scale)).tolist())
        found = replace(found, scale=sizes, translate=translate, scale_from=Origin.USER)
    if units is not None:
        found = replace(found, units=_checked_units(units, layer), scale_from=Origin.USER)
    return replace(found, axes=_completed(found.axes))


def put_on_layer(viewer: ViewerModel, layer: Layer, calibration: Calibration) -> None:
    """Give a layer its calibration. What was made from it or drawn on it stays on top of it."""
    before = Placement.of(layer)
    # The file's stage position is left out, or the layer would leave the others far behind.
    translate = before.translate * calibration.scale / before.scale
    after = replace(calibration.applied_to(before), translate=translate)
    labels = calibration.labels(layer.axis_labels)
    for other in _on_top_of(viewer, layer):
        axes = matching_axes(other, tuple(layer.level_shapes[0]), calibration.channel_axis)  # type: ignore[attr-defined]
        axes, own = axes[-other.ndim :], tuple(range(-other.ndim, 0))
        relation = Placement.of(other).indices_in(before.part(axes), own)[:-1]
        step, start = np.diag(relation), relation[:, -1]
        if np.allclose(relation[:, :-1], np.diag(step)):
            moved = after.part(axes).regridded(own, step, start)
            _place(other, moved, tuple(labels[axis] for axis in axes))
    _place(layer, after, labels)
    if not np.array_equal(before.scale, after.scale):
        viewer.fit_to_view(layers=[layer])


def matching_axes(other: Layer, shape: tuple[int, ...], channel_axis: int | None) -> LayerAxes:
    """Return the axes of an image of this shape that the last axes of `other` stand for.

    napari lines up the last axes. But an annotation with fewer axes than the image was most
    likely made on one channel, so it is taken to lack that axis, unless its shape says otherwise.
    """
    every = tuple(range(-len(shape), 0))
    if channel_axis is None or other.ndim >= len(every):
        return every
    if isinstance(other, Labels) and tuple(other.level_shapes[0]) == shape[-other.ndim :]:
        return every
    return tuple(axis for axis in every if axis != channel_axis)


def _on_top_of(viewer: ViewerModel, layer: Layer) -> list[Layer]:
    """Return the layers that runs made from an image, and the annotations that can only be its."""
    identity, made, drawn, shared = str(layer.unique_id), [], [], False
    for other in viewer.layers:
        if other is layer or TEMPORARY in other.metadata:
            continue
        alike = (
            other.units[-2:] == layer.units[-2:] and (other.scale[-2:] == layer.scale[-2:]).all()
        )
        if lineage := lineage_of(other):
            made += [other] if lineage.image_id == identity else []
        elif alike and isinstance(other, ANNOTATIONS):
            drawn.append(other)
        elif alike and isinstance(other, Image):
            shared = True
    return [other for other in made + ([] if shared else drawn) if other.ndim <= layer.ndim]


def _place(layer: Layer, placement: Placement, labels: tuple[str, ...]) -> None:
    layer.scale, layer.translate = placement.scale, placement.translate
    layer.units, layer.axis_labels = placement.units, labels


def _own(layer: Layer) -> Calibration:
    """Return what the layer itself says."""
    letters: list[str] = []
    for label, unit in zip(layer.axis_labels, layer.units, strict=True):
        letter = "T" if unit.is_compatible_with("second") else _letter(label)
        letters.append(UNNAMED if letter in letters else letter)
    own = Calibration("".join(letters), (), (), ()).placed_as(Placement.of(layer))
    return replace(
        own,
        axes_from=Origin.LAYER if own.axes.strip(UNNAMED) else Origin.NOWHERE,
        scale_from=Origin.NOWHERE if _is_unset(own, _all(own)) else Origin.LAYER,
    )


def _inherited(layer: Layer) -> tuple[Calibration, Calibration] | None:
    """Return what a layer's run or file says, and how the layer was placed when it was new."""
    lineage, ndim = lineage_of(layer), layer.ndim
    blank = Calibration(UNNAMED * ndim, (1.0,) * ndim, (0.0,) * ndim, (_PIXEL,) * ndim)
    if lineage and (stored := lineage.calibration):
        # napari's Split Stack keeps the metadata, and drops the first axis.
        dropped = len(stored["shape"]) - ndim
        if dropped not in (0, 1) or stored["shape"][dropped:] != list(layer.level_shapes[0]):  # type: ignore[attr-defined]
            return None
        own = {key: tuple(stored[key][dropped:]) for key in stored.keys() - {"file", "channels"}}
        channels = () if dropped and stored["axes"][0] == "C" else stored["channels"]
        return Calibration(
            "".join(own["axes"]),
            own["scale"],
            own["translate"],
            tuple(map(_REGISTRY.Unit, own["units"])),
            Origin.SOURCE,
            Origin.SOURCE,
            tuple(Channel(*channel) for channel in channels),
            stored["file"],
        ), replace(blank, scale=own["shown_scale"], translate=own["shown_translate"])
    if (image := described(layer)) is None:
        return None
    steps = [image.steps.get(letter) for letter in image.axes]
    return Calibration(
        image.axes,
        tuple(step.size if step else 1.0 for step in steps),
        tuple(step.origin if step else 0.0 for step in steps),
        tuple(_REGISTRY.Unit(step.unit) if step and step.unit else _PIXEL for step in steps),
        Origin.FILE,
        Origin.FILE,
        image.channels,
        file_of(layer),
    ), blank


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
        along = [axis for axis in _all(own) if axes[axis] in group]
        if _is_unset(told, along) or any(own.units[axis] != _PIXEL for axis in along):
            continue
        sizes = np.take(told.scale, along)
        if np.allclose(scale[along], np.take(shown.scale, along), rtol=1e-9, atol=0):
            moved = (translate - shown.translate)[along] * sizes / scale[along]
            scale[along], translate[along] = sizes, np.take(told.translate, along) + moved
        elif not np.allclose(scale[along], sizes, rtol=_SAME_SIZE, atol=0):
            continue
        # Sizes that were typed from the file, or that Split Stack stripped of units, get them.
        for axis in along:
            units[axis] = told.units[axis]
        if group != "T" or scale_from == Origin.NOWHERE:
            scale_from = told.scale_from
    return Calibration(
        axes,
        tuple(scale.tolist()),
        tuple(translate.tolist()),
        tuple(units),
        own.axes_from if _completed(axes) == _completed(own.axes) else told.axes_from,
        scale_from,
        told.channels,
        told.file,
    )


def _all(calibration: Calibration) -> LayerAxes:
    return tuple(range(-len(calibration.axes), 0))


def _is_unset(calibration: Calibration, axes: Sequence[int]) -> bool:
    return all(calibration.scale[axis] == 1 and calibration.units[axis] == _PIXEL for axis in axes)


def _letter(label: str) -> str:
    return next((letter for letter, words in _LABELS.items() if label.lower() in words), UNNAMED)


def _is_default(label: str) -> bool:
    return label.removeprefix("axis ").lstrip("-").isdigit()


def _completed(axes: str) -> str:
    """Name the last unnamed axes X and Y, if no others are."""
    for letter in "XY":
        if letter not in axes and UNNAMED in axes:
            axes = letter.join(axes.rsplit(UNNAMED, 1))
    return axes


def _checked_axes(axes: Any, layer: Layer) -> str:
    letters = axes.upper() if isinstance(axes, str) else ""
    named = letters.replace(UNNAMED, "")
    if len(letters) != layer.ndim or len(set(named) & _LABELS.keys()) != len(named):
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
            return tuple(_REGISTRY.Unit(name or "pixel") for name in names)
    except (pint.PintError, TypeError, ValueError):
        pass
    raise ValueError(
        f'units must be a unit such as "um", or one for each of the {layer.ndim} axes of '
        f"“{layer.name}”; not {units!r}."
    )
