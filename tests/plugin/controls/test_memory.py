"""The dock remembers its settings."""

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
    widget.advanced.dtype.value, widget.advanced.method.value = "uint8", "published"
    settings = widget.request().settings
    widget.close()
    again = reopen()
    assert again.request().settings == settings
    assert not again.advanced.section.content.native.isHidden()
    assert "last time" in again.job.status.value
    again.reset_button.native.click()
    assert again.request().settings == defaults


@pytest.mark.parametrize(
    "text",
    ['{"noise": ', '{"noise": {"strength": "x", "origin": "gone", "new": 1}, "transform": 3}'],
)
def test_a_damaged_file_is_passed_over(viewer, reopen, noisy, text):
    _memory.settings_file().write_text(text)
    viewer.add_image(noisy)
    assert vars(reopen().request().settings) == vars(mg.Recipe(spatial_ndim=2))
