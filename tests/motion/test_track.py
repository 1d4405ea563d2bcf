import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_mixgraph as mg
from napari_mixgraph.motion import _fixed, _refine, _track
from napari_mixgraph.pipeline import _drift_sample


def error(noisy, shifts, **keywords):
    """Return the largest error of a shift, in pixels."""
    drift = mg.estimate_drift(noisy, 0, **keywords)
    assert drift.failed == ()
    return np.abs(drift.shifts - shifts).max()


def calls_of(monkeypatch, owner, name):
    """Return a list that grows by one at each call of a function."""
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(None) or function(*given))
    return calls


@pytest.mark.parametrize(("photons", "limit"), [(30, 0.08), (3, 0.35)])
def test_shifts_are_found_to_a_fraction_of_a_pixel(stage, photons, limit):
    shifts = stage.path(6)
    assert error(stage.counts(photons * stage.frames(shifts)), shifts) < limit


def test_errors_do_not_add_up_even_when_the_first_view_is_left_behind(stage):
    shifts = stage.path(60, 0.5) + np.outer(np.arange(60), (0, 1.5))
    light = np.geomspace(40, 10, 60)[:, None, None]
    assert error(stage.counts(light * stage.frames(shifts, (48, 48))), shifts) < 0.3


FIXED = ["hot pixels", "grain", "stripes", "padding", "shading", "holes", "dust", "stop", "label"]
FIXED += ["markers"]


@pytest.mark.parametrize("fixed", FIXED)
def test_what_is_fixed_on_the_camera_does_not_hold_the_drift_at_zero(stage, fixed):
    shifts, rng, (y, x) = stage.path(6, 1), stage.rng, np.indices((64, 64))
    shade = np.exp(-((y - 30) ** 2 + (x - 34) ** 2) / 2 / 30**2) if fixed == "shading" else 1
    if fixed == "dust":
        shade = 1 - 12 * ndimage.gaussian_filter(1.0 * ((y % 24 == 8) & (x % 24 == 8)), 1.5)
    elif fixed == "stop":
        shade = ndimage.gaussian_filter(3.0 * (np.hypot(y - 32, x - 32) < 29), 1)
    noisy = stage.counts(shade * (20 * stage.frames(shifts) + 10)) + 100
    if fixed == "hot pixels":
        noisy += (rng.random((64, 64)) < 0.01) * rng.uniform(30, 3000, (64, 64))
    elif fixed == "grain":
        noisy += rng.normal(0, 8, (64, 64))
    elif fixed == "stripes":
        noisy += rng.normal(0, 15, (64, 1)) + rng.normal(0, 15, 64)
    elif fixed == "padding":
        noisy *= x > 6 + y / 4
    elif fixed == "holes":
        noisy[:, (rng.random((64, 64)) < 0.05) | (np.hypot(y - 20, x - 20) < 8)] = np.nan
    elif fixed == "markers":
        noisy[:, rng.random((64, 64)) < 0.1] = -3e38
    elif fixed == "label":
        noisy[:, 4:10, 6:40] += 300 * (rng.random((6, 34)) < 0.4)
    assert error(noisy, shifts) < (0.3 if fixed == "dust" else 0.25)


@pytest.mark.parametrize("count", [64, 128])
@pytest.mark.filterwarnings("ignore:The drift is uncertain")
def test_a_long_film_is_searched_for_dust_among_frames_that_still_match(stage, count):
    shifts = np.outer(np.arange(count), (1.5, 4))
    dust = 1 - 8 * ndimage.gaussian_filter(1.0 * (stage.rng.random((80, 80)) < 0.001), 1.5)
    truth = 3000 * (1 - 0.05 * stage.frames(shifts, (80, 80))) * dust
    assert error(stage.counts(truth.clip(0)), shifts) < 1.5  # Over a path of 270 pixels or more.


@pytest.mark.parametrize("shade", ["stop", "vignette"])
def test_a_faint_specimen_is_followed_in_strongly_uneven_light(stage, shade):
    shifts, radius = stage.path(10, 0.8), np.hypot(*np.indices((96, 96)) - 48)
    light = np.exp(-((radius / 35) ** 2))
    if shade == "stop":
        light = ndimage.gaussian_filter(1.0 * (radius < 42), 1.5)
    truth = np.geomspace(4000, 2000, 10)[:, None, None] * (1 + 0.1 * stage.frames(shifts, (96, 96)))
    assert error(stage.counts(truth * light), shifts) < 0.7


def test_a_few_bright_cells_that_drift_slowly_are_not_left_out_with_a_label(stage):
    shifts, points = np.outer(np.arange(10), (0.25, 0.2)), np.zeros((96, 96))
    points[[35, 60, 70], [30, 70, 25]] = 4e4
    noisy = stage.counts(5 + stage.frames(shifts, (96, 96), ndimage.gaussian_filter(points, 4)))
    noisy[:, 4:10, 6:60] += 3000 * (stage.rng.random((6, 54)) < 0.4)
    assert error(noisy, shifts) < 0.3


def test_a_cell_that_crawls_among_still_ones_is_not_taken_for_the_stage(stage):
    y, x = np.indices((96, 96))
    truth = np.repeat(stage.frames([(0, 0)], (96, 96)), 8, axis=0)
    cell = stage.frames(np.outer(range(8), (1, 1)), (96, 96))
    truth += [cell[t] * (np.hypot(y - 40 - t, x - 40 - t) < 14) for t in range(8)]
    with pytest.warns(mg.NoiseWarning, match="most of it stays still"):
        assert error(stage.counts(100 * truth), 0) < 0.5


@pytest.mark.parametrize("angle", [0, 0.3])
def test_a_lattice_is_not_left_by_whole_cells(stage, angle):
    shifts, (y, x) = stage.path(8, 0.8), np.indices((64, 64))
    places = np.array([(x - b + 1j * (y - a)) * np.exp(1j * angle) * np.pi / 4 for a, b in shifts])
    truth = 2 + 20 * np.exp(2 * (np.cos(places.real) + np.cos(places.imag) - 2))
    assert error(stage.counts(truth), shifts) < 0.15


@pytest.mark.parametrize("height", [1, 2])
def test_a_faint_lattice_registers_though_its_peaks_are_all_alike(stage, height):
    shifts = stage.path(5, 0.8)
    waves = np.cos((np.indices((128, 128)) - shifts[..., None, None]) * np.pi / 4).sum(axis=1)
    assert error(stage.counts(4 + height * waves), shifts) < 0.2


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_the_first_frames_gain_from_those_after_them(stage):
    paths = [stage.path(8) for _ in range(6)]
    found = [mg.estimate_drift(stage.counts(2 * stage.frames(path)), 0).shifts for path in paths]
    assert np.sqrt(np.mean(np.square(np.subtract(found, paths)))) < 0.1


def test_copies_of_one_frame_do_not_drift(stage):
    assert error(stage.frames([(0, 0)] * 3), 0) < 1e-3


def test_masks_register(stage):
    shifts = stage.path(5)
    assert error(stage.frames(shifts, specimen=stage.specimen(width=4)) > 0.7, shifts) < 0.2


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
@pytest.mark.parametrize("photons", [2, 50])
def test_the_stated_errors_are_about_the_true_ones(stage, photons):
    true, stated = [], []
    for _ in range(8):
        shifts = stage.path(3)
        drift = mg.estimate_drift(stage.counts(photons * stage.frames(shifts, (80, 80))), 0)
        true.append(np.linalg.norm(drift.shifts - shifts, axis=1))
        stated.append(drift.errors)
    assert 0.6 < np.linalg.norm(true) / np.linalg.norm(stated) < 1.6
    assert drift.to_csv().splitlines()[0].endswith("registered,error_px")


@pytest.mark.parametrize("cause", ["too dim or too smooth", "parallel lines", "blinking"])
def test_large_errors_are_reported_with_their_cause(stage, cause):
    if cause == "blinking":
        sites, lit, points = stage.rng.random((96, 96)) < 0.3, np.zeros((96, 96), bool), []
        for _ in range(24):
            lit = sites & (stage.rng.random(lit.shape) < np.where(lit, 0.6, 0.01))
            points.append(1000.0 * lit)
        truth = 10 + ndimage.gaussian_filter(points, 1.3, axes=(1, 2))
    else:
        width = (1.5, 300) if cause == "parallel lines" else 6
        truth = 3 * stage.frames(stage.path(6, 0.5), (80, 80), stage.specimen(width=width))
    with pytest.warns(mg.NoiseWarning, match=cause):
        mg.estimate_drift(stage.counts(truth), 0)


@pytest.mark.parametrize("motion", ["rigid", "affine"])
def test_turns_and_stretches_are_found(stage, motion):
    specimen, centre, truth = 40 * stage.specimen(), np.full(2, 39.5), []
    for frame, angle in enumerate(np.radians([0, 2, 5, 38])):
        linear = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        linear = linear @ np.diag([1 + 0.02 * frame * (motion == "affine"), 1])
        offset = centre - linear @ centre + frame * np.array([1.3, -0.8])
        truth.append(np.vstack([np.column_stack([linear, offset]), [0, 0, 1]]))
    views = [np.linalg.inv(matrix) for matrix in truth]
    frames = [ndimage.affine_transform(specimen, v[:2, :2], v[:2, 2] + 40, (80, 80)) for v in views]
    drift = mg.estimate_drift(stage.counts(np.clip(frames, 0, None)), 0, motion=motion)
    corners = np.array([[0, 0, 79, 79], [0, 79, 0, 79], [1, 1, 1, 1]])
    np.testing.assert_allclose(drift.matrices @ corners, np.array(truth) @ corners, atol=0.25)
    np.testing.assert_allclose(drift.shifts, np.outer(range(4), (1.3, -0.8)), atol=0.1)


def test_a_volume_is_followed_along_z_too(stage):
    shifts = stage.path(4, 1, 3)
    truth = 20 * stage.frames(shifts, (14, 32, 32), stage.specimen((24, 48, 48), 1.5))
    assert error(stage.counts(truth), shifts, spatial_ndim=3) < 0.1


def test_frames_that_cannot_be_registered_are_named_and_do_not_spoil_the_rest(stage):
    shifts = stage.path(8) + (np.arange(8) > 5)[:, None] * (15, -12)
    truth = 20 * stage.frames(shifts)
    truth[2], truth[3], truth[5] = 0, 10, 20 * stage.specimen((64, 64))
    with pytest.warns(mg.NoiseWarning, match="frames 2, 3, 5"):
        drift = mg.estimate_drift(stage.counts(truth), 0)
    assert drift.failed == (2, 3, 5)
    assert drift.errors[[2, 3, 5]].min() > 1 > drift.errors[[1, 4, 6, 7]].max()
    np.testing.assert_allclose(drift.shifts, shifts[[0, 1, 1, 1, 4, 4, 6, 7]], atol=0.15)


def test_a_dark_first_frame_and_a_new_scene_are_named(stage):
    first, second = stage.path(3), stage.path(3)
    truth = 20 * np.concatenate([np.ones((1, 64, 64)), stage.frames(first), stage.frames(second)])
    with pytest.warns(mg.NoiseWarning, match="frames 0, 4"):
        drift = mg.estimate_drift(stage.counts(truth), 0)
    assert drift.failed == (0, 4)
    np.testing.assert_allclose(drift.shifts[1:], [*first, *(first[-1] + second)], atol=0.2)


def test_pure_noise_is_left_where_it_is(stage):
    with pytest.warns(mg.NoiseWarning, match="could not be measured"):
        drift = mg.estimate_drift(stage.counts(np.full((5, 64, 64), 10)), 0)
    assert drift.failed == (0, 1, 2, 3, 4)
    assert not drift.shifts.any()


def test_a_bright_speck_that_moves_by_itself_is_not_followed(stage):
    shifts, (y, x) = stage.path(3), np.indices((96, 96))
    specks = [np.exp(-((y - 20 - 9 * t) ** 2 + (x - 20 - 12 * t) ** 2) / 4) for t in range(3)]
    truth = 2 + 4 * stage.frames(shifts, (96, 96), stage.specimen(width=3)) + 300 * np.array(specks)
    assert error(stage.counts(truth), shifts) < 0.4


def test_a_drawing_on_a_flat_background_is_not_taken_for_padding(stage):
    shifts = stage.path(3)
    y, x = np.indices((112, 112))[:, None] - shifts.T[..., None, None]
    shapes = (np.hypot(y - 40, x - 40) < 12) | ((abs(y - 80) < 8) & (abs(x - 70) < 14))
    frames = ndimage.gaussian_filter(200.0 * shapes, 1, axes=(1, 2)).astype(np.uint8)
    assert error(frames, shifts) < 0.3


def test_a_blank_channel_does_not_weaken_the_match(stage):
    shifts = stage.path(3, 0.8)
    waves = np.cos((np.indices((64, 64)) - shifts[..., None, None]) * np.pi / 4).sum(axis=1)
    lattice = stage.counts(2 + 20 * np.exp(2 * waves - 4))
    assert error(np.stack([lattice, 0 * lattice], axis=1), shifts, channel_axis=1) < 0.15


def test_blank_frames_are_named_also_when_a_fixed_grain_is_taken_out(stage):
    shifts = stage.path(10)
    noisy = stage.counts(20 * stage.frames(shifts)) + stage.rng.normal(0, 8, (64, 64))
    noisy[4:6] = 0
    with pytest.warns(mg.NoiseWarning, match="frames 4, 5"):
        mg.estimate_drift(noisy, 0)


def sparse(stage, shifts, side, threshold=1.0):
    """Return frames of a few small cells on a black background."""
    return stage.frames(shifts, (side, side), (stage.specimen(width=3) - threshold).clip(0))


def test_a_specimen_that_bleaches_into_the_noise_is_followed(stage):
    shifts = stage.path(8, 1)
    truth = 1 + np.geomspace(60, 1.5, 8)[:, None, None] * sparse(stage, shifts, 80, 0.5)
    assert error(stage.counts(truth), shifts) < 0.6


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_a_few_dim_cells_outweigh_the_noise_around_them(stage):
    misses = []
    for _ in range(10):
        shifts = stage.path(2, 1)
        drift = mg.estimate_drift(stage.counts(1 + 2 * sparse(stage, shifts, 96)), 0)
        misses.append(np.linalg.norm(drift.shifts[1] - shifts[1]))
    assert np.sqrt(np.mean(np.square(misses))) < 0.31


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_a_dim_smooth_specimen_is_compared_under_a_wider_blur(stage):
    shifts = stage.path(3, 1)
    noisy = stage.counts(2 * stage.frames(shifts, (48, 48), stage.specimen(width=4)))
    assert error(noisy, shifts) < 0.8


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_the_refinement_does_not_leap_out_of_a_small_dim_frame(stage):
    for _ in range(24):
        truth = 3 * stage.frames(stage.path(2, 1), (32, 32), stage.specimen(width=3))
        assert mg.estimate_drift(stage.counts(truth), 0).failed == ()


def test_the_refinement_ends_once_its_steps_are_small_beside_its_error(stage, monkeypatch):
    steps = calls_of(monkeypatch, _refine._Blocks, "of")
    images = stage.counts(2 * stage.frames([(0, 0), (0.1, 0.1)]))[:, None, None]
    assert _refine.refine(*images, np.eye(4), "shift", 1.4).error < 0.3
    assert len(steps) <= 2


def test_the_quiet_area_behind_a_field_stop_does_not_take_the_weight(stage):
    shifts, radius = stage.path(6, 1), np.hypot(*np.indices((96, 96)) - 48)
    truth = 50 * (1 + stage.frames(shifts, (96, 96)))
    noisy = stage.counts(truth * ndimage.gaussian_filter(1.0 * (radius < 34), 1.5))
    assert error(stage.rng.normal(noisy, 0.3), shifts) < 0.32


def three_cells(stage, shifts, peak, width):
    points = np.zeros((96, 96))
    points[[35, 60, 70], [30, 70, 25]] = peak * 2 * np.pi * width**2
    return stage.frames(shifts, (96, 96), ndimage.gaussian_filter(points, width))


def test_cells_that_look_as_still_as_a_label_are_followed_if_nothing_else_moves(stage):
    shifts = stage.path(10, 0.8)
    noisy = stage.counts(2 + three_cells(stage, shifts, 20, 3))
    label = np.kron(stage.rng.random((4, 27)) < 0.4, np.ones((2, 2)))
    noisy[:, 4:12, 6:60] = np.where(label, 255, noisy[:, 4:12, 6:60])
    assert error(noisy, shifts) < 0.5


def test_small_cells_that_move_slowly_are_not_left_out_with_the_dust(stage):
    shifts = stage.path(8, 0.8)
    dust = 1 - 8 * ndimage.gaussian_filter(1.0 * (stage.rng.random((80, 80)) < 0.001), 2)
    truth = 4000 * (1 - 0.15 * sparse(stage, shifts, 80, 1.2)) * dust
    assert error(stage.counts(truth), shifts) < 0.6


def test_nothing_is_taken_to_be_fixed_in_a_film_that_moves_by_a_third_of_a_pixel(stage):
    truth = 1000 * stage.frames(np.outer(range(6), (0.06, 0.06)))
    frames = stage.counts(truth + 100 * stage.rng.random((64, 64)))[:, None, None]
    found = _fixed.find_fixed_part(frames.__getitem__, 6, "shift", lambda _: None)
    assert found == _fixed.FixedPart()


def test_a_smooth_specimen_is_followed_all_the_way_under_strong_grain(stage):
    shifts = stage.path(6, 3)
    noisy = stage.counts(20 * stage.frames(shifts, specimen=stage.specimen(width=4)))
    noisy += stage.rng.normal(0, 5, (64, 64)) + stage.rng.normal(0, 5, 64)
    assert error(noisy, shifts) < 0.22


@pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
def test_a_part_of_a_frame_whose_contrast_is_inverted_does_not_count(stage):
    first, second, other = stage.frames([(0, 0), (1, 1), (2, 2)], (96, 96))
    second[:, 64:] = 1.2 - other[:, 64:]
    assert error(np.array([first, second]), [(0, 0), (1, 1)]) < 0.012


def test_a_frame_that_is_registered_again_no_longer_misleads_the_others(stage):
    frames = dict(enumerate(np.float32(stage.frames([(0.6, 0), (0, 0), (0, 0)]))[:, None, None]))
    scene = _track.Scene(0, frames[0], np.eye(4), "shift", revises=False)
    fits = scene.refitted(frames, dict.fromkeys(frames, np.eye(4)))
    assert [fit.matrix[1, 3] for fit in fits.values()] == pytest.approx([0.6, 0, 0], abs=0.05)


def test_a_wrong_match_on_stripes_does_not_widen_the_blur_for_later_frames(stage):
    stage.rng = rng = np.random.default_rng(1)
    shifts = stage.path(6, 1)
    noisy = stage.counts(20 * stage.frames(shifts) + 10) + 100
    assert error(noisy + rng.normal(0, 15, (64, 1)) + rng.normal(0, 15, 64), shifts) < 0.6


def test_a_large_fixed_part_raises_a_doubt(stage):
    shifts = stage.path(10, 0.8)
    noisy = stage.counts(2 + three_cells(stage, shifts, 30, 4))
    noisy += stage.rng.normal(0, 3, (96, 96)) + stage.rng.normal(0, 3, 96)
    with pytest.warns(mg.NoiseWarning, match="taken for dirt"):
        mg.estimate_drift(noisy, 0)


@pytest.mark.filterwarnings("ignore:A part of the picture stays still")
def test_a_few_frames_that_match_by_their_grain_do_not_decide_the_fixed_part(stage):
    shifts = np.outer(range(8), (0.3, 0.24))
    noisy = stage.counts(5 + three_cells(stage, shifts, 30, 4))
    noisy += stage.rng.normal(0, 4, (96, 96))
    assert error(noisy, shifts) < 0.5


def test_a_crawling_cell_that_is_taken_for_the_stage_raises_a_doubt(stage):
    y, x = np.indices((96, 96))
    still = stage.frames([(0, 0)], (96, 96))[0]
    cell = stage.frames(np.outer(range(8), (1, 1)), (96, 96))
    truth = [np.where(np.hypot(y - 44 - t, x - 44 - t) < 30, cell[t], still) for t in range(8)]
    with pytest.warns(mg.NoiseWarning, match="taken for dirt"):
        mg.estimate_drift(stage.counts(100 * np.array(truth)), 0)


def test_the_template_of_a_flowing_specimen_keeps_some_memory_and_no_frames(stage):
    y, x = np.indices((48, 48))
    specimen, flow = stage.specimen(), 0.3 * np.array([np.sin(x / 5), np.cos(y / 5)])
    frames = [ndimage.map_coordinates(specimen, (y, x) + flow * t + 40) for t in range(24)]
    frames = np.float32(frames)[:, None, None]
    (scene,) = _track.scenes_of(frames.__getitem__, 24, "shift", lambda _: None, True)
    assert 0.5 < scene.rate < 0.9
    assert not scene.head
    assert scene.blur == 0  # Frames with no noise are compared under the narrowest blur.
    # Each frame rests on the last few, so their errors add up, among the first frames and later.
    assert 0.14 < scene.fits[15].error < scene.fits[23].error / 1.1


@pytest.mark.parametrize(("photons", "count"), [(5, 6), (8, 8)])
def test_a_still_film_is_soon_found_to_have_no_fixed_part(stage, monkeypatch, photons, count):
    fitted = calls_of(monkeypatch, _fixed._Model, "of")
    assert error(stage.counts(photons * stage.frames([(0, 0)] * count)), 0) < 0.3
    assert len(fitted) <= 5


def test_a_clean_film_that_moves_far_needs_no_round_of_fitting(stage, monkeypatch):
    fitted = calls_of(monkeypatch, _fixed._Model, "of")
    shifts = np.outer(range(5), (3, 2))
    assert error(stage.counts(20 * stage.frames(shifts)), shifts) < 0.2
    assert len(fitted) <= 2


def test_one_channel_can_lead(stage):
    paths = stage.path(4), stage.path(4)
    noisy = stage.counts(20 * np.stack([stage.frames(path) for path in paths], axis=1))
    assert error(noisy, paths[1], channel_axis=1, channel=1) < 0.15
    with pytest.raises(ValueError, match="channels 0 to 1"):
        mg.estimate_drift(noisy, 0, channel_axis=1, channel=2)


def test_further_planes_share_the_drift_or_are_refused(stage):
    shifts = stage.path(4)
    together = stage.counts(20 * np.stack([stage.frames(shifts), stage.frames(shifts)], axis=1))
    assert error(together, shifts) < 0.15
    together[:, 1] = stage.counts(20 * stage.frames(shifts + np.outer(range(4), (5, 0))))
    with pytest.raises(ValueError, match="axis 1 drift differently"):
        mg.estimate_drift(together, 0)


def test_large_lazy_frames_are_cropped_and_binned(stage, monkeypatch):
    monkeypatch.setattr(_drift_sample, "_READ_PIXELS", 128 * 64)
    monkeypatch.setattr(_drift_sample, "_TRACKED_PIXELS", 64 * 32)
    shifts = stage.path(4, 3)
    noisy = stage.counts(30 * stage.frames(shifts, (127, 127), stage.specimen(width=3)))
    assert error(da.from_array(noisy, (1, 50, 50)), shifts) < 0.15
