"""Matrix files, and in `images` the image files, whose libraries are slow to import. Internal."""

from ._matrix_file import (
    MATRIX_SUFFIXES,
    matrix_file_of,
    open_matrix_file,
    read_matrix,
    read_transform,
)

__all__ = ["MATRIX_SUFFIXES", "matrix_file_of", "open_matrix_file", "read_matrix", "read_transform"]
