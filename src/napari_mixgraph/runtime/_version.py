"""The version: the release's number, and the git commit wherever that can be known.

The build runs this file by itself, so it imports nothing from the package.
"""

import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path

RELEASE = "0.2"

_ARCHIVED_COMMIT = "$Format:%H$"
"""`git archive` writes the commit here, and so does a repository's "Download ZIP"."""
_DIGITS = 9


@cache
def software_version() -> str:
    """Return the version of the code that is running, such as "0.2+g1a2b3c4d5"."""
    here = Path(__file__).resolve()
    # An editable install keeps the version of the day it was made, so its source is asked instead.
    if len(here.parents) > 3 and here.parents[2].name == "src":
        return version_of_source(here.parents[3])
    return metadata.version("napari-mixgraph")


def version_of_source(root: Path) -> str:
    """Return the version of a clone or an archive. Uncommitted changes add ".modified"."""
    if not _ARCHIVED_COMMIT.startswith("$"):
        return f"{RELEASE}+g{_ARCHIVED_COMMIT[:_DIGITS]}"
    # Without this check, git would answer for any repository that the folder happens to lie in.
    if not (root / ".git").exists():
        return RELEASE
    try:
        commit = _git(root, "rev-parse", "HEAD")
        changes = _git(root, "status", "--porcelain", "--untracked-files=no")
    except (OSError, subprocess.SubprocessError):
        return RELEASE
    return f"{RELEASE}+g{commit[:_DIGITS]}" + (".modified" if changes else "")


def _git(root: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
    done = subprocess.run(command, capture_output=True, check=True, timeout=30)
    return done.stdout.decode(errors="replace").strip()
