"""An image as a file holds it: pixels, named axes and calibration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

SPACE = "ZYX"
UNNAMED = "?"
RECORD_KEY = "napari-mixgraph"
"""Where a written image keeps its `record`. Files depend on it, so it never changes."""


class Unit(NamedTuple):
    """A unit by its OME-Zarr name, its OME-XML symbol and its size in metres or seconds."""

    name: str
    symbol: str
    size: float
    aliases: tuple[str, ...] = ()


LENGTHS = (
    Unit("meter", "m", 1.0, ("metre",)),
    Unit("centimeter", "cm", 1e-2, ("centimetre",)),
    Unit("millimeter", "mm", 1e-3, ("millimetre",)),
    # ImageJ writes the micro sign as an escape, and people type the Greek letter for it.
    Unit("micrometer", "µm", 1e-6, ("micrometre", "micron", "um", "μm", "\\u00b5m", "\\u03bcm")),
    Unit("nanometer", "nm", 1e-9, ("nanometre",)),
    Unit("angstrom", "Å", 1e-10, ("\\u00c5", "\\u212b")),
    Unit("picometer", "pm", 1e-12, ("picometre",)),
    Unit("inch", "in", 0.0254, ("inches",)),
)
TIMES = (
    Unit("day", "d", 86400.0),
    Unit("hour", "h", 3600.0, ("hr",)),
    Unit("minute", "min", 60.0),
    Unit("second", "s", 1.0, ("sec",)),
    Unit("millisecond", "ms", 1e-3, ("msec",)),
    Unit("microsecond", "µs", 1e-6, ("us", "usec", "μs", "\\u00b5s")),
    Unit("nanosecond", "ns", 1e-9),
)


class Step(NamedTuple):
    """The distance between samples along an axis, and where the first one lies."""

    size: float
    unit: Unit | None
    origin: float = 0.0

    def converted(self, unit: Unit | None) -> "Step":
        """Return this step in `unit`, or unchanged if either unit is unknown."""
        if unit is None or self.unit is None:
            return self
        factor = self.unit.size / unit.size
        return Step(self.size * factor, unit, self.origin * factor)


class Channel(NamedTuple):
    """A channel's name and its colour as RRGGBB, each empty if the file gives none."""

    name: str
    colour: str


@dataclass(frozen=True)
class Image:
    """One image of a file.

    `axes` has a letter for each axis of `data`: T, C, Z, Y, X, S for the colours of a pixel, or
    `UNNAMED`. `steps` has only the axes that the file calibrates. `record` is the JSON that this
    package stored with a result.
    """

    data: Any
    axes: str
    steps: Mapping[str, Step] = field(default_factory=dict)
    channels: tuple[Channel, ...] = ()
    alpha: bool = False
    record: Mapping[str, Any] | None = None

    def spacing(self, axes: str) -> tuple[float, ...] | None:
        """Return the steps along `axes`, all in the unit of X, or None if any is unknown."""
        if any(axis not in self.steps for axis in axes):
            return None
        return tuple(self.steps[axis].converted(self.steps["X"].unit).size for axis in axes)


def read_steps(found: Mapping[str, tuple[Any, Any, float]], axes: str) -> dict[str, Step]:
    """Turn a file's (size, unit, origin) for each axis into steps, without the meaningless ones."""
    steps = {}
    for axis, (size, spelling, origin) in found.items():
        if axis in axes and size is not None and 0 < float(size) < math.inf:
            unit = _find_unit(str(spelling), TIMES if axis == "T" else LENGTHS)
            steps[axis] = Step(float(size), unit, float(origin))
    # One without a unit is how formats write "not calibrated".
    for group in ("T", SPACE):
        if all(steps[axis] == Step(1.0, None) for axis in group if axis in steps):
            steps = {axis: step for axis, step in steps.items() if axis not in group}
    return steps


def _find_unit(spelling: str, units: tuple[Unit, ...]) -> Unit | None:
    word = spelling.strip().lower()
    for unit in units:
        names = (unit.name, *unit.aliases)
        if word == unit.symbol.lower() or word in names or word.removesuffix("s") in names:
            return unit
    return None
