import csv

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

import napari_mixgraph as mg
from napari_mixgraph.evaluation import check_removed_noise, compare_methods

CLEAN = data.camera()[100:140, 200:244]
NOISY = CLEAN + np.random.default_rng(1).normal(0, 20, CLEAN.shape)
TURN, BLUR = mg.Rotate(20, resize=False), mg.Gaussian()


def test_results_are_the_methods_own_and_are_scored_on_the_source_only():
    seen = []
    found = compare_methods(
        NOISY, TURN, BLUR, reference=CLEAN, noise=20, order=1, fill=1e6, progress=seen.append
    )
    assert list(found.outcomes) == ["joint", "sequential", "separable", "interpolated"]
    truth = transform.rotate(CLEAN.astype(float), 20, order=1, mode="edge")
    inside = transform.rotate(np.ones(CLEAN.shape), 20, order=0) > 0
    for method, outcome in found.outcomes.items():
        if method == "interpolated":
            expected = mg.interpolate(NOISY, TURN, order=1, fill=1e6)
        else:
            expected = mg.denoise_interpolate(
                NOISY, TURN, BLUR, method=method, noise=20, order=1, fill=1e6
            )
        np.testing.assert_allclose(outcome.image, expected)
        np.testing.assert_allclose(outcome.recipe.run(found.noisy), expected)
        error = np.mean((expected - truth)[inside] ** 2)
        assert outcome.psnr == pytest.approx(10 * np.log10(255**2 / error), abs=1e-3)
        assert 0 < outcome.ssim < 1
        assert outcome.seconds > 0
    assert seen == sorted(seen)
    assert seen[-1] == 1


def test_added_noise_follows_the_seed_and_spares_alpha():
    rgba = np.dstack([CLEAN] * 3 + [np.full_like(CLEAN, 255)])
    keywords = {"methods": ["sequential"], "added_noise": 10, "channel_axis": -1, "alpha": True}
    first, again, other = (compare_methods(rgba, TURN, BLUR, seed=s, **keywords) for s in (0, 0, 1))
    np.testing.assert_array_equal(first.noisy, again.noisy)
    assert not np.array_equal(first.noisy, other.noisy)
    assert (first.noisy - rgba)[..., :3].std() == pytest.approx(10, rel=0.05)
    assert (first.noisy[..., 3] == 255).all()
    assert np.isnan(first.truth[..., 3]).all()
    assert first.noise == mg.NoiseModel(10)


def test_a_truth_on_the_results_grid_scores_as_its_reference_does():
    truth = mg.interpolate(CLEAN, TURN)
    kept = truth.copy()
    scores = [
        compare_methods(da.from_array(NOISY), TURN, BLUR, methods=["joint"], data_range=255, **how)
        .outcomes["joint"]
        .psnr
        for how in ({"truth": truth}, {"reference": CLEAN})
    ]
    assert scores[0] == pytest.approx(scores[1])
    np.testing.assert_array_equal(truth, kept)


def test_the_published_method_makes_all_interpolate_linearly():
    found = compare_methods(NOISY[:20, :20], TURN, BLUR, methods=["published", "joint"], noise=20)
    assert {outcome.recipe.order for outcome in found.outcomes.values()} == {1}
    assert found.outcomes["joint"].psnr is None


@pytest.mark.parametrize("moved", [None, mg.Rotate(30), mg.Zoom(2), mg.Demosaic()])
def test_a_perfect_denoiser_removes_just_the_modelled_noise(moved):
    clean = data.camera()[100:260, 200:360] / 4
    noisy = np.random.default_rng(1).poisson(clean) * 1.0
    model = mg.NoiseModel(0, gain=1)
    check = check_removed_noise(noisy, mg.interpolate(clean, moved), moved, noise=model)
    assert check.level == pytest.approx(1, abs=0.04)
    assert check.correlation == pytest.approx(check.expected_correlation, abs=0.03)


def test_the_check_knows_correlated_noise_and_sees_lost_detail():
    clean = data.camera()[100:260, 200:360].astype(float)
    white = np.random.default_rng(1).normal(0, 5, (160, 161))
    noisy = clean + (white[:, 1:] + white[:, :-1]) / 2**0.5
    model = mg.NoiseModel(5, correlation=((), (0.5,)))
    perfect = check_removed_noise(noisy, clean, noise=model)
    assert perfect.expected_correlation == pytest.approx(0.25, abs=0.03)  # 0 down, 0.5 across.
    assert perfect.correlation == pytest.approx(0.25, abs=0.03)
    blurred = check_removed_noise(noisy, ndimage.gaussian_filter(noisy, 3), noise=model)
    assert blurred.level > 2
    assert blurred.correlation > 0.5
    timid = check_removed_noise(noisy, (noisy + clean) / 2, noise=model)
    assert timid.level == pytest.approx(0.5, abs=0.02)


def test_the_check_follows_shot_noise_and_overlooks_a_hot_pixel():
    clean = np.tile(np.linspace(20, 200, 128), (128, 1))
    model = mg.NoiseModel(0, gain=1)
    noisy = np.random.default_rng(1).poisson(clean) * 1.0
    noisy[40, 50] = 60_000
    check = check_removed_noise(noisy, mg.interpolate(clean, TURN), TURN, noise=model)
    assert check.level == pytest.approx(1, abs=0.05)


def test_a_drift_is_measured_once_and_moves_the_truth_alike():
    wide = data.camera()[100:170, 200:270].astype(float)
    frames = np.stack([wide[at : at + 60, :60] for at in (0, 2, 4)])
    found = compare_methods(
        frames, mg.Stabilise(), BLUR, methods=["separable"], added_noise=5, time_axis=0
    )
    np.testing.assert_allclose(
        found.outcomes["separable"].recipe.transform.shifts[2], (-4, 0), 0, 0.2
    )
    assert found.outcomes["separable"].psnr > found.outcomes["interpolated"].psnr > 30


@pytest.mark.filterwarnings("error::napari_mixgraph.NoiseWarning")
def test_an_experiment_with_the_wrong_noise_raises_no_alarm():
    noisy = np.random.default_rng(0).normal(100, 20, (96, 96))
    with pytest.warns(mg.NoiseWarning):
        mg.denoise_interpolate(noisy, None, BLUR, noise=2)
    found = compare_methods(noisy, None, BLUR, methods=["separable"], noise=2)
    assert found.outcomes["separable"].image.std() > 15


def test_a_flat_image_has_nothing_to_check():
    found = compare_methods(np.ones((12, 12)), TURN, BLUR, methods=["joint"])
    assert np.isnan(found.outcomes["joint"].removed_noise.level)


@pytest.mark.parametrize(
    ("name", "written"),
    [(name, f"'{name}") for name in ("=1+1", "+a", "-a", "@a", "\t=a", "007", "SEPT2", "true")]
    + [(name, name) for name in ('a, "b"; c\nd', "µm", "marker 2", "")],
)
def test_names_stay_text_in_the_table(name, written, tmp_path):
    found = compare_methods(CLEAN[:12, :12], None, BLUR, methods=["joint"], added_noise=9)
    found.save(tmp_path / "t.csv", name=name)
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        row = next(csv.DictReader(file))
    assert row["image"] == written
    assert float(row["psnr"]) == pytest.approx(found.outcomes["joint"].psnr, abs=1e-3)
    with pytest.raises(FileExistsError, match="overwrite"):
        found.save(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"methods": "joint"}, "methods must list"),
        ({"methods": []}, "methods must list"),
        ({"methods": ["best"]}, "method must be one of"),
        ({"methods": ["published"]}, "paper's experiment"),
        ({"method": "joint"}, "as a list"),
        ({"added_noise": -1}, "added_noise"),
        ({"added_noise": 1, "reference": CLEAN}, "only one"),
        ({"reference": CLEAN[1:], "noise": 1}, "shape of the image"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare_methods(NOISY, TURN, **keywords)


def test_a_huge_image_is_refused_before_it_is_read():
    with pytest.raises(ValueError, match="Crop it"):
        compare_methods(da.zeros((10**6, 10**6), chunks=10**5), TURN)
