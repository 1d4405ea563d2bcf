"""Nothing is lost where the system refuses, as Windows does while a file is open."""

import errno
import os
import shutil
import stat
import threading
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

from napari_mixgraph.io.images import Image, _chunks, _staging, write_image

NAMES = ["a.ome.tif", "a.ome.zarr"]


def write(name, value, **keywords):
    image = Image(da.full((2, 6, 8), value, "u1", chunks=(1, 6, 8)), "TYX")
    write_image(Path(name), image, overwrite=True, **keywords)


@pytest.fixture
def refuse(monkeypatch):
    """Return a function that makes renames fail wherever a function of both names says so."""
    monkeypatch.setattr(_staging, "_PAUSES", (0, 0))

    def refuse(when, error=None):
        for name in ("replace", "rename"):

            def move(source, target, real=getattr(Path, name)):  # noqa: B008
                if when(source.name, Path(target).name):
                    raise error or PermissionError(errno.EACCES, "Access is denied")
                return real(source, target)

            monkeypatch.setattr(Path, name, move)

    return refuse


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("held", ["the old output", "the last rename"])
def test_both_results_survive_a_refused_rename(read, refuse, name, held):
    write(name, 1)
    if held == "the old output":
        refuse(lambda source, target: name in (source, target))
    else:
        refuse(lambda source, target: (source, target) == ("new", name))
    spare = name.replace("a.", "a.new1.", 1)
    with pytest.raises(OSError, match=f"Access is denied.*may have it open.*kept as {spare}"):
        write(name, 2)
    assert sorted(os.listdir()) == [spare, name]
    assert (read(name)[1].max(), read(spare)[1].max()) == (1, 2)


def test_both_are_named_if_neither_can_be_moved_again(read, refuse):
    write("a.ome.zarr", 1)
    refuse(lambda source, target: source in ("new", "old"))
    with pytest.raises(OSError, match=r"kept as .*new\. The earlier one is .*old\."):
        write("a.ome.zarr", 2)
    (folder,) = Path().iterdir()
    assert (read(folder / "old")[1].max(), read(folder / "new")[1].max()) == (1, 2)


def test_an_interrupt_between_the_two_renames_puts_the_old_output_back(read, refuse):
    write("a.ome.zarr", 1)
    refuse(lambda source, target: source == "new", KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write("a.ome.zarr", 2)
    assert (os.listdir(), read("a.ome.zarr")[1].max()) == (["a.ome.zarr"], 1)


def test_a_virus_scanner_is_waited_for(read, refuse):
    refusals = [True, True]
    refuse(lambda source, target: source == "new" and refusals and refusals.pop())
    write("a.ome.tif", 2)
    assert (os.listdir(), refusals) == (["a.ome.tif"], [])


def test_what_a_killed_run_left_goes_with_the_next_success_for_that_name(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        write("a.ome.tif", 1)
        (left,) = Path().glob(".*")
    write("b.ome.tif", 1)
    assert left.exists()
    write("a.ome.tif", 1)
    assert sorted(os.listdir()) == ["a.ome.tif", "b.ome.tif"]


def test_the_hidden_folder_is_as_open_as_any_new_folder():
    Path("usual").mkdir()
    with _staging.staged(Path("a.tif"), overwrite=False) as draft:
        draft.touch()
        assert stat.S_IMODE(draft.parent.stat().st_mode) == stat.S_IMODE(os.stat("usual").st_mode)


@pytest.mark.parametrize("name", NAMES)
def test_temporary_paths_are_short_whatever_the_name(monkeypatch, name):
    name, lengths, real = "2024-05-17 sample 3 well B4 " + name, [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda a, b: lengths.append(len(str(a))) or real(a, b))
    write(name, 1)
    assert len(lengths) > 3
    assert max(lengths) - len(os.getcwd()) <= 40


def test_a_stop_does_not_wait_for_dask_to_order_its_graph(monkeypatch):
    ordering, released = threading.Event(), threading.Event()
    monkeypatch.setattr(da, "store", lambda *_, **__: (ordering.set(), released.wait()))

    def interrupt(_):
        if ordering.is_set():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        _chunks.store_here(da.ones(3), np.zeros(3), interrupt)
    released.set()
