import csv
from xml.etree import ElementTree

import numpy as np
import pytest
from skimage import data, io

import napari_mixgraph as mg
from napari_mixgraph.evaluation import PRESETS, compare_methods, sweep_noise

CLEAN = data.camera()[100:130, 200:230]
TURN, BLUR = mg.Rotate(20), mg.Gaussian()


@pytest.fixture(scope="module")
def sweep():
    return sweep_noise(CLEAN, TURN, BLUR, variances=[0.01, 0.04])


def test_each_point_is_a_comparison_at_that_noise(sweep):
    for at, sigma in enumerate((25.5, 51)):
        outcomes = compare_methods(CLEAN, TURN, BLUR, added_noise=sigma).outcomes
        for method in ("joint", "sequential", "separable"):
            assert sweep.psnr[method][at] == pytest.approx(outcomes[method].psnr, abs=1e-4)


def test_without_denoising_the_curve_is_the_variance():
    curves = sweep_noise(data.camera(), variances=[0.001, 0.1], methods=["joint"], strength=0)
    assert curves.psnr["joint"] == pytest.approx([30, 10], abs=0.05)


@pytest.mark.parametrize("preset", PRESETS, ids=lambda preset: preset.panel)
def test_presets_show_the_published_gain(preset):
    side = 30 if preset.panel in "ab" else 60  # The warp moves the image by 40 pixels.
    image = data.camera()[100 : 100 + side, 200 : 200 + side]
    curves = sweep_noise(image, preset=preset, variances=preset.variances[-1:]).psnr
    assert list(curves) == ["published", "joint", "sequential"]
    assert curves["published"][0] > curves["sequential"][0] + 0.2


def test_a_preset_scales_and_clips_as_the_paper_does():
    preset, variances = PRESETS[0], [0.05]
    low, high = float(CLEAN.min()), float(CLEAN.max())
    clean = (CLEAN - low) / (high - low)
    noisy = (clean + np.random.default_rng(0).normal(0, 0.05**0.5, clean.shape)).clip(0, 1)
    by_hand = compare_methods(
        noisy, preset.transform, preset.denoiser, methods=["published"], reference=clean, noise=1
    )
    found = sweep_noise(CLEAN * 7.0 + 1000, preset=preset, variances=variances)
    assert found.psnr["published"][0] == pytest.approx(by_hand.outcomes["published"].psnr, abs=1e-3)


def test_a_preset_takes_channels_and_holes():
    image = np.dstack([CLEAN[:20, :20]] * 2).astype(float)
    image[3, 4] = np.nan
    found = sweep_noise(image, preset=PRESETS[0], variances=[0.01], channel_axis=-1)
    assert 20 < found.psnr["published"][0] < 30


def test_exports(sweep, tmp_path):
    for suffix in ("png", "svg", "CSV"):
        sweep.save(tmp_path / f"s.{suffix}", name=r"=$\oops$")
    assert (io.imread(tmp_path / "s.png")[..., :3] == (0xE0, 0x66, 0x2B)).all(axis=-1).any()
    assert ElementTree.parse(tmp_path / "s.svg").getroot().tag.endswith("svg")
    with open(tmp_path / "s.CSV", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["sigma"]) for row in rows] == [25.5, 51]
    assert [float(row["psnr_joint"]) for row in rows] == pytest.approx(sweep.psnr["joint"], 1e-5)
    assert rows[0]["image"] == r"'=$\oops$"
    with pytest.raises(FileExistsError):
        sweep.save(tmp_path / "s.png")
    with pytest.raises(ValueError, match=r"\.png or \.svg or \.csv"):
        sweep.save(tmp_path / "s.jpg")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"variances": []}, "variances must list"),
        ({"variances": [0]}, "above 0"),
        ({"preset": PRESETS[2]}, "larger image"),
        ({"noise": 3}, "sets the noise itself"),
        ({"preset": "a"}, "PRESETS"),
        ({"preset": PRESETS[0], "transform": TURN}, "its own settings"),
        ({"preset": PRESETS[0], "methods": ["separable"]}, "runs only"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sweep_noise(CLEAN, **keywords)
