import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.batch import _apply
from napari_mixgraph.cli import main


@pytest.fixture
def noisy():
    """Return a function that gives seeded 16-bit noise of a shape."""
    return lambda *shape: np.random.default_rng(0).poisson(100, shape).astype(np.uint16)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Return a function that runs the command in `tmp_path`, with "out" as its output folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **keywords):
        mg.Recipe(**{"denoiser": mg.Gaussian(), "noise": 10} | keywords).save(
            "recipe.json", overwrite=True
        )
        return main(["run", "recipe.json", *map(str, arguments), "--output", "out"])

    return run


@pytest.fixture(params=["in memory", "lazy"])
def any_size(request, monkeypatch):
    """Run a test twice, the second time with every image taken for a large one."""
    if request.param == "lazy":
        monkeypatch.setattr(_apply, "_IN_MEMORY", 0)
