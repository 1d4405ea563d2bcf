"""Opening files in napari, and layers that other plugins have opened."""

import dask.array as da
import numpy as np
import pint
import pytest
import tifffile
from napari.layers._source import layer_source

import napari_mixgraph as mg
from napari_mixgraph.io.images import AxisStep, ChannelDisplay, Image, read_images, write_image
from napari_mixgraph.plugin import run_on_layer
from napari_mixgraph.plugin.layers import _reader
from napari_mixgraph.plugin.layers._calibration import calibration_of
from napari_mixgraph.plugin.layers._writer import saving
from napari_mixgraph.runtime import silent

pytestmark = pytest.mark.usefixtures("plugins")

UM = "micrometer"
STEPS = {
    "T": AxisStep(2, "second"),
    "Z": AxisStep(0.5, UM, 7),
    "Y": AxisStep(0.25, UM, -30),
    "X": AxisStep(0.25, UM, 100),
}
CHANNELS = (ChannelDisplay("DAPI", "0000FF"), ChannelDisplay("FITC", "07FF00"))
DATA = np.random.default_rng(0).poisson(50, (2, 3, 2, 12, 16)).astype(np.uint16)


@pytest.fixture(params=["a.ome.tif", "a.ome.zarr"])
def path(request, tmp_path):
    image = Image(DATA, "TZCYX", STEPS, CHANNELS, record={"software": "0.1.0"})
    write_image(tmp_path / request.param, image)
    return tmp_path / request.param


def opened(viewer, path):
    return viewer.open(path, plugin="napari-mixgraph")


def saved(layers, path):
    saving(path, layers, overwrite=True)(silent)
    return read_images(path)[0]


def test_each_channel_is_a_lazy_layer_with_all_that_the_file_says(viewer, path):
    layers = opened(viewer, path)
    assert [layer.name for layer in layers] == ["a: DAPI", "a: FITC"]
    for index, (layer, colour) in enumerate(zip(layers, [(0, 0, 255), (7, 255, 0)], strict=True)):
        assert isinstance(layer.data, da.Array)
        np.testing.assert_array_equal(
            layer.data[1, [2, 0], ::-1, 3], DATA[:, :, index][1, [2, 0], ::-1, 3]
        )
        np.testing.assert_allclose(layer.colormap.colors[-1][:3] * 255, colour, atol=0.01)
        assert layer.axis_labels == ("t", "z", "y", "x")
        assert (layer.blending == "additive") == (index > 0)
        assert list(map(str, layer.units)) == ["second", UM, UM, UM]
        assert layer.data_to_world((1, 2, 4, 8)) == (2, 8, -29, 102)
        assert "from the file" in calibration_of(layer).describe()


def test_saving_the_layers_or_their_results_loses_nothing(viewer, path, tmp_path):
    layers = opened(viewer, path)
    results = [run_on_layer(viewer, one, denoiser=mg.Gaussian(), noise=7)[0] for one in layers]
    for chosen in (results, layers):
        image = saved(chosen, tmp_path / "b.ome.tif")
        assert image.steps == STEPS
        assert [one[:2] for one in image.channels] == [one[:2] for one in CHANNELS]
    assert image.record["software"] == "0.1.0"
    with pytest.raises(ValueError, match="still being read"):
        saving(path, layers, overwrite=True)


def test_a_layer_does_not_read_the_file_that_has_replaced_its_own(viewer, path):
    layer = opened(viewer, path)[0]
    write_image(path, Image(DATA[::-1], "TZCYX"), overwrite=True)
    with pytest.raises(OSError, match="has changed since it was opened"):
        layer.data[1, 0].compute()


def test_a_plain_tiff_a_plain_folder_and_a_url_are_left_to_others(tmp_path, npe2pm):
    def offered_for(name):
        return [reader.plugin_name for reader in npe2pm.iter_compatible_readers(name)]

    assert "napari-mixgraph" not in offered_for("a.tif")
    for name in ("a.ome.tif", "a.b.OME.TIFF", "a.nd2", "a.czi", "a.lif"):
        assert "napari-mixgraph" in offered_for(name)
    for other in (str(tmp_path), "unknown://bucket/a.ome.zarr", ["a.nd2", "b.nd2"]):
        assert _reader.get_reader(other) is None


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_a_pyramid_opens_as_one(viewer, tmp_path, monkeypatch, name):
    plane = DATA[0, 0, 0] // 4 * 4
    coarse = plane.reshape(6, 2, 8, 2).mean((1, 3)).astype(np.uint16)
    if name.endswith("zarr"):
        monkeypatch.setattr("napari_mixgraph.io.images._zarr_output._COARSEST", 8)
        write_image(tmp_path / name, Image(plane, "YX"))
    else:
        with tifffile.TiffWriter(tmp_path / name) as file:
            file.write(plane, subifds=1, compression="zlib")
            file.write(coarse, subfiletype=1, compression="zlib")
    (layer,) = opened(viewer, tmp_path / name)
    assert (layer.multiscale, layer.colormap.name) == (True, "gray")
    np.testing.assert_array_equal(layer.data[0], plane)
    np.testing.assert_array_equal(layer.data[1], coarse)


def test_a_colour_result_in_floating_point_is_not_shown_as_white(viewer, tmp_path):
    write_image(tmp_path / "a.ome.tif", Image(np.full((6, 8, 3), (200, 100, 50), "f4"), "YXS"))
    (layer,) = opened(viewer, tmp_path / "a.ome.tif")
    assert (layer.rgb, layer.ndim, list(layer.contrast_limits)) == (True, 2, [0, 200])


def test_tiles_show_side_by_side_and_other_images_start_hidden(viewer, tmp_path, monkeypatch):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for x in (100, 115, 102, 130):
            place = {"PositionX": [x], "PositionXUnit": ["µm"]}
            file.write(DATA[0, 0, 0], metadata={"PhysicalSizeX": 1.0, "Plane": place})
    monkeypatch.setattr(_reader, "_MOST_LAYERS", 3)
    with pytest.warns(UserWarning, match="Only 3 of its 4 images"):
        layers = _reader.read_layers(tmp_path / "a.ome.tif")
    layers = [viewer.add_image(data, **keywords) for data, keywords, _ in layers]
    found = [(one.translate[1], calibration_of(one).translate[1], one.visible) for one in layers]
    assert found == [(100, 102, False), (100, 100, True), (115, 115, True)]


@pytest.mark.parametrize(
    ("name", "expected"), [("image: FITC", "FITC"), ("channel_1", ""), ("nuclei", "nuclei")]
)
@pytest.mark.parametrize("units", ["another registry", "none along Z", "none"])
def test_another_readers_channel_keeps_its_units_and_name(viewer, tmp_path, name, expected, units):
    write_image(tmp_path / "x.ome.zarr", Image(DATA[0], "ZCYX", STEPS, CHANNELS))
    given = {
        "another registry": units == "another registry" and [pint.UnitRegistry().um] * 3,
        "none along Z": [None, "um", "um"],
        "none": None,
    }[units]
    with layer_source(path=str(tmp_path / "x.ome.zarr")):
        data = da.from_array(DATA[0, :, 1])
        layer = viewer.add_image(data, name=name, scale=(-0.5, 0.25, 0.25), units=given)
    image = saved([layer], tmp_path / "b.ome.tif")
    assert {axis: step[:2] for axis, step in image.steps.items()} == {
        a: STEPS[a][:2] for a in "ZYX"
    }
    assert image.channels[0].name == expected
