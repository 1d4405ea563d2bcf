from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_mixgraph.io.images import AxisStep, ChannelDisplay, read_images


def write(data, *lines, **options):
    description = "\n".join(["ImageJ=1.53t", *lines, ""])
    tifffile.imwrite("a.tif", data, description=description, metadata=None, **options)


@pytest.mark.parametrize(
    ("lines", "stored", "measured"),
    [
        ("cf=0 c0=-32768.0 c1=1.0", np.uint16(32669), np.int16(-99)),
        ("cf=0 c0=-50.0 c1=0.5", np.uint16(1001), np.float32(450.5)),
        ("cf=0 c0=-50.0 c1=0.5 zeroclip=true", np.uint8(10), np.float32(0)),
        ("cf=1 c0=1 c1=2 c2=0.5", np.uint8(4), np.float32(17)),
        ("cf=4 c0=2 c1=0.01", np.uint8(100), np.float32(2 * np.e)),
        ("cf=5 c0=3 c1=0.5", np.uint16(400), np.float32(60)),
        ("cf=7 c0=1 c1=2 c2=10 c3=6", np.uint8(20), np.float32(5)),
        ("cf=21", np.uint8(51), np.float32(np.log10(5))),
    ],
)
def test_values_are_those_that_imagej_measures(read, lines, stored, measured):
    write(np.full((4, 5), stored), *lines.split())
    values = read("a.tif")[1]
    assert values.dtype == measured.dtype
    np.testing.assert_allclose(values, measured, rtol=1e-6)


def test_an_unknown_function_is_refused(pixels):
    write(pixels(4, 5), "cf=77", "c0=1")
    with pytest.raises(ValueError, match=r"intensity calibration \(cf=77\)"):
        read_images(Path("a.tif"))


def test_the_origin_and_each_axis_own_unit_are_read(pixels, read):
    lines = ("images=2", "slices=2", "unit=nm", "zunit=um", "spacing=2", "xorigin=-3")
    write(pixels(2, 4, 5), *lines, resolution=((1, 10), (1, 20)))
    assert read("a.tif")[0].steps == {
        "Z": AxisStep(2, "micrometer"),
        "Y": AxisStep(20, "nanometer"),
        "X": AxisStep(10, "nanometer", 30),
    }


def test_a_printers_resolution_is_no_pixel_size(pixels, read):
    write(pixels(4, 5), resolution=(72, 72), resolutionunit="inch")
    assert read("a.tif")[0].steps == {}


def test_channels_have_their_names_colours_and_limits(pixels, read):
    tables = [np.outer(colour, np.arange(256)).astype("u1") for colour in ((0, 1, 0), (1, 0, 1))]
    metadata = {
        "axes": "ZCYX",
        "Labels": ["GFP", "Cy5"] * 3,
        "LUTs": tables,
        "Ranges": (1, 2, 3, 4),
    }
    tifffile.imwrite("a.tif", pixels(3, 2, 4, 5), imagej=True, metadata=metadata)
    image = read("a.tif")[0]
    assert image.channels == (
        ChannelDisplay("GFP", "00FF00", (1, 2)),
        ChannelDisplay("Cy5", "FF00FF", (3, 4)),
    )
    assert image.notes == ()


@pytest.mark.parametrize(
    ("metadata", "note"),
    [
        ({"Labels": ["before", "after"]}, "labels of its planes"),
        ({"ROI": b"Iout" + bytes(60)}, "selections and overlays"),
        ({"cf": 0, "c0": 0, "c1": 2, "vunit": "photons"}, 'calibrated in "photons"'),
    ],
)
def test_what_is_not_kept_is_noted(pixels, read, metadata, note):
    tifffile.imwrite("a.tif", pixels(2, 4, 5), imagej=True, metadata={"axes": "TYX", **metadata})
    (found,) = read("a.tif")[0].notes
    assert note in found


@pytest.mark.parametrize(
    ("unit", "per", "size", "noted"),
    [("um", "CENTIMETER", 0.5, False), ("um", "NONE", 5e-5, False), ("micron", 3, 5e-5, True)],
)
def test_micrometres_beside_a_resolution_per_centimetre(pixels, read, unit, per, size, noted):
    description = f"ImageJ=1.54f\nunit={unit}\n"
    options = {"resolution": (20_000, 20_000), "resolutionunit": per, "metadata": None}
    tifffile.imwrite("a.tif", pixels(4, 5), description=description, **options)
    image = read("a.tif")[0]
    assert (image.steps["X"], bool(image.notes)) == (AxisStep(size, "micrometer"), noted)
