"""A recipe is fitted to each file. Results are read back with tifffile alone."""

import json

import imagecodecs
import numpy as np
import pytest
import tifffile

import napari_mixgraph as mg
from napari_mixgraph.io.images import _tiff_output


def expected(image, transform=None, **keywords):
    return mg.denoise_interpolate(image, transform, mg.Gaussian(), noise=10, **keywords)


def opened(name):
    """Return an output's pixels, its axes and its OME Image element."""
    with tifffile.TiffFile(f"out/{name}.ome.tif") as file:
        ome = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        return file.asarray(), file.series[0].axes, ome


def sizes(ome):
    return [ome["Pixels"].get(f"PhysicalSize{axis}") for axis in "ZYX"]


def write_imagej(name, data, axes, y=0.2, x=0.2, **metadata):
    metadata = {"axes": axes, "unit": "\\u00B5m", **metadata}
    tifffile.imwrite(name, data, imagej=True, resolution=(1 / x, 1 / y), metadata=metadata)


def test_a_hyperstack_keeps_its_axes_and_gets_its_new_pixel_size(run, noisy, any_size):
    stack = noisy(2, 3, 2, 12, 14)
    write_imagej("a.tif", stack, "TZCYX", spacing=0.7, finterval=2.5)
    assert run("a.tif", transform=mg.Zoom(2)) == 0
    data, axes, ome = opened("a")
    assert axes == "TZCYX"
    np.testing.assert_allclose(data, expected(stack, mg.Zoom(2), channel_axis=2), atol=1e-3)
    assert sizes(ome) == pytest.approx([0.7, 0.1, 0.1])
    assert (ome["Pixels"]["PhysicalSizeXUnit"], ome["Pixels"]["TimeIncrement"]) == ("µm", 2.5)


def test_the_output_holds_the_recipe_and_what_it_resolved_to(run, noisy):
    image = noisy(48, 48)
    tifffile.imwrite("a.tif", image)
    run("a.tif", transform=mg.Rotate(10), noise=None)
    data, _, ome = opened("a")
    record = json.loads(ome["Description"])["napari-mixgraph"]
    assert mg.Recipe.from_dict(record["recipe"]) == mg.Recipe.load("recipe.json")
    resolved = mg.Recipe.from_dict(record["resolved"])
    assert resolved.method != "auto"
    assert resolved.noise == mg.estimate_noise(image)
    np.testing.assert_array_equal(resolved.run(image), data)
    assert sizes(ome) == [None] * 3


def test_ome_units_and_channels_are_carried(run, noisy, any_size):
    metadata = {
        "axes": "CZYX",
        "Channel": [{"Name": "DAPI", "Color": 65535}, {"Name": "β-actin", "Color": -16776961}],
        "PhysicalSizeZ": 0.4,
        **{f"PhysicalSize{axis}": 100 for axis in "YX"},
        **{f"PhysicalSize{axis}Unit": "nm" for axis in "YX"},
    }
    tifffile.imwrite("a.ome.tif", noisy(2, 5, 9, 9), metadata=metadata, compression="lzw")
    assert run("a.ome.tif", transform=mg.Zoom((4, 1, 1))) == 0
    data, axes, ome = opened("a")
    assert (axes, data.shape) == ("CZYX", (2, 20, 9, 9))
    assert sizes(ome) == pytest.approx([100, 100, 100])
    assert ome["Pixels"]["PhysicalSizeZUnit"] == "nm"
    kept = [
        {key: channel[key] for key in ("Name", "Color")} for channel in ome["Pixels"]["Channel"]
    ]
    assert kept == metadata["Channel"]


@pytest.mark.parametrize("stale", [None, (1, 1, 1), (9, 1, 1)])
def test_a_ball_stays_round_when_rotated_with_the_files_spacing(run, stale):
    spacing = np.array([0.3, 0.1, 0.1])[:, None]
    grid = (np.indices((15, 5, 45)).reshape(3, -1) - [[7], [2], [22]]) * spacing
    ball = np.exp(-(grid**2).sum(0) / (2 * 0.5**2)).reshape(15, 5, 45).astype(np.float32)
    write_imagej("a.tif", ball, "ZYX", 0.1, 0.1, spacing=0.3)
    assert run("a.tif", transform=mg.Rotate(40, False, axes=(0, 2), spacing=stale), noise=0) == 0
    data, _, ome = opened("a")
    np.testing.assert_allclose(data, ball, atol=0.01)
    assert sizes(ome) == pytest.approx([0.3, 0.1, 0.1])


@pytest.mark.parametrize(("file_step", "warned"), [(0.4, False), (1.0, True)])
def test_deskew_takes_the_recipes_spacing_in_the_files_unit(run, noisy, capsys, file_step, warned):
    write_imagej("a.tif", noisy(5, 8, 8), "ZYX", 0.1, 0.1, spacing=file_step)
    assert run("a.tif", transform=mg.Deskew(30, (400, 100, 100))) == 0
    assert sizes(opened("a")[2]) == pytest.approx([0.2, 0.1, 0.1])
    assert ("deskewed with the recipe's" in capsys.readouterr().err) == warned


def test_an_unknown_spacing_is_not_made_up(run, noisy):
    metadata = {"axes": "ZYX", "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    tifffile.imwrite("a.ome.tif", noisy(5, 8, 8), metadata=metadata)
    assert run("a.ome.tif", transform=mg.Zoom((2, 2, 2))) == 0
    assert sizes(opened("a")[2]) == [None, 0.1, 0.1]


@pytest.mark.parametrize(("unit", "size"), [("centimeter", 0.01), ("inch", None)])
def test_a_plain_tiff_is_calibrated_unless_for_print(run, noisy, unit, size):
    tifffile.imwrite(
        "a.tif", noisy(5, 8, 8), resolution=(100, 100), resolutionunit=unit, byteorder=">"
    )
    assert run("a.tif") == 0
    data, axes, ome = opened("a")
    np.testing.assert_array_equal(data, expected(noisy(5, 8, 8)))
    assert (axes, sizes(ome)) == ("ZYX", [None, size, size])


def test_a_volume_recipe_refuses_a_time_series(run, noisy, capsys):
    write_imagej("a.tif", noisy(5, 8, 8), "TYX")
    assert run("a.tif", spatial_ndim=3) == 1
    assert "no Z axis: its axes are TYX" in capsys.readouterr().err


@pytest.mark.parametrize("colours", [2, 3, 4])
def test_a_16_bit_colour_png_keeps_its_depth_and_alpha(run, noisy, colours, tmp_path):
    image = noisy(10, 12, colours) + 1000
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(image))
    assert run("a.png") == 0
    data, axes, _ = opened("a")
    assert axes == ("CYX" if colours == 2 else "YXS")
    wanted = expected(image, channel_axis=-1, alpha=colours != 3)
    np.testing.assert_array_equal(np.moveaxis(data, 0, -1) if colours == 2 else data, wanted)


def test_a_mosaic_becomes_a_colour_image(run, noisy):
    tifffile.imwrite("a.tif", noisy(12, 12))
    assert run("a.tif", transform=mg.Demosaic("RGGB"), dtype="uint16") == 0
    data, axes, _ = opened("a")
    assert axes == "YXS"
    np.testing.assert_array_equal(data, expected(noisy(12, 12), mg.Demosaic("RGGB"), dtype="u2"))


def test_every_series_of_a_file_is_written(run, noisy):
    with tifffile.TiffWriter("a.ome.tif") as writer:
        for width in (8, 9):
            writer.write(noisy(8, width), metadata={"PhysicalSizeX": width})
    assert run("a.ome.tif") == 0
    for name, width in (("a.series1", 8), ("a.series2", 9)):
        data, _, ome = opened(name)
        assert (data.shape, sizes(ome)[2]) == ((8, width), width)


def test_a_large_plane_is_written_in_tiles(run, noisy, any_size, monkeypatch):
    monkeypatch.setattr(_tiff_output, "_TILED_FROM", 600)
    image = noisy(20, 1300, 3)
    tifffile.imwrite("a.tif", np.moveaxis(image, -1, 0), photometric="rgb", tile=(16, 256))
    assert run("a.tif", noise=0) == 0
    with tifffile.TiffFile("out/a.ome.tif") as file:
        assert file.pages.first.is_tiled
        np.testing.assert_array_equal(file.asarray(), image)


def test_a_matrix_gives_the_true_pixel_size(run, noisy):
    write_imagej("a.tif", noisy(8, 8), "YX", 0.5, 0.5)
    assert run("a.tif", transform=mg.Affine(np.diag([2, 2, 1]))) == 0
    assert sizes(opened("a")[2]) == [None, 0.25, 0.25]


def test_a_rotation_in_a_chain_takes_the_spacing_that_reaches_it(run, noisy):
    write_imagej("a.tif", noisy(4, 5, 8), "ZYX", 0.1, 0.1, spacing=0.4)
    turn = mg.Rotate(30, axes=(0, 2))
    assert run("a.tif", transform=[mg.Zoom((2, 1, 1)), turn], noise=0) == 0
    data, _, ome = opened("a")
    chain = [mg.Zoom((2, 1, 1)), turn.with_spacing((0.2, 0.1, 0.1))]
    np.testing.assert_allclose(data, mg.interpolate(noisy(4, 5, 8), chain), atol=1e-3)
    assert sizes(ome) == pytest.approx([0.2, 0.1, 0.1])


@pytest.mark.parametrize(
    ("axes", "shape", "given", "fitted"),
    [
        ("CTYX", (2, 5, 16, 16), 0, {"time_axis": 1, "channel_axis": 0}),
        ("QYX", (5, 16, 16), -4, {"time_axis": 0}),
        ("QQYX", (2, 5, 16, 16), 0, {"time_axis": 0}),
        ("TYX", (5, 16, 16), None, {}),
    ],
)
def test_frames_are_joined_along_the_files_own_time_axis(run, noisy, axes, shape, given, fitted):
    metadata = {} if "Q" in axes else {"axes": axes}
    tifffile.imwrite("a.tif", noisy(*shape), photometric="minisblack", metadata=metadata)
    assert run("a.tif", time_axis=given) == 0
    data, written, _ = opened("a")
    assert written.index("T") == fitted.get("time_axis", 0)
    np.testing.assert_allclose(data, expected(noisy(*shape), **fitted), atol=1e-3)


def test_depth_is_never_taken_for_time(run, noisy, capsys):
    write_imagej("a.tif", noisy(5, 16, 16), "ZYX")
    assert run("a.tif", transform=mg.Stabilise(), time_axis=0) == 1
    assert "corrects drift, and this image has no time axis" in capsys.readouterr().err
    assert run("a.tif", time_axis=0) == 0
    assert "warning: It has no time axis" in capsys.readouterr().err
    np.testing.assert_array_equal(opened("a")[0], expected(noisy(5, 16, 16)))


def test_imagejs_format_keeps_the_calibration_and_resumes(run, noisy, capsys):
    write_imagej("a.tif", noisy(3, 2, 8, 9), "ZCYX", spacing=0.7)
    for summary in ("1 written", "1 already done"):
        assert run("a.tif", "--format", "imagej", transform=mg.Zoom(2)) == 0
        assert summary in capsys.readouterr().out
    with tifffile.TiffFile("out/a.tif") as file:
        assert (file.series[0].kind, file.series[0].shape) == ("imagej", (3, 2, 16, 18))
        assert (file.pages.first.resolution, file.imagej_metadata["spacing"]) == ((10, 10), 0.7)
