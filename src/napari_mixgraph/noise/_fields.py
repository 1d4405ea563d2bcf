"""The fields of a noise model, and the checks that store them as plain, hashable numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

Table = tuple[tuple[float, ...], ...]

# No denoiser's patch sees further, and the solvers' work grows with the reach.
_LONGEST_CORRELATION = 16
# Each point of a curve adds to the time that a pixel takes.
_MOST_KNOTS = 64
# A matrix that is nearer to singular than this would lose the image when it is undone.
_WORST_CONDITION = 1e8

Number = TypeVar("Number")
Rows = TypeVar("Rows")
Switch = TypeVar("Switch")
_ZERO: Any = 0.0
_EMPTY: Any = ()
_OFF: Any = False


@dataclass(frozen=True)
class NoiseFields(Generic[Number, Rows, Switch]):
    """What `ChannelNoise` holds once, and `NoiseModel`, which explains it, for each channel."""

    sigma: Number
    gain: Number = _ZERO
    baseline: Number = _ZERO
    correlation: Rows = _EMPTY
    curve: Rows = _EMPTY
    correlation_2d: Rows = _EMPTY
    row_stripes: Number = _ZERO
    column_stripes: Number = _ZERO
    uneven: Switch = _OFF
    kept_grain: Number = field(default=_ZERO, kw_only=True)


def checked(name: str, value: Any) -> Any:
    """Return one channel's value for a field, or say what is wrong with it."""
    return _CHECKS.get(name, _number)(name, value)


def per_channel(name: str, value: Any) -> list[Any]:
    """Return a field's values as a list: one for all channels, or one for each."""
    return list(value) if _depth(value) > (2 if name in TABLES else 0) else [value]


def _depth(value: Any) -> int:
    """Return how deeply sequences are nested in `value`."""
    if isinstance(value, (list, tuple)):
        return 1 + max((_depth(item) for item in value if type(item) is not float), default=0)
    return value.ndim if isinstance(value, np.ndarray) else 0


def _number(name: str, value: Any) -> float:
    if not isinstance(value, float) and (
        _depth(value) or np.asarray(value).dtype.kind not in "iuf"
    ):
        raise TypeError(f"The noise's {name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"The noise's {name} must be finite, not {value}.")
    if value < 0 and name in ("sigma", "gain", "row_stripes", "column_stripes", "kept_grain"):
        raise ValueError(f"The noise's {name} must be 0 or more, not {value}.")
    return float(value)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"The noise's {name} must be True or False, not {value!r}.")
    return bool(value)


def _rows(name: str, value: Any, wanted: str) -> Table:
    if not _depth(value) or any(_depth(row) != 1 for row in value):
        raise TypeError(f"The noise's {name} must hold {wanted}, not {value!r:.80}.")
    rows = tuple(tuple(_number(name, item) for item in row) for row in value)
    return rows if any(rows) else ()


def _require_correlations(lags: tuple[float, ...], reach: int) -> None:
    if reach > _LONGEST_CORRELATION:
        raise ValueError(
            f"The noise's correlation can reach at most {_LONGEST_CORRELATION} pixels, "
            f"not {reach}. Leave out the furthest values."
        )
    if any(abs(lag) >= 1 for lag in lags):
        raise ValueError(f"The noise's correlation must lie between -1 and 1, not {list(lags)}.")


def _correlation(name: str, value: Any) -> Table:
    wanted = (
        "a sequence of numbers for each of up to three spatial axes, "
        "such as ((0.5, 0.1), (0.5, 0.1))"
    )
    axes = _rows(name, value, wanted)
    if len(axes) > 3:
        raise TypeError(f"The noise's {name} must hold {wanted}, not {value!r:.80}.")
    for lags in axes:
        _require_correlations(lags, len(lags))
    axes = tuple(tuple(np.trim_zeros(list(lags), "b")) for lags in axes)
    return axes if any(axes) else ()


def _correlation_2d(name: str, value: Any) -> Table:
    rows = _rows(name, value, "rows of numbers, such as ((1, 0.4), (0.4, 0.1))")
    if not rows:
        return ()
    if len(set(map(len, rows))) > 1 or rows[0][0] != 1:
        raise ValueError(f"The noise's {name} needs rows of equal length, starting with 1.")
    lags = sum(rows, ())[1:]
    _require_correlations(lags, max(len(rows), len(rows[0])) - 1)
    return rows if any(lags) else ()


def _curve(name: str, value: Any) -> Table:
    knots = _rows(name, value, "pairs (level, factor), such as ((0, 2), (255, 1))")
    if (
        len(knots) > _MOST_KNOTS
        or any(len(knot) != 2 or knot[1] <= 0 for knot in knots)
        or any(first[0] > second[0] for first, second in pairwise(knots))
    ):
        raise ValueError(
            f"The noise's {name} takes at most {_MOST_KNOTS} pairs (level, factor), with rising "
            f"levels and factors above 0, not {value!r:.80}."
        )
    return knots


def _components(name: str, value: Any) -> Table:
    rows = _rows(name, value, "a row of weights for each channel")
    square = all(len(row) == len(rows) for row in rows)
    if rows and not (square and np.linalg.cond(rows) < _WORST_CONDITION):
        raise ValueError(f"The noise's {name} must be a square matrix that has an inverse.")
    return rows


TABLES = ("correlation", "curve", "correlation_2d")
"""The fields whose value for one channel is a table of numbers."""
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "correlation": _correlation,
    "curve": _curve,
    "correlation_2d": _correlation_2d,
    "uneven": _switch,
    "components": _components,
    "per_plane": _switch,
}
