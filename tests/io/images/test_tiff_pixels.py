"""A TIFF whose header claims pixels that it does not hold is refused before any is decoded."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_mixgraph.io.images import read_images


def overwrite(**tags):
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for name, value in tags.items():
            file.pages.first.tags[name].overwrite(value)


@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits"])
@pytest.mark.parametrize("layout", [{"tile": (16, 16)}, {"rowsperstrip": 8}, {}], ids=str)
def test_a_header_that_claims_a_larger_plane(pixels, compression, layout):
    tifffile.imwrite("a.tif", pixels(32, 32), compression=compression, metadata=None, **layout)
    overwrite(ImageWidth=30000, ImageLength=30000, **({} if layout else {"RowsPerStrip": 30000}))
    with pytest.raises(ValueError, match="cut off or damaged"):
        read_images(Path("a.tif"))


@pytest.mark.parametrize(
    "options",
    [{"imagej": True}, {"ome": True}, {}, {"metadata": None}, {"compression": "zlib"}],
    ids=str,
)
@pytest.mark.parametrize("shape", [(6, 32, 32), (64, 64)])
def test_a_cut_off_file(pixels, options, shape):
    tifffile.imwrite("a.tif", pixels(*shape), **options)
    whole = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="cut off"):
        read_images(Path("a.tif"))


def test_tiles_that_are_left_out_on_purpose_are_noted(pixels, read):
    tiles = iter([pixels(16, 16), None])
    tifffile.imwrite("a.tif", tiles, shape=(16, 32), dtype="u2", tile=(16, 16), compression="zlib")
    image, values = read("a.tif")
    np.testing.assert_array_equal(values, np.hstack([pixels(16, 16), np.zeros((16, 16))]))
    assert "1 of its tiles or strips hold no pixels" in image.notes[0]


def test_converted_pixels_can_be_sent_to_a_cluster(pixels, read):
    tifffile.imwrite("a.tif", pixels(9, 8, 4), photometric="separated", compression="zlib")
    image, values = read("a.tif")
    sent = pickle.loads(pickle.dumps(image.data))
    np.testing.assert_array_equal(sent[2:5, 1:3, :], values[2:5, 1:3])
