"""Write tables and figures to files."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ..runtime import save_file

FilePath = str | PathLike[str]
FIGURE_SUFFIXES = (".png", ".svg")

_DOTS_PER_INCH = 150
# A spreadsheet runs what starts with = + - or @, and makes numbers and dates of 007 or SEPT2.
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|(nov|dec)(ember)?"
)
_NOT_TEXT = re.compile(rf"[\W\d]|(true|false)\s*$|({_MONTH})\W*\d", re.IGNORECASE)


def suffix_of(path: FilePath, allowed: Sequence[str]) -> str:
    """Return the suffix that decides a file's format."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(f"End the name “{Path(path).name}” in {' or '.join(allowed)}.")
    return suffix


def write_table(path: FilePath, rows: Iterable[Sequence[Any]], overwrite: bool) -> None:
    """Write a CSV file in which text stays text. None and NaN are left empty."""
    suffix_of(path, (".csv",))
    text = io.StringIO(newline="")
    # Quotes keep a name whole where the separator is a semicolon; the BOM tells Excel the encoding.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)
    save_file(path, text.getvalue().encode("utf-8-sig", "replace"), overwrite)


def write_figure(
    path: FilePath, draw: Callable[[Any], object], inches: tuple[float, float], overwrite: bool
) -> None:
    """Write what ``draw(figure)`` puts on a white matplotlib figure."""
    from matplotlib.figure import Figure

    suffix = suffix_of(path, FIGURE_SUFFIXES)
    figure = Figure(figsize=inches, layout="constrained")
    draw(figure)
    content = io.BytesIO()
    figure.savefig(content, format=suffix[1:], dpi=_DOTS_PER_INCH)
    save_file(path, content.getvalue(), overwrite)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if _NOT_TEXT.match(value) else value
    return None if value is None or math.isnan(value) else float(f"{value:.6g}")
