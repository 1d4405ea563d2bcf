"""Find a matrix in text, as spreadsheets and programming languages write it."""

import re

import numpy as np

from ..geometry import numbers, square
from ..runtime import Doubles
from ._matrix import MOST_PERSPECTIVE, MatrixFile
from ._matrix_header import in_named_order

_LONGEST_LINE = 1000
"""Characters. A whole 4 x 4 matrix fits, and searching a far longer line would be slow."""

_TIME_COLUMNS = ("frame", "time", "slice")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
# A spreadsheet's "#DIV/0!" is no comment: dropping it would drop its whole row.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*|^```.*|^\s*(%|//).*")
_LABEL = re.compile(r"[^\W\d]\w*[:=]?")
_COMMON_FACTOR = re.compile(r"\s*(\d[\d.]*e[+-]\d+) \*\s*")
"""The line, such as "1.0e+03 *", by which MATLAB's display scales the numbers below it."""
_BLANK_CORNER = re.compile(r"""\s*(""|''|"?Unnamed: 0"?)?[,;\t]\s*[^\s,;]""")
"""A header whose first cell is empty, as R and pandas write it above the rows' numbers."""
_UNITS = re.compile(
    r"(?i)(?:[\W1]|\b(px|pixels?|voxels?|[nuµmc]?m|m?s|units?|none|a\.u)\b|\w+(?=[])]))++"
)
"""A line of units below a header, which must not take the header's place."""
_CODE = (
    # numpy prints its scalars and arrays with their types.
    (r"np\.float\d+\(([^][(),]*)\)", r"\1"),
    (r",\s*(dtype|device)\s*=\s*[\w.:'\"]+", ""),
    # R prints the indices of rows and columns.
    (r"\[,\d\]|\[\d,\]", ""),
    # What stands before the first bracket, as in "M = np.array([[".
    (r"(?m)^[^][\n#]{0,200}?[^\W\d][\w.]{0,50}[\"']? ?(=|<-|:)?[ \t]?\(?(?=\[|\(\()", ""),
    # Python and JSON put each row in brackets, and may break the lines anywhere.
    (r"\[[^][]*\](?=[\s,]*[][])", lambda row: " ".join(row[0].split())),
    (r"\] *,? *\[|(?<=,)([^(),]+)\), *\(", r"\1\n"),
)
"""Replacements that turn source code, or what it prints, into one row of numbers a line."""


def parse_matrix_table(text: str) -> MatrixFile:
    """Return the matrix in a text, or raise ValueError and say what is in the way."""
    if any(len(line) > _LONGEST_LINE for line in text.splitlines()):
        raise ValueError("Its lines are too long. Write one row of the matrix a line.")
    for pattern, replacement in _CODE:
        text = re.sub(pattern, replacement, text)
    lines = _lines(text)
    if sum(bool(line.strip()) for line in lines) == 1:  # MATLAB ends each row with a semicolon.
        lines = "".join(lines).split(";")
    factors = [float(found[1]) for found in map(_COMMON_FACTOR.fullmatch, lines) if found]
    header, labels, rows = _rows(["" if _COMMON_FACTOR.fullmatch(line) else line for line in lines])
    # Units in brackets are no columns of their own.
    names = _cells(re.sub(r"(?<=\w) ?[(\[]\w+[)\]]", "", header))
    table, delimited = _without_numbering(header, rows), bool(re.search("[,;\t]", header))
    file = in_named_order(table, names, labels, delimited)
    if factors:
        with np.errstate(all="ignore"):  # What is not finite is refused below.
            file = file.from_matlab(
                (file.values * factors[0]).round(12),
                f"MATLAB rounded this display to steps of {factors[0] / 1e4:g}, which may misplace "
                "pixels. Save the matrix with writematrix to keep every digit.",
            )
    return file.completed()


def parse_drift_table(text: str) -> MatrixFile | None:
    """Return the drift in a table that `Drift.save` wrote, or None for any other text."""
    if not re.search("shift.x.px", text[:_LONGEST_LINE], re.IGNORECASE):
        return None
    header, _, rows = _rows(_lines(re.sub("(?i)(shift) ([zyx]) (px)", r"\1_\2_\3", text)))
    header = header.lower()
    axes = "zyx" if "shift_z_px" in header else "yx"
    matrices = np.tile(np.eye(len(axes) + 1), (len(rows), 1, 1))
    try:
        table = dict(zip(_cells(header), numbers("The drift", rows).T, strict=True))
        for at, axis in enumerate(axes):
            matrices[:, at, -1] = table[f"shift_{axis}_px"]
            if "matrix_" in header:
                matrices[:, at] = np.transpose([table[f"matrix_{axis}{to}"] for to in f"{axes}1"])
        whole = np.array_equal(table["frame"], range(len(rows)))
    except (KeyError, ValueError):
        whole = False
    if not whole:
        raise ValueError(
            "A drift's table needs a finite number in every column that Drift.save wrote, and its "
            "frames in order from 0."
        )
    failed = np.flatnonzero(table.get("registered", np.ones(1)) == 0).tolist()
    return MatrixFile(matrices, "yx", states_order=True, failed=tuple(failed))


def _lines(text: str) -> list[str]:
    text = text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")
    return [_COMMENT.sub("", line) for line in text.splitlines()]


def _rows(lines: list[str]) -> tuple[str, list[str], list[list[float]]]:
    """Return the last line of words above the numbers, the rows' labels, and their numbers."""
    header, labels = "", []
    rows: list[list[float]] = []
    for line_number, line in enumerate(lines, 1):
        # What stands before "=" or ":" names the row, or the whole matrix.
        cells = _cells(re.sub(r"^[^\d=]*\b[^\W\d]\w*\s*[=:](?=\s*[-+.\d])", "", line))
        if len(cells) > 2 and _LABEL.fullmatch(cells[0]) and not _NUMBER.fullmatch(cells[0]):
            cells = cells[1:] if all(map(_NUMBER.fullmatch, cells[1:])) else cells
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if not cells:
            continue
        row = [float(cell) for cell, is_number in zip(cells, numeric, strict=True) if is_number]
        # A line that is mostly numbers, or ends in a whole row, must not pass for a header.
        words = 2 * len(row) <= len(cells) and not all(numeric[-3:])
        if not rows and (words or (_BLANK_CORNER.match(line) and _counts_up(row))):
            header = header if header and _UNITS.fullmatch(line) else line
            continue
        if not all(numeric):
            raise ValueError(f"{cells[numeric.index(False)]!r} on line {line_number} is no number.")
        # A first row that counts up, and is one shorter than the next, numbers the columns.
        if len(rows) == 1 and _counts_up(rows[0]) and len(row) == len(rows[0]) + 1:
            header = ",".join(["", *map(str, rows.pop())])
        if rows and len(row) != len(rows[0]):
            raise ValueError(
                f"Line {line_number} has {len(row)} numbers, but the first row has {len(rows[0])}."
            )
        rows.append(row)
        labels += re.findall(r"""^[\s"']*([^\W\d]\w*)""", line)
    if not rows:
        raise ValueError("There are no rows of numbers. Write one row of the matrix a line.")
    return header, labels, rows


def _without_numbering(header: str, rows: list[list[float]]) -> Doubles:
    """Return the table without a first row or column that only numbers the others."""
    table = np.array(rows)
    if len(table) == 1 and table.size in (6, 9, 12, 16):
        raise ValueError(
            f"It has {table.size} numbers in one row, as BigDataViewer, ImageJ and IMOD write a "
            "matrix, and programs differ in their order. Write one row of the matrix a line. For "
            "BigDataViewer that is three lines of four numbers, with x first."
        )
    names = _cells(header.replace("Unnamed: 0", ""))
    if _BLANK_CORNER.match(header) and len(names) == table.shape[1] - 1:
        return table[:, 1:]  # The header names every column but the first.
    if any(name.lower() in _TIME_COLUMNS for name in names) and len(names) == table.shape[1]:
        raise ValueError(
            "It is a table with a row for each frame. For a drift, name its columns frame, "
            "shift_y_px and shift_x_px, and count the frames from 0."
        )
    if len(table) > 2 and any(map(_counts_up, table.T[[0, -1]])):
        nameless = len(names) == table.shape[1] - 1 and re.search("[,;\t]$", header.rstrip(" "))
        if nameless or (_BLANK_CORNER.match(header) and _counts_up(table[:, 0])):
            raise ValueError(
                "Its header does not fit its rows: a column is empty, or the row numbers are not "
                "the first. Save the matrix with no header and no row numbers."
            )
    readings = [table, table[1:]] if len(table) > 2 and _counts_up(table[0]) else [table]
    # With only three columns, a first column of 0, 1 may be a quarter turn, and not row numbers.
    numbered = [part[:, 1:] for part in readings if part.shape[1] > 3 and _counts_up(part[:, 0])]
    # A first column of exactly 1, 2, 3 is no real shear. If the rest is a matrix, it numbers rows.
    choices = [part for part in numbered if _is_invertible(part)] or readings
    if len(usual := [part for part in choices if _is_usual(part)]) == 1:
        return usual[0]
    possible = [part for part in readings + numbered if _is_invertible(part)]
    if len(possible) > 1:
        raise ValueError(
            "Its first row or column counts up like a header or row numbers, but may also be part "
            "of the matrix. Save the whole square matrix, with no header and no row numbers."
        )
    return possible[0] if possible else (numbered or readings)[0]


def _counts_up(numbers: list[float] | Doubles) -> bool:
    """Return whether these are 0, 1, 2, ... or 1, 2, 3, ..., as rows and columns are numbered."""
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _is_invertible(table: Doubles) -> bool:
    try:
        return bool(np.linalg.det(square(table)))
    except ValueError:
        return False


def _is_usual(table: Doubles) -> bool:
    """Return whether a table is an affine matrix or a mild perspective, transposed or not."""
    if not _is_invertible(table):
        return False
    matrix = np.abs(square(table))
    edges = [matrix[-1, :-1], matrix[:-1, -1]] if len(table) == len(table.T) else [matrix[-1, :-1]]
    return bool(min(edge.max() for edge in edges) < MOST_PERSPECTIVE * matrix[-1, -1])


def _cells(line: str) -> list[str]:
    """Split a line into its cells, with a point for each decimal comma."""
    line = re.sub(r'"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)"', r"\1.\2", line)
    line = re.sub(r"\(([\d.]+)\)", r"-\1", line)  # A spreadsheet's way to write a negative.
    line = re.sub(r"""[][(){}"']""", " ", line).strip().strip(",;").strip()
    cells = re.split(r"\s*;\s*|\s+", line)
    if len(cells) > 1 and all(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells):
        # "1," is a number and its separator; "1,5" is one and a half.
        return [cell.rstrip(",").replace(",", ".") for cell in cells]
    return re.split(r"\s*[,;]\s*|\s+", line) if line else []
