"""Write an output beside its place and move it there whole, so that a failure loses nothing."""

import errno
import itertools
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_PAUSES = (0.05, 0.2, 0.75, 1.0)
"""Seconds between tries of a rename. On Windows, a virus scanner holds a new file for a moment."""


@contextmanager
def staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a path in a hidden folder beside `path`, and move what is written there into place."""
    # The name is short whatever the output's, since Windows limits a path to 260 characters.
    prefix = f".part-{zlib.crc32(path.name.encode(errors='replace')):08x}"
    # `tempfile` would make the folder private, and on Windows the output would inherit that.
    folder = path.parent.resolve() / (prefix + secrets.token_hex(2))
    draft, old = folder / "new", folder / "old"
    with _naming_a_full_disk(path):
        folder.mkdir()
        try:
            yield draft
            if path.exists() and not overwrite:
                raise FileExistsError(f"{path} appeared while it was being computed, and was kept.")
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    kept = None
    try:
        _swap(draft, path, old)
    except OSError as error:
        kept = _set_aside(draft, path)
        earlier = f" The earlier one is {old}." if old.exists() else ""
        raise OSError(
            f"{path} cannot be written ({error.strerror}). Another program may have it open. "
            f"The new result is kept as {kept}.{earlier}"
        ) from None
    finally:
        # The folder stays if it holds the only copy of either result.
        if kept != draft and (path.exists() or not old.exists()):
            shutil.rmtree(folder, ignore_errors=True)
    # Killed runs leave their folders. They are removed only now that the output is in place, since
    # one of them might have belonged to a run that was still finishing.
    for leftover in folder.parent.glob(f"{prefix}????"):
        shutil.rmtree(leftover, ignore_errors=True)


def require_room(path: Path, needed: int) -> None:
    """Refuse to start on an output that may take more bytes than its disk has free."""
    usage = shutil.disk_usage(next(folder for folder in path.resolve().parents if folder.is_dir()))
    # Some network drives report a size of zero.
    if usage.total and usage.free < needed:
        raise _full_disk(
            path, f"it needs {needed / 1e6:,.1f} MB, and {usage.free / 1e6:,.1f} MB are free"
        )


def _swap(draft: Path, path: Path, old: Path) -> None:
    """Put `draft` at `path`. If that fails, what was there before is there again."""
    try:
        # Only a file can replace a file in one step.
        if path.is_dir() or (path.exists() and draft.is_dir()):
            _move(path, old)
        _move(draft, path)
    finally:
        if old.exists() and not path.exists():
            _move(old, path)


def _move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def _set_aside(draft: Path, path: Path) -> Path:
    """Give a finished draft a free name beside `path` if possible, and return where it is."""
    stem = re.sub(r"(\.ome)?\.(tiff?|zarr)$", "", path.name, flags=re.IGNORECASE)
    names = (f"{stem}.new{number}{path.name[len(stem) :]}" for number in itertools.count(1))
    free = next(other for other in map(path.with_name, names) if not other.exists())
    try:
        return draft.rename(free)
    except OSError:
        return draft


@contextmanager
def _naming_a_full_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # numpy reports a short write without an error number.
        if error.errno not in _NO_ROOM and " requested and " not in str(error):
            raise
        raise _full_disk(path, error.strerror or str(error)) from None


def _full_disk(path: Path, detail: str) -> OSError:
    error = OSError(
        f"The disk is full: there is no space for {path} ({detail}). Free some space, or choose "
        "another folder."
    )
    error.errno = errno.ENOSPC
    return error
