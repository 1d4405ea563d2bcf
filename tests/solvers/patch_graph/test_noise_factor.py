"""PatchGraph on noise whose variance changes from pixel to pixel."""

import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.denoisers import Method
from napari_mixgraph.geometry import Interpolator, resolve
from napari_mixgraph.noise import ChannelNoise
from napari_mixgraph.runtime import silent
from napari_mixgraph.solvers import Strategy, Tile, patch_graph

METHODS = Method.SEPARABLE, Method.JOINT, Method.SEQUENTIAL


def solve(noisy, sigma, method, factor=None):
    grid = resolve(mg.Rotate(5, resize=False), noisy.shape)
    factor = None if factor is None else np.broadcast_to(factor, (1, *noisy.shape))
    tile = Tile(noisy[None], None, grid, (ChannelNoise(sigma),), noise_factor=factor)
    return patch_graph.solve(tile, Strategy(mg.PatchGraph(), method, 3), silent)[0], grid


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_factor_scales_the_variance(photograph, method):
    noisy = np.random.default_rng(0).normal(photograph[:64, :64], 20)
    scaled, plain = solve(noisy, 80, method, 1 / 16)[0], solve(noisy, 20, method)[0]
    assert np.std(scaled - plain) < 0.3


@pytest.mark.parametrize("method", METHODS)
def test_each_part_of_a_stepped_factor_gets_its_own_filter(photograph, method):
    rows, columns = np.indices(photograph.shape) // 32
    factor = np.where((rows + columns) % 2, 1, 1 / 16)
    noise = np.random.default_rng(0).normal(0, 32, photograph.shape)
    result, grid = solve(photograph + noise * factor**0.5, 32, method, factor)
    truth, turned = Interpolator(grid, 3).apply(np.stack([photograph, factor]).astype(float))
    for level in (1, 1 / 16):
        even = solve(photograph + noise * level**0.5, 32 * level**0.5, method)[0]
        part = np.isclose(turned, level)
        assert np.std((result - truth)[part]) < 1.3 * np.std((even - truth)[part])
