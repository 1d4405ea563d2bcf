"""LIF, on small files that are written here."""

import pickle
from pathlib import Path

import liffile
import numpy as np
import pytest

from napari_mixgraph.io.images import AxisStep, read_images

UM = "micrometer"


def whole(image):
    return pickle.loads(pickle.dumps(image.data))[(slice(None),) * len(image.axes)]


def test_each_tile_is_an_image_at_its_own_position(write_lif, pixels):
    data = pixels(2, 2, 3, 2, 6, 8)
    tiles = '<Tile PosX="1e-4" PosY="2e-4" PosZ="5e-6"/><Tile PosX="1.035e-4" PosY="2e-4"/>'
    extra = f'<Attachment Name="TileScanInfo" FlipX="0">{tiles}</Attachment>'
    write_lif(data, "TMZCYX", {"T": 8.0, "Z": -2e-6}, extra=extra)
    np.testing.assert_array_equal(liffile.imread("a.lif"), data)
    first, second = read_images(Path("a.lif"))
    assert (second.name, second.axes) == ("scan, tile 2", "TCZYX")
    assert first.steps == {
        "X": AxisStep(0.5, UM, 100),
        "Y": AxisStep(0.5, UM, 200),
        "Z": AxisStep(2, UM, -5),
        "T": AxisStep(8, "second"),
    }
    assert second.steps["X"].origin == pytest.approx(103.5)
    assert [one[:2] for one in first.channels] == [("Dye 0", "00FF00"), ("Dye 1", "FF00FF")]
    assert "downwards" in first.notes[0]
    np.testing.assert_array_equal(whole(second), data[:, 1].swapaxes(1, 2))


def test_an_xz_scan_is_a_plane_whose_rows_have_the_step_along_z(write_lif, pixels, read):
    write_lif(pixels(3, 6, 8), "TZX", {"Z": 2e-7})
    image, values = read("a.lif")
    assert (image.axes, image.spacing("YX")) == ("TYX", (0.2, 0.5))
    assert "XZ scan" in image.notes[0]
    np.testing.assert_array_equal(values, pixels(3, 6, 8))


def test_xz_scans_along_y_are_a_volume(write_lif, pixels, read):
    write_lif(pixels(3, 6, 8), "YZX", {"Z": 2e-7})
    image, values = read("a.lif")
    assert (image.axes, image.spacing("ZYX"), image.notes) == ("ZYX", (0.2, 0.5, 0.5), ())
    np.testing.assert_array_equal(values, pixels(3, 6, 8).swapaxes(0, 1))


def test_a_line_scan_has_no_pixel_size_along_its_rows(write_lif, pixels, read):
    write_lif(pixels(6, 8), "TX", {"T": 0.01})
    image = read("a.lif")[0]
    assert (image.axes, list(image.steps)) == ("YX", ["X"])


def test_wavelengths_become_channels_for_each_detector(write_lif, pixels, read):
    write_lif(pixels(3, 2, 6, 8), "λCYX", {"λ": 1e-8})
    image, values = read("a.lif")
    assert [one.name for one in image.channels[2:4]] == ["Dye 0, 570 nm", "Dye 1, 550 nm"]
    np.testing.assert_array_equal(values, pixels(3, 2, 6, 8).swapaxes(0, 1).reshape(6, 6, 8))


def test_colour_follows_the_channels_tags(write_lif, pixels, read):
    write_lif(pixels(6, 8, 3), "YXC", tags=(3, 2, 1))
    image, values = read("a.lif")
    assert image.axes == "YXS"
    np.testing.assert_array_equal(values, pixels(6, 8, 3)[..., ::-1])


def test_an_image_that_claims_more_than_its_block_is_refused(write_lif, pixels):
    write_lif(pixels(6, 8), "YX", edit=lambda xml: xml.replace('Elements="6"', 'Elements="7"'))
    assert "claims more pixels" in read_images(Path("a.lif"))[0].fault
