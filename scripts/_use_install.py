"""Use an installed napari-mixgraph from end to end, for scripts/check-install.

The argument is the Qt binding that must be in use. Without one, none may be installed.
"""

import importlib.util
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import napari
import npe2
import numpy as np
import tifffile
import zarr
from napari.components import ViewerModel
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.plugin import run_on_layer

PLUGIN = "napari-mixgraph"
PATIENCE = 600  # Seconds, enough for the first compilation on a busy machine.


def check_package() -> Any:
    """Check what the wheel holds, and return the manifest that napari finds."""
    package = Path(mg.__file__).parent
    assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
    assert (package / "py.typed").is_file()
    # This script lies in the clone that was installed.
    head = ["git", "-C", str(Path(__file__).parent), "rev-parse", "HEAD"]
    commit = subprocess.run(head, check=True, capture_output=True, text=True).stdout
    assert version(PLUGIN).endswith(f"+g{commit[:9]}"), f"{version(PLUGIN)} is not {commit}"
    manager = npe2.PluginManager.instance()
    manager.discover()
    manifest = manager.get_manifest(PLUGIN)
    assert "Framework :: napari" in manifest.package_metadata.classifier
    return manifest


def use_library_and_command() -> None:
    clean = data.camera()[100:228, 200:328].astype(np.float32)
    noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape).astype(np.float32)
    recipe = mg.Recipe(mg.Rotate(90))
    result = recipe.run(noisy)
    assert np.std(result - np.rot90(clean)) < 25 / 2
    command = Path(sys.executable).with_name(PLUGIN)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        recipe.save(folder / "recipe.json")
        tifffile.imwrite(folder / "a.tif", noisy)
        zarr.create_array(folder / "b.zarr", data=noisy)
        arguments = ["run", "recipe.json", "a.tif", "b.zarr", "--output", "out"]
        subprocess.run([command, *arguments], cwd=folder, check=True)
        np.testing.assert_array_equal(tifffile.imread(folder / "out/a.ome.tif"), result)
        np.testing.assert_array_equal(zarr.open(folder / "out/b.ome.zarr/0")[...], result)
        for name in ("a.ome.tif", "b.ome.zarr"):
            (layer,) = ViewerModel().open(folder / "out" / name, plugin=PLUGIN)
            np.testing.assert_array_equal(layer.data, result)
            assert layer.metadata["mixgraph_record"]["software"] == version(PLUGIN)


def use_samples(viewer: ViewerModel, manifest: Any) -> None:
    for sample in manifest.contributions.sample_data:
        source = viewer.open_sample(PLUGIN, sample.key)[0]
        result, removed = run_on_layer(viewer, source, denoiser=mg.PatchGraph("fast"))
        assert result.data.shape == source.data.shape
        assert np.std(removed.data) > 0
        viewer.layers.clear()


def use_widgets(viewer: napari.Viewer, manifest: Any) -> None:
    from qtpy.QtTest import QTest

    def dock(command: str) -> Any:
        return viewer.window.add_plugin_dock_widget(PLUGIN, titles.pop(f"{PLUGIN}.{command}"))[1]

    def adds_layers(widget: Any, action: Callable[[], None]) -> list[Any]:
        before, deadline = set(viewer.layers), time.monotonic() + PATIENCE
        action()
        while widget.job.running and time.monotonic() < deadline:
            QTest.qWait(10)
            time.sleep(0.05)  # PySide6 holds the GIL while it waits.
        added = [layer for layer in viewer.layers if layer not in before]
        assert added, f"{type(widget).__name__} added no layer: {widget.job.status.value}"
        assert not widget.job.status.native.styleSheet(), f"It complains: {widget.job.status.value}"
        return added

    titles = {widget.command: widget.display_name for widget in manifest.contributions.widgets}
    (source,) = viewer.open_sample(PLUGIN, "cell")
    main = dock("denoise_interpolate")
    main.transform.value = mg.Rotate(20)
    result = adds_layers(main, main.run_button.native.click)[0]
    assert np.isfinite(result.data).all()

    inspector = dock("inspect")
    adds_layers(inspector, lambda: inspector.inspect(result, [n // 2 for n in result.data.shape]))
    inspector.clear_button.native.click()

    viewer.layers.selection.active = source
    compare = dock("compare")
    adds_layers(compare, compare.run_button.native.click)
    assert not titles, f"Not tried: {titles}"
    assert np.ptp(viewer.screenshot(flash=False)[..., :3]) > 0


def main(binding: str | None = None) -> None:
    manifest = check_package()
    use_library_and_command()
    if binding is None:
        bindings = ("PyQt5", "PyQt6", "PySide2", "PySide6")
        assert not [name for name in bindings if importlib.util.find_spec(name)]
        use_samples(ViewerModel(), manifest)
    else:
        import qtpy

        assert binding == qtpy.API_NAME
        # Qt would only print what a slot raises.
        errors: list[BaseException] = []
        viewer = napari.Viewer()
        sys.excepthook = lambda kind, error, traceback: errors.append(error)
        try:
            use_samples(viewer, manifest)
            use_widgets(viewer, manifest)
            viewer.close()
        finally:
            sys.excepthook = sys.__excepthook__
        if errors:
            raise BaseExceptionGroup("Qt's event loop caught errors", errors)
    print(
        f"Python {platform.python_version()}, napari {version('napari')}, {binding or 'no Qt'}: ok"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
