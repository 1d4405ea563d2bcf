"""Each step on the inputs that it is for, and on those that it could mistake for them."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, special
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings, plan, steps

FAST = mg.PatchGraph("fast")
SHOT = mg.NoiseModel(1, gain=1)


def run(image, **keywords):
    made = plan(image, Settings(**{"denoiser": FAST} | keywords))
    return np.asarray(made.run()), made.report


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


@pytest.fixture(scope="module")
def light(photograph):
    return 20 + 2 * ndimage.gaussian_filter(photograph[:128, :128].astype(float), 1)


@pytest.fixture(scope="module")
def colour(light):
    """A picture whose channels share most of their noise, and its truth."""
    rng, truth = np.random.default_rng(0), light[..., None] * [0.4, 0.36, 0.3]
    return truth + rng.normal(0, 6, (128, 128, 1)) + rng.normal(0, 2, truth.shape), truth


@pytest.mark.parametrize("value", [255, np.nan], ids=["clipped", "missing"])
@pytest.mark.parametrize("lost", [[0], [0, 2]])
def test_a_lost_channel_leaves_those_that_share_its_noise(colour, value, lost):
    (image, truth), box = colour, np.s_[30:90, 30:90]
    image = image.copy()
    image[*box, lost] = value
    result, report = run(image, channel_axis=-1)
    assert rms((result - truth)[*box, 1]) < 0.6 * rms((image - truth)[*box, 1])
    assert (result[*box, 0] == (255 if value == 255 else 0)).all()
    assert not report.doubts


def test_samples_missing_here_and_there_in_shared_noise(colour):
    image, truth = colour
    missing = np.random.default_rng(1).random(image.shape) < 0.2
    result = mg.denoise_interpolate(image, None, FAST, channel_axis=-1, missing=missing)
    assert rms(result - truth) < 0.55 * rms(image - truth)


def test_the_self_check_notices_a_step_that_erases_part_of_a_channel(colour, monkeypatch):
    def erasing(frame, mix=steps.mix_channels):
        frame = mix(frame)
        frame.observed[:, 30:70, 30:70] = False
        return frame

    monkeypatch.setattr(steps, "mix_channels", erasing)
    (doubt, *_) = run(colour[0], channel_axis=-1)[1].doubts
    assert doubt.startswith("Structure was removed in ")


def test_components_with_an_alpha(colour):
    rgba = np.dstack([colour[0], np.random.default_rng(2).normal(200, 3, (128, 128))])[:64, :64]
    model = mg.estimate_noise(rgba, channel_axis=-1)
    assert len(model.components) == 4
    result, _ = run(rgba, noise=model, channel_axis=-1, alpha=True)
    np.testing.assert_array_equal(result[..., 3], rgba[..., 3])
    assert rms(result[..., :3] - colour[1][:64, :64]) < 4
    with pytest.raises(ValueError, match="Estimate the model with alpha=True"):
        run(rgba, noise=mg.NoiseModel(3, components=np.eye(4) + 0.2), channel_axis=-1, alpha=True)


DEFECTS = {
    "dead column": (np.s_[:, 70], lambda line: 0),
    "hot row": (np.s_[40, :], lambda line: line + 150),
    "saturated column": (np.s_[:, 9], lambda line: 4095),
    "weak row": (np.s_[100, :], lambda line: 0.4 * line),
    "dead from a trap onwards": (np.s_[37:, 70], lambda line: 0),
}


@pytest.mark.parametrize(("line", "spoil"), DEFECTS.values(), ids=DEFECTS)
def test_a_defective_line_is_filled_and_reported(light, line, spoil):
    image = np.random.default_rng(0).poisson(light).astype(float)
    image[line] = spoil(image[line])
    result, report = run(image, noise=SHOT)
    assert rms((result - light)[line]) < 12
    assert "dead or hot lines" in report.changes[0]


def test_a_sharp_shadow_along_a_part_of_a_row_is_no_defect(light):
    shaded = light.copy()
    shaded[100, :85] *= 0.4
    _, report = run(np.random.default_rng(0).poisson(shaded).astype(float), noise=SHOT)
    assert report.changes == ()


def test_a_dead_line_stays_without_stripes_and_goes_from_a_mosaic_or_a_volume(light):
    image = np.random.default_rng(0).poisson([light] * 3).astype(float)
    image[..., 70] = 0
    assert not run(image[0], noise=SHOT, stripes=False)[0][:, 70].any()
    volume, _ = run(image, noise=SHOT, spatial_ndim=3, denoiser=mg.Gaussian())
    assert volume[..., 70].mean() == pytest.approx(light[:, 70].mean(), rel=0.02)
    raw = image[0] * np.tile([[1, 0.6], [0.6, 0.3]], (64, 64))
    colours, _ = run(raw, transform=mg.Demosaic(), noise=SHOT)
    expected = light[:, 70].mean() * np.array([1, 0.6, 0.3])
    np.testing.assert_allclose(colours[:, 70].mean(axis=0), expected, rtol=0.04)


@pytest.mark.parametrize(
    "profile",
    [[0.16, 1, 0.16], [1, 1], [-0.3, -1, -0.3], [1] * 60, [1, *[0] * 7] * 6],
    ids=["sharpest", "between pixels", "dark", "edge", "graticule"],
)
def test_straight_structure_is_no_defect(profile):
    truth = np.full((96, 128), 300.0)
    truth[:, 40 : 40 + len(profile)] += 250 * np.array(profile)
    result, report = run(np.random.default_rng(0).poisson(truth), noise=SHOT)
    assert not report.changes
    assert abs((result - truth).mean(axis=0)).max() < 20


def tracks(width, gap):
    """Return a kymograph's profile, every second track of which is faint, and where those lie."""
    rng, places = np.random.default_rng(0), np.arange(6, 186, gap)
    places += rng.integers(-1, 2, len(places))
    heights = np.where(np.arange(len(places)) % 2, 5, rng.uniform(20, 50, len(places)))
    shapes = np.exp(-0.5 * ((np.arange(192) - places[:, None]) / width) ** 2)
    return 10 + heights @ shapes, places[1::2]


@pytest.mark.parametrize(("width", "gap"), [(0.7, 6), (1, 8), (1.3, 11)])
def test_the_tracks_of_a_kymograph_are_no_stripes(width, gap):
    image = np.random.default_rng(0).poisson(np.tile(tracks(width, gap)[0], (128, 1)))
    assert mg.estimate_noise(image).column_stripes == 0


def test_faint_tracks_outlast_the_stripes_between_them():
    rng, (profile, faint) = np.random.default_rng(0), tracks(1, 20)
    image = rng.normal(np.tile(profile, (128, 1)), 2) + rng.normal(0, 0.8, 192)
    result, _ = run(image, noise=mg.NoiseModel(2, column_stripes=0.8))
    assert result[:, faint].mean() - 10 > 0.75 * 5


def test_stripes_obey_strength_and_their_switch_and_are_reported():
    rng, model = np.random.default_rng(0), mg.NoiseModel(1, row_stripes=3)
    offsets = rng.normal(0, 3, (96, 1))
    image = rng.normal(offsets, 1, (96, 96))

    def left(**keywords):
        result, report = run(image, noise=model, **keywords)
        return np.diff(result.mean(axis=1)).std() / np.diff(offsets[:, 0]).std(), report.changes

    share, (sentence,) = left()
    assert share < 0.1
    assert sentence.startswith("Stripes were removed: rows or columns had offsets of about 2.")
    assert left(strength=0.25)[0] == pytest.approx(0.75, abs=0.05)
    assert left(stripes=False) == (pytest.approx(1, abs=0.05), ())


@pytest.mark.parametrize("noise", [SHOT, 10], ids=["gain known", "gain unknown"])
def test_stars_one_pixel_wide_are_no_outliers(noise):
    rng = np.random.default_rng(1)
    places = np.mgrid[8:196:12, 8:196:12].reshape(2, -1, 1) + rng.uniform(-1, 1, (2, 256, 1))
    down, across = np.diff(special.ndtr((np.arange(201) - 0.5 - places) * 2.355))
    image = rng.poisson(100 + (down.T * np.geomspace(200, 60_000, 256)) @ across)
    assert run(image, noise=noise, denoiser=mg.Gaussian())[1].outliers == 0


@pytest.mark.parametrize("invert", [False, True], ids=["white", "black"])
def test_noise_that_escapes_clipping_is_no_outlier_but_a_dead_pixel_is(invert):
    clean = 1.15 * ndimage.gaussian_filter(data.immunohistochemistry()[200:, :256, 0] * 1.0, 0.7)
    image = np.random.default_rng(0).normal(clean[:256], 8).round().clip(0, 255)
    image.flat[ndimage.uniform_filter(image, 7)[:-9].argmax()] = 0
    assert run(255 - image if invert else image, denoiser=mg.Gaussian())[1].outliers == 1


def test_a_masked_dask_array_keeps_its_mask(light):
    image = np.ma.masked_greater(np.where(np.eye(128, k=9) > 0, 9999, light), 9000)
    lazy = mg.interpolate(da.from_array(image, 50), mg.Zoom(1.5)).compute()
    assert lazy.max() < 600
    np.testing.assert_allclose(lazy, mg.interpolate(image, mg.Zoom(1.5)))


@pytest.fixture(scope="module")
def unlike(light):
    return np.random.default_rng(0).normal(light[:96, :96], np.reshape([4, 8, 16], (3, 1, 1)))


def test_a_given_per_plane_model_sets_the_level_of_the_noise(unlike):
    model = mg.estimate_noise(unlike)
    assert model.per_plane
    np.testing.assert_array_equal(run(unlike, noise=model)[0], run(unlike)[0])
    half = mg.NoiseModel(model.channel(0).variance(np.median(unlike)) ** 0.5 / 2, per_plane=True)
    assert rms(run(unlike, noise=half)[0] - run(unlike, strength=0.5)[0]) < 0.3


def test_lazy_equals_eager_with_a_model_for_each_frame_of_a_time_lapse(unlike):
    keywords = {"noise": mg.NoiseModel(9, per_plane=True), "time_axis": 0}
    eager, _ = run(unlike, **keywords)
    lazy = plan(da.from_array(unlike, (1, 96, 96)), Settings(denoiser=FAST, **keywords)).run()
    for frame in (2, 0, 1):
        np.testing.assert_array_equal(lazy[frame], eager[frame])
