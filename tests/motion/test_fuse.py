import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.motion import REACH, Frame, _frame
from napari_mixgraph.pipeline import Settings, _tiling, plan

FAST = mg.PatchGraph("fast")
PHOTONS = mg.NoiseModel(0, 1)


def frame(noisy, index, **keywords):
    keywords = {"denoiser": FAST, "noise": PHOTONS, "time_axis": 0} | keywords
    return plan(noisy, Settings(**keywords)).compute((index,))


def gain(noisy, truth, index, **keywords):
    """Return the dB by which a frame gains from its neighbours."""
    alone = frame(noisy, index, **keywords | {"time_axis": None})
    errors = [np.mean((a - truth[index]) ** 2) for a in (alone, frame(noisy, index, **keywords))]
    return 10 * np.log10(errors[0] / errors[1])


def swirling(specimen, speed, count):
    y, x = np.indices((80, 80))
    swirl = speed * np.array([np.sin(x / 20), np.cos(y / 20)])
    views = [ndimage.map_coordinates(specimen, (y, x) + swirl * t + 30) for t in range(count)]
    return np.array(views)


@pytest.mark.parametrize("step", [0, 2])
def test_neighbours_help_whether_or_not_the_stage_drifts(stage, step):
    truth = 20 * stage.frames(stage.path(13, step))
    assert gain(stage.counts(truth), truth, 6) > 6


@pytest.mark.parametrize("speed", [0.5, 1])
def test_the_specimens_own_motion_is_followed(stage, speed):
    truth = swirling(20 * stage.specimen(), speed, 13)
    assert gain(stage.counts(truth), truth, 6) > 4.5


def test_bleaching_flicker_a_jump_and_blank_or_repeated_frames_do_no_harm(stage):
    shifts = stage.path(13, 1) + (np.arange(13) > 7)[:, None] * (14, -11)
    light = np.geomspace(40, 15, 13) * stage.rng.uniform(0.75, 1.25, 13)
    truth = light[:, None, None] * stage.frames(shifts)
    truth[3], truth[4] = 0, 0.5
    noisy = stage.counts(truth)
    noisy[5], noisy[9] = noisy[6], noisy[10]
    assert gain(noisy, truth, 6) > 4
    assert frame(noisy, 6).mean() == pytest.approx(noisy[6].mean(), rel=0.003)
    assert not frame(noisy, 3).any()
    assert gain(noisy, truth, 4) > -0.2


def test_copies_of_one_frame_are_denoised_as_that_frame(stage):
    noisy = stage.counts(20 * stage.frames([(0, 0)])).repeat(5, axis=0)
    np.testing.assert_allclose(frame(noisy, 2), frame(noisy, 2, time_axis=None), atol=0.02)


def test_noise_that_all_frames_share_is_still_removed(stage):
    truth = 20 * stage.frames([(0, 0)] * 9)
    noisy = truth + stage.rng.normal(0, 2, truth.shape) + stage.rng.normal(0, 3, truth.shape[1:])
    assert gain(noisy, truth, 4, noise=13**0.5) > 0.3


@pytest.mark.parametrize("photons", [20, 3])
def test_frames_with_nothing_in_common_lose_nothing(stage, photons):
    truth = photons * np.array([stage.specimen((64, 64)) for _ in range(9)])
    assert gain(stage.counts(truth), truth, 4) > -0.2


@pytest.mark.parametrize("noise", [1e-3, 1e-12])
def test_no_pixel_takes_more_from_its_neighbours_than_noise_explains(stage, noise):
    truth = 20 * stage.frames(stage.path(5))
    assert np.abs(frame(truth, 2, noise=noise) - truth[2]).max() < 0.01


def test_a_flash_stays_in_its_frame(stage):
    truth = 20 * stage.frames([(0, 0)] * 11)
    noisy = truth + stage.rng.normal(0, 3, truth.shape)
    spot = 15 * np.exp(-((np.indices((64, 64)) - 30) ** 2).sum(axis=0) / 2 / 2.5**2)
    noisy[5] += spot
    kept = [
        np.vdot(frame(noisy, t, noise=3) - truth[t], spot) / np.vdot(spot, spot) for t in (4, 5, 6)
    ]
    assert kept == pytest.approx([0, 1, 0], abs=0.1)


@pytest.mark.parametrize(("spread", "noise"), [(0.01, None), (0.02, None), (0.01, PHOTONS)])
def test_pixels_whose_gains_differ_still_gain_from_time(stage, spread, noise):
    truth = 2000 * (1 - 0.1 * stage.frames([(0, 0)] * 9, (96, 96), stage.specimen(width=4)))
    noisy = stage.counts(truth * stage.rng.normal(1, spread, (96, 96)))
    assert gain(noisy, truth, 4, noise=noise) > 0.5


def kept_of(event, noisy, index, **keywords):
    """Return the share of an event, added to one frame, that this frame's result shows."""
    before = frame(noisy, index, **keywords)
    noisy = noisy.copy()
    noisy[index] += event
    return np.vdot(frame(noisy, index, **keywords) - before, event) / np.vdot(event, event)


@pytest.mark.parametrize(
    ("contrast", "height", "least"), [(70, 5, 0.85), (0, 6, 0.45)], ids=["cell", "no cell"]
)
def test_a_spike_that_only_a_whole_cells_trace_shows(stage, contrast, height, least):
    y, x = np.indices((128, 128))
    cells = np.hypot(y % 32 - 16, x % 32 - 16) < 6
    truth = np.array([30.0 + contrast * cells] * 13)
    spike = height * cells * (y // 32 == x // 32)  # The trace of a cell has a deviation of 1.
    assert kept_of(spike, stage.rng.normal(truth, 10), 6, noise=10) > least


@pytest.mark.parametrize(("width", "height", "least"), [(0.4, 9, 0.58), (1.06, 5, 0.8)])
def test_tiny_flashes_are_kept(stage, width, height, least):
    truth = 20 * stage.frames([(0, 0)] * 13)
    spots = np.exp(-((np.indices((64, 64)) % 21 - 10) ** 2).sum(axis=0) / 2 / width**2)
    noisy = stage.rng.normal(truth, 3)
    kept = kept_of(3 * height * spots, noisy, 6, noise=3, hot_pixels=False)
    assert kept > least


def test_a_bright_flash_does_not_stop_the_averaging_around_it(stage):
    truth = 20 * stage.frames([(0, 0)] * 9)
    truth[4, 28:36, 28:36] += 40
    error = frame(stage.rng.normal(truth, 3), 4, noise=3) - truth[4]
    error[20:44, 20:44] = np.nan
    assert np.nanstd(error) < 1.2


def test_a_bright_flash_casts_no_halo(stage):
    truth = 20 * stage.frames([(0, 0)] * 9, (96, 96))
    truth[4] += 150 * (np.hypot(*np.indices((96, 96)) - 48) < 4)
    assert gain(stage.counts(truth), truth, 4) > 2.05


def test_a_texture_that_changes_in_every_frame_is_not_averaged(stage):
    still = 30 * stage.frames([(0, 0)] * 9, specimen=stage.specimen(width=4))
    truth = still + 6 * np.array([stage.specimen((64, 64), 1.2) for _ in range(9)])
    assert gain(stage.rng.normal(truth, 3), truth, 4, noise=3) > -0.05


def test_frames_too_dim_to_register_are_averaged(stage):
    truth = 0.25 * stage.frames([(0, 0)] * 13) + 2
    assert gain(stage.counts(truth), truth, 6) > 0.3


def test_neighbours_are_not_bent_to_fit_the_frames_own_noise(stage):
    truth = 6 * stage.frames([(0, 0)] * 17, (96, 96), stage.specimen(width=4))
    assert gain(stage.counts(truth), truth, 8) > 8


def test_a_slow_flow_is_told_from_noise_by_its_steady_course(stage):
    truth = swirling(12 * stage.specimen(), 0.15, 17)
    assert gain(stage.counts(truth), truth, 8) > 8.5


def test_a_fast_flow_is_followed_from_one_neighbour_to_the_next(stage):
    truth = swirling(100 * stage.specimen(), 1.5, 5)
    assert gain(stage.counts(truth), truth, 2) > 3.4


def test_a_dim_specimen_is_not_bent_where_it_shows_nothing(stage):
    truth = 1 + 8 * stage.frames(stage.path(17), (80, 80), (stage.specimen(width=3) - 0.8).clip(0))
    assert gain(stage.counts(truth), truth, 8) > 7.6


def test_the_motion_is_weighted_by_the_noise_also_where_a_black_background_has_none(stage):
    truth = 0.05 + 50 * swirling((stage.specimen(width=3) - 1).clip(0), 0, 13).clip(0)
    assert gain(stage.counts(truth), truth, 6) > 4.9


@pytest.mark.parametrize("copy", ["of a neighbour", "of the frame, rescaled"])
def test_a_copy_is_not_counted_twice(stage, copy):
    truth = 20 * stage.frames([(0, 0)] * 7)
    noisy = stage.counts(truth)
    rescaled = np.multiply.outer([1.01, 1.02, 0.99, 0.98], noisy[1])
    noisy[3:] = noisy[2] if copy == "of a neighbour" else rescaled
    assert gain(noisy, truth, 1) > 3.2


def test_dim_frames_of_other_scenes_are_left_out(stage):
    truth = 1 + 6 * np.array([(stage.specimen((96, 96), 6) - 1).clip(0) for _ in range(13)])
    assert gain(stage.counts(truth), truth, 6) > -0.25


def test_a_frame_too_dim_to_register_takes_the_shift_of_the_one_before(stage):
    truth = 1 + 0.7 * stage.frames([(0, 0)] + [(9, -7)] * 8, specimen=stage.specimen(width=2))
    assert gain(stage.counts(truth), truth, 0) > 2.4


def test_the_noise_of_an_empty_field_is_not_kept_as_an_event(stage):
    truth = np.full((13, 96, 96), 3.0)
    assert gain(stage.counts(truth), truth, 6) > 1


def test_a_large_frame_is_searched_in_a_small_copy_to_a_part_of_its_pixel(stage, monkeypatch):
    monkeypatch.setattr(_frame, "_SEARCH_PIXELS", 32 * 32)
    truth = 50 * stage.frames([(2, 6), (0, 0), (-6, 2)], (128, 128), stage.specimen(width=1.2))
    noisy = stage.counts(truth)
    assert Frame.of(noisy[:1], [PHOTONS.channel(0)], np.ones((1, 128, 128))).step == 4
    assert gain(noisy, truth, 1) > 3.4


def test_dim_neighbours_count_less(stage):
    light = np.array([12, 12, 30, 30, 30, 12, 12])
    truth = light[:, None, None] * stage.frames([(0, 0)] * 7)
    assert gain(stage.counts(truth), truth, 2) > 4.5


def test_noise_that_is_correlated_between_pixels_is_not_taken_for_change(stage):
    truth = 30 * stage.frames([(0, 0)] * 9, (96, 96), stage.specimen(width=3))
    noise = ndimage.gaussian_filter(stage.rng.normal(0, 8, truth.shape), 0.8, axes=(1, 2))
    model = mg.estimate_noise(noise, grain="noise")
    assert gain(truth + noise, truth, 4, noise=model) > 5


def test_uneven_flicker_is_not_taken_for_change(stage):
    slopes = stage.rng.normal(0, 3, (9, 1, 1)) * np.linspace(-1, 1, 128)
    truth = 20 * stage.frames([(0, 0)] * 9, (128, 128)) + slopes
    assert gain(stage.rng.normal(truth, 3), truth, 4, noise=3) > 3


def test_small_things_that_move_do_not_stop_the_averaging_between_them(stage):
    points = 600.0 * (stage.rng.random((9, 64, 64)) < 0.0006)
    truth = 20 * stage.frames([(0, 0)] * 9) + ndimage.gaussian_filter(points, 1, axes=(1, 2))
    assert gain(stage.rng.normal(truth, 3), truth, 4, noise=3) > 3.5


def test_a_still_texture_as_fine_as_the_pixels_is_not_taken_for_shared_noise(stage):
    truth = 20 * stage.frames([(0, 0)] * 9) + stage.rng.normal(0, 3, (64, 64))
    assert gain(stage.rng.normal(truth, 3), truth, 4, noise=3) > 6


def test_a_faint_change_of_a_wide_area_is_kept(stage):
    truth = 20 * stage.frames([(0, 0)] * 13, (96, 96))
    event = 1.0 * (np.hypot(*np.indices((96, 96)) - 48) < 14)
    assert kept_of(event, stage.rng.normal(truth, 3), 6, noise=3) > 0.75


def test_volumes_gain_too(stage):
    specimen = stage.specimen((24, 48, 48), 1.5)
    truth = 10 * stage.frames(stage.path(7, 0.7, 3), (12, 33, 32), specimen)
    assert gain(stage.counts(truth), truth, 3, spatial_ndim=3) > 2.5


def test_a_mosaic_gains_too(stage):
    shifts = stage.path(9, 1)
    grey = stage.frames(shifts, (63, 65), stage.specimen(width=3))
    truth = grey[..., None] * (20, 30, 10)
    raw = (np.moveaxis(truth, -1, 1) * mg.Demosaic("GRBG").observed((63, 65))).sum(axis=1)
    assert gain(stage.counts(raw), truth, 4, transform=mg.Demosaic("GRBG")) > 3


def test_a_hole_in_a_neighbour_leaves_no_trace(stage):
    truth = 20 * stage.frames(stage.path(7, 1))
    noisy = stage.counts(truth)
    noisy[2, 10:50, 10:50], noisy[3, 20, 20], noisy[4] = np.nan, np.nan, np.nan
    noisy[stage.rng.random(noisy.shape) < 0.1] = np.nan
    assert gain(noisy, truth, 3) > 3


def test_time_and_channels_may_lie_on_any_axis(stage):
    noisy = stage.counts([20 * stage.frames(stage.path(3), (24, 27)) for _ in range(2)])
    keywords = {"denoiser": FAST, "noise": PHOTONS}
    first = mg.denoise_interpolate(noisy, channel_axis=0, time_axis=1, **keywords)
    last = mg.denoise_interpolate(
        noisy.transpose(2, 0, 3, 1), channel_axis=1, time_axis=-1, **keywords
    )
    np.testing.assert_array_equal(last, first.transpose(2, 0, 3, 1))


def test_a_lazy_frame_reads_only_its_neighbours_and_equals_the_eager_one(stage):
    noisy, reads = stage.counts(20 * stage.frames(stage.path(40, 0.5), (32, 32))), set()

    def read(block, block_id=None):
        reads.add(block_id[0])
        return block

    lazy = da.from_array(noisy, (1, -1, -1)).map_blocks(read, meta=noisy[:0])
    result = mg.denoise_interpolate(lazy, None, FAST, noise=PHOTONS, time_axis=0)
    np.testing.assert_array_equal(result[20].compute(), frame(noisy, 20))
    assert reads == set(range(20 - REACH[2], 21 + REACH[2]))


def test_tiles_are_as_good_as_the_whole(stage, monkeypatch):
    truth = 20 * stage.frames(stage.path(7), (64, 320), stage.specimen((96, 352)))
    noisy = stage.counts(truth)
    whole = frame(noisy, 3)
    monkeypatch.setitem(_tiling.TILE_PIXELS, 2, 64 * 128)
    tiled = frame(noisy, 3)
    assert 0 < np.mean((tiled - whole) ** 2) < 0.1 * np.mean((whole - truth[3]) ** 2)


@pytest.mark.filterwarnings("ignore:The drift could not be measured")
@pytest.mark.parametrize("shape", [(1, 9, 9), (2, 1, 1), (3, 2, 17), (3, 5, 4)])
def test_tiny_series_keep_their_level(stage, shape):
    noisy = stage.rng.normal(100, 1, shape)
    result = mg.denoise_interpolate(noisy, mg.Stabilise(), FAST, noise=1, time_axis=0)
    assert np.abs(result - 100).max() < 4


def test_noise_that_interpolation_has_smoothed_is_not_taken_for_a_fixed_pattern():
    scene = ndimage.gaussian_filter(data.camera()[100:324, 150:374] / 255, 1)[::2, ::2]
    views = [ndimage.shift(scene, (0.3 * t, 0.45 * t), mode="mirror") for t in range(9)]
    truth = 500 * np.clip(views, 0, None)[:, 8:104, 8:104]
    noisy = np.random.default_rng(0).poisson(truth)
    result = mg.denoise_interpolate(noisy, time_axis=0, noise=PHOTONS)
    # Judged by the differences of single pixels alone, the gain is 9.4 dB.
    assert 10 * np.log10(np.mean((noisy - truth) ** 2) / np.mean((result - truth) ** 2)) > 9.53
