import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from napari_mixgraph.io.images import read_images


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pixels():
    """Return a function that gives seeded values of a shape, over the whole range of a type."""

    def pixels(*shape, dtype="uint16"):
        return np.random.default_rng(0).integers(np.iinfo(dtype).max + 1, size=shape, dtype=dtype)

    return pixels


@pytest.fixture
def read():
    """Return a function that gives a file's one image and its pixels.

    It also checks that a window, which is read in another way, agrees with the whole.
    """

    def read(name):
        (image,) = read_images(Path(name))
        whole = np.asarray(image.data[(slice(None),) * len(image.axes)])
        assert (whole.shape, whole.dtype) == (image.data.shape, image.data.dtype)
        window = tuple(slice(size // 2, size // 2 + 3) for size in whole.shape)
        np.testing.assert_array_equal(image.data[window], whole[window])
        return image, whole

    return read


@pytest.fixture
def write_lif():
    """Return a function that writes "a.lif", with the bytes of an array in their order."""
    kinds = {"X": 1, "Y": 2, "Z": 3, "T": 4, "λ": 5, "M": 10}

    def write(data, axes, steps=None, extra="", tags=(0, 0), edit=str):
        layout = dict(zip(axes, zip(data.shape, data.strides, strict=True), strict=True))
        count, apart = layout.pop("C", (1, 0))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tags[at]}" Resolution="16" Min="0" '
            f'Max="1" NameOfMeasuredQuantity="" Unit="" LUTName="{("Green", "Magenta")[at % 2]}" '
            f'IsLUTInverted="0" BytesInc="{at * apart}" BitInc="0"><ChannelProperty>'
            f"<Key>DyeName</Key><Value>Leica/Dye {at}</Value></ChannelProperty>"
            "</ChannelDescription>"
            for at in range(count)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{kinds[axis]}" NumberOfElements="{length}" '
            f'Origin="{5.5e-7 * (axis == "λ")}" Unit="{"s" if axis == "T" else "m"}" BitInc="0" '
            f'Length="{(steps or {}).get(axis, 5e-7) * (length - 1)}" BytesInc="{stride}"/>'
            for axis, (length, stride) in layout.items()
        )
        xml = edit(
            '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
            f'<Element Name="scan"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{extra}</Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="B"/></Element>'
            "</Children></Element></LMSDataContainerHeader>"
        ).encode("utf-16-le")
        header = struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml
        block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, data.nbytes, 0x2A, 1) + b"B\0"
        Path("a.lif").write_bytes(header + block + data.tobytes())

    return write


@pytest.fixture
def fake_czi(monkeypatch):
    """Return a function that makes "a.czi" hold some blocks, through a stand-in for its library.

    Each block is (coordinates, (left, top, width, height), pixels). The library itself is under
    the LGPL, so the tests do not require it.
    """

    def hold(blocks, metadata="", content=b"ZISRAWFILE"):
        class CziReader:
            raw_metadata = f"<ImageDocument><Metadata>{metadata}</Metadata></ImageDocument>"

            def __init__(self, path):
                self.close = list

            def enumerate_subblocks(self, add):
                for place, (x, y, w, h), data in blocks:
                    kind = {(1, 1): "Gray8", (2, 1): "Gray16", (2, 3): "Bgr48"}
                    info = SimpleNamespace(
                        coordinate=SimpleNamespace(to_dict=place.copy),
                        logicalRect=SimpleNamespace(x=x, y=y, w=w, h=h),
                        physicalSize=SimpleNamespace(w=data.shape[1], h=data.shape[0]),
                        pixelType=SimpleNamespace(name=kind[data.itemsize, data.shape[2]]),
                    )
                    add(0, info)

            def read(self, box, plane, scene, zoom, pixel_type):
                canvas = np.zeros((100, 100, 3 if "Bgr" in pixel_type else 1), "u2")
                for place, (x, y, w, _), data in blocks:
                    if (
                        place.items() <= (plane | {"S": scene}).items()
                        and data.shape[1] == w * zoom
                    ):
                        canvas[y : y + data.shape[0], x : x + data.shape[1]] = data
                left, top, width, height = (round(n * zoom) for n in box)
                return canvas[top : top + height, left : left + width]

        monkeypatch.setitem(sys.modules, "pylibCZIrw.czi", SimpleNamespace(CziReader=CziReader))
        Path("a.czi").write_bytes(content)

    return hold
