"""The shape of the package: imports run one way, and importing it is cheap."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_mixgraph

PACKAGE = Path(napari_mixgraph.__file__).parent
LAYERS = [
    {"plugin", "cli", "__main__"},
    {"batch"},
    {"evaluation"},
    {"__init__"},
    {"io"},
    {"pipeline"},
    {"solvers"},
    {"motion"},
    {"denoisers", "geometry", "noise"},
    {"theory"},
    {"runtime"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
SUBPACKAGES = {
    "plugin": [{"denoise", "compare", "inspector"}, {"controls"}, {"layers"}, {"background"}],
    "solvers": [{"patch_graph", "published"}, {"patchwise"}],
}
BINDINGS = {"PyQt5", "PyQt6", "PySide2", "PySide6"}
INTERFACE = {"napari", "magicgui", "qtpy", "superqt", "vispy"}


def imports():
    """Yield (file, its top-level part, the split name of what it imports), at any depth."""
    for path in sorted(PACKAGE.rglob("*.py")):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                continue
            yield from (("/".join(parts[1:]), parts[1], name.split(".")) for name in names)


@pytest.fixture(scope="module")
def found():
    return list(imports())


def across_parts(found):
    """Yield (file, its part, the other part, the names within that) for imports of our own."""
    for file, part, (top, *rest) in found:
        if top == PACKAGE.name:
            other = rest[0] if rest and rest[0] in DEPTH else "__init__"
            if other != part:
                yield file, part, other, rest[1:]


def test_every_part_has_a_layer(found):
    assert {part for _, part, _ in found} <= DEPTH.keys()


def test_imports_run_one_way(found):
    links = list(across_parts(found))
    assert ("pipeline", "solvers") in {link[1:3] for link in links}
    assert [(file, other) for file, part, other, _ in links if DEPTH[other] <= DEPTH[part]] == []


def test_parts_keep_out_of_each_others_private_modules(found):
    links = across_parts(found)
    assert [(f, o, n) for f, _, o, n in links if n and n[0][0] == "_"] == []


@pytest.mark.parametrize("part", SUBPACKAGES)
def test_the_subpackages_of_a_part_import_each_other_one_way(found, part):
    folders = {path.parent.name for path in (PACKAGE / part).glob("*/__init__.py")}
    depth = {name: depth for depth, names in enumerate(SUBPACKAGES[part]) for name in names}
    assert folders == depth.keys()
    links = {
        (file.split("/")[1], name[2])
        for file, own, name in found
        if own == part and name[:2] == [PACKAGE.name, part] and len(name) > 2
    }
    assert [(a, b) for a, b in links if a != b and {a, b} <= folders and depth[b] <= depth[a]] == []


def test_only_the_plugin_imports_the_interface_and_never_a_binding(found):
    assert {part for _, part, name in found if name[0] in INTERFACE} == {"plugin"}
    assert [file for file, _, name in found if name[0] in BINDINGS] == []


def test_importing_compiles_nothing_and_loads_nothing_heavy():
    script = """
import gc, sys
import napari_mixgraph
from numba.core.dispatcher import Dispatcher
kernels = [k for k in gc.get_objects() if isinstance(k, Dispatcher)]
assert kernels and not any(k.signatures for k in kernels)
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    heavy = {"dask", "zarr", "matplotlib", "skimage", "scipy.ndimage", "tifffile"}
    assert not set(done.stdout.split()) & (INTERFACE | BINDINGS | heavy)
