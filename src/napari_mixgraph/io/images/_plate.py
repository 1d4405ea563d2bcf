"""Write the fields of a plate into one OME-Zarr plate, which is valid after every field."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ._image import Image
from ._record import RECORD_KEY


def require_own_plate(root: Path, fields: Iterable[Image]) -> None:
    """Refuse to add `fields` to anything but a plate that was written here, from such fields."""
    if not root.exists():
        return
    try:
        ours = RECORD_KEY in _group(root).attrs and "plate" in _group(root).attrs["ome"]
    except Exception:  # Somebody else's folder may hold anything.
        ours = False
    present = {path.parent.relative_to(root).as_posix() for path in root.glob("*/*/*/zarr.json")}
    if not ours or not present <= {image.place for image in fields}:
        raise FileExistsError(
            f"{root} exists, and is not a result of this plate. Move it, or choose another folder."
        )


@contextmanager
def adding_field(root: Path, image: Image) -> Iterator[None]:
    """Make room for the field that is written meanwhile at ``root / image.place``, and list it."""
    assert image.plate is not None
    is_new, folder = not root.exists(), (root / image.place).parent
    try:
        if is_new:  # If the run is killed, the next one can tell that the folder is its own.
            _list(root, "plate", image.plate.plate, "wells")
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        if is_new:
            shutil.rmtree(root, ignore_errors=True)
        with suppress(OSError):  # They stay if they hold other fields.
            folder.rmdir()
            folder.parent.rmdir()
        raise
    _group(folder.parent, "a")
    if _list(folder, "well", image.plate.well, "images") or is_new:
        _list(root, "plate", image.plate.plate, "wells")


def _list(folder: Path, kind: str, source: Any, members: str) -> bool:
    """Describe a plate or a well with the members that are there. Return whether it changed."""
    kept = [one for one in source[members] if (folder / one["path"] / "zarr.json").is_file()]
    described = {key: value for key, value in source.items() if key != "version"}
    attributes: dict[str, Any] = {"ome": {"version": "0.5", kind: described | {members: kept}}}
    attributes |= {RECORD_KEY: {}} if kind == "plate" else {}
    group = _group(folder, "a")
    changed = dict(group.attrs) != attributes
    if changed:
        group.update_attributes(attributes)
    return changed


def _group(folder: Path, mode: Any = "r") -> Any:
    import zarr

    return zarr.open_group(folder, mode=mode, zarr_format=3)
