"""Read and write image files, with their calibration and the record of a run. Internal.

The libraries behind the formats are slow to import, so each is imported when it is first needed.
"""

from ._image import COLOUR_NAMES, UNNAMED, ChannelDisplay, Image, finite_range, shown_colours
from ._plate import adding_field, require_own_plate
from ._read import describe_file, is_image, is_url, is_zarr, read_images
from ._record import record_of
from ._regrid import regrid, result_steps
from ._stack import read_stacks
from ._staging import require_room
from ._units import SPACE, AxisStep, make_step, rounded
from ._write import FORMATS, bytes_needed, format_of, write_image

__all__ = [
    "COLOUR_NAMES",
    "FORMATS",
    "SPACE",
    "UNNAMED",
    "AxisStep",
    "ChannelDisplay",
    "Image",
    "adding_field",
    "bytes_needed",
    "describe_file",
    "finite_range",
    "format_of",
    "is_image",
    "is_url",
    "is_zarr",
    "make_step",
    "read_images",
    "read_stacks",
    "record_of",
    "regrid",
    "require_own_plate",
    "require_room",
    "result_steps",
    "rounded",
    "shown_colours",
    "write_image",
]
