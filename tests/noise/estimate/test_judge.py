"""Detail or noise: what the network believes, and how `grain` overrules it."""

from dataclasses import replace
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.noise.estimate._estimate import _believed
from napari_mixgraph.noise.estimate._judge import judge
from napari_mixgraph.noise.estimate._network import WEIGHTS
from napari_mixgraph.noise.estimate._spectrum import contested_power


def error(image, truth):
    return np.sqrt(np.mean((image - truth) ** 2))


def smooth_noise(width, seed=0, side=192):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), width)
    return field / field.std()


def packed_cells(seed):
    """A bright-field section with no background: walls a pixel wide around cells of 5 pixels."""
    rng = np.random.default_rng(seed)
    distance, nearest = ndimage.distance_transform_edt(
        rng.random((192, 192)) > 0.04, return_indices=True
    )
    stain = rng.uniform(0.2, 1.2, (192, 192))[tuple(nearest)] + 0.15 * distance
    return ndimage.gaussian_filter(np.exp(-stain), 0.6)


def test_the_weights_are_small_and_finite():
    assert WEIGHTS.stat().st_size < 1e6
    with np.load(WEIGHTS) as weights:
        assert all(np.isfinite(values).all() for values in weights.values())


@pytest.mark.filterwarnings("ignore:An even grain was kept")
@pytest.mark.parametrize("photons", [500, 5000])
@pytest.mark.parametrize("seed", [0, 1])
def test_dense_tissue_is_not_taken_for_noise(seed, photons):
    light = photons * packed_cells(seed)
    noisy = np.random.default_rng(seed).poisson(light)
    deviation = mg.estimate_noise(noisy).channel(0).variance(light).mean() ** 0.5
    assert 0.6 < deviation / light.mean() ** 0.5 < 1.3
    assert error(mg.denoise_interpolate(noisy), light) < error(noisy, light)


@pytest.mark.filterwarnings("ignore:An even grain was kept")
def test_a_clean_stained_section_is_hardly_changed():
    section = data.immunohistochemistry()[::2, ::2]
    assert error(mg.denoise_interpolate(section, channel_axis=-1), section) < 4


def test_a_local_factor_is_never_measured_in_texture(monkeypatch):
    """The factor would follow the texture, past the bound that the network sets on the noise."""
    wrong = lambda *sample: replace(judge(*sample), is_uneven=True)  # noqa: E731
    monkeypatch.setattr("napari_mixgraph.noise.estimate._estimate.judge", wrong)
    light = 50_000 * packed_cells(0)
    assert not mg.estimate_noise(np.random.default_rng(0).poisson(light)).uneven
    assert mg.estimate_noise(np.random.default_rng(0).poisson(50, light.shape)).uneven


def test_dark_texture_gives_no_variance_that_falls_with_the_light():
    tissue = ndimage.gaussian_filter(1.0 * (smooth_noise(14, 1) > -0.4), 1)
    light = 3000 * (1 - tissue * (1 - packed_cells(2)))
    noise = mg.estimate_noise(np.random.default_rng(0).poisson(light)).channel(0)
    assert noise.variance(900) < noise.variance(3000)


def test_an_empty_slide_shows_that_the_white_texture_beside_it_is_no_noise():
    rng, covered = np.random.default_rng(0), smooth_noise(20, 1) > -0.8
    light = np.where(covered, rng.normal(130, 20, covered.shape), 240)
    image = rng.normal(light, 1)
    with pytest.warns(mg.NoiseWarning, match="An even grain was kept"):
        assert error(mg.denoise_interpolate(image), light) < 1.1
    assert mg.estimate_noise(image, grain="noise").channel(0).variance(130) > 10**2


@pytest.mark.parametrize("stripes", [0, 10])
def test_a_saturated_area_is_no_empty_slide(stripes):
    rng = np.random.default_rng(0)
    image = rng.normal(120 + rng.normal(0, stripes, (256, 1)), 25, (256, 256))
    # A few samples escape the clipping, so that no part of the area is constant.
    image[180:, 180:] = 255 - 4 * (rng.random((76, 76)) < 0.2)
    assert mg.estimate_noise(image).channel(0).variance(120) ** 0.5 == pytest.approx(25, rel=0.15)


@pytest.fixture(scope="module")
def speckle():
    """Counts of an even grain over a ramp: the ramp, the grainy light, and a noisy frame of it."""
    ramp = np.linspace(200, 400, 192) * np.ones((192, 1))
    light = ramp * (1 + 0.15 * smooth_noise(1.1))
    return ramp, light, np.random.default_rng(1).poisson(light)


def test_an_even_grain_is_kept_and_the_run_says_so(speckle):
    _, light, noisy = speckle
    with pytest.warns(mg.NoiseWarning, match='An even grain was kept.*set grain to "noise"'):
        result = mg.denoise_interpolate(noisy)
    assert error(result, light) < 0.8 * error(noisy, light)


def test_the_doubt_goes_with_the_model_and_its_recipe(speckle):
    model = mg.estimate_noise(speckle[2])
    assert "an even grain kept" in model.describe()
    with pytest.warns(mg.NoiseWarning, match="An even grain was kept"):
        mg.Recipe.from_json(mg.Recipe(noise=model).to_json()).run(speckle[2])


def test_the_user_can_call_it_detail_and_hears_no_more_of_it(speckle):
    _, light, noisy = speckle
    assert mg.estimate_noise(noisy, grain="detail").channel(0).is_white
    assert error(mg.denoise_interpolate(noisy, grain="detail"), light) < error(noisy, light)


@pytest.mark.parametrize("planes", [1, 2])
def test_the_user_can_call_it_noise(speckle, planes):
    ramp, light, noisy = speckle
    # Planes that are this unlike get estimates of their own, which the setting has to reach.
    stack = np.array([noisy, np.random.default_rng(0).normal(ramp, 2)])[:planes]
    assert mg.estimate_noise(stack, grain="noise").per_plane == (planes > 1)
    result = mg.denoise_interpolate(stack, grain="noise")[0]
    assert error(result, ramp) < 0.4 * error(light, ramp)


@pytest.mark.filterwarnings("ignore:Noise is left.*leave grain at the default")
def test_smeared_noise_stays_if_the_user_calls_it_detail(photograph):
    noisy = ndimage.gaussian_filter(np.random.default_rng(0).normal(photograph, 30), 0.8)
    changes = [error(mg.denoise_interpolate(noisy, grain=g), noisy) for g in ("auto", "detail")]
    assert changes[1] < 0.4 * changes[0]


def test_the_margin_on_a_spectrum_pays_where_the_smear_changes_over_the_field(monkeypatch):
    light = 15 * (1 + np.tanh(smooth_noise(5)))
    pair = np.random.default_rng(0).poisson(light) * 1.0, light
    noisy, truth = (ndimage.rotate(a, 2, reshape=False, order=1, mode="nearest") for a in pair)
    with_margin = error(mg.denoise_interpolate(noisy), truth)
    monkeypatch.setattr("napari_mixgraph.noise.estimate._spectrum._HEADROOM", 0)
    assert with_margin < 0.98 * error(mg.denoise_interpolate(noisy), truth)


def test_a_jpegs_smoothed_colours_are_granted_the_coarse_noise_of_its_brightness():
    noisy = np.random.default_rng(0).normal(data.chelsea()[40:232, 100:292], 14)
    stored = iio.imwrite("<bytes>", noisy.clip(0, 255).astype(np.uint8), extension=".jpg")
    model = mg.estimate_noise(iio.imread(stored), channel_axis=-1)
    # Independent noise of 14 in each colour leaves several grey levels in their coarse differences.
    assert min(model.channel(index).sigma for index in (1, 2)) > 3


def test_a_spectrum_with_a_cliff_is_believed_though_the_network_wavers():
    radius = np.hypot(*np.indices((16, 16)))
    for likely, share in ((1 / (1 + (radius / 9) ** 12), 0.85), (1 / (1 + radius / 3), 0.2)):
        wavering = SimpleNamespace(spectrum=[0.2 * likely, likely, likely], with_grain=likely)
        table, per_power, kept = _believed(wavering, "auto")
        assert per_power * contested_power(table) == pytest.approx(share)
        assert bool(kept) == (share < 0.5)


def test_the_frames_of_a_series_share_one_model(photograph):
    stack = np.random.default_rng(0).normal(photograph, np.reshape([3, 12], (2, 1, 1)))
    assert mg.estimate_noise(stack).per_plane
    assert not mg.estimate_noise(stack, time_axis=0).per_plane


def test_both_forms_of_a_given_correlation_are_used_as_they_are(photograph):
    noise = np.random.default_rng(0).normal(0, 10, photograph.shape)
    noisy = photograph + (0.8 * noise + 0.6 * np.roll(noise, 1, 1))
    along_rows = mg.NoiseModel(10, correlation=((), (0.48,)))
    as_table = mg.NoiseModel(10, correlation_2d=((1, 0.48),))
    first, second = (mg.denoise_interpolate(noisy, noise=model) for model in (along_rows, as_table))
    np.testing.assert_allclose(first, second, atol=1e-3)
