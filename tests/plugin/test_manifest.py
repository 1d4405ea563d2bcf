from importlib.resources import files
from pathlib import Path

import pytest
from napari.layers import Image
from npe2 import PluginManifest

MANIFEST = PluginManifest.from_distribution("napari-mixgraph")


def test_the_manifest_at_the_top_level_is_the_packages():
    link = Path(__file__).parents[2] / "napari.yaml"
    assert link.read_text() == (files("napari_mixgraph") / "napari.yaml").read_text()


def test_every_command_imports_and_none_runs_at_start_up():
    MANIFEST.validate_imports()
    assert MANIFEST.on_activate is None


@pytest.mark.parametrize(
    "sample", MANIFEST.contributions.sample_data, ids=lambda sample: sample.key
)
def test_each_sample_is_a_noisy_image(sample, npe2pm):
    npe2pm.register(MANIFEST)
    layers = sample.open()
    assert len(layers) == {"channels": 3, "rounds": 2}.get(sample.key, 1)
    for image, keywords, kind in layers:
        assert kind == "image"
        assert Image(image, **keywords).rgb == (sample.key == "colour")
        assert (image[1:] != image[:-1]).mean() > 0.8


def test_the_menus_open_a_widget_that_fits_a_small_window(make_napari_viewer, npe2pm, qtbot):
    from napari._app_model import get_app_model

    viewer = make_napari_viewer(show=True)
    npe2pm.register(MANIFEST)
    for menu in ("napari/layers/filter", "napari/layers/transform"):
        entries = get_app_model().menus.get_menu(menu)
        (entry,) = (item for item in entries if "Denoise and resample" in item.command.title)
    get_app_model().commands.execute_command(entry.command.id).result()
    (widget,) = viewer.window.dock_widgets.values()
    viewer.open_sample("napari-mixgraph", "volume")
    widget.advanced.unfold()
    widget.maps.unfold()
    viewer.window.resize(1280, 720)
    for title in widget.transform.kind.choices:
        widget.transform.kind.value = title
        qtbot.wait(10)
        assert viewer.window.geometry()[2:] == (1280, 720)
        body = widget.body.native
        assert body.minimumSizeHint().width() <= body.parentWidget().width()
