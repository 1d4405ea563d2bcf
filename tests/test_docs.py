"""The examples, the docstrings' examples and the manual's Python blocks all run."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = sorted(ROOT.glob("src/**/*.py"))


def holding(text, paths):
    chosen = [path for path in paths if text in path.read_text(encoding="utf-8")]
    return pytest.mark.parametrize("path", chosen, ids=lambda path: path.name)


@pytest.fixture(autouse=True)
def _empty_folder_and_no_window(monkeypatch, tmp_path, npe2pm):
    import napari
    from napari.components import ViewerModel
    from npe2 import PluginManifest

    npe2pm.register(PluginManifest.from_distribution("napari-mixgraph"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(napari, "Viewer", ViewerModel)
    monkeypatch.setattr(napari, "run", lambda: None)


@holding("import", sorted(ROOT.glob("examples/*.py")))
def test_an_example_runs(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    assert "nan" not in printed


@holding("```python", PAGES)
def test_a_pages_blocks_run_in_order(path):
    text, namespace = path.read_text(encoding="utf-8"), {}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python")
    for block in blocks:
        # Padded, so that a traceback gives the page's own line numbers.
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(source, str(path), "exec"), namespace)


@holding(">>> ", SOURCES)
def test_a_modules_docstring_examples_hold(path):
    name = ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)
    assert not doctest.testmod(importlib.import_module(name.removesuffix(".__init__"))).failed


def test_the_manual_names_everything_public():
    import napari_mixgraph

    manual = (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8")
    assert [name for name in napari_mixgraph.__all__ if f"`{name}" not in manual] == []


@holding("](", PAGES)
def test_a_pages_links_lead_somewhere(path):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", path.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, link
