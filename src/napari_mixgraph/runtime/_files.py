"""Write a small file whole, and without replacing another unasked."""

import os
import secrets
import shutil
from os import PathLike
from pathlib import Path


def save_file(path: str | PathLike[str], content: str | bytes, overwrite: bool) -> None:
    """Write bytes, or text as UTF-8. Unless `overwrite`, raise FileExistsError if `path` exists.

    A failure leaves no partial file, and keeps the earlier one.
    """
    data = content.encode() if isinstance(content, str) else content
    if not os.path.exists(path):
        _create(Path(path), data)
    elif not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    elif not os.path.isfile(path):  # A pipe or a device is written to, and not replaced.
        Path(path).write_bytes(data)
    else:
        target = Path(path).resolve()
        draft = target.with_name(f".part-{secrets.token_hex(4)}")
        _create(draft, data)
        try:
            shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _create(path: Path, data: bytes) -> None:
    file = path.open("xb")
    try:
        with file:
            file.write(data)
    except BaseException:
        path.unlink()
        raise
