import numpy as np
import pytest

import napari_mixgraph as mg

TURN = mg.Rotate(20)
ROWS, COLUMNS = np.indices((24, 24), dtype=float)


@pytest.mark.parametrize(
    ("transform", "denoiser", "keywords", "expected"),
    [
        (TURN, mg.PatchGraph("fast"), {}, "separable"),
        (TURN, mg.Gaussian(), {}, "separable"),
        (TURN, mg.Bilateral(), {}, "joint"),
        (TURN, mg.Bilateral(2, 30), {}, "separable"),
        (TURN, mg.Gaussian(), {"weights": mg.Weights()}, "joint"),
        (mg.Zoom(0.5), mg.NonLocalMeans(), {}, "joint"),
        (mg.Zoom(0.3), mg.NonLocalMeans(), {}, "separable"),
        (mg.Zoom((1, 2)), mg.NonLocalMeans(), {}, "separable"),
        (mg.CoordinateMap([ROWS + np.sin(COLUMNS / 5), COLUMNS]), mg.Bilateral(), {}, "joint"),
        # Its scale is right in the middle, and far too large at the left.
        (mg.CoordinateMap([ROWS, COLUMNS**2 / 24]), mg.Bilateral(), {}, "separable"),
    ],
)
def test_auto_follows_its_rule(transform, denoiser, keywords, expected):
    image = np.random.default_rng(0).normal(100, 10, (24, 24))
    results = {
        method: mg.denoise_interpolate(
            image, transform, denoiser, method=method, noise=10, **keywords
        )
        for method in ("auto", "joint", "separable")
    }
    same = [name for name, result in results.items() if np.array_equal(result, results["auto"])]
    assert same == ["auto", expected]
