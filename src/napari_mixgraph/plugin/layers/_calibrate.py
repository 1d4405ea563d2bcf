"""Find the calibration to use for a layer.

The user's entries come first, then the layer's own values, then those of its file. A result shows
in the same world as its source, so if the source's calibration is only in its file, the result's
is only in its metadata.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pint
from napari.layers import Layer

from ...io.images import SPACE, UNNAMED, ChannelDisplay
from ._calibration import PIXEL, UNSET, Calibration, Origin, completed, steps_from
from ._file import described, file_of
from ._lineage import lineage_of
from ._world import Placement

_unit = pint.get_application_registry().Unit
_SAME_SIZE = 0.01
"""A typed pixel size within this share of the file's is taken to be the file's, rounded."""
STAGE_POSITION = "mixgraph_stage_position"
"""The metadata key for the part of a layer's true position that its `translate` leaves out."""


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
