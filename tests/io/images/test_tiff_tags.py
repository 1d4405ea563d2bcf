"""Small files with the tags that each maker writes."""

import json
import struct

import numpy as np
import pytest
import tifffile

BLANK = np.zeros((6, 512), np.uint8)


def write(*tags, **options):
    extra = [(code, "B" if isinstance(v, bytes) else "s", len(v), v, True) for code, v in tags]
    tifffile.imwrite("a.tif", BLANK, extratags=extra, metadata=None, **options)


def size_of(image, unit="micrometer"):
    return tuple(image.steps[axis].converted(unit).size for axis in "YX")


def test_fei(read):
    text = "[Scan]\r\nPixelWidth=3.3724e-006\r\nPixelHeight=4e-006\r\n"
    text += "[PrivateFei]\r\nDatabarHeight=2\r\n"
    write((34682, text), resolution=(64, 64), resolutionunit="inch")
    image = read("a.tif")[0]
    assert size_of(image) == (4, 3.3724)
    assert "last 2 rows are a data bar" in image.notes[0]


@pytest.mark.parametrize(
    ("entry", "size"),
    [("", 11.65), ("AP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 12.5 nm\r\n", 12.5)],
)
def test_zeiss_sem_allows_for_the_width_and_stays_grey(read, entry, size):
    palette = np.tile(np.arange(256, dtype=np.uint16) * 257, (3, 1))
    palette[0, 3:20] = 65535  # The colours of its annotations.
    write((34118, f"0\r\nAP_PIXEL_SIZE\r\nPixel Size = 5.825 nm\r\n{entry}"), colormap=palette)
    image = read("a.tif")[0]
    assert (image.axes, size_of(image, "nanometer")) == ("YX", (size, size))


def test_zeiss_lsm(read):
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"] = 0x0400494C, info.itemsize
    for axis, size in {"X": 512, "Y": 6, "Z": 1, "Channels": 1, "Time": 1}.items():
        info[f"Dimension{axis}"] = size
    info["VoxelSizeX"], info["VoxelSizeY"] = 6.92e-7, 5e-7
    with tifffile.TiffWriter("a.lsm") as writer:
        tag = (34412, "B", info.itemsize, info.tobytes(), True)
        writer.write(BLANK, extratags=[tag], metadata=None)
        writer.write(np.zeros((3, 4, 4), "u1"), photometric="rgb", subfiletype=1, metadata=None)
    assert size_of(read("a.lsm")[0]) == (0.5, 0.692)


def test_tescan(read):
    write((50431, b"\x00\x01Device=MIRA3\nPixelSizeX=2.5e-08\nPixelSizeY=2.5e-08\n"))
    assert size_of(read("a.tif")[0]) == (0.025, 0.025)


@pytest.mark.parametrize(("state", "calibrated"), [("on", True), ("off", False)])
def test_metamorph(read, state, calibrated):
    entries = [("state", "bool", state), ("x", "float", 0.3), ("y", "float", 0.4)]
    props = "".join(
        f'<prop id="spatial-calibration-{key}" type="{kind}" value="{value}"/>'
        for key, kind, value in [*entries, ("units", "string", "um")]
    )
    write(description=f"<MetaData><PlaneInfo>{props}</PlaneInfo></MetaData>", software="MetaSeries")
    assert read("a.tif")[0].spacing("YX") == ((0.4, 0.3) if calibrated else None)


def test_aperio(read):
    write(description="Aperio Image Library v12\r\n512x6 |AppMag = 20|MPP = 0.4990")
    assert size_of(read("a.tif")[0]) == (0.499, 0.499)


def test_micro_manager_without_ome_xml(read):
    write((51123, json.dumps({"PixelSizeUm": 5.2304})), resolution=(1911, 1911), resolutionunit=3)
    image = read("a.tif")[0]
    assert size_of(image) == (5.2304, 5.2304)


@pytest.mark.parametrize(
    ("per_unit", "unit", "size"),
    [(50800, "inch", 0.5), (1200, "inch", None), (100, "centimeter", 100), (28.346, 3, None)],
)
def test_a_resolution_counts_unless_it_is_for_print(read, per_unit, unit, size):
    write(resolution=(per_unit, per_unit), resolutionunit=unit)
    image = read("a.tif")[0]
    assert (size_of(image)[0] if image.steps else None) == size


def test_a_makers_tag_that_cannot_be_read_is_noted(read):
    write((34682, "[System]\r\nType=Helios\r\n"))
    image = read("a.tif")[0]
    assert image.steps == {}
    assert "pixel size cannot be read" in image.notes[0]


def append(content):
    """Add bytes to the end of the file, and return where they start."""
    with open("a.tif", "ab") as file:
        start = file.tell()
        file.write(content)
    return start


def point(code, value):
    """Give a tag of the file a value that could not be known before it was written."""
    with tifffile.TiffFile("a.tif") as file:
        place = file.pages.first.tags[code].valueoffset
    with open("a.tif", "r+b") as file:
        file.seek(place)
        file.write(value)


def test_a_metamorph_stack(read):
    tifffile.imwrite("a.tif", BLANK, metadata=None, extratags=[(33628, "I", 4, [0] * 4, True)])
    start = append(struct.pack("<5I3s", 3, 10, 2, 5, 3, b"um\0"))
    # Pairs of a key and a value or its place: calibrated, x, y and the unit.
    pairs = append(struct.pack("<8I", 3, 1, 4, start, 5, start + 8, 6, start + 16))
    with tifffile.TiffFile("a.tif") as file:
        entry = file.pages.first.tags[33628].offset
    with open("a.tif", "r+b") as file:
        file.seek(entry + 8)
        file.write(struct.pack("<I", pairs))
    assert size_of(read("a.tif")[0]) == (0.4, 0.3)


def test_olympus_sis(read):
    write((33560, bytes(68)))
    start = append(struct.pack("<10xhdd84x", -6, 0.3, 0.4))
    point(33560, struct.pack("<4s54xHhhI", b"SIS0", 1, 1, 1, start))
    assert size_of(read("a.tif")[0]) == (0.4, 0.3)


def test_olympus_fluoview(read):
    header = np.zeros(1, tifffile.TIFF.MM_HEADER)
    header["Dimensions"][0, 2:] = ("", 1, 0, 0, "")
    header["Dimensions"][0, :2] = [("X", 512, 0, 0.3, "um"), ("Y", 6, 0, 0.4, "um")]
    write((34361, header.tobytes()), (34362, bytes(64)))
    assert size_of(read("a.tif")[0]) == (0.4, 0.3)
