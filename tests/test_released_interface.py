"""Programs written against any release keep working. Anything may be added, nothing moved."""

import inspect
import pkgutil
from importlib import import_module
from importlib.resources import files
from pathlib import Path

import pytest
from npe2 import PluginManifest

from napari_mixgraph import cli

LINES = Path(__file__).with_name("released_interface.txt").read_text(encoding="utf-8").splitlines()
RELEASED = [line for line in LINES if not line.startswith("#")]


def parameters_in(text):
    return list(inspect.signature(eval(f"lambda {text}: None")).parameters.values())


def breaks(released, now):
    """Return what would stop a call that suits the `released` parameters from meaning the same."""
    found, named = [], {parameter.name: parameter for parameter in now}
    for place, old in enumerate(released):
        new = named.get(old.name)
        if new is None or new.kind not in (old.kind, old.POSITIONAL_OR_KEYWORD):
            found.append(f"{old.name} is gone")
        elif old.kind == old.POSITIONAL_OR_KEYWORD and now.index(new) != place:
            found.append(f"{old.name} has moved")
        elif old.default not in (old.empty, ..., new.default) or (
            old.default is ... and new.default is new.empty
        ):
            found.append(f"{old.name} has another default")
    known = {parameter.name for parameter in released}
    added = [p for p in now if p.name not in known and p.kind != p.VAR_KEYWORD]
    return found + [f"{p.name} is new and required" for p in added if p.default is p.empty]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_name_takes_its_released_arguments(line):
    path, called, arguments = line.removesuffix(")").partition("(")
    module, name = path.split(":")
    assert name.partition(".")[0] in import_module(module).__all__
    found = pkgutil.resolve_name(path)
    if called:
        now = [p for p in inspect.signature(found).parameters.values() if p.name != "self"]
        assert breaks(parameters_in(arguments), now) == []


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ("a, b=1, d=0, *, e=0, c=2", []),
        ("a, d=0, b=1, *, c=2", ["b has moved"]),
        ("a, *, b=1, c=2", ["b is gone"]),
        ("a, b=3, *, c=2", ["b has another default"]),
        ("a, b=1, *, c=2, d", ["d is new and required"]),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(now, expected):
    assert breaks(parameters_in("a, b=1, *, c=2"), parameters_in(now)) == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "run r.json a b -o out",
            {
                "recipe": Path("r.json"),
                "inputs": [Path("a"), Path("b")],
                "output": Path("out"),
                "overwrite": False,
                "format": None,
                "scheduler": None,
            },
        ),
        (
            "run r.json a --output out --overwrite --format zarr --scheduler name",
            {"output": Path("out"), "overwrite": True, "format": "zarr", "scheduler": "name"},
        ),
        ("run r.json a -o out --format tiff", {"format": "tiff"}),
        ("run r.json a -o out --format imagej", {"format": "imagej", "stack": None}),
        ("run r.json a -o out --stack t", {"stack": "t"}),
        ("paper a b -o out", {"first": Path("a"), "second": Path("b"), "overwrite": False}),
        ("paper a b --output out --overwrite", {"output": Path("out"), "overwrite": True}),
    ],
)
def test_the_command_takes_its_released_flags(line, expected):
    assert vars(cli._parser().parse_args(line.split())).items() >= expected.items()


def test_the_command_gives_its_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert capsys.readouterr().out[0].isdigit()


def test_the_manifest_keeps_its_ids_and_names():
    manifest = PluginManifest.from_file(files("napari_mixgraph") / "napari.yaml")
    assert (manifest.name, manifest.display_name) == ("napari-mixgraph", "MixGraph")
    given = manifest.contributions
    widgets = {
        "napari-mixgraph.denoise_interpolate": "Denoise and resample",
        "napari-mixgraph.compare": "Compare methods",
        "napari-mixgraph.inspect": "Inspect the graph",
    }
    keys = ("cell", "volume", "colour", "mosaic", "channels", "drift")
    samples = {f"napari-mixgraph.sample_{key}": key for key in keys}
    menus = {
        ("napari/layers/filter", "napari-mixgraph.denoise_interpolate"),
        ("napari/layers/transform", "napari-mixgraph.denoise_interpolate"),
        ("napari/layers/measure", "napari-mixgraph.compare"),
        ("napari/layers/visualize", "napari-mixgraph.inspect"),
    }
    assert {(w.command, w.display_name) for w in given.writers} >= {
        ("napari-mixgraph.write", name) for name in ("OME-TIFF", "OME-Zarr", "ImageJ TIFF")
    }
    assert "napari-mixgraph.read" in {reader.command for reader in given.readers}
    assert {command.id for command in given.commands} >= {*widgets, *samples}
    assert {(w.command, w.display_name) for w in given.widgets} >= set(widgets.items())
    assert {(s.command, s.key) for s in given.sample_data} >= set(samples.items())
    assert {(menu, item.command) for menu in given.menus for item in given.menus[menu]} >= menus
