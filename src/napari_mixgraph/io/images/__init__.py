"""Read and write image files, with their calibration and the record of a run. Internal."""

from ._files import SUFFIXES, is_image, read_images, write_image
from ._image import SPACE, UNNAMED, Image, Step
from ._zarr import is_zarr

__all__ = [
    "SPACE",
    "SUFFIXES",
    "UNNAMED",
    "Image",
    "Step",
    "is_image",
    "is_zarr",
    "read_images",
    "write_image",
]
