"""Write a small file without replacing another unasked."""

from os import PathLike


def save_file(path: str | PathLike[str], content: str | bytes, overwrite: bool) -> None:
    """Write bytes, or text as UTF-8. Unless `overwrite`, raise FileExistsError if `path` exists."""
    kind, encoding = ("t", "utf-8") if isinstance(content, str) else ("b", None)
    try:
        with open(path, ("w" if overwrite else "x") + kind, encoding=encoding) as file:
            file.write(content)
    except FileExistsError:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.") from None
