"""OME-TIFF from other programs, and sets of files. Each plane holds its own number."""

import json
import os
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_mixgraph as mg
from napari_mixgraph.batch import Status, process_files
from napari_mixgraph.io.images import AxisStep, describe_file, read_images

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def ome(content, uuid=None):
    identity = f' UUID="urn:uuid:{uuid}"' if uuid else ""
    return f'<?xml version="1.0"?><OME xmlns="{NAMESPACE}"{identity}>{content}</OME>'


def element(planes, axis="Z", attributes='PhysicalSizeX="0.1"', name="", extra=""):
    """Return an Image element whose planes along `axis` are the given (file, page)."""
    sizes = " ".join(f'Size{a}="{len(planes) if a == axis else 1}"' for a in "ZCT")
    data = "".join(
        f'<TiffData First{axis}="{at}" IFD="{page}" PlaneCount="1">'
        f'<UUID FileName="{file}">urn:uuid:{file}</UUID></TiffData>'
        for at, (file, page) in enumerate(planes)
    )
    return (
        f'<Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="8" SizeY="6" {sizes} '
        f'{attributes}><Channel Name="{name}"/>{data}{extra}</Pixels></Image>'
    )


def write(name, values, xml, **options):
    planes = np.ones((6, 8), np.uint8) * np.uint8(values).reshape(-1, 1, 1)
    tifffile.imwrite(
        name, planes, photometric="minisblack", description=xml, metadata=None, **options
    )


def pointer(to):
    return ome(f'<BinaryOnly MetadataFile="{to}" UUID="urn:uuid:{to}"/>')


def numbers(image):
    return np.ravel(image.data[(slice(None),) * len(image.axes)][..., 0, 0]).tolist()


def processed(*inputs):
    outcomes = process_files(mg.Recipe(denoiser=mg.Gaussian(), noise=0), inputs, "out")
    return [(outcome.output and outcome.output.name, outcome.status) for outcome in outcomes]


@pytest.fixture
def companion_set():
    names = [f"z{z}.ome.tif" for z in range(5)]
    Path("set.companion.ome").write_text(ome(element([(name, 0) for name in names])))
    for z, name in enumerate(names):
        write(name, z, pointer("set.companion.ome"))


@pytest.fixture
def bruker_set():
    """Three series of two frames, a file each. Only the first file holds the description."""
    names = [[f"cycle{cycle}_{frame}.ome.tif" for frame in range(2)] for cycle in range(3)]
    times = '<Plane TheT="0" DeltaT="0"/><Plane TheT="1" DeltaT="1.3"/>'
    images = [
        element([(n, 0) for n in row], "T", 'PhysicalSizeX="4.05"', extra=times) for row in names
    ]
    for number, name in enumerate(np.ravel(names)):
        xml = pointer(names[0][0]) if number else ome("".join(images), name)
        write(name, number, xml, compression="zlib")


def write_micro_manager(name):
    """Write two positions of three frames, with the header that makes tifffile take its own way."""
    attributes = 'PhysicalSizeX="5.2304" TimeIncrement="5000" TimeIncrementUnit="ms"'
    xml = ome(
        "".join(element([(name, 2 * t + at) for t in range(3)], "T", attributes) for at in (0, 1))
    )
    summary = {
        "MicroManagerVersion": "2.0",
        "Frames": 3,
        "Positions": 2,
        "Slices": 1,
        "Channels": 1,
    }
    text = json.dumps(summary).encode()
    with open(name, "wb") as file, tifffile.TiffWriter(file) as writer:
        writer.filehandle.write(bytes(32 + len(text) + len(text) % 2))
        for number in range(6):
            writer.write(
                np.full((6, 8), number, np.uint8),
                description=None if number else xml,
                metadata=None,
                resolution=(1911, 1911),
                resolutionunit="centimeter",
                extratags=[(51123, "s", 0, '{"Camera": "A"}', False)],
            )
    with tifffile.TiffFile(name, is_mmstack=False) as file:
        # After the first page, Micro-Manager puts the pixels 162 bytes behind their tags.
        places = [page.dataoffsets[0] - 162 if page.index else page.offset for page in file.pages]
    index = [(0, 0, number // 2, number % 2, place) for number, place in enumerate(places)]
    with open(name, "r+b") as file:
        end = file.seek(0, os.SEEK_END)
        file.write(struct.pack("<II", 3453623, 6) + np.array(index, "<u4").tobytes())
        file.seek(8)
        file.write(struct.pack("<8I", 54773648, end, 0, 0, 0, 0, 2355492, len(text)) + text)


def test_micro_managers_positions_are_series_with_its_true_pixel_size():
    write_micro_manager("a_MMStack.ome.tif")
    with tifffile.TiffFile("a_MMStack.ome.tif") as file:
        assert file.series[0].axes == "TRYX"
    images = read_images(Path("a_MMStack.ome.tif"))
    assert [(image.axes, numbers(image)) for image in images] == [
        ("TYX", [0, 2, 4]),
        ("TYX", [1, 3, 5]),
    ]
    assert images[1].steps == {
        "X": AxisStep(5.2304, "micrometer"),
        "T": AxisStep(5000, "millisecond"),
    }
    described = describe_file("a_MMStack.ome.tif", (3, 2, 6, 8))
    assert (described.axes, described.steps) == ("T?YX", images[0].steps)

    os.rename("a_MMStack.ome.tif", "renamed.ome.tif")
    assert [numbers(image) for image in read_images(Path("renamed.ome.tif"))] == [
        [0, 2, 4],
        [1, 3, 5],
    ]


def test_micro_managers_positions_stay_apart_without_ome_xml():
    write_micro_manager("a_MMStack.ome.tif")
    tifffile.tiffcomment("a_MMStack.ome.tif", "cut short")
    images = read_images(Path("a_MMStack.ome.tif"))
    assert [(image.axes, numbers(image)) for image in images] == [
        ("TYX", [0, 2, 4]),
        ("TYX", [1, 3, 5]),
    ]
    assert images[0].steps == {}


def test_an_absent_position_lends_nothing_to_the_next(read):
    first = element([("p0.ome.tif", 0)], attributes='PhysicalSizeX="0.65"', name="pos0")
    write("p1.ome.tif", 1, ome(first + element([("p1.ome.tif", 0)], name="pos1"), "p1.ome.tif"))
    image = read("p1.ome.tif")[0]
    assert (image.steps["X"].size, image.channels[0].name) == (0.1, "pos1")
    assert "absent: p0.ome.tif" in image.notes[0]


@pytest.mark.parametrize("name", ["set.companion.ome", "z3.ome.tif"])
def test_any_file_of_a_set_gives_the_whole_volume(companion_set, read, name):
    image = read(name)[0]
    assert (image.axes, numbers(image)) == ("ZYX", [0, 1, 2, 3, 4])


def test_a_set_is_processed_once_under_one_name(companion_set):
    assert processed(".") == [("set.ome.tif", Status.DONE)]
    assert processed("z4.ome.tif", "z1.ome.tif") == [("set.ome.tif", Status.SKIPPED)]


def test_each_series_of_a_set_is_processed_once(bruker_set, read):
    assert processed(".") == [(f"cycle{cycle}_0.ome.tif", Status.DONE) for cycle in range(3)]
    image = read("out/cycle2_0.ome.tif")[0]
    assert (image.axes, numbers(image)) == ("TYX", [4, 5])
    assert image.steps == {"X": AxisStep(4.05, "micrometer"), "T": AxisStep(1.3, "second")}


def test_a_series_that_lacks_a_file_fails_alone_and_once(bruker_set):
    os.remove("cycle1_1.ome.tif")
    assert [status for _, status in processed(".")] == [Status.DONE, Status.FAILED, Status.DONE]
    assert "absent: cycle1_1.ome.tif" in read_images(Path("cycle0_0.ome.tif"))[1].fault


def test_no_file_of_a_set_is_overwritten(read):
    Path("set.companion.ome").write_text(ome(element([("set.ome.tif", 0)])))
    write("set.ome.tif", 7, pointer("set.companion.ome"))
    (outcome,) = process_files(mg.Recipe(noise=0), ["set.companion.ome"], ".", overwrite=True)
    assert "one of the inputs" in outcome.messages[0]
    assert read("set.ome.tif")[0].record is None


def test_one_plane_of_a_set_is_described_as_napari_opens_it(bruker_set):
    described = describe_file("cycle1_1.ome.tif", (6, 8))
    assert (described.axes, described.steps) == ("YX", {"X": AxisStep(4.05, "micrometer")})


def test_a_file_without_its_description_is_read_alone_with_a_note(companion_set, read):
    os.remove("set.companion.ome")
    image = read("z3.ome.tif")[0]
    assert numbers(image) == [3]
    assert "set.companion.ome, which describes its set of files, is absent" in image.notes[0]


def test_a_renamed_copy_gives_its_own_pixels(read):
    xml = ome(element([("a.ome.tif", 0)]), "a.ome.tif")
    write("a.ome.tif", 1, xml)
    write("edited.ome.tif", 2, xml)
    assert numbers(read("edited.ome.tif")[0]) == [2]


def test_uneven_frame_times_are_noted(read):
    times = "".join(f'<Plane TheT="{t}" DeltaT="{s}"/>' for t, s in enumerate((0, 2, 4, 60)))
    write("a.tif", range(4), ome(element([("a.tif", t) for t in range(4)], "T", extra=times)))
    image = read("a.tif")[0]
    assert image.steps["T"] == AxisStep(2, "second")
    assert "2 to 56 s apart" in image.notes[0]


@pytest.mark.parametrize("change", [('SizeZ="2"', 'SizeZ="9"'), ('SizeX="8"', 'SizeX="8000"')])
def test_xml_that_claims_more_than_the_pages_hold_is_refused(change):
    write("a.tif", [0, 1], ome(element([("a.tif", 0), ("a.tif", 1)])).replace(*change))
    with pytest.raises(ValueError, match=r"Planes are missing|claims other pixels"):
        read_images(Path("a.tif"))
