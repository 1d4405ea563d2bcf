import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings, plan

pytestmark = pytest.mark.filterwarnings("error::napari_mixgraph.NoiseWarning")


@pytest.fixture(scope="module")
def noisy(photograph):
    return np.random.default_rng(0).normal(photograph, 12)


@pytest.mark.parametrize("transform", [None, mg.Rotate(20), mg.Zoom(1.7), mg.Zoom(0.5)])
@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"noise": 4}, r"Noise is left: it is about (2\.[89]|3|3\.[12]) times.*leave noise at"),
        ({"noise": 36}, r"Detail was removed: .* about (2\.[89]|3|3\.[12]) times"),
        ({"strength": 3}, "Detail was removed.*leave strength at"),
    ],
)
def test_a_wrong_noise_is_named_with_its_factor(noisy, transform, keywords, words):
    with pytest.warns(mg.NoiseWarning, match=words) as caught:
        mg.denoise_interpolate(noisy, transform, mg.PatchGraph("fast"), **keywords)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("sigma", "words"), [(6, "Structure was removed"), (0.22, "Noise is left: the filter")]
)
def test_a_filter_that_does_not_suit_the_noise(photograph, sigma, words):
    image = np.random.default_rng(0).normal(photograph, 4)
    with pytest.warns(mg.NoiseWarning, match=words):
        mg.denoise_interpolate(image, None, mg.Gaussian(sigma))


def test_smeared_noise_that_a_white_model_misses(photograph):
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 60, photograph.shape), 1)
    with pytest.warns(mg.NoiseWarning, match="Noise is left"):
        mg.denoise_interpolate(photograph + grain, noise=2)


def test_the_doubt_names_its_channel_and_its_share(noisy, photograph):
    quiet = np.random.default_rng(1).normal(photograph, 4)
    stack = np.array([[quiet, quiet], [quiet, noisy]])
    with pytest.warns(mg.NoiseWarning, match=r"left in 50% of the image \(channel 1\)"):
        mg.denoise_interpolate(stack, None, mg.Gaussian(), noise=4, channel_axis=1)


def test_many_outliers_raise_a_doubt(noisy):
    salted = np.where(np.random.default_rng(1).random(noisy.shape) < 0.01, 5000, noisy)
    with pytest.warns(mg.NoiseWarning, match=r"0\.9\d% of the samples were filled"):
        assert mg.denoise_interpolate(salted).max() < 300


@pytest.mark.parametrize("denoiser", [None, mg.Gaussian(), mg.Bilateral(), mg.NonLocalMeans()])
@pytest.mark.parametrize("transform", [None, mg.Rotate(20), mg.Zoom(0.4), mg.Demosaic()])
def test_good_runs_raise_no_doubt(noisy, denoiser, transform):
    made = plan(noisy, Settings(transform, denoiser))
    made.run()
    assert made.report.to_dict() == {"outliers": 0, "changes": [], "doubts": []}


@pytest.mark.parametrize("name", ["brick", "text", "checkerboard", "horse"])
def test_clean_images_raise_no_doubt(name):
    made = plan(getattr(data, name)()[-200:, :256], Settings())
    made.run()
    assert made.report.doubts == ()


@pytest.mark.parametrize("name", ["camera", "coins"])
def test_a_photograph_with_a_grain_of_its_own_loses_little(name):
    image = getattr(data, name)()[-200:, :256]
    made = plan(image, Settings())
    assert np.std(made.run() - image) < 3
    assert not [doubt for doubt in made.report.doubts if "was removed:" in doubt]


def test_a_lazy_result_warns_once_as_it_is_computed(noisy):
    lazy = mg.denoise_interpolate(
        da.stack([da.from_array(noisy)] * 3), None, mg.Gaussian(), noise=4
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lazy.compute(scheduler="synchronous")
    assert [warning.category for warning in caught] == [mg.NoiseWarning]


def test_a_lazy_warning_says_that_it_is_early_and_the_report_ignores_the_tiles_order(photograph):
    stack = np.random.default_rng(0).normal(photograph, [[[12]], [[18]]])
    doubts = []
    for order in ([0, 1], [1, 0]):
        made = plan(da.from_array(stack), Settings(denoiser=mg.Gaussian(), noise=4))
        made.report.warn = True
        lazy = made.run()
        with pytest.warns(mg.NoiseWarning, match="times as strong.*the part computed so far"):
            _ = [lazy[plane].compute() for plane in order]
        doubts.append(made.report.doubts)
    assert doubts[0] == doubts[1]


def test_a_report_can_go_to_a_cluster(noisy):
    made = plan(noisy, Settings(denoiser=mg.Gaussian(), noise=4))
    made.run()
    assert made.report.doubts
    assert pickle.loads(pickle.dumps(made.report)).doubts == ()


@pytest.mark.parametrize("transform", [None, mg.Rotate(20), mg.Zoom(0.5)])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_removed_noise_is_evenly_grainy_under_shot_noise(transform, lazy):
    light = np.where(np.arange(192) < 96, 5, 500) * np.ones((192, 1))
    counts = np.random.default_rng(0).poisson(light)
    made = plan(da.from_array(counts) if lazy else counts, Settings(transform))
    removed = np.asarray(made.removed_noise(made.plain(), made.run()))
    truth = mg.interpolate(light, transform)
    for level in (5, 500):
        assert removed[np.isclose(truth, level)].std() == pytest.approx(1, abs=0.1)
    assert not removed[truth == 0].any()
