"""Every public callable explains itself. tests/test_docs.py runs the examples."""

import inspect
import re
from importlib import import_module

import pytest

MODULES = [f"napari_mixgraph{part}" for part in ("", ".plugin", ".evaluation", ".theory")]
PUBLIC = [
    pytest.param(found, id=name)
    for module in map(import_module, MODULES)
    for name in module.__all__
    if callable(found := getattr(module, name))
]


def sections_of(public):
    _, *parts = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", inspect.cleandoc(public.__doc__ or ""))
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("public", PUBLIC)
def test_it_has_a_full_numpydoc(public):
    sections = sections_of(public)
    example = sections.get("Examples", "").splitlines()
    assert any(">>> " in line and "SKIP" not in line for line in example), "No example runs."
    if inspect.isclass(public) and issubclass(public, Warning):
        return
    parameters = inspect.signature(public).parameters
    entries = re.findall(r"(?m)^(\S[^:\n]*)", sections.get("Parameters", ""))
    assert set(re.findall(r"\w+", " ".join(entries))) == parameters.keys()
    assert "Raises" in sections or not parameters
    assert "Returns" in sections or inspect.isclass(public)
