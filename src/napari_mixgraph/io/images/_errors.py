"""Errors that tell a user what is wrong with a file, in place of a library's own."""

from collections.abc import Iterator
from contextlib import contextmanager


class FileError(ValueError):
    """A file cannot be read, and the message says why in a user's terms."""


@contextmanager
def explained(what: str = "It") -> Iterator[None]:
    """Turn whatever a decoder raises into a `FileError`. The system's own errors are clear."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError | PermissionError) and error.errno:
            raise
        detail = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".:")
        raise FileError(
            f"{what} cannot be decoded: the file is damaged, or of a variety that is not "
            f"supported. If it opens elsewhere, export it from there as OME-TIFF. ({detail:.160})"
        ) from error
