"""CZI, on a stand-in for its library, and on real files where that library is installed."""

import struct
from pathlib import Path

import numpy as np
import pytest

from napari_mixgraph.io.images import AxisStep, read_images

BOX = (0, 0, 8, 6)


def scaling(x, z=0):
    sizes = {"X": x, "Y": x, "Z": z}.items()
    items = "".join(f'<Distance Id="{axis}"><Value>{n}</Value></Distance>' for axis, n in sizes)
    return f"<Scaling><Items>{items}</Items></Scaling>"


def dimensions(content):
    return f"<Information><Image><Dimensions>{content}</Dimensions></Image></Information>"


def test_colours_position_and_the_frames_own_times_are_kept(fake_czi, pixels, read):
    data = pixels(3, 2, 6, 8, 1)
    # The header points to a list of attachments at 200, whose one entry points to the times at 700.
    content = bytearray(b"ZISRAWFILE".ljust(1020, b"\0"))
    struct.pack_into("<q", content, 104, 200)
    struct.pack_into("<i252x12xq28x80s", content, 232, 1, 700, b"TimeStamps")
    struct.pack_into("<i3d", content, 992, 3, 70.0, 72.5, 75.0)
    listed = dimensions(
        '<Channels><Channel Id="a" Name="DAPI"/><Channel Id="b"/></Channels>'
        "<T><Positions><Interval><Increment>0</Increment></Interval></Positions></T>"
        '<S><Scenes><Scene Index="0"><CenterPosition>100,-20</CenterPosition></Scene></Scenes></S>'
    )
    shown = (
        '<DisplaySetting><Channels><Channel Id="b" Name="GFP"><Color>#FF00FF5B</Color></Channel>'
        '<Channel Id="a"><Color>#0000FF</Color></Channel></Channels></DisplaySetting>'
    )
    blocks = [({"T": t, "C": c}, BOX, data[t, c]) for t, c in np.ndindex(3, 2)]
    fake_czi(blocks, scaling(2e-7) + listed + shown, content)
    image, values = read("a.czi")
    assert (image.axes, image.notes, image.steps["T"]) == ("TCYX", (), AxisStep(2.5, "second"))
    assert [one[:2] for one in image.channels] == [("DAPI", "0000FF"), ("GFP", "00FF5B")]
    assert (image.steps["X"].origin, image.steps["Y"].origin) == pytest.approx((99.3, -20.5))
    np.testing.assert_array_equal(values, data[..., 0])


def test_a_file_without_any_metadata_is_uncalibrated(fake_czi, pixels, read):
    fake_czi([({}, BOX, pixels(6, 8, 3))])
    image, values = read("a.czi")
    assert (image.axes, image.steps, image.channels) == ("YXS", {}, ())
    np.testing.assert_array_equal(values, pixels(6, 8, 3)[..., ::-1])


def test_an_airyscans_detectors_are_channels_beside_their_sum(fake_czi, pixels, read):
    data = pixels(4, 6, 8, 1)
    places = [{"C": 0, "H": 0}, {"C": 0, "H": 1}, {"C": 0, "H": 2}, {"C": 1, "H": 0}]
    listed = dimensions('<Channels><Channel Name="ChA#"/><Channel Name="ChA"/></Channels>')
    fake_czi([(place, BOX, one) for place, one in zip(places, data, strict=True)], listed)
    image, values = read("a.czi")
    assert [one.name for one in image.channels[2:]] == ["ChA#, phase 3", "ChA, phase 1"]
    np.testing.assert_array_equal(values, data[..., 0])


def test_an_electron_microscopes_detectors_may_differ_in_type(fake_czi, pixels):
    blocks = [({"C": 0}, BOX, pixels(6, 8, 1, dtype="u1")), ({"C": 1}, BOX, pixels(6, 8, 1))]
    fake_czi(blocks, scaling(4e-9))
    images = read_images(Path("a.czi"))
    assert sorted(image.data.dtype.name for image in images) == ["uint16", "uint8"]
    assert images[0].steps["X"] == AxisStep(4, "nanometer")


def test_stored_pixels_are_never_enlarged_to_the_size_that_they_are_shown_at(
    fake_czi, pixels, read
):
    fake_czi([({}, (0, 0, 16, 12), pixels(6, 8, 1))], scaling(1e-7))
    image, values = read("a.czi")
    assert image.spacing("YX") == (0.2, 0.2)
    np.testing.assert_array_equal(values, pixels(6, 8))
    fake_czi([({}, (0, 0, 8, 24), pixels(6, 8, 1))])
    assert "fewer rows or columns" in read_images(Path("a.czi"))[0].fault


def test_tiles_lie_where_the_file_puts_them_and_its_pyramid_is_passed_over(fake_czi, pixels, read):
    data = pixels(6, 16, 1)
    tiles = [({}, (x, 0, 8, 6), data[:, x : x + 8]) for x in (0, 8)]
    fake_czi([({}, (0, 0, 20, 8), pixels(4, 10, 1)), *tiles])
    image, values = read("a.czi")
    assert "joined where the file places them" in image.notes[0]
    np.testing.assert_array_equal(values, data[..., 0])


def test_planes_that_were_not_recorded_are_counted(fake_czi, pixels, read):
    fake_czi([({"T": t, "Z": z}, BOX, pixels(6, 8, 1)) for t, z in list(np.ndindex(2, 3))[:-2]])
    assert read("a.czi")[0].notes[0].startswith("2 of its planes were not recorded")


@pytest.mark.parametrize("samples", [1, 3])
def test_real_scenes_that_the_metadata_does_not_list(pixels, samples):
    czi, data = pytest.importorskip("pylibCZIrw.czi"), pixels(2, 3, 6, 8, samples)
    with czi.create_czi("a.czi") as file:
        for scene, z in np.ndindex(2, 3):
            plane = data[scene, z, ..., ::-1].copy()
            file.write(plane, location=(100 * scene - 7, 5), plane={"Z": z}, scene=scene)
        file.write_metadata(scale_x=1e-7, scale_y=2e-7, scale_z=5e-7)
    for image, expected in zip(read_images(Path("a.czi")), data.squeeze(), strict=True):
        assert image.spacing("ZYX") == (0.5, 0.2, 0.1)
        window = (slice(1, 3), slice(2, 5), slice(3, 8), slice(None))[: expected.ndim]
        np.testing.assert_array_equal(image.data[window], expected[window])


def test_real_detectors_and_a_real_block_that_is_shown_enlarged(pixels, read):
    czi, data = pytest.importorskip("pylibCZIrw.czi"), pixels(3, 6, 8, 1)
    with czi.create_czi("a.czi") as file:
        for plane, (channel, phase) in zip(data, [(0, 0), (0, 1), (1, 0)], strict=True):
            file.write(plane, plane={"C": channel, "T": phase})
        file.write_metadata(scale_x=1e-7, scale_y=1e-7)
    # The library writes no phases, so the frames are renamed.
    content = Path("a.czi").read_bytes()
    for phase in range(2):
        content = content.replace(*(struct.pack("<4sii", axis, phase, 1) for axis in (b"T", b"H")))
    Path("a.czi").write_bytes(content)
    np.testing.assert_array_equal(read("a.czi")[1], data[..., 0])
    for axis, size in ((b"X", 8), (b"Y", 6)):
        # Each dimension has a name, a start, a size, a coordinate and a stored size.
        old, new = (struct.pack("<4siifi", axis, 0, shown, 0, size) for shown in (size, 2 * size))
        assert old in content
        content = content.replace(old, new)
    Path("b.czi").write_bytes(content)
    image, values = read("b.czi")
    assert image.spacing("YX") == (0.2, 0.2)
    np.testing.assert_array_equal(values, data[..., 0])
