from pathlib import Path

import pytest
import tifffile

from napari_mixgraph.io.images import _tiff_pixels, describe_file, read_images


@pytest.fixture
def hyperstack(pixels):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.4}
    tifffile.imwrite(
        "a.tif", pixels(5, 2, 6, 8), imagej=True, resolution=(10, 5), metadata=metadata
    )


def test_a_file_is_described_without_its_pixels(hyperstack, monkeypatch):
    monkeypatch.delattr(_tiff_pixels.LazySeries, "__getitem__")
    image = describe_file("a.tif", (5, 2, 6, 8))
    assert (image.data, image.axes, image.spacing("ZYX")) == (None, "ZCYX", (0.4, 0.2, 0.1))


@pytest.mark.parametrize(
    ("shape", "axes"), [((1, 5, 2, 6, 8), "?ZCYX"), ((2, 5, 6, 8), None), ((5, 6, 8), None)]
)
def test_only_the_files_own_shape_is_described(hyperstack, shape, axes):
    image = describe_file("a.tif", shape)
    assert (image and image.axes) == axes


def test_what_cannot_be_read_has_no_description():
    Path("a.tif").write_bytes(b"II*\0damaged")
    assert [describe_file(name, (6, 8)) for name in ("a.tif", "gone.tif", ".")] == [None] * 3


def test_an_axis_that_ome_lacks_is_noted(pixels, read):
    tifffile.imwrite("a.tif", pixels(5, 6, 8), metadata={"axes": "HYX"})
    image = read("a.tif")[0]
    assert (image.axes, len(image.notes)) == ("?YX", 1)
    assert '"lifetime"' in image.notes[0]


def test_another_format_is_told_what_to_become():
    Path("a.ims").write_bytes(b"\x89HDF")
    with pytest.raises(ValueError, match="convert it to OME-TIFF"):
        read_images(Path("a.ims"))


def test_an_olympus_slide_does_not_pass_for_its_thumbnails(pixels):
    tifffile.imwrite("a.vsi", pixels(6, 8))
    with pytest.raises(ValueError, match=r"Olympus \.vsi slide.*Bio-Formats"):
        read_images(Path("a.vsi"))


def test_a_decoders_error_is_explained_also_when_pixels_are_read_later(pixels):
    Path("a.lif").write_bytes(b"\x70\0\0\0 and no more")
    with pytest.raises(ValueError, match="It cannot be decoded: the file is damaged"):
        read_images(Path("a.lif"))
    tifffile.imwrite("a.tif", pixels(6, 8), compression="zlib")
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-60] + bytes(60))
    (image,) = read_images(Path("a.tif"))
    with pytest.raises(ValueError, match="Its pixels cannot be decoded"):
        image.data[:, :]
