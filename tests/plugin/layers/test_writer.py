"""Saved files are read back with tifffile and as plain JSON, not with the package's own readers."""

import json
import threading
import time

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

import napari_mixgraph as mg
from napari_mixgraph.pipeline._worker import Worker
from napari_mixgraph.plugin import Isotropic, run_on_layer
from napari_mixgraph.plugin.layers._calibration import calibration_of
from napari_mixgraph.plugin.layers._writer import saving

pytestmark = pytest.mark.usefixtures("plugins")
PLAIN = {"noise": 0, "removed_noise": False}
OURS = "napari-mixgraph"


def ome(path):
    """Return an OME-TIFF's Image element, its axes and its pixels."""
    with tifffile.TiffFile(path) as file:
        image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        return image, file.series[0].axes, file.asarray()


def sizes(image, axes="ZYX"):
    return [image["Pixels"].get(f"PhysicalSize{axis}") for axis in axes]


@pytest.fixture
def result(viewer, stack_file):
    (source,) = viewer.open(stack_file())
    return run_on_layer(viewer, source, Isotropic(), **PLAIN)[0]


def test_ome_tiff_has_the_true_sizes_and_a_recipe_that_repeats_the_run(viewer, result, tmp_path):
    (path,) = result.save(tmp_path / "clean.ome.tif", plugin=OURS)
    image, axes, pixels = ome(path)
    assert sizes(image) == pytest.approx([0.1] * 3)
    assert image["Pixels"]["PhysicalSizeZUnit"] == "µm"
    np.testing.assert_array_equal(pixels.transpose([axes.index(a) for a in "ZCYX"]), result.data)
    recipe = mg.Recipe.from_dict(json.loads(image["Description"])[OURS]["recipe"])
    np.testing.assert_array_equal(recipe.run(viewer.layers[0].data), result.data)


def test_ome_zarr_has_the_true_sizes(result, tmp_path):
    (path,) = result.save(tmp_path / "clean.ome.zarr", plugin=OURS)
    group = zarr.open_group(path, mode="r")
    (pyramid,) = group.attrs["ome"]["multiscales"]
    assert [axis["name"] for axis in pyramid["axes"]] == list("czyx")
    finest = pyramid["datasets"][0]
    assert finest["coordinateTransformations"][0]["scale"] == pytest.approx([1, 0.1, 0.1, 0.1])
    np.testing.assert_array_equal(group[finest["path"]], result.data.swapaxes(0, 1))


def test_imagej_gets_a_hyperstack(result, tmp_path):
    (path,) = result.save(tmp_path / "clean.tif", plugin=OURS)
    with tifffile.TiffFile(path) as file:
        assert file.series[0].axes == "ZCYX"
        assert file.imagej_metadata["spacing"] == pytest.approx(0.1)
        assert file.pages[0].resolution == pytest.approx((10, 10))


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr", "a.tif"])
def test_a_saved_result_opens_calibrated(viewer, result, tmp_path, name):
    (again,) = viewer.open(result.save(tmp_path / name, plugin=OURS))
    assert "Z 0.1 µm, Y 0.1 µm, X 0.1 µm, from the file" in calibration_of(again).describe()


def test_a_layer_that_was_only_opened_is_saved_with_its_files_sizes(viewer, stack_file, tmp_path):
    (source,) = viewer.open(stack_file())
    image, _, _ = ome(source.save(tmp_path / "copy.ome.tif", plugin=OURS)[0])
    assert sizes(image) == pytest.approx([0.3, 0.1, 0.1])


def test_a_plain_tif_is_still_naparis_own_to_write(viewer, noisy, tmp_path):
    (path,) = viewer.add_image(noisy, scale=(2, 2), units="um").save(tmp_path / "plain.tif")
    with tifffile.TiffFile(path) as file:
        assert not file.is_imagej


def test_several_layers_become_named_and_coloured_channels(viewer, noisy, tmp_path):
    stack, placed = np.stack([noisy, noisy[::-1]]), {"scale": (0.5, 0.5), "units": "um"}
    layers = viewer.add_image(
        stack, channel_axis=0, name=["actin", "DNA"], colormap=["green", "blue"], **placed
    )
    results = run_on_layer(viewer, layers, mg.Zoom(2), **PLAIN)
    viewer.layers.selection = set(results)
    (path,) = viewer.layers.save(tmp_path / "both.ome.tif", selected=True, plugin=OURS)
    image, axes, pixels = ome(path)
    assert (axes, sizes(image, "YX")) == ("CYX", [0.25, 0.25])
    np.testing.assert_array_equal(pixels, [layer.data for layer in results])
    channels = image["Pixels"]["Channel"]
    assert [channel["Name"] for channel in channels] == [layer.name for layer in results]
    assert [channel["Color"] for channel in channels] == [0x00FF00FF, 0x0000FFFF]


def test_carried_labels_are_saved_with_the_results_sizes(viewer, stack_file, tmp_path):
    (source,) = viewer.open(stack_file("ZYX", (7, 12, 16)))
    labels = viewer.add_labels((source.data > 55).astype(np.uint16) * 300)
    _, moved = run_on_layer(viewer, source, Isotropic(), carry=[labels], **PLAIN)
    image, _, pixels = ome(moved.save(tmp_path / "labels.ome.tif", plugin=OURS)[0])
    assert sizes(image) == pytest.approx([0.1] * 3)
    np.testing.assert_array_equal(pixels, labels.data.repeat(3, axis=0))


def test_unnamed_axes_are_saved_in_omes_order_and_wide_labels_as_integers(viewer, tmp_path):
    values = np.arange(2 * 3 * 4 * 5 * 6).reshape(2, 3, 4, 5, 6)
    layer = viewer.add_labels(values, scale=(1, 1, 2, 3, 3), units=["pixel"] * 2 + ["um"] * 3)
    image, axes, pixels = ome(layer.save(tmp_path / "a.ome.tif", plugin=OURS)[0])
    assert (axes, sizes(image), pixels.dtype) == ("TCZYX", [2, 3, 3], np.int32)
    np.testing.assert_array_equal(pixels, values)


def test_a_time_step_and_colours_are_kept(viewer, tmp_path):
    movie = np.random.default_rng(0).integers(0, 255, (5, 8, 9, 3), np.uint8)
    layer = viewer.add_image(movie, rgb=True, scale=(2, 40, 40), units=("min", "nm", "nm"))
    image, axes, pixels = ome(layer.save(tmp_path / "movie.ome.tif", plugin=OURS)[0])
    assert (axes, sizes(image)) == ("TYXS", [None, 40, 40])
    assert (image["Pixels"]["TimeIncrement"], image["Pixels"]["TimeIncrementUnit"]) == (2, "min")
    np.testing.assert_array_equal(pixels, movie)


def test_a_lazy_result_is_written_in_pieces_and_can_be_cancelled(viewer, noisy, tmp_path):
    source = viewer.add_image(da.from_array(np.stack([noisy] * 12), (1, -1, -1)))
    (result,) = run_on_layer(viewer, source, mg.Rotate(90), **PLAIN)
    folder = tmp_path / "out"
    folder.mkdir()

    def cancel(share):
        if share > 0.2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        saving(folder / "a.ome.tif", [result])(cancel)
    assert not list(folder.iterdir())
    seen = []
    saving(folder / "a.ome.tif", [result])(seen.append)
    assert len(set(seen)) > 3
    np.testing.assert_allclose(ome(folder / "a.ome.tif")[2][7], np.rot90(noisy), atol=1e-3)
    with pytest.raises(FileExistsError):
        saving(folder / "a.ome.tif", [result])(seen.append)


def test_cancel_stops_a_tile_half_way(viewer, noisy, tmp_path, monkeypatch):
    source = viewer.add_image(da.from_array(noisy))
    (result,) = run_on_layer(viewer, source, **PLAIN)
    result.visible = False
    begun, ended = threading.Event(), threading.Event()

    def long_tile(self, piece, reads, out, progress, *rest):
        begun.set()
        for _ in range(2000):
            progress(0.5)
            time.sleep(0.01)
        ended.set()

    def cancel(share):
        if begun.is_set():
            raise InterruptedError

    monkeypatch.setattr(Worker, "write", long_tile)
    with pytest.raises(InterruptedError):
        saving(tmp_path / "a.ome.zarr", [result])(cancel)
    assert not ended.is_set()
    assert not list(tmp_path.iterdir())


def test_a_lazy_result_is_saved_with_what_all_its_tiles_found(viewer, noisy, tmp_path):
    stack = np.stack([noisy, noisy[::-1], noisy[:, ::-1]])
    stack[2, 20, 30] = 1e6
    (result,) = run_on_layer(viewer, viewer.add_image(da.from_array(stack)), removed_noise=False)
    image, _, _ = ome(result.save(tmp_path / "a.ome.tif", plugin=OURS)[0])
    assert json.loads(image["Description"])[OURS]["report"]["outliers"] == 1


def test_a_colour_layer_among_others_gives_three_channels(viewer, tmp_path):
    colours = np.random.default_rng(0).integers(0, 255, (8, 9, 3), np.uint8)
    viewer.add_image(colours, rgb=True, name="stain")
    viewer.add_image(grey := np.full((8, 9), 0.5, np.float32), name="grey")
    (path,) = viewer.layers.save(str(tmp_path / "a.ome.tif"), plugin=OURS)
    np.testing.assert_array_equal(tifffile.imread(path), [*np.moveaxis(colours, -1, 0), grey])
    names = [channel["Name"] for channel in ome(path)[0]["Pixels"]["Channel"]]
    assert names == ["stain, red", "stain, green", "stain, blue", "grey"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"data": np.ones((8, 9))}, "has the shape"),
        ({"data": np.ones((8, 8)), "translate": (0, 3)}, "another scale or position"),
        ({"data": np.ones((8, 8, 4)), "rgb": True}, "alpha channel"),
    ],
)
def test_layers_that_are_no_channels_of_one_image_are_refused(viewer, tmp_path, other, message):
    viewer.add_image(np.ones((8, 8)))
    viewer.add_image(**other)
    with pytest.raises(OSError, match=message):
        viewer.layers.save(tmp_path / "a.ome.tif", plugin=OURS)
    assert not (tmp_path / "a.ome.tif").exists()


def test_a_turn_that_the_file_cannot_hold_gets_a_warning(viewer, noisy, tmp_path):
    with pytest.warns(UserWarning, match="shown turned"):
        viewer.add_image(noisy, rotate=20).save(tmp_path / "a.ome.tif", plugin=OURS)


def test_a_lazy_result_never_replaces_the_file_that_it_reads(viewer, result, tmp_path):
    (path,) = result.save(tmp_path / "a.ome.zarr", plugin=OURS)
    (lazy,) = run_on_layer(viewer, viewer.open(path)[0], mg.Zoom(2), **PLAIN)
    with pytest.raises(OSError, match="still being read"):
        lazy.save(path, plugin=OURS)


@pytest.mark.parametrize("kind", ["labels", "image"])
def test_the_coarser_levels_of_labels_hold_no_new_values(viewer, tmp_path, kind):
    values = np.random.default_rng(0).choice([0, 4, 400], (7, 2051)).astype(np.uint16)
    layer = getattr(viewer, f"add_{kind}")(values)
    group = zarr.open_group(layer.save(tmp_path / "a.ome.zarr", plugin=OURS)[0])
    method = group.attrs["ome"]["multiscales"][0]["type"]
    assert [group[level].shape for level in "12"] == [(3, 1025), (1, 512)]
    if kind == "labels":
        assert method == "nearest"
        np.testing.assert_array_equal(group["2"], values[:4:4, :2048:4])
    else:
        assert method == "mean"
        assert group["1"][0, 0] == values[:2, :2].mean()
