"""Each colour space gives what a viewer shows. libtiff and Pillow are the viewers."""

from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from skimage import color, data

from napari_mixgraph.io.images import ChannelDisplay, read_images

PICTURE = data.astronaut()[100:132, 200:248]
RAMP = np.arange(256, dtype=np.uint16)
FIRE = np.array([np.minimum(2 * RAMP, 255), RAMP, 255 - RAMP]) * 257


def shown(name):
    return imagecodecs.tiff_decode(Path(name).read_bytes(), asrgb=True)[..., :3]


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_a_palette_gives_its_colours(pixels, read, compression):
    palette = pixels(3, 256)
    tifffile.imwrite("a.tif", pixels(9, 8, dtype="u1"), colormap=palette, compression=compression)
    image, values = read("a.tif")
    assert image.axes == "YXS"
    np.testing.assert_array_equal(values, shown("a.tif"))


@pytest.mark.parametrize("scale", [1, 256, 257])
def test_a_grey_palette_gives_grey_levels(pixels, read, scale):
    indices = pixels(2, 9, 8, dtype="u1")
    tifffile.imwrite("a.tif", indices, colormap=np.tile(255 - RAMP, (3, 1)) * scale)
    image, values = read("a.tif")
    assert image.axes == "?YX"
    np.testing.assert_array_equal(values, 255 - indices)


def test_a_ramp_to_one_colour_is_a_channels_colour(pixels, read):
    tifffile.imwrite(
        "a.tif", pixels(9, 8, dtype="u1"), colormap=np.outer([0, 257, 0], RAMP).astype("u2")
    )
    image, values = read("a.tif")
    assert image.channels == (ChannelDisplay("", "00FF00"),)
    np.testing.assert_array_equal(values, pixels(9, 8, dtype="u1"))


@pytest.mark.parametrize("options", [{"colormap": FIRE}, {"photometric": "miniswhite"}], ids=list)
def test_imagejs_look_up_tables_leave_the_measured_values(pixels, read, options):
    stored = pixels(9, 8, dtype="u1")
    tifffile.imwrite("a.tif", stored, description="ImageJ=1.53t\n", metadata=None, **options)
    image, values = read("a.tif")
    np.testing.assert_array_equal(values, stored)
    assert "look-up table is not kept" in image.notes[0]


def test_imagejs_indexed_colour_gives_its_colours(pixels, read):
    tifffile.imwrite("a.tif", pixels(9, 8, dtype="u1"), imagej=True, colormap=pixels(3, 256))
    np.testing.assert_array_equal(read("a.tif")[1], shown("a.tif"))


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        (np.uint8([0, 55]), [255, 200]),
        (np.uint16([0, 535]), [65535, 65000]),
        (np.array([False, True]), [True, False]),
        (np.float32([0, 0.75]), [1, 0.25]),
    ],
)
def test_white_is_zero_is_no_negative(read, stored, meant):
    tifffile.imwrite("a.tif", np.tile(stored, (4, 1)), photometric="miniswhite")
    np.testing.assert_array_equal(read("a.tif")[1], np.tile(meant, (4, 1)))


@pytest.mark.parametrize("planar", [False, True])
def test_inks_become_rgb(pixels, read, planar):
    inks = pixels(9, 8, 4, dtype="u1")
    stored = np.moveaxis(inks, -1, 0) if planar else inks
    tifffile.imwrite("a.tif", stored, photometric="separated", planarconfig=1 + planar)
    image, values = read("a.tif")
    assert (image.axes, image.alpha) == ("YXS", False)
    wanted = PIL.Image.frombytes("CMYK", (8, 9), inks.tobytes()).convert("RGB")
    np.testing.assert_allclose(values, np.asarray(wanted, float), atol=1)


@pytest.mark.parametrize("ends", [(0, 255, 128, 255, 128, 255), (16, 235, 128, 240, 128, 240)])
def test_raw_ycbcr_becomes_rgb(read, ends):
    stored = np.asarray(PIL.Image.fromarray(PICTURE).convert("YCbCr"))
    tifffile.imwrite("a.tif", stored, photometric="ycbcr", subsampling=(1, 1))
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        ratios = tuple(part for end in ends for part in (end, 1))
        file.pages.first.tags["ReferenceBlackWhite"].overwrite(ratios)
    np.testing.assert_allclose(read("a.tif")[1], shown("a.tif").astype(float), atol=3)


def test_jpeg_compressed_ycbcr_is_converted_only_once(read):
    tifffile.imwrite("a.tif", PICTURE, compression="jpeg")
    assert np.abs(read("a.tif")[1] - PICTURE.astype(float)).mean() < 4


@pytest.mark.parametrize(("kind", "offset"), [("cielab", 0), ("icclab", 128)])
def test_lab_becomes_rgb(read, kind, offset):
    lab = np.rint(color.rgb2lab(PICTURE) * (2.55, 1, 1)).astype(int) + np.array([0, offset, offset])
    tifffile.imwrite("a.tif", lab.astype(np.uint8), photometric=kind)
    assert np.abs(read("a.tif")[1] - PICTURE.astype(float)).mean() < 1


def test_three_grey_samples_are_channels(pixels, read):
    tifffile.imwrite("a.tif", pixels(9, 8, 3), photometric="minisblack", planarconfig="contig")
    assert read("a.tif")[0].axes == "YXC"


def test_a_colour_space_that_is_not_known_is_refused(pixels):
    tifffile.imwrite("a.tif", pixels(9, 8, 3, dtype="u1"), photometric="itulab")
    with pytest.raises(ValueError, match="colour space, ITULAB"):
        read_images(Path("a.tif"))
