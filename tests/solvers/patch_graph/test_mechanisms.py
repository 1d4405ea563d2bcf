"""Each of PatchGraph's mechanisms earns its place: some image gets worse without it."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.geometry import Interpolator, resolve
from napari_mixgraph.noise import ChannelNoise
from napari_mixgraph.runtime import silent
from napari_mixgraph.solvers import Strategy, Tile, patch_graph
from napari_mixgraph.solvers.patch_graph import (
    _across,
    _matching,
    _methods,
    _noise,
    _pass,
    _patches,
    _problem,
    _scales,
    _spots,
    _structure,
)

WHITE, COUNTS = ChannelNoise(1), ChannelNoise(0, gain=1)
SMEARED = ChannelNoise(1, correlation=((0.68, 0.21),) * 2)
CELL, PICTURE = data.cell()[250:442, 280:472] / 255, data.camera()[60:188, 150:278] / 25
FLAT, (ROWS, COLUMNS) = np.zeros((192, 192)), np.indices((64, 64))
SLOPE = 10 + 60 * np.exp(-np.hypot(ROWS, COLUMNS) / 12)
FIELD = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(128, 128)), 6)
FILAMENTS = np.exp(-np.square(FIELD / (0.2 * FIELD.std())))
STEPS = np.where((np.indices(PICTURE.shape) // 16).sum(axis=0) % 2, 1, 1 / 16)


def case(clean, noise=WHITE, transform=None, *, actual=1, missing=0, factor=None, repeats=1):
    """Return a function that gives the squared error on recordings of an image, in dB.

    `actual` is the noise's deviation over the model's. A transform gets the joint method.
    """

    def squared_error(seed):
        random = np.random.default_rng(seed)
        grain = random.normal(size=clean.shape)
        if not noise.is_white:
            grain = ndimage.gaussian_filter(grain, 0.8)
        grain *= actual / grain.std() * (1 if factor is None else factor**0.5)
        noisy = random.poisson(clean).astype(float) if noise.gain else clean + grain
        observed = random.random((1, *clean.shape)) > missing if missing else None
        grid, scale = resolve(transform, clean.shape), None if factor is None else factor[None]
        tile = Tile(noisy[None], observed, grid, (noise,), noise_factor=scale).prefilled()
        strategy = Strategy(mg.PatchGraph(), "joint" if transform else "separable", 3)
        moved = Interpolator(grid, 3)
        error = patch_graph.solve(tile, strategy, silent) - moved.apply(clean[None])
        return np.mean(error[0][moved.inside()] ** 2)

    return lambda: 10 * np.log10(np.mean([squared_error(seed) for seed in range(repeats)]))


def unchanged(image, *_):
    return image


def low_frequencies_except_in(caller):
    def stand_in(image, *others):
        is_off = sys._getframe(1).f_code.co_name == caller
        return image if is_off else _scales.with_low_frequencies(image, *others)

    return stand_in


def without_feedback(*arguments, original=_methods.schedule_for):
    schedule = original(*arguments)
    passes = tuple(replace(each, share=1.0, noise_scale=1.0) for each in schedule.refine)
    return replace(schedule, refine=passes)


def matcher_without(index):
    return lambda *given: _matching.Matcher(*given[:index], None, *given[index + 1 :])


SMEARED_CELL, ON_A_SLOPE = case(8 * CELL, SMEARED), case(SLOPE, COUNTS, repeats=3)
TURNED_CELL = case(8 * CELL, transform=mg.Rotate(30))
PERSPECTIVE = mg.Homography([[1, 0, 0], [0, 1, 0], [0, 0.012, 1]])
APPROXIMATE = ChannelNoise(1, uneven=True)
# What is replaced, by what, the case that shows it, and the least that this case then loses in dB.
MECHANISMS = {
    "matching without the background": (
        _problem.Problem,
        "_background",
        lambda *_: None,
        ON_A_SLOPE,
        0.2,
    ),
    "matching within the image": (
        _pass,
        "Matcher",
        matcher_without(4),
        case(8 * CELL[::4, ::4], transform=mg.Rotate(40), repeats=3),
        0.02,
    ),
    "matching equal noise": (
        _pass,
        "Matcher",
        matcher_without(5),
        case(PICTURE, factor=STEPS),
        0.05,
    ),
    "noisier halves of sparse samples": (_problem, "_SPARSEST", 1, case(FLAT, missing=0.5), 1),
    "low frequencies of the pilot": (
        _problem,
        "with_low_frequencies",
        low_frequencies_except_in("prepared"),
        TURNED_CELL,
        0.1,
    ),
    "low frequencies of the result": (
        _problem,
        "with_low_frequencies",
        low_frequencies_except_in("refine"),
        SMEARED_CELL,
        0.3,
    ),
    "crossover by correlation": (_scales, "_LEAST_CROSSOVER", 1.4, SMEARED_CELL, 0.3),
    "fading false detail": (_problem, "without_false_detail", unchanged, SMEARED_CELL, 0.5),
    "residue by correlation": (_scales, "_RESIDUE_GROWTH", 0, SMEARED_CELL, 0.5),
    "residue at borders": (
        _scales,
        "_residue_at_borders",
        lambda shape: np.zeros(shape, "f4"),
        ON_A_SLOPE,
        0.5,
    ),
    "blurring flat areas": (
        _problem,
        "blurred_where_flat",
        unchanged,
        case(FLAT, actual=1.14),
        0.5,
    ),
    "leaving background alone": (_problem, "structure_in", lambda *_: None, case(FLAT), 0.2),
    "texture too fine for half size": (
        _structure,
        "_STANDARD_ERRORS",
        (1e9, 2e9),
        case(1.3 * np.sin(3 * COLUMNS + 0.1 * ROWS)),
        3,
    ),
    "doubting the model in volumes": (
        _structure,
        "_LEAST_ERROR",
        0,
        case(np.zeros((24, 48, 48)), actual=1.09),
        1,
    ),
    "variance of black": (_noise, "_DARK", 1e-6, case(0.15 * CELL, COUNTS, repeats=2), 1),
    "covariance by cell": (_noise, "_CELLS", {2: 1}, case(PICTURE, transform=PERSPECTIVE), 0.15),
    "widths under a zoom": (
        _methods,
        "_MOST_MAGNIFIED",
        1,
        case(8 * CELL[::4, ::4], transform=mg.Zoom(3)),
        1,
    ),
    "raising a low model": (_across, "_MOST_RAISED", (1.0, 1.0), case(PICTURE, actual=1.2), 0.2),
    "raising an approximate model": (
        _across,
        "_MOST_RAISED",
        (1.2, 1.2),
        case(PICTURE, APPROXIMATE, actual=1.3),
        0.2,
    ),
    "feeding back a share": (_methods, "schedule_for", without_feedback, case(8 * CELL), 0.1),
    "tapered patches": (
        _patches,
        "_window",
        lambda side: np.ones(side, "f4"),
        case(10 + 15 * FILAMENTS, COUNTS),
        0.1,
    ),
}


@pytest.mark.parametrize("name", MECHANISMS)
def test_an_image_gets_worse_without(monkeypatch, name):
    owner, attribute, stand_in, error, loss = MECHANISMS[name]
    usual = error()
    monkeypatch.setattr(owner, attribute, stand_in)
    _patches.layout_of.cache_clear()
    try:
        assert error() > usual + loss
    finally:
        _patches.layout_of.cache_clear()


def spot(height, width=1.0, at=(32, 32)):
    """Return a Gaussian spot. At width 1 and unit noise, its significance is 1.77 heights."""
    return height * np.exp(-((ROWS - at[0]) ** 2 + (COLUMNS - at[1]) ** 2) / (2 * width**2))


def left_out(lost, estimate=0.0, noise=WHITE):
    """Return the share of what a filter lost that is not put back."""
    removed, estimate = (np.float32(x + 0 * ROWS)[None] for x in (lost, estimate))
    _spots.restore_spots(estimate, removed, _noise.GridNoise((noise,)), 1.0)
    return np.linalg.norm(removed) / np.linalg.norm(lost)


@pytest.mark.parametrize("lost", [spot(3.1), spot(-3.5), spot(2.6, 1.3)])
def test_a_significant_spot_is_put_back_whole(lost):
    assert left_out(lost) < 0.1


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param((spot(2.8),), id="too faint"),
        pytest.param((spot(-3.05),), id="dark, and barely significant"),
        pytest.param((spot(3.5), 2 * np.cos((COLUMNS - 32) / 2) - 2), id="among texture"),
        pytest.param((spot(2.6, at=(0, 0)),), id="mirrored at a corner"),
        pytest.param((2.0 * (spot(1) == 1), 0.02, COUNTS), id="two photons"),
        pytest.param((spot(0.04), spot(10)), id="already whole"),
    ],
)
def test_what_noise_could_have_made_is_not_put_back(arguments):
    assert left_out(*arguments) > 0.95
