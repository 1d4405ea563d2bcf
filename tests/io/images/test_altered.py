"""Whatever is done to a file's metadata, it gives an image or a ValueError that explains itself."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_mixgraph.io import matrix_file_of
from napari_mixgraph.io.images import (
    AxisStep,
    ChannelDisplay,
    Image,
    make_step,
    read_images,
    write_image,
)
from napari_mixgraph.io.images._errors import FileError

ODD = [
    "",
    "0",
    "-1",
    "nan",
    "inf",
    "1e999",
    "1e-320",
    "9" * 10,
    "9" * 30,
    "1,5",
    "µ",
    '"',
    "<",
    "[]",
]
ODD += ["null", "{}", "\n", "0.5", "um**9**9**9", "../x", "true"]
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from([*ODD, "cut", "twice"])), min_size=1, max_size=2
)
seeded = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
STEPS = {axis: AxisStep(0.5, "second" if axis == "T" else "micrometer", 3) for axis in "TZYX"}
CHANNELS = (ChannelDisplay("a", "FF0000", (0, 9)), ChannelDisplay("b", "00FF00", (0, 9)))
IMAGE = Image(np.ones((2, 2, 2, 4, 5), "u2"), "TZCYX", STEPS, CHANNELS, record={"recipe": {}})


def altered(text, edits):
    """Replace, repeat or cut off at words and numbers. Values are hit far more often than names."""
    for where, what in edits:
        words = list(
            re.finditer(r'(?<==")[^"]*|(?<==)[^"\n]+|"\w+"(?=[,\]}])|-?\b\d[\d.e-]*', text)
        )
        if words:
            word = words[where % len(words)]
            new = {"twice": f"{word[0]} {word[0]}"}.get(what, what)
            text = text[: word.start()] + ("" if what == "cut" else new + text[word.end() :])
    return text


def check(name):
    """Read a file, and require that whatever it gives makes sense."""
    try:
        for image in (one for one in read_images(Path(name)) if not one.fault):
            assert len(image.axes) == len(image.data.shape)
            assert all(0 < s.size < np.inf and np.isfinite(s.origin) for s in image.steps.values())
            assert len(image.channels) in (0, image.size("C"))
            corner = image.data[(slice(0, 2),) * len(image.axes)]
            assert corner.shape == tuple(min(size, 2) for size in image.data.shape)
    except FileError as error:
        assert str(error)  # noqa: PT017


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif"])
def test_ome_xml_and_imagejs_description(name):
    write_image(Path(name), IMAGE)
    text = tifffile.tiffcomment(name) + "cf=0\nc0=1\nc1=2\n" * (name == "a.tif")

    @seeded
    @given(EDITS)
    def run(edits):
        shutil.copy(name, "b" + name)
        tifffile.tiffcomment("b" + name, altered(text, edits).encode())
        check("b" + name)

    run()


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif"])
def test_a_tiff_that_is_cut_off_anywhere(name):
    write_image(Path(name), IMAGE)
    content = Path(name).read_bytes()
    for length in range(1, len(content), len(content) // 40):
        Path(name).write_bytes(content[:length])
        check(name)


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (34682, "[Scan]\nPixelWidth=1e-9\nPixelHeight=2e-9\n[PrivateFei]\nDatabarHeight=1\n"),
        (34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n"),
        (50431, "PixelSizeX=1e-9\nPixelSizeY=2e-9\n"),
        (270, "Aperio Image Library v1\n5x4 |AppMag = 20|MPP = 0.5"),
    ],
    ids=["FEI", "Zeiss", "Tescan", "Aperio"],
)
@settings(seeded, max_examples=30)
@given(EDITS)
def test_a_makers_tags(code, text, edits):
    content = altered(text, edits).encode() + b"\0"
    tag = {"description": content} if code == 270 else {"extratags": [(code, 1, 0, content)]}
    tifffile.imwrite("a.tif", np.ones((4, 5), "u1"), metadata=None, **tag)
    check("a.tif")


@pytest.mark.parametrize("header", ["zarr.json", "0/zarr.json"])
def test_zarr(header):
    write_image(Path("a.zarr"), IMAGE)
    text = json.dumps(json.loads(Path("a.zarr", header).read_text("utf-8")))

    @seeded
    @given(EDITS)
    def run(edits):
        Path("a.zarr", header).write_text(altered(text, edits), "utf-8")
        check("a.zarr")

    run()


@seeded
@given(EDITS)
def test_lif(write_lif, edits):
    tiles = '<Attachment Name="TileScanInfo"><Tile PosX="1e-4" PosY="0" PosZ="0"/></Attachment>'
    data = np.ones((2, 2, 2, 2, 4, 5), "u2")
    write_lif(data, "MλZCYX", extra=tiles, edit=lambda xml: altered(xml, edits))
    check("a.lif")


@seeded
@given(EDITS)
def test_czi(fake_czi, edits):
    xml = (
        '<Scaling><Items><Distance Id="X"><Value>1e-7</Value></Distance></Items></Scaling>'
        '<Information><Image><Dimensions><Channels><Channel Id="1" Name="a"><Color>#0</Color>'
        "</Channel></Channels><T><Positions><Interval><Increment>2</Increment></Interval>"
        '</Positions></T><S><Scenes><Scene Index="0"><CenterPosition>1,2</CenterPosition>'
        "</Scene></Scenes></S></Dimensions></Image></Information>"
    )
    blocks = [({"T": t}, (0, 0, 5, 4), np.ones((4, 5, 1), "u2")) for t in range(2)]
    fake_czi(blocks, altered(xml, edits))
    check("a.czi")


@pytest.mark.parametrize(
    "text",
    [
        "shift,x,y\n4.5,1,0.1\n-2,0,1\n",
        "   1.0e+03 *\n 0.001 0 0\n 0 0.001 0\n 1.2 0.5 0.001",
        "frame,shift_y_px,shift_x_px,registered\n0,0,0,1\n1,0.5,2,1\n",
        "#Insight Transform File V1.0\nTransform: Similarity3DTransform_double_3_3\n"
        "Parameters: 0 0 0.1 1 2 3 1.1\nFixedParameters: 4 5 6\n",
    ],
    ids=["header", "MATLAB", "drift", "ITK"],
)
@seeded
@given(EDITS)
def test_matrix_text(text, edits):
    try:
        matrix = matrix_file_of(altered(text, edits)).matrix("yx")
    except ValueError:
        return
    assert matrix.shape[-2:] in ((3, 3), (4, 4))
    assert np.isfinite(matrix).all()


@seeded
@given(
    st.sampled_from("TX"), st.text(max_size=8) | st.sampled_from([*ODD, "degC", "dB", "as", "in"])
)
def test_units(axis, unit):
    assert 0 < make_step(axis, 2, unit).size < np.inf
