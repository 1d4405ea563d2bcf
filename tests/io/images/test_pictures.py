import struct
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from skimage import data

from napari_mixgraph.io.images import read_images

PICTURE = PIL.Image.fromarray(data.astronaut()[100:164, 200:248])


@pytest.mark.parametrize(("mode", "axes"), [("L", "YX"), ("RGB", "YXS"), ("CMYK", "YXS")])
def test_a_jpeg_is_read_as_grey_or_rgb(read, mode, axes):
    PICTURE.convert(mode).save("a.jpg", quality=98, subsampling=0)
    image, values = read("a.jpg")
    wanted = np.asarray(PICTURE.convert("L" if mode == "L" else "RGB"), float)
    assert (image.axes, image.alpha) == (axes, False)
    assert np.abs(values - wanted).mean() < 2


def test_a_png_with_a_palette_gives_its_colours(read):
    PICTURE.quantize(16).save("a.png")
    np.testing.assert_array_equal(read("a.png")[1], PICTURE.quantize(16).convert("RGB"))


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_a_cut_off_picture_is_refused(name):
    PICTURE.save(name)
    Path(name).write_bytes(Path(name).read_bytes()[:-300])
    with pytest.raises(ValueError, match="cut off"):
        read_images(Path(name))


@pytest.mark.parametrize(("name", "layout"), [("a.jpg", ">HH"), ("a.png", ">II")])
def test_a_header_that_claims_too_many_pixels_is_refused(name, layout):
    PICTURE.crop((0, 0, 48, 48)).save(name)
    true, claimed = (struct.pack(layout, size, size) for size in (48, 60000))
    Path(name).write_bytes(Path(name).read_bytes().replace(true, claimed, 1))
    with pytest.raises(ValueError, match="claims 60000 x 60000 pixels"):
        read_images(Path(name))
