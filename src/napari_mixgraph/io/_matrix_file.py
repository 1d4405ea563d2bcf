"""Read a transform's matrix from a text file."""

import codecs
import os
import re
from pathlib import Path
from typing import Literal

import numpy as np

from ..geometry import reverse_axes, square
from ..runtime import Doubles

_LARGEST_FILE = 1 << 16
"""Bytes. A larger file is an image or a table that was chosen by mistake."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
# Not a spreadsheet's "#DIV/0!", which would take its row with it.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*|^```.*")
_LABEL = re.compile(r"[^\W\d]\w*[:=]?")
_DECORATION = re.compile(r"""array|[][(){}"']""")


def read_matrix(path: str | os.PathLike[str], order: Literal["yx", "xy"] = "yx") -> Doubles:
    """Return the matrix in a text file, homogeneous and in array axis order.

    The file holds one row a line, with commas, semicolons, tabs or spaces between the numbers.
    Headers, row labels, brackets, ``#`` comments and a byte-order mark are passed over. A decimal
    comma is understood where something else separates the numbers.

    Parameters
    ----------
    order
        The axes that the file's matrix acts on: "yx" for (y, x) or (z, y, x), as in napari, and
        "xy" for (x, y) or (x, y, z), as in OpenCV, scikit-image and ImageJ.
    """
    path = Path(path)
    try:
        return parse_matrix(_text(path), order)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ValueError(f"Cannot read a matrix from {path.name}. {error}") from None


def parse_matrix(text: str, order: Literal["yx", "xy"] = "yx") -> Doubles:
    """Do as `read_matrix`, given the text itself."""
    if order not in ("yx", "xy"):
        raise ValueError(f'order must be "yx" or "xy", not {order!r}.')
    text = text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")
    # Python, JSON and MATLAB write all the rows on one line.
    text = re.sub(r"\] *,? *\[|(?<=,)([^(),]+)\), *\(", r"\1\n", text)
    if len(text.strip().splitlines()) == 1:
        text = text.replace(";", "\n")
    matrix = square(_parse(text))
    return reverse_axes(matrix) if order == "xy" else matrix


def _text(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(_LARGEST_FILE + 1)
    if len(raw) > _LARGEST_FILE:
        raise ValueError("It is too large. Choose a text file with one row of the matrix a line.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Numbers are ASCII in every code page, so what cannot be decoded is in a header.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise ValueError("It is not plain text. Save it as UTF-8.")
    return text


def _parse(text: str) -> Doubles:
    rows: list[list[float]] = []
    for line_number, line in enumerate(text.splitlines(), 1):
        cells = _cells(_COMMENT.sub("", line))
        if len(cells) > 2 and _LABEL.fullmatch(cells[0]) and not _NUMBER.fullmatch(cells[0]):
            cells = cells[1:] if all(map(_NUMBER.fullmatch, cells[1:])) else cells
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        # A line that is mostly numbers is a row with a slip in it, and must not pass for a header.
        if not cells or (not rows and 2 * sum(numeric) <= len(cells)):
            continue
        if not all(numeric):
            raise ValueError(f"{cells[numeric.index(False)]!r} on line {line_number} is no number.")
        row = [float(cell) for cell in cells]
        if rows and _counts(rows[0]) and len(row) == len(rows[0]) + 1 and row[0] == len(rows) - 1:
            row = row[1:]  # pandas numbers the rows too.
        if rows and len(row) != len(rows[0]):
            raise ValueError(
                f"Line {line_number} has {len(row)} numbers, but the first row has {len(rows[0])}."
            )
        rows.append(row)
    if not rows:
        raise ValueError("There are no rows of numbers. Write one row of the matrix a line.")
    if _counts(rows[0]) and len(rows) > len(rows[0]):
        del rows[0]
    return np.array(rows)


def _counts(row: list[float]) -> bool:
    """Return whether a row is 0, 1, 2, ..., as is the header that pandas writes."""
    return row == list(range(len(row)))


def _cells(line: str) -> list[str]:
    line = re.sub(r'"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)"', r"\1.\2", line)
    line = re.sub(r"np\.float\d+\((.*?)\)", r"\1", line)
    line = re.sub(r"\(([\d.]+)\)", r"-\1", line)  # A spreadsheet's way to write a negative.
    line = _DECORATION.sub(" ", line).strip().strip(",;").strip()
    cells = re.split(r"\s*;\s*|\s+", line)
    if len(cells) > 1 and all(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells):
        # "1," is a number and its separator; "1,5" is one and a half.
        return [cell.rstrip(",").replace(",", ".") for cell in cells]
    return re.split(r"\s*[,;]\s*|\s+", line) if line else []
