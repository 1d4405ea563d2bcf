"""The dock remembers its settings."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.plugin.controls import _memory
from napari_mixgraph.plugin.denoise._widget import DenoiseWidget


@pytest.fixture
def reopen(viewer, qtbot):
    def reopened():
        panel = DenoiseWidget(viewer)
        qtbot.addWidget(panel.native)
        return panel

    return reopened


def test_the_settings_come_back_in_plain_sight_until_reset(viewer, widget, reopen, noisy):
    viewer.add_image(noisy)
    defaults = widget.request().settings
    steps = [mg.Rotate(12), mg.Zoom((2, 3))]
    widget.load(mg.Recipe(steps, mg.Bilateral(3), noise=mg.NoiseModel(2, 0.5), strength=250))
    widget.advanced.dtype.value, widget.method.choice.value = "uint8", "published"
    settings = widget.request().settings
    widget.close()
    again = reopen()
    assert again.request().settings == settings
    assert not again.advanced.content.native.isHidden()
    assert "last time" in again.job.status.value
    again.menu.reset.trigger()
    assert again.request().settings == defaults


@pytest.mark.parametrize(
    "text",
    ['{"noise": ', '{"noise": {"strength": "x", "origin": "gone", "new": 1}, "transform": 3}'],
)
def test_a_damaged_file_is_passed_over(viewer, reopen, noisy, text):
    _memory.settings_file().write_text(text)
    viewer.add_image(noisy)
    assert vars(reopen().request().settings) == vars(mg.Recipe(spatial_ndim=2))


def test_the_settings_that_version_0_1_stored_come_back(viewer, reopen, noisy):
    shutil.copy(Path(__file__).with_name("settings-0.1.json"), _memory.settings_file())
    viewer.add_image(noisy)
    widget = reopen()
    stored = mg.Recipe(
        [mg.Rotate(12.5), mg.Zoom((2, 3))],
        mg.Bilateral(3),
        method="sequential",
        noise=mg.NoiseModel(2, 0.5),
        strength=1.25,
        order=1,
        spatial_ndim=2,
        dtype="uint16",
        hot_pixels=False,
    )
    assert vars(widget.request().settings) == vars(stored)
    assert widget.maps.joint.value


def test_demosaic_stays_chosen_only_for_another_mosaic(viewer, widget, reopen, noisy):
    raw = noisy + np.tile([[60, 0], [0, -40]], (32, 36))
    viewer.add_image(noisy)
    widget.transform.value = mg.Demosaic("BGGR")
    viewer.add_image(raw)
    assert widget.transform.value == mg.Demosaic("BGGR")
    widget._remember()
    assert reopen().transform.value == mg.Demosaic("BGGR")
    viewer.add_image(noisy)
    assert widget.transform.value is None
    assert reopen().transform.value is None
