"""Matrix files, and in `images` the image files, whose libraries are slow to import. Internal."""

from ._matrix_file import parse_matrix, read_matrix

__all__ = ["parse_matrix", "read_matrix"]
