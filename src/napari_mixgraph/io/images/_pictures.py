"""Read PNG and JPEG. Their resolution is a printer's setting, so they are not calibrated."""

import struct
from pathlib import Path

import numpy as np

from ._errors import FileError
from ._image import ORIENTATION_NOTE, Image

# The most pixels that one byte of a file can hold. PNG reaches that with Deflate's best ratio on
# 1-bit pixels, and JPEG with one bit for each block of 8 x 8.
_MOST_PER_BYTE = {"PNG": 1032 * 8, "JPEG": 64 * 8}
_EXIF_ORIENTATION = 274


def read_png(path: Path) -> Image:
    """Return the picture in a PNG file."""
    # Pillow would cut 16-bit colour down to 8 bits without a word.
    from imagecodecs import PngError, png_decode

    content = path.read_bytes()
    try:
        width, height = struct.unpack(">II", content[16:24])
        _require_room_for(width, height, len(content), "PNG")
        data = png_decode(content)
    except (PngError, struct.error) as error:
        raise FileError(f"The PNG file is cut off or damaged ({error}).") from None
    image = Image(data, "YXS"[: data.ndim], alpha=data.shape[2:] in ((2,), (4,)))
    if b"acTL" in content[: content.find(b"IDAT")]:
        return image.noting("It is animated, and only its first frame is read.")
    return image


def read_jpeg(path: Path) -> Image:
    """Return the picture in a JPEG file."""
    # imagecodecs would fill a cut-off file with grey. `PIL.Image.open` would refuse a large one.
    from PIL.JpegImagePlugin import JpegImageFile

    try:
        with JpegImageFile(path) as file:
            _require_room_for(*file.size, path.stat().st_size, "JPEG")
            turned = file.getexif().get(_EXIF_ORIENTATION, 1) > 1
            data = np.asarray(file if file.mode in ("L", "RGB") else file.convert("RGB"))
    except (OSError, SyntaxError) as error:
        raise FileError(f"The JPEG file is cut off or damaged ({error}).") from None
    return Image(data, "YXS"[: data.ndim], notes=(ORIENTATION_NOTE,) if turned else ())


def _require_room_for(width: int, height: int, size: int, kind: str) -> None:
    if width * height > size * _MOST_PER_BYTE[kind]:
        raise FileError(
            f"Its header claims {width} x {height} pixels, more than a {kind} file of {size} bytes "
            "can hold."
        )
