"""Ask where to save a file."""

from collections.abc import Sequence
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from ...io.images import FORMATS

_TITLES = {".png": "PNG picture", ".svg": "SVG drawing", ".csv": "CSV table", ".json": "Recipe"}
_TITLES |= {kind.suffix: kind.title for kind in FORMATS.values()}


def ask_for_file(parent: QWidget, stem: str, suffixes: Sequence[str]) -> Path | None:
    """Ask where to save. The user has agreed to replace the file, if it exists."""
    kinds = {f"{_TITLES[suffix]} (*{suffix})": suffix for suffix in suffixes}
    name, kind = QFileDialog.getSaveFileName(parent, "Save", stem, ";;".join(kinds))
    if not name:
        return None
    typed_in_full = name.lower().endswith(tuple(suffixes))
    path = Path(name if typed_in_full else name + kinds.get(kind, suffixes[0]))
    # The dialog asks only about a file, and only under the name as it was typed.
    if path.is_dir() or (path.exists() and not typed_in_full):
        raise ValueError(f"{path.name} exists, and was left as it is. Choose another name.")
    return path
