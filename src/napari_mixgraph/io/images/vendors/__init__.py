"""The formats of microscope makers, each through an optional library."""

from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path

from .._errors import FileError
from .._image import Image
from ._bioio import read_with_bioio
from ._czi import read_czi
from ._lif import read_lif
from ._nd2 import read_nd2

__all__ = ["VENDOR_FORMATS", "read_vendor_file", "read_with_bioio"]

VENDOR_FORMATS: dict[str, tuple[Callable[[Path], Iterable[Image]], str, str]] = {
    ".czi": (read_czi, "pylibCZIrw.czi", "czi"),
    ".lif": (read_lif, "liffile", "bioio"),
    ".nd2": (read_nd2, "nd2", "bioio"),
}
"""For each ending: its reader, the library that it needs, and the extra that installs that."""


def read_vendor_file(path: Path) -> Iterable[Image]:
    """Return the images of a file with an ending in `VENDOR_FORMATS`. Pixels are read on demand."""
    read, library, extra = VENDOR_FORMATS[path.suffix.lower()]
    try:
        import_module(library)
    except ImportError:
        raise FileError(
            f"{path.suffix[1:].upper()} files need the library {library.partition('.')[0]}. "
            f"Install that with pip, or install napari-mixgraph[{extra}] again."
        ) from None
    return read(path.absolute())
