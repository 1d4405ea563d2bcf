"""Every commit has its own version, with or without git and tags."""

import runpy
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FILE = "src/napari_mixgraph/runtime/_version.py"
pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")


def git(root, *arguments):
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    command = ["git", *settings, "-c", "commit.gpgsign=false", "-C", root, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def version(root):
    return runpy.run_path(str(root / FILE))["software_version"]()


@pytest.fixture
def clone(tmp_path):
    if "$Format:" not in (ROOT / FILE).read_text(encoding="utf-8"):
        pytest.skip("These files come from an archive, whose commit is already filled in.")
    root = tmp_path / "clone"
    (root / FILE).parent.mkdir(parents=True)
    for name in (FILE, ".gitattributes"):
        shutil.copy(ROOT / name, root / name)
    git(root, "init")
    git(root, "add", ".")
    git(root, "commit", "-m", "First")
    return root


def test_a_clone_without_tags_names_its_commit_and_any_change(clone):
    first = version(clone)
    assert first == "0.2+g" + git(clone, "rev-parse", "HEAD")[:9]
    (clone / ".gitattributes").write_text("")
    assert version(clone) == first + ".modified"
    git(clone, "commit", "-am", "Second")
    assert version(clone) not in (first, first + ".modified")


def test_an_archive_names_its_commit(clone, tmp_path):
    git(clone, "archive", "--output", tmp_path / "a.zip", "HEAD")
    shutil.unpack_archive(tmp_path / "a.zip", tmp_path / "unpacked")
    assert version(tmp_path / "unpacked") == version(clone)


def test_a_plain_copy_claims_no_commit_even_inside_another_repository(clone):
    shutil.copytree(clone / "src", clone / "copy/src")
    assert version(clone / "copy") == "0.2"


def test_a_clone_on_a_machine_without_git_still_has_a_version(clone, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert version(clone) == "0.2"
