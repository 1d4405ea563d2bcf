"""Read and write image files, with their calibration and the record of a run. Internal.

The libraries behind the formats are slow to import, so each is imported when it is first needed.
"""

from ._image import UNNAMED, ChannelDisplay, Image
from ._read import describe_file, is_image, is_zarr, read_images
from ._record import RECORD_KEY, record_of
from ._regrid import Regrid, regrid, result_steps
from ._staging import require_room
from ._units import SPACE, AxisStep, make_step
from ._write import FORMATS, bytes_needed, format_of, write_image

__all__ = [
    "FORMATS",
    "RECORD_KEY",
    "SPACE",
    "UNNAMED",
    "AxisStep",
    "ChannelDisplay",
    "Image",
    "Regrid",
    "bytes_needed",
    "describe_file",
    "format_of",
    "is_image",
    "is_zarr",
    "make_step",
    "read_images",
    "record_of",
    "regrid",
    "require_room",
    "result_steps",
    "write_image",
]
