"""Matrix files, and in `images` the image files, whose libraries are slow to import. Internal."""

from ._matrix_file import (
    MATRIX_SUFFIXES,
    MatrixFile,
    matrix_file_of,
    open_matrix_file,
    parse_matrix,
    read_matrix,
    read_transform,
)

__all__ = [
    "MATRIX_SUFFIXES",
    "MatrixFile",
    "matrix_file_of",
    "open_matrix_file",
    "parse_matrix",
    "read_matrix",
    "read_transform",
]
