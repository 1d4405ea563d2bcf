"""PatchGraph's kernels against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

import napari_mixgraph as mg
from napari_mixgraph import theory
from napari_mixgraph.geometry import Interpolator, resolve
from napari_mixgraph.noise import ChannelNoise
from napari_mixgraph.runtime import silent
from napari_mixgraph.solvers.patch_graph._across import _DAMPING, across
from napari_mixgraph.solvers.patch_graph._noise import GridNoise, InterpolatedNoise
from napari_mixgraph.solvers.patch_graph._pass import PatchPass, Region
from napari_mixgraph.solvers.patch_graph._patches import coverage
from napari_mixgraph.solvers.patch_graph._schedule import PassSettings
from napari_mixgraph.solvers.patch_graph._within import WienerFilter

WHITE = GridNoise((ChannelNoise(1),))
SETTINGS = PassSettings(patch=5, size=64, step=4, window=(32, 32))


def random(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def group_at(patch_pass, corner):
    """Return a group's addresses, and a function that cuts its patches from an image."""
    group = patch_pass.groups(patch_pass.canvas.address(np.array([corner])))[0]
    corners = tuple(patch_pass.canvas.points(group).T)

    def cut(image):
        views = [sliding_window_view(plane, patch_pass.patch)[corners] for plane in image]
        return np.stack(views, axis=1).reshape(len(group), -1).astype(float)

    return group, cut


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 40), min_size=2, max_size=3), st.integers(1, 3), st.data())
def test_matching_finds_the_nearest_patches(shape, channels, draw):
    image = random(channels, *shape)
    window = (5, 16, 32)[-len(shape) :]
    patch_pass = PatchPass(image, PassSettings(3, 20, 1, window), Region((0,) * len(shape)))
    corner = [
        draw.draw(st.integers(0, n - p)) for n, p in zip(shape, patch_pass.patch, strict=True)
    ]
    group, cut = group_at(patch_pass, corner)

    patches = sliding_window_view(image, patch_pass.patch, range(1, image.ndim))
    ends = zip(corner, window, strict=True)
    near = patches[(slice(None), *(slice(max(c - w // 2, 0), c - w // 2 + w) for c, w in ends))]
    near = np.moveaxis(near, 0, len(shape)).reshape(-1, cut(image).shape[1])
    expected = np.sort(((near - cut(image)[0]) ** 2).sum(axis=1))[: len(group)]
    assert patch_pass.canvas.points(group)[0].tolist() == corner
    assert len(set(group)) == len(group)
    np.testing.assert_allclose(np.sort(((cut(image) - cut(image)[0]) ** 2).sum(1)), expected, 1e-4)


def test_matching_fills_a_group_where_all_patches_tie():
    patch_pass = PatchPass(np.zeros((1, 30, 30), np.float32), SETTINGS, Region((0, 0)))
    corners = patch_pass.canvas.points(group_at(patch_pass, (25, 0))[0])
    assert len(np.unique(corners, axis=0)) == SETTINGS.size
    assert corners.min() >= 0
    assert corners.max() <= 25


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 1e-30])
def test_matching_stays_on_the_image_whatever_the_distances(value):
    patch_pass = PatchPass(random(1, 30, 30) * np.float32(value), SETTINGS, Region((0, 0)))
    corners = patch_pass.canvas.points(group_at(patch_pass, (25, 0))[0])
    assert corners.min() >= 0
    assert corners.max() <= 25


def test_a_search_that_would_leave_the_canvas_is_refused():
    with pytest.raises(AssertionError):
        PatchPass(random(1, 30, 30), PassSettings(5, 8, 4, (64, 64)), Region((0, 0)))
    with pytest.raises(AssertionError, match="on the image"):
        group_at(PatchPass(random(1, 30, 30), SETTINGS, Region((0, 0))), (26, 0))


def test_a_group_is_a_theorem_1_denoiser():
    pilot = 2 * random(1, 40, 40)
    noisy = pilot + random(1, 40, 40, seed=1)
    patch_pass = PatchPass(pilot, SETTINGS, Region((0, 0)))
    group, cut = group_at(patch_pass, (17, 12))
    prior, mean = np.cov(cut(pilot).T, bias=True), cut(noisy).mean(axis=0)

    # This raises unless the filter is symmetric, positive definite and non-expansive.
    laplacian = theory.denoiser_to_laplacian(prior @ np.linalg.inv(prior + np.eye(25)), mu=0.3)
    np.testing.assert_allclose(0.3 * laplacian, np.linalg.inv(prior), atol=1e-8)
    expected = mean + (cut(noisy) - mean) @ theory.laplacian_to_denoiser(laplacian, mu=0.3)
    found = WienerFilter(patch_pass, noisy, pilot, None, WHITE).estimates(0, group)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("correlation", [(), ((0.4,), (0.2, 0.1))])
def test_a_joint_group_is_corollary_2(correlation):
    # Under a shift every patch has the same Θ, so the solver's averaged K is exact.
    grid = resolve(mg.Affine([[1, 0, 0.3], [0, 1, -0.4], [0, 0, 1]]), (300, 300))
    interpolator, channel = Interpolator(grid, 3), ChannelNoise(1, correlation=correlation)
    samples = 2 * random(1, 300, 300)
    noisy, pilot = interpolator.apply(samples), interpolator.apply(2 * random(1, 300, 300, seed=1))
    patch_pass = PatchPass(pilot, SETTINGS, Region((0, 0)))
    group, cut = group_at(patch_pass, (50, 60))
    inside = np.pad(np.ones(np.subtract(grid.output_shape, 8), bool), 4)
    noise = InterpolatedNoise((channel,), interpolator, inside)

    prior, mean = np.cov(cut(pilot).T, bias=True), cut(noisy).mean(axis=0)
    rows, source = interpolator.matrix(np.s_[50:55, 60:65])
    joint = theory.joint_filter(
        rows,
        prior @ np.linalg.inv(prior + np.eye(25)),
        noise_covariance=channel.covariance(samples[0][source].shape),
    )
    centred = samples[0][source].ravel() - np.linalg.lstsq(rows, mean)[0]
    found = WienerFilter(patch_pass, noisy, pilot, None, noise).estimates(0, group)[0]
    np.testing.assert_allclose(found, mean + joint @ centred, atol=1e-3)


def test_channels_are_filtered_together_each_with_its_own_shot_noise():
    pilot = 20 + 3 * random(2, 40, 40)
    noisy = pilot + 3 * random(2, 40, 40, seed=1)
    noise = GridNoise((ChannelNoise(2), ChannelNoise(1, gain=0.5, baseline=4)))
    patch_pass = PatchPass(pilot, SETTINGS, Region((0, 0)))
    group, cut = group_at(patch_pass, (3, 30))
    prior, mean = np.cov(cut(pilot).T, bias=True), cut(noisy).mean(axis=0)
    variances = np.r_[np.full(25, 4), noise.channels[1].variance(cut(pilot).mean(axis=0)[25:])]
    expected = mean + (cut(noisy) - mean) @ np.linalg.solve(prior + np.diag(variances), prior)
    found = WienerFilter(patch_pass, noisy, pilot, None, noise).estimates(0, group)
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("share", [0.1, 0.3, 2 / 3])
def test_missing_samples_come_near_the_exact_solution(share):
    pilot = 2 * random(1, 40, 40)
    noisy = pilot + random(1, 40, 40, seed=1)
    missing = np.random.default_rng(2).random(pilot.shape) < share
    patch_pass = PatchPass(pilot, SETTINGS, Region((0, 0)))
    group, cut = group_at(patch_pass, (17, 12))
    prior, mean = np.cov(cut(pilot).T, bias=True), cut(noisy).mean(axis=0)
    exact = []
    for patch, holes in zip(cut(noisy), cut(missing), strict=True):
        picks = np.eye(25)[holes == 0]
        system = picks @ prior @ picks.T + np.eye(len(picks))
        exact.append(mean + prior @ picks.T @ np.linalg.solve(system, picks @ (patch - mean)))
    found, unaware = (
        WienerFilter(patch_pass, noisy, pilot, holes, WHITE).estimates(0, group)
        for holes in (missing, None)
    )
    assert np.std(found - exact) < 0.05 * np.std(unaware - exact)


def test_the_pilot_filter_matches_its_formula():
    # Two patches side by side that do not overlap, so the blend returns each one's estimate.
    image = 5 + 2 * random(1, 7, 14)
    patch_pass = PatchPass(image, PassSettings(7, 2, 7, (32, 32)), Region((0, 0)))
    sums, weights = np.zeros((2, patch_pass.canvas.size), np.float32)
    across(patch_pass)(sums, weights, 0, patch_pass.canvas.address(np.array([[[0, 0], [0, 7]]])))
    rows = np.reshape(np.split(image[0] - image.mean(), 2, axis=1), (2, 49))
    gram, noise = rows @ rows.T, 49 * np.eye(2)
    expected = (gram - noise) @ np.linalg.solve(gram + _DAMPING * noise, rows) + image.mean()
    found = patch_pass.canvas.view(sums) / patch_pass.canvas.view(
        coverage(weights, patch_pass.canvas, (7, 7))
    )
    np.testing.assert_allclose(found[0], np.hstack(expected.reshape(2, 7, 7)), atol=1e-3)


def test_halved_noise_matches_simulation():
    taps = np.array([1, 2, 1]) / 6**0.5
    noise = np.convolve(random(400_002), taps, "valid")
    model = GridNoise((ChannelNoise(1, correlation=((), (2 / 3, 1 / 6))),))
    half, found = noise.reshape(-1, 2).mean(axis=1), model.halved([1], 2).channels[0]
    assert found.sigma == pytest.approx(half.std(), rel=0.01)
    assert found.correlation[1][0] == pytest.approx(
        np.corrcoef(half[1:], half[:-1])[0, 1], abs=0.01
    )


def test_the_pilot_does_not_amplify_a_group_that_is_quieter_than_its_noise():
    image = 0.3 * random(1, 40, 40)
    patch_pass = PatchPass(image, PassSettings(8, 16, 4, (32, 32)), Region((0, 0)))
    assert patch_pass.blend(across(patch_pass), image, silent).std() < image.std()


def test_flat_groups_count_for_more_and_get_their_mean():
    def filtered(contrast):
        pilot = contrast * random(1, 40, 40)
        patch_pass = PatchPass(pilot, SETTINGS, Region((0, 0)))
        wiener = WienerFilter(patch_pass, pilot + random(1, 40, 40, seed=1), pilot, None, WHITE)
        sums, weights = np.zeros((2, patch_pass.canvas.size), np.float32)
        group = group_at(patch_pass, (17, 12))[0]
        wiener(sums, weights, 0, group[None])
        return weights.sum(), np.ptp(wiener.estimates(0, group), axis=0).max()

    (flat, spread), (textured, _) = filtered(0.1), filtered(2)
    assert flat > 2 * textured
    assert spread == 0


def test_references_that_other_groups_cover_are_skipped():
    def groups_filtered(skip_weight):
        image, counts = random(1, 64, 64), []
        patch_pass = PatchPass(image, replace(SETTINGS, skip_weight=skip_weight), Region((0, 0)))
        add = across(patch_pass)
        patch_pass.blend(lambda *given: counts.append(len(given[3])) or add(*given), image, silent)
        return sum(counts)

    assert groups_filtered(3) < 0.7 * groups_filtered(None)
