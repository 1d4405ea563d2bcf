"""Put a matrix in order by the names of its columns and rows, such as shift, x, y."""

import re

import numpy as np

from ..runtime import Doubles
from ._matrix import MatrixFile

_SHIFT = "shift"
_MEANINGS = {
    **{axis: axis for axis in "xyz"},
    **{"col": "x", "column": "x", "row": "y", "plane": "z"},
    **dict.fromkeys(("shift", "offset", "translation", "t", "const", "constant"), _SHIFT),
    **dict.fromkeys(("intercept", "1"), _SHIFT),
}
_MIRRORS = (
    "With its rows in the order of its columns, it mirrors the image. If that is not meant, its "
    "rows are in another order. Begin each row with the name of its axis, such as x."
)


def in_named_order(
    table: Doubles, header: list[str], labels: list[str], delimited: bool
) -> MatrixFile:
    """Return a table with its shift last, and its axes in the order x, y, z or the reverse.

    The columns are told by the names in `header`. The rows are told by their `labels`, and without
    those they are taken to be in the order of the columns. A header that names no axes changes
    nothing. Words that are not `delimited` by commas or the like may be a title, such as
    "shift in µm".
    """
    header = header[-table.shape[1] :]
    columns = list(map(_meaning, header))
    if len(columns) < table.shape[1] or not any(name.isalpha() for name in header):
        return MatrixFile(table)
    axes = [name for name in columns if name != _SHIFT]
    if "".join(sorted(axes)) not in ("xy", "xyz") or len(columns) > len(axes) + 1:
        if delimited and _SHIFT in columns[:-1] and columns[-1] != _SHIFT and "1" not in header:
            raise ValueError(
                f"Its header, {', '.join(header)}, puts the shift before other columns, but does "
                "not name those x, y and z. Name them, or make the shift the last column."
            )
        return MatrixFile(table)
    if len(table) not in (len(axes), len(columns)):
        return MatrixFile(table)

    rows = [name if name in axes else _SHIFT for name in map(_meaning, labels)]
    labelled = sorted(rows) == sorted([*axes, _SHIFT][: len(table)])
    rows = rows if labelled else _row_names(table, columns, axes)
    wanted = axes if axes in (sorted(axes), sorted(axes, reverse=True)) else sorted(axes)
    down = [rows.index(name) for name in [*wanted, _SHIFT][: len(rows)]]
    across = [columns.index(name) for name in [*wanted, _SHIFT][: len(columns)]]
    rearranged = down != sorted(down) or across != sorted(across)
    table = table[np.ix_(down, across)]
    # Columns that were moved without their rows turn an ordinary matrix into a mirror.
    with np.errstate(all="ignore"):
        mirrors = not labelled and np.linalg.det(table[: len(axes), : len(axes)]) < 0
    if mirrors and rearranged:
        raise ValueError(_MIRRORS)
    return MatrixFile(
        table,
        "xy" if wanted[0] == "x" else "yx",
        states_order=rearranged,
        has_header=True,
        notes=(_MIRRORS,) if mirrors else (),
    )


def _row_names(table: Doubles, columns: list[str], axes: list[str]) -> list[str]:
    """Return the axis that each row gives. The row that holds only a 1 is named as the shift."""
    if len(table) == len(axes):
        return axes
    place = columns.index(_SHIFT)
    if place == len(axes):
        return columns
    # The extra row may have moved with the shift's column, or have stayed last.
    for at in (place, len(axes)):
        if (table[at] == np.eye(len(columns))[place]).all():
            return [*axes[:at], _SHIFT, *axes[at:]]
    raise ValueError(
        "Its header puts the shift before other columns, and the order of its rows cannot be told. "
        "Make the shift the last column, and the perspective the last row."
    )


def _meaning(name: str) -> str:
    """Return "x", "y", "z" or "shift" for a name such as "X", "y_in" or "Offset", or nothing."""
    words = re.split(r"[^a-z\d]+", name.lower())
    found = {_MEANINGS[word] for word in words if word in _MEANINGS}
    return found.pop() if len(found) == 1 else ""
