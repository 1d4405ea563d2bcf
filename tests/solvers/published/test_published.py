"""The published procedure against the paper's full system, dummy pixels and all."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph import theory
from napari_mixgraph.geometry import resolve
from napari_mixgraph.noise import ChannelNoise
from napari_mixgraph.runtime._threads import silent
from napari_mixgraph.solvers import Strategy, Tile, solve_variants
from napari_mixgraph.solvers.published import patch_operators

ROTATION = mg.Rotate(20, resize=False)
NOISY = data.camera()[100:130, 200:230] / 255 + np.random.default_rng(0).normal(0, 0.1, (30, 30))
TILE = Tile(NOISY[None], None, resolve(ROTATION, NOISY.shape), (ChannelNoise(0.1),))
CENTRE = (slice(10, 20), slice(10, 20))


def published(image=NOISY, transform=ROTATION, denoiser=None, **keywords):
    denoiser = denoiser or mg.Bilateral(0.3, 0.3)
    keywords = {"noise": 0.1} | keywords
    return mg.denoise_interpolate(image, transform, denoiser, method="published", **keywords)


@pytest.mark.parametrize("denoiser", [mg.Bilateral(0.3, 0.3), mg.Gaussian(0.3)], ids=type)
def test_it_is_the_full_system_with_dummy_pixels(denoiser):
    graph = patch_operators(TILE, Strategy(denoiser, "published", 1, seed=5), (15, 15), 0)
    noisy = NOISY[*graph.input_points.T]
    count, generator = len(noisy) - 100, np.random.default_rng([5, 10, 10])
    rows, random = generator.random((count, len(noisy))), generator.random((count, count))
    interpolator = np.vstack([graph.interpolator, rows / rows.sum(axis=1, keepdims=True)])
    both = linalg.block_diag(graph.denoiser, theory.sinkhorn_knopp(random @ random.T))
    dense = theory.joint_filter(interpolator, both, rho=3) @ noisy
    assert_allclose(published(denoiser=denoiser, seed=5)[CENTRE].ravel(), dense[:100], atol=1e-6)
    assert_allclose(graph.joint @ noisy, dense[:100], atol=1e-6)
    assert_allclose(graph.estimate, dense[:100], atol=1e-6)


def test_its_other_variants_are_plain_joint_and_sequential():
    options = Strategy(mg.NonLocalMeans(3, 9, 0.2), "published", 1)
    graph = patch_operators(TILE, options, (15, 15), 0)
    plain = ndimage.map_coordinates(NOISY, TILE.grid.coordinates(CENTRE), order=1)
    joint = theory.joint_filter(graph.interpolator, graph.denoiser, rho=3)
    results = solve_variants(TILE, options, silent)
    assert_allclose(
        results["sequential"][0][CENTRE].ravel(), graph.denoiser @ plain.ravel(), atol=1e-6
    )
    assert_allclose(results["joint"][0][CENTRE].ravel(), joint @ NOISY[*graph.input_points.T])


def test_the_seed_decides_the_dummy_pixels():
    assert_array_equal(published(seed=1, threads=1), published(seed=1, threads=2))
    assert abs(published(seed=1) - published(seed=2)).max() > 1e-3


@pytest.mark.parametrize(
    "denoiser",
    [
        mg.Gaussian(9),
        mg.Bilateral(),
        mg.NonLocalMeans(),
        mg.LinearDenoiser(lambda patch: np.ones((patch.size, patch.size))),
    ],
    ids=type,
)
@pytest.mark.parametrize("transform", [None, ROTATION])
def test_it_follows_the_units_up_to_the_edge(denoiser, transform):
    image = NOISY[:23, :17]
    result = published(image, transform, denoiser, fill=np.nan)
    moved = published(image * 1e3 + 50, transform, denoiser, noise=100, fill=np.nan)
    assert_allclose(moved, result * 1e3 + 50, atol=1e-3)
    assert image.min() < np.nanmin(result) < np.nanmax(result) < image.max()


@pytest.mark.parametrize(
    ("image", "transform", "denoiser", "message"),
    [
        (NOISY, mg.Zoom(2), None, "at least as many input pixels"),
        (np.zeros((200, 200)), mg.Zoom(0.1), None, "dummy pixels"),
        (NOISY, None, mg.PatchGraph(), "Choose one of those"),
        (np.zeros((9, 9, 9)), mg.Zoom((1, 1, 1)), None, "on planes"),
    ],
)
def test_it_refuses_what_it_cannot_do(image, transform, denoiser, message):
    with pytest.raises(ValueError, match=message):
        published(image, transform, denoiser)
