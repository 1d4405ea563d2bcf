import math

import numpy as np
import pytest
from scipy import ndimage

import napari_mixgraph as mg
from napari_mixgraph.geometry import Interpolator, resolve, shape_of, whole
from napari_mixgraph.pipeline import Settings, _tiling, plan

PERSPECTIVE = mg.Homography([[1, 0.1, 0], [0.05, 1, -9], [0.002, 0.001, 1]])


@pytest.fixture
def noisy(photograph):
    return photograph + np.random.default_rng(0).normal(0, 20, photograph.shape).astype("f4")


def tiling(change, shape, margins=(32, 0)):
    return _tiling.Tiling(Interpolator(resolve(change, shape), 3), *margins, channels=1)


@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.parametrize(
    "change",
    [
        mg.Rotate(45),
        mg.Rotate(90),
        mg.Zoom(0.3),
        mg.Zoom(1.5),
        PERSPECTIVE,
        mg.CoordinateMap(np.indices((140, 150)) ** 1.1),
        mg.Demosaic("GRBG"),
    ],
)
def test_tiles_do_not_change_interpolation(request, noisy, change, order):
    expected = mg.interpolate(noisy, change, order=order, fill=np.nan)
    request.getfixturevalue("small_tiles")
    result = mg.interpolate(noisy, change, order=order, fill=np.nan)
    np.testing.assert_allclose(result, expected, atol=1e-3)


def test_tiles_do_not_change_a_volume(request):
    volume, change = np.random.default_rng(0).random((40, 20, 70)), mg.Deskew(30, (2, 1, 1))
    expected = mg.interpolate(volume, change)
    request.getfixturevalue("small_tiles")
    np.testing.assert_allclose(mg.interpolate(volume, change), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "denoiser", "method"),
    [
        (mg.Rotate(30), mg.PatchGraph(), "separable"),
        (mg.Rotate(30), mg.PatchGraph("fast"), "joint"),
        (mg.Rotate(30), mg.Bilateral(), "joint"),
        (PERSPECTIVE, mg.Gaussian(), "separable"),
        (mg.Zoom(0.6), mg.Gaussian(), "sequential"),
    ],
)
def test_tiles_leave_no_seam(request, photograph, noisy, change, denoiser, method):
    truth = mg.interpolate(photograph, change)
    expected = mg.denoise_interpolate(noisy, change, denoiser, method=method, noise=20)
    request.getfixturevalue("small_tiles")
    result = mg.denoise_interpolate(noisy, change, denoiser, method=method, noise=20)
    error = np.sqrt(np.mean((expected - truth) ** 2))
    assert abs(20 * np.log10(np.sqrt(np.mean((result - truth) ** 2)) / error)) < 0.02
    for axis in (0, 1):
        assert np.sqrt(np.mean((result - expected) ** 2, axis=axis)).max() < 0.3 * error


@pytest.mark.parametrize(
    ("shape", "time_axis"), [((160, 200), None), ((5, 32, 200), None), ((5, 32, 200), 0)]
)
def test_threads_do_not_change_the_result(noisy, shape, time_axis):
    one, three = (
        mg.denoise_interpolate(noisy.reshape(shape), PERSPECTIVE, threads=n, time_axis=time_axis)
        for n in (1, 3)
    )
    assert np.array_equal(one, three)


@pytest.mark.parametrize(
    "index",
    [np.s_[1:, 30:90, 100:], np.s_[0, ::-3, 5, 1], np.s_[:, :8, :8, 1:], np.s_[:, 4:4], np.s_[-1,]],
)
def test_a_window_is_that_part_of_the_result(noisy, index):
    made = plan(
        noisy.reshape(2, 80, 100, 2), Settings(mg.Rotate(30), mg.Gaussian(), channel_axis=3)
    )
    np.testing.assert_allclose(made.compute(index), made.run()[index], atol=1e-3, strict=True)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.parametrize("change", [mg.Rotate(37), mg.Affine([[1, 0, 0.3], [0, 1, 0.3]])])
def test_pieces_deliver_each_pixel_of_a_window_once(change, order):
    grid = resolve(change, (400, 400))
    window, counts = np.s_[32:330, 48:390], np.zeros(grid.output_shape, int)
    pieces = _tiling.Tiling(Interpolator(grid, order), 8, 0, channels=1).pieces(window)
    for piece in pieces:
        counts[piece.kept] += piece.delivers(grid)
    assert pieces[0].owned
    assert np.array_equal(counts[window], grid.inside(window))
    assert counts.sum() == counts[window].sum()


def test_only_the_footprint_of_a_sheared_tile_is_denoised():
    tiles = tiling(mg.Deskew(30, (2, 1, 1)), (200, 8, 300), (4, 0))
    piece = tiles.piece(np.s_[64:128, 0:8, 256:320])
    interpolator = Interpolator(tiles.interpolator.grid.crop(piece.solved, piece.read), 3)
    needed = _tiling.footprint(interpolator, 4)
    assert needed.mean() < 0.5
    near = ndimage.binary_erosion(needed, iterations=3, border_value=1)
    np.testing.assert_allclose(interpolator.apply(near[None].astype(float)), 1)


def test_an_ordinary_image_is_one_tile():
    assert tiling(mg.Rotate(20, False), (1024, 1024)).sizes == (1024, 1024)


@pytest.mark.parametrize(
    ("change", "shape"),
    [
        (mg.Rotate(45), (100_000, 100_000)),
        (mg.Zoom(0.02), (100_000, 100_000)),
        (mg.Zoom((8, 0.1)), (100_000, 100_000)),
        (mg.Rectify([(0, 0), (0, 9e4), (8e4, 7e4), (9e4, 0)], shape=(9000, 9000)), (100_000,) * 2),
        (mg.Deskew(30, (4, 1, 1)), (2000, 2048, 2048)),
    ],
)
def test_a_tile_reads_a_bounded_window(change, shape):
    tiles = tiling(change, shape, (16, 0))
    middle = [size // 2 for size in tiles.interpolator.grid.output_shape]
    piece = tiles.piece(tuple(slice(a, a + n) for a, n in zip(middle, tiles.sizes, strict=True)))
    assert math.prod(shape_of(piece.read)) < 5 * _tiling.TILE_PIXELS[len(shape)]


def test_rotated_tiles_denoise_each_input_pixel_about_once():
    pieces = tiling(mg.Rotate(45), (4096, 4096)).pieces(whole((5792, 5792)))
    assert sum(math.prod(shape_of(piece.read)) for piece in pieces) < 1.2 * 4096**2
