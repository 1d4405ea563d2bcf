import errno
import os
from pathlib import Path

import pytest

from napari_mixgraph.runtime import save_file


def test_a_file_is_replaced_only_when_asked_and_keeps_its_line_ends(tmp_path):
    path = tmp_path / "a.csv"
    save_file(path, "old", overwrite=False)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_file(path, "new", overwrite=False)
    save_file(path, "µ\n", overwrite=True)
    assert (path.read_bytes(), os.listdir(tmp_path)) == ("µ\n".encode(), ["a.csv"])


def test_a_file_that_another_program_holds_is_kept(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    path = tmp_path / "a.csv"
    path.write_text("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(PermissionError):
        save_file(path, "new", overwrite=True)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["a.csv"])
