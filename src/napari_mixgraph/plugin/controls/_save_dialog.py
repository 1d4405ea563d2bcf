"""Ask where to save a file."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from ...io.images import FORMATS, is_url, is_zarr
from ._layout import Note

_TITLES = {".png": "PNG picture", ".svg": "SVG drawing", ".csv": "CSV table", ".json": "Recipe"}
_TITLES |= {kind.suffix: kind.title for kind in FORMATS.values()}
_ENDING = "_denoised"


def export(save: Callable[..., object], stem: str, suffixes: Sequence[str], note: Note) -> None:
    """Ask where to save, call ``save(path, overwrite=True)``, and say so in `note`."""
    if path := _ask_for_file(note.native.window(), stem, suffixes):
        save(path, overwrite=True)
        note.say(f"Saved {path.name}.")


def _ask_for_file(parent: QWidget, stem: str, suffixes: Sequence[str]) -> Path | None:
    """Ask where to save. The user has agreed to replace the file, if it exists."""
    kinds = {f"{_TITLES[suffix]} (*{suffix})": suffix for suffix in suffixes}
    name, kind = QFileDialog.getSaveFileName(parent, "Save", stem, ";;".join(kinds))
    if not name:
        return None
    typed_in_full = name.lower().endswith(tuple(suffixes))
    path = Path(name if typed_in_full else name + kinds.get(kind, suffixes[0]))
    if path.is_dir() and not is_zarr(path):
        raise ValueError(f"{path.name} is a folder of other files. Choose another name.")
    # The dialog asks only about a file, and only under the name as it was typed.
    if path.is_dir() or (path.exists() and not typed_in_full):
        yes, no = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No
        question = f"{path.name} exists. Replace it?"
        if QMessageBox.question(parent, "Save", question, yes | no, no) != yes:
            raise ValueError(f"{path.name} exists, and was left as it is.")
    return path


def ask_for_result(parent: QWidget, source: str | None, layer_name: str) -> Path | None:
    """Ask where to save a result of the file `source`, and propose the folder of results."""
    suffixes = [kind.suffix for kind in FORMATS.values()]
    if source is None or is_url(source):
        return _ask_for_file(parent, re.sub(r"[^\w-]+", "_", layer_name).strip("_"), suffixes)
    file = Path(source).absolute()
    # An image within a plate has a name such as "0", and is best known by the plate's.
    outermost = next((folder for folder in reversed(file.parents) if is_zarr(folder)), file)
    stem = re.sub(r"(\.ome)?\.[a-z]\w*$", "", outermost.name, flags=re.IGNORECASE)
    name = "_".join([stem, *file.relative_to(outermost).parts]) + _ENDING
    folder, made, chosen = results_folder(outermost.parent), False, None
    # The dialog can only start in a folder that exists.
    with suppress(OSError):
        folder.mkdir()
        made = True
    try:
        start = folder if folder.is_dir() else Path.home()
        chosen = _ask_for_file(parent, str(start / name), suffixes)
    finally:
        if made and (chosen is None or chosen.parent != folder):
            with suppress(OSError):
                folder.rmdir()
    return chosen


def results_folder(raw: Path) -> Path:
    """Return where the results of a folder go by default: not in it, where they would be inputs."""
    if raw.name and raw != Path.home():
        return raw.with_name(raw.name + _ENDING)
    return raw / _ENDING.lstrip("_")  # Nothing can be made beside a drive or a home folder.
