import numpy as np
import pytest
from skimage import transform

import napari_mixgraph as mg
from napari_mixgraph.geometry import Interpolator, resolve
from napari_mixgraph.pipeline import Settings, plan

TURN = mg.Rotate(20)


def noisy(shape, seed=0):
    return np.random.default_rng(seed).normal(100, 10, shape).round()


def run(image, change=TURN, **keywords):
    return mg.denoise_interpolate(image, change, mg.Gaussian(), **keywords)


def test_interpolate_matches_scikit_image(photograph):
    expected = transform.rotate(photograph.copy(), 20, True, order=3, clip=False, cval=np.nan)
    result, inner = mg.interpolate(photograph, TURN), np.isfinite(expected)
    assert np.abs(result - expected)[inner].max() < 1e-4 * 255


def test_the_default_removes_noise(photograph):
    image = photograph + np.random.default_rng(0).normal(0, 20, photograph.shape)
    truth = mg.interpolate(photograph, TURN)
    before, after = (f(image, TURN) - truth for f in (mg.interpolate, mg.denoise_interpolate))
    assert after.std() < 0.5 * before.std()


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "u8", "f2", ">u2", ">f4", "?"])
def test_any_dtype_gives_what_its_values_in_float_give(dtype):
    image = (noisy((40, 60)) - 100 * (dtype in ("i2", "?"))).astype(dtype)[::-1, ::2]
    image.flags.writeable = False
    result = run(image)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, run(image.astype(np.float32)), atol=1e-3)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "u8", "f2"])
def test_overshoot_is_clipped(dtype):
    limits = np.finfo(dtype) if dtype == "f2" else np.iinfo(dtype)
    step = np.repeat([[float(limits.min), float(limits.max)]], 6, axis=1)
    result = mg.interpolate(step, mg.Zoom(3), dtype=dtype)[0]
    assert result.dtype == dtype
    assert (result[:17] <= 0.999 * float(limits.min)).all()
    assert (result[19:] >= 0.999 * float(limits.max)).all()


def test_an_integer_result_is_rounded():
    assert mg.interpolate([[0.6, 1.4, -1.6]], None, dtype=int).tolist() == [[1, 1, -2]]


@pytest.mark.parametrize("fill", [0, -5, np.nan])
@pytest.mark.filterwarnings("ignore:Noise is left")  # The image has no noise to remove.
def test_fill_stops_at_the_edge_with_no_fringe(fill):
    image = np.full((30, 40), 80.0)
    inside = Interpolator(resolve(TURN, image.shape), 3).inside()
    assert inside.sum() == pytest.approx(image.size, rel=0.01)
    np.testing.assert_allclose(run(image, noise=5, fill=fill), np.where(inside, 80, fill))


@pytest.mark.parametrize("value", [0, 7])
def test_a_noiseless_image_is_only_interpolated(photograph, value):
    flat = np.full((20, 20), value)
    assert np.array_equal(mg.denoise_interpolate(flat, TURN), mg.interpolate(flat, TURN))
    for off in ({"noise": 0}, {"strength": 0}):
        assert np.array_equal(run(photograph, **off), mg.interpolate(photograph, TURN))


def test_strength_scales_the_noise():
    image = noisy((30, 30))
    assert np.array_equal(run(image, noise=4, strength=2), run(image, noise=8))


def test_leading_axes_are_a_batch_with_one_noise_model():
    stack = noisy((2, 3, 24, 30)) * np.array([1, 2, 3])[:, None, None]
    result, model = run(stack), mg.estimate_noise(stack)
    assert model.channel_count == 1
    for index in np.ndindex(2, 3):
        assert np.array_equal(result[index], run(stack[index], noise=model))


@pytest.mark.parametrize("spatial_ndim", [2, 3])
@pytest.mark.parametrize("axis", [1, 2, -1])
def test_the_channel_axis_may_be_anywhere(axis, spatial_ndim):
    stack = noisy((2, 5, 14, 16))
    expected = run(stack, channel_axis=0, spatial_ndim=spatial_ndim, noise=(5, 10))
    moved = np.moveaxis(stack, 0, axis)
    result = run(moved, channel_axis=axis, spatial_ndim=spatial_ndim, noise=(5, 10))
    assert np.array_equal(np.moveaxis(result, axis, 0), expected)


def test_each_channel_has_its_own_noise():
    image = noisy((96, 96, 3)) * [1, 4, 0]
    model = mg.estimate_noise(image, channel_axis=-1)
    sigmas = [model.channel(c).variance(image[..., c].mean()) ** 0.5 for c in range(3)]
    assert sigmas == pytest.approx([10, 40, 0], rel=0.1)
    assert not run(image, channel_axis=-1)[..., 2].any()


def test_alpha_is_interpolated_and_not_denoised():
    image = noisy((30, 30, 4))
    result = run(image, channel_axis=-1, alpha=True)
    assert np.array_equal(result[..., 3], mg.interpolate(image[..., 3], TURN))
    assert np.array_equal(result[..., :3], run(image[..., :3], channel_axis=-1))


@pytest.mark.parametrize("function", [mg.interpolate, run])
def test_every_way_to_mark_a_hole_agrees(function):
    image, holes = noisy((30, 30, 2)), np.zeros((30, 30), bool)
    holes[4, 5] = holes[12:16, 20:23] = True
    everywhere = np.broadcast_to(holes[..., None], image.shape)
    expected = function(np.where(everywhere, np.nan, image), None, channel_axis=2)
    assert np.abs(expected - 100).max() < 50
    spoilt = np.where(everywhere, 1e9, image)
    for marked, missing in [
        (np.where(everywhere, -np.inf, image), None),
        (np.ma.array(spoilt, mask=everywhere), None),
        (spoilt, holes * 7),
        (spoilt, everywhere),
    ]:
        assert np.array_equal(function(marked, None, channel_axis=2, missing=missing), expected)


def test_a_wide_hole_gets_the_fill_and_does_not_spread():
    image = noisy((90, 90))
    image[10:50, 20:70] = image[70:80, 30:40] = np.nan
    expected = np.zeros((180, 180), bool)
    expected[20:100, 40:140] = True
    assert np.array_equal(np.isnan(run(image, mg.Zoom(2), fill=np.nan)), expected)
    assert (run(np.full((5, 5), np.nan), fill=3) == 3).all()


@pytest.mark.parametrize("function", [mg.interpolate, mg.denoise_interpolate])
@pytest.mark.parametrize("pattern", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_demosaic_finds_each_colour(pattern, function):
    cell = np.reshape([{"R": 200, "G": 120, "B": 40}[colour] for colour in pattern], (2, 2))
    raw = np.tile(cell, (2, 16, 18))[:, :-1, :-1] + noisy((2, 31, 35)) / 5 - 20
    result = function(raw, mg.Demosaic(pattern))
    assert result.shape == (2, 31, 35, 3)
    assert np.abs(result - [200, 120, 40]).max() < 12


def test_progress_rises_to_one_and_can_cancel():
    seen = []
    run(noisy((3, 140, 140)), progress=seen.append)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)

    def cancel(done):
        if done > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(noisy((3, 140, 140)), progress=cancel)


@pytest.mark.parametrize("change", [TURN, mg.Zoom(2)])
def test_a_pixels_operators_use_whole_image_indices(change):
    stack = noisy((2, 150, 150))
    made = plan(stack, Settings(change, mg.Gaussian(), "joint", noise=10))
    found = made.operators((1, 120, 110))
    assert found.output_points[found.index].tolist() == [120, 110]
    values = stack[1][*found.input_points.T]
    np.testing.assert_allclose(found.interpolator @ values, made.plain()[1][*found.output_points.T])
    np.testing.assert_allclose(found.joint @ values, found.estimate)


@pytest.mark.parametrize(
    ("image", "keywords", "message"),
    [
        (np.ones((4, 4), complex), {}, "magnitude"),
        (np.ones((4, 4), object), {}, "real numbers"),
        ("cells.tif", {}, "real numbers"),
        ([np.ones((4, 4)), np.ones((2, 2))], {}, "differ in shape"),
        (np.ones((0, 4)), {}, "empty"),
        (np.ones(4), {}, "2 spatial axes"),
        (None, {"spatial_ndim": 3}, "3 spatial axes"),
        (None, {"spatial_ndim": 1}, "spatial_ndim"),
        (None, {"channel_axis": 2}, "no channel_axis"),
        (None, {"alpha": True}, "channel_axis"),
        (None, {"transform": mg.Rotate}, "Rotate"),
        (None, {"transform": mg.Demosaic(), "channel_axis": 0}, "raw mosaic"),
        (None, {"transform": mg.Zoom(1e6)}, "too large for memory.*dask"),
        (None, {"denoiser": "bm3d"}, "PatchGraph"),
        (None, {"method": "best"}, "'joint'"),
        (None, {"noise": -1}, "noise"),
        (None, {"noise": np.nan}, "noise"),
        (None, {"noise": mg.NoiseModel((1, 2))}, "2 channels"),
        (None, {"order": 2}, "order"),
        (None, {"missing": np.ones((3, 3))}, "missing has the shape"),
        (None, {"fill": np.nan, "dtype": "uint8"}, "finite fill"),
        (None, {"dtype": complex}, "dtype"),
        (None, {"threads": 0}, "threads"),
        (None, {"progress": True}, "progress"),
    ],
)
def test_bad_input_is_refused_with_its_cause(image, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mg.denoise_interpolate(np.ones((4, 4)) if image is None else image, **keywords)
