"""Find a batch's inputs among files, folders and wildcards, and tell if two paths are one file."""

import glob
import os
from collections.abc import Hashable, Iterable
from pathlib import Path

from ..io.images import is_image, is_zarr


def find_inputs(inputs: Iterable[Path | str]) -> list[Path]:
    """Return files as they are, the images in folders, and the matches of patterns, each once.

    A folder or pattern without any stays in the list, so that it is reported.
    """
    unique: dict[Hashable, Path] = {}
    for given in map(Path, inputs):
        for path in _matches(given) or [given]:
            for source in _images_in(path) or [path]:
                # Hard links of different names are different inputs.
                name = os.path.basename(os.path.realpath(source)).casefold()
                unique.setdefault((identity(source), name), source)
    return list(unique.values())


def by_folder(sources: Iterable[Path]) -> dict[Path, list[Path]]:
    """Return the files among `sources`, by their folder. Any other input maps to no files."""
    folders: dict[Path, list[Path]] = {}
    for source in sources:
        if source.is_file():
            folders.setdefault(source.parent, []).append(source)
        else:
            folders.setdefault(source, [])
    return folders


def identity(path: Path) -> Hashable:
    """Return what is equal for all the paths of one file.

    Names cannot tell: on Windows and macOS, y.TIF and y.tif are the same file.
    """
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return os.path.realpath(path)
    # Some network drives give every file the number 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path).casefold()


def _images_in(path: Path) -> list[Path]:
    if not os.path.isdir(path) or is_zarr(path):
        return []
    return sorted(one for one in path.iterdir() if is_image(one) and not one.name.startswith("."))


def _matches(pattern: Path) -> list[Path]:
    """Expand wildcards, which Windows leaves to the program. Brackets in a real name are plain."""
    if os.path.exists(pattern):
        return [pattern]
    if pattern.parent == pattern:
        return []
    found: list[Path] = []
    for folder in _matches(pattern.parent):
        literal = glob.glob(pattern.name.replace("[", "[[]"), root_dir=folder)
        found += (folder / name for name in literal or glob.glob(pattern.name, root_dir=folder))
    return sorted(found)
