"""The calibration of one axis: a step with a unit, in any of the spellings that files use."""

import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

SPACE = "ZYX"

Stated = Mapping[str, tuple[Any, Any, float]]
"""The (size, unit, origin) that a file states for each axis, not yet checked."""

_LENGTHS = {
    "micrometer": "µm",
    "meter": "m",
    "centimeter": "cm",
    "millimeter": "mm",
    "nanometer": "nm",
    "angstrom": "Å",
    "picometer": "pm",
    "inch": "in",
}
_TIMES = {
    "second": "s",
    "day": "d",
    "hour": "h",
    "minute": "min",
    "millisecond": "ms",
    "microsecond": "µs",
    "nanosecond": "ns",
}
SYMBOLS = _LENGTHS | _TIMES
"""The OME-XML symbol of each unit that is kept, by the name that pint and OME-Zarr give it.

Any other length or time is converted to the first of its kind.
"""

# These mean "no unit". pint would take "px" for 1/96 inch.
_NO_UNIT = {"", "none", "px", "pixel", "pixels", "frame", "frames", "dimensionless"}


class AxisStep(NamedTuple):
    """The distance between samples along an axis, and where the first one lies."""

    size: float
    unit: str | None
    origin: float = 0.0

    def converted(self, unit: str | None) -> "AxisStep":
        """Return this step in `unit`, or unchanged if either unit is unknown."""
        if unit is None or self.unit in (None, unit):
            return self
        factor = _factor(self.unit, unit)
        return AxisStep(self.size * factor, unit, self.origin * factor)


def make_step(axis: str, size: float, unit: Any, origin: float = 0.0) -> AxisStep:
    """Return the step of an axis. `unit` is a pint unit or any spelling of one.

    A unit that is not a time, along T, or not a length, along the others, becomes None.
    """
    name, factor = _kept_unit(str(unit).strip(), axis == "T")
    return AxisStep(float(size) * factor, name, float(origin) * factor)


def read_steps(stated: Stated, axes: str) -> tuple[dict[str, AxisStep], list[str]]:
    """Return the steps that mean something, and a note on each unit that had to be dropped."""
    steps, notes = {}, []
    for axis, (size, unit, origin) in stated.items():
        if axis == "Z" and axis in axes and size is not None and float(size) < 0:
            size, origin = -float(size), -origin
            notes.append(
                "Its Z runs downwards. The planes keep their order, so their Z positions are kept "
                "with the opposite sign."
            )
        if axis in axes and size is not None and 0 < float(size) < math.inf:
            steps[axis] = make_step(axis, size, unit, origin if math.isfinite(origin) else 0.0)
            if steps[axis].unit is None and str(unit).strip().lower() not in _NO_UNIT:
                kind = "time" if axis == "T" else "length"
                notes.append(f'Its unit "{unit}" is no known {kind}: only the number is kept.')
    # Formats write "not calibrated" as a size of 1 without a unit. It means something only beside
    # other sizes without a unit.
    for group in ("T", SPACE):
        unitless = [axis for axis in group if axis in steps and steps[axis].unit is None]
        if all(steps[axis] == AxisStep(1.0, None) for axis in unitless):
            steps = {axis: step for axis, step in steps.items() if axis not in unitless}
    return steps, list(dict.fromkeys(notes))


def from_metres(
    sizes: Mapping[str, float], origins: Mapping[str, float] | None = None
) -> dict[str, tuple[Any, Any, float]]:
    """Return sizes in micrometres, or in nanometres at the scale of an electron microscope."""
    unit, factor = ("nm", 1e9) if 0 < sizes["X"] < 2e-8 else ("µm", 1e6)
    return {
        axis: (rounded(size * factor), unit, (origins or {}).get(axis, 0.0) * factor)
        for axis, size in sizes.items()
    }


def rounded(value: float, digits: int = 12) -> float:
    """Round to significant digits, or a micrometre would be 999.9999999999999 nanometres."""
    return float(f"{value:.{digits}g}")


@cache
def _kept_unit(spelling: str, is_time: bool) -> tuple[str | None, float]:
    """Return the name of the unit to keep, and how many of it make one of `spelling`."""
    kept = _TIMES if is_time else _LENGTHS
    # ImageJ writes letters beyond ASCII, such as the micro sign, as escapes.
    spelling = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), spelling)
    if spelling.lower() in _NO_UNIT:
        return None, 1.0
    # pint takes a third of a second to start, so the usual spellings do without it.
    for name, symbol in kept.items():
        if spelling.lower() in (name, symbol.lower()):
            return name, 1.0
    # Only words go to pint, since it would evaluate any arithmetic that a file holds.
    for candidate in (spelling.lower(), spelling) if spelling.isalpha() else ():
        try:
            factors = {name: _factor(candidate, name) for name in kept}
        except (AttributeError, TypeError, ValueError):  # Unknown, or of another dimension.
            continue
        equal = [name for name, factor in factors.items() if factor == 1]
        name = (equal or list(kept))[0]
        return name, factors[name]
    return None, 1.0


@cache
def _factor(unit: str, target: str) -> float:
    import pint

    return rounded(pint.get_application_registry().Quantity(1.0, unit).m_as(target), 14)
