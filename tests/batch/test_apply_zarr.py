"""Zarr through the command. yaozarrs checks the results against the OME-Zarr specification."""

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr

import napari_mixgraph as mg
from napari_mixgraph.io.images import _chunks, _zarr_output

TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
UNITS = {"time": {"unit": "second"}, "channel": {}, "space": {"unit": "micrometer"}}


def write_ome(path, data, axes, scale, translation=None, version="0.5", **extra):
    moves = [{"type": "scale", "scale": scale}]
    moves += [{"type": "translation", "translation": translation}] if translation else []
    listed = [{"name": name, "type": TYPES[name], **UNITS[TYPES[name]]} for name in axes]
    datasets = [{"path": "s0", "coordinateTransformations": moves}]
    ome = {"multiscales": [{"axes": listed, "datasets": datasets}], **extra}
    attributes = {"ome": {"version": version, **ome}} if version == "0.5" else ome
    group = zarr.create_group(path, zarr_format=3 if version == "0.5" else 2, attributes=attributes)
    group.create_array("s0", data=data)


def opened(name):
    """Return a valid output's group, its axes, and each level's (scale, translation)."""
    path = f"out/{name}.ome.zarr"
    yaozarrs.validate_zarr_store(path)
    group = zarr.open_group(path, mode="r")
    (multiscale,) = group.attrs["ome"]["multiscales"]
    levels = [
        tuple(move[move["type"]] for move in dataset["coordinateTransformations"])
        for dataset in multiscale["datasets"]
    ]
    return group, multiscale["axes"], levels


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_zoomed_result_overlays_its_source(run, noisy, version, any_size):
    image = noisy(2, 2, 1, 10, 12)
    omero = {"channels": [{"label": "DAPI", "color": "0000ff"}, {"label": "GFP"}]}
    scale, translation = [3, 1, 0.5, 0.2, 0.2], [0, 0, 7, 10, 20]
    write_ome("a.ome.zarr", image, "tczyx", scale, translation, version, omero=omero)
    assert run("a.ome.zarr", transform=mg.Zoom(2)) == 0
    group, axes, [(scale, translation)] = opened("a")
    wanted = mg.denoise_interpolate(image, mg.Zoom(2), mg.Gaussian(), noise=10, channel_axis=1)
    np.testing.assert_allclose(group["0"][...], wanted, atol=1e-3)
    assert [axis.get("unit") for axis in axes] == ["second", None, *["micrometer"] * 3]
    assert scale == pytest.approx([3, 1, 0.5, 0.1, 0.1])
    assert translation == pytest.approx([0, 0, 7, 9.95, 19.95])
    channels = group.attrs["ome"]["omero"]["channels"]
    assert ([c["label"] for c in channels], channels[0]["color"]) == (["DAPI", "GFP"], "0000FF")
    stored = mg.Recipe.from_dict(group.attrs["napari-mixgraph"]["recipe"])
    assert stored == mg.Recipe.load("recipe.json")


def test_coarser_levels_are_means_at_their_true_positions(run, noisy, monkeypatch):
    monkeypatch.setattr(_zarr_output, "_COARSEST", 10)
    monkeypatch.setattr(_chunks, "_CHUNK", 8)
    image = noisy(33, 21)
    write_ome("a.zarr", image, "yx", [1, 2])
    assert run("a.zarr", noise=0) == 0
    group, _, levels = opened("a")
    assert levels == [([1, 2], [0, 0]), ([2, 4], [0.5, 1]), ([4, 8], [1.5, 3])]
    np.testing.assert_allclose(group["2"][...], image[:32, :20].reshape(8, 4, 5, 4).mean((1, 3)))


@pytest.mark.parametrize(("axes", "shape"), [("ZCYX", (5, 3, 8, 9)), ("ZYXS", (5, 8, 9, 3))])
def test_a_tiff_is_put_in_ome_zarrs_axis_order(run, noisy, any_size, axes, shape):
    tifffile.imwrite("a.tif", noisy(*shape), imagej="C" in axes, metadata={"axes": axes})
    assert run("a.tif", "--format", "zarr", noise=0) == 0
    group, listed, _ = opened("a")
    assert [axis["name"] for axis in listed] == list("czyx")
    np.testing.assert_array_equal(group["0"][...], np.moveaxis(noisy(*shape), shape.index(3), 0))


def test_a_plain_array_takes_its_channel_axis_from_the_recipe(run, noisy):
    zarr.create_array("a.zarr", data=noisy(5, 8, 9, 2))
    assert run("a.zarr", "--format", "tiff", channel_axis=-1, noise=0) == 0
    with tifffile.TiffFile("out/a.ome.tif") as file:
        assert file.series[0].axes == "ZCYX"
        np.testing.assert_array_equal(file.asarray(), np.moveaxis(noisy(5, 8, 9, 2), -1, 1))


def test_each_series_from_bioformats2raw_is_written(run, noisy):
    zarr.create_group("a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    for index in range(2):
        write_ome(f"a.zarr/{index}", noisy(8, 8 + index), "yx", [1, 1], version="0.4")
    assert run("a.zarr") == 0
    assert [opened(f"a.series{n}")[0]["0"].shape for n in (1, 2)] == [(8, 8), (8, 9)]
