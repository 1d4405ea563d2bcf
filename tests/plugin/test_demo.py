import numpy as np
from npe2 import PluginManifest
from skimage.io import imread

from napari_mixgraph.plugin import _demo


def test_the_demo_shows_the_sample_beside_its_result(
    make_napari_viewer, npe2pm, monkeypatch, tmp_path
):
    npe2pm.register(PluginManifest.from_distribution("napari-mixgraph"))
    monkeypatch.setattr(_demo.napari, "Viewer", lambda **_: make_napari_viewer(show=True))
    _demo.main(["--screenshot", str(tmp_path / "demo.png")])
    green = imread(tmp_path / "demo.png")[200:500, :, 1].astype(int)
    before, after = green[:, 380:580], green[:, 680:880]
    assert np.abs(np.diff(before)).mean() > 2 * np.abs(np.diff(after)).mean()
    assert after.std() > 10
