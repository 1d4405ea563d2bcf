import dask.array as da
import numpy as np
import pytest
from skimage import data, io

import napari_mixgraph as mg
from napari_mixgraph.denoisers import DENOISERS
from napari_mixgraph.evaluation import inspect_pixel

NOISY = data.camera()[100:148, 200:248] + np.random.default_rng(0).normal(0, 20, (48, 48))
TURN = mg.Rotate(20)


def _shrink_to_mean(patch):
    return np.eye(patch.size) / 2 + 0.5 / patch.size


def _made(kind):
    return kind(_shrink_to_mean) if kind is mg.LinearDenoiser else kind()


def _weighted(graph, image, method):
    return graph.weights[method] @ image[*graph.input_points.T] + graph.offsets[method]


@pytest.mark.parametrize("method", ["joint", "sequential", "separable"])
@pytest.mark.parametrize("kind", DENOISERS)
def test_weights_on_the_input_give_the_patchs_estimate(kind, method):
    graph = inspect_pixel(NOISY, (33, 27), TURN, _made(kind), method=method, noise=20)
    assert graph.output_points[graph.index].tolist() == [33, 27]
    assert graph.method == method
    assert _weighted(graph, NOISY, method) == pytest.approx(graph.estimate, abs=0.01)
    assert (graph.offsets[method] != 0) == (graph.group is not None) == (kind is mg.PatchGraph)
    assert not np.allclose(graph.weights["joint"], graph.weights["sequential"])
    assert 0 < graph.eigenvalues[-1] <= graph.eigenvalues[0] <= 1 + 1e-6


@pytest.mark.parametrize("method", ["joint", "sequential", "separable", "published"])
def test_without_overlap_the_estimate_is_the_results_pixel(method):
    keywords = {"method": method, "noise": 20, "overlap": 0}
    result = mg.denoise_interpolate(NOISY, TURN, mg.Bilateral(), **keywords)
    graph = inspect_pixel(NOISY, (33, 27), TURN, mg.Bilateral(), **keywords)
    assert _weighted(graph, NOISY, method) == pytest.approx(result[33, 27], abs=0.01)


@pytest.mark.parametrize(
    ("moved", "pixel"),
    [(None, (20, 21)), (mg.Zoom(2), (32, 47)), (mg.Zoom(0.2), (4, 5)), ([TURN, TURN], (40, 41))],
)
def test_the_separable_graph_lies_on_the_input_and_gives_the_results_pixel(moved, pixel):
    keywords = {"method": "separable", "noise": 20, "overlap": 0}
    result = mg.denoise_interpolate(NOISY, moved, mg.NonLocalMeans(), **keywords)
    graph = inspect_pixel(NOISY, pixel, moved, mg.NonLocalMeans(), **keywords)
    assert _weighted(graph, NOISY, "separable") == pytest.approx(result[pixel], abs=0.01)
    nearest = graph.input_points[graph.directed[graph.index].argmax()]
    assert nearest.tolist() in graph.denoised_points.tolist()
    placed = mg.transform_points(graph.input_points, moved, NOISY.shape)
    np.testing.assert_allclose(graph.input_positions, placed, atol=1e-9)
    joint = inspect_pixel(NOISY, pixel, moved, mg.NonLocalMeans(), **keywords | {"method": "joint"})
    assert _weighted(graph, NOISY, "joint") == pytest.approx(joint.estimate, abs=0.01)


def test_the_graph_of_a_drifting_frame_is_placed_by_that_frames_drift():
    drift = mg.Drift([np.eye(3), [[1, 0, 3], [0, 1, -2], [0, 0, 1]]])
    frames = np.stack([NOISY.T, NOISY])
    graph = inspect_pixel(frames, (1, 20, 20), drift, mg.Gaussian(), noise=20, time_axis=0)
    assert graph.input_points[graph.directed[graph.index].argmax()].tolist() == [23, 18]
    np.testing.assert_allclose(graph.input_points - graph.input_positions - (3, -2), 0, atol=1e-9)


def test_edges_of_a_denoiser_done_on_paper():
    # Ψ = (I + J/n) / 2 has the inverse 2I − J/n, so every edge weighs 1 / (n μ).
    denoiser = mg.LinearDenoiser(_shrink_to_mean)
    graph = inspect_pixel(NOISY, (33, 27), TURN, denoiser, noise=20, patch_size=4)
    np.testing.assert_allclose(graph.undirected, (1 - np.eye(16)) / (16 * 0.3), atol=1e-6)
    np.testing.assert_allclose(graph.eigenvalues, [1] + [0.5] * 15, atol=1e-6)


@pytest.mark.parametrize(
    "moved",
    [
        TURN,
        mg.Homography([[1, 0.1, 0], [0, 1, 0], [5e-4, 0, 1]]),
        mg.CoordinateMap(np.indices((40, 40)) * 0.7 + 3),
    ],
)
def test_arrows_interpolate_and_come_from_around_their_pixel(moved):
    graph = inspect_pixel(NOISY, (25, 27), moved, mg.Gaussian(), noise=20)
    plain = mg.interpolate(NOISY, moved)[*graph.output_points.T]
    np.testing.assert_allclose(graph.directed @ NOISY[*graph.input_points.T], plain, atol=1e-6)
    np.testing.assert_allclose(
        graph.directed @ graph.input_positions, graph.output_points, atol=0.05
    )


@pytest.mark.parametrize(("method", "denoised"), [("joint", TURN), ("separable", None)])
def test_a_channel_of_a_lazy_stack_and_its_group(method, denoised, tmp_path):
    stack = np.stack([np.dstack([NOISY, NOISY.T * 2])] * 2)
    stack[0] = 0
    keywords = {"channel_axis": -1, "method": method, "noise": (20, 40)}
    graph = inspect_pixel(da.from_array(stack), (1, 30, 30, 1), TURN, **keywords)
    assert _weighted(graph, NOISY.T * 2, method) == pytest.approx(graph.estimate, abs=0.02)
    plain = mg.interpolate(NOISY.T * 2, denoised, fill=np.nan)
    assert graph.group[0].tolist() == graph.denoised_points[0].tolist()
    for (row, column), patch in zip(graph.group, graph.group_patches, strict=True):
        expected = plain[row : row + patch.shape[0], column : column + patch.shape[1]]
        np.testing.assert_allclose(patch, expected, atol=1e-6)
    graph.save(tmp_path / "graph.png")
    assert io.imread(tmp_path / "graph.png").std() > 10


@pytest.mark.parametrize(
    ("pixel", "message"), [((0, 0), "off the image"), ((99, 0), "no pixel"), ((1.5, 2), "whole")]
)
def test_bad_pixels_are_named(pixel, message):
    with pytest.raises((TypeError, ValueError), match=message):
        inspect_pixel(NOISY, pixel, TURN, mg.Gaussian(), noise=20)


@pytest.mark.parametrize("method", ["joint", "separable"])
def test_the_input_of_an_offset_channel_lies_under_its_pixel(method):
    image = np.random.default_rng(0).normal(100, 10, (2, 40, 40))
    offsets = mg.ChannelOffsets([np.eye(3), [[1, 0, 3], [0, 1, -2], [0, 0, 1]]])
    keywords = {"noise": 10, "channel_axis": 0, "method": method}
    graph = inspect_pixel(image, (1, 20, 20), offsets, mg.Gaussian(), **keywords)
    taps = graph.directed[graph.index]
    np.testing.assert_allclose(taps @ graph.input_points, (23, 18))
    np.testing.assert_allclose(taps @ graph.input_positions, (20, 20))
