"""Read a transform's matrix from a file: text, .npy or ITK's."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..geometry import Affine, Homography, square
from ..motion import Drift
from ..runtime import Doubles
from ._matrix import MatrixFile, Numbers, Order
from ._matrix_itk import PHYSICAL_UNITS, parse_itk
from ._matrix_text import parse_drift_table, parse_matrix_table

MATRIX_SUFFIXES = (".csv", ".txt", ".tsv", ".json", ".npy", ".tfm", ".mat")
"""What a file dialog should offer. The content, not the suffix, decides how a file is read."""

_LARGEST_FILE = 1 << 24
"""Bytes that are read: enough for the drift of a hundred thousand frames."""
_LONGEST_MATRIX = 1 << 16
"""Characters. A longer text is a table that was chosen by mistake."""
_AS_TEXT = "as text, with one row of the matrix a line"

# Formats that are known but not read, with what to export instead. These are recognised by the
# bytes that a file begins with.
_REFUSED_BINARY = {
    rb"\x89HDF|MATLAB 7\.3": (
        "an HDF5 file. From ITK or 3D Slicer, save the transform as .tfm. From MATLAB, use "
        "writematrix(tform.A, 'matrix.csv')"
    ),
    rb"MATLAB \d": "a MATLAB workspace. Use writematrix(tform.A, 'matrix.csv')",
    rb"(?s)PK\x03\x04.{26}[^\0]{1,200}?\.npy": "an .npz archive. Save one array with numpy.save",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a workbook or an archive. Save the matrix's cells as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code. Save the matrix with numpy.save",
    rb"\x1f\x8b|NRRD|(?s:.{344})n\+1": (
        "a compressed file or a displacement field. Give a field's positions to CoordinateMap, "
        f"or save a matrix {_AS_TEXT}"
    ),
    rb"II[*+]\0|MM\0[*+]|\x89PNG|\xff\xd8\xff": "an image, not plain text. Choose a matrix file",
}
# These are recognised by what their text holds.
_REFUSED_TEXT = {
    r"\(TransformParameters |\(Transform \"": (
        'an elastix parameter file. Add (ITKTransformOutputFileNameExtension "tfm") to the '
        "registration's parameters, and read the .tfm file that elastix then writes"
    ),
    r"MultiStackReg Transformation File|Refined source landmarks": (
        "a file of landmarks from MultiStackReg or TurboReg. Register with pystackreg, and save "
        "what register_stack returns with numpy.save; or use Stabilise"
    ),
    r"<SpimData": (
        "a BigDataViewer data set. Multiply the view's <affine> entries, and write the twelve "
        "numbers as three lines of four, with x first"
    ),
    r"<i?ict_transform": (
        "a transform from TrakEM2 or Register Virtual Stack Slices. Write an AffineModel2D's data "
        "a b c d e f as the two lines a c e and b d f, with x first"
    ),
    r"opencv-matrix|<opencv_storage": (
        "an OpenCV FileStorage file. Read it with cv2.FileStorage, and save the matrix with "
        "numpy.savetxt"
    ),
    r"(?m)^Intervals=|X Trans -": (
        "an elastic transform from bUnwarpJ, which has no matrix. Convert it to raw, and give "
        "those positions to CoordinateMap"
    ),
    r'(?m)^"Pt-\d+"': (
        "a file of BigWarp's landmarks. Choose a linear model there, print its affine matrix, and "
        f"save that {_AS_TEXT}"
    ),
    r"MNI Transform File|(?m:^nxforms)": (
        "an MNI or FreeSurfer transform, between scanner coordinates. Convert it to ITK's .tfm, "
        "as with lta_convert --outitk"
    ),
    r"Columns? \d+ through \d+": (
        "MATLAB's display, broken into blocks of columns. Use writematrix(tform.A, 'matrix.csv')"
    ),
    r'(?s)"version".*"denoiser"': "a recipe. Open it with Load recipe, or with Recipe.load",
}


def read_matrix(path: str | os.PathLike[str], order: Order = "yx") -> Doubles:
    """Return the matrix in a file, homogeneous and in array axis order.

    Text holds one row a line, with commas, semicolons, tabs or spaces between the numbers. Headers,
    row numbers, brackets, comments and a byte-order mark are passed over. A decimal comma is
    understood where something else separates the numbers, and so are MATLAB's common factor and
    its transposed form. Files from ``numpy.save`` and ITK's linear transforms are read too.

    Parameters
    ----------
    path : str or path
        The file. Its content decides how it is read.
    order : {"yx", "xy"}, optional
        The axes that the file's matrix acts on: "yx" for (y, x) or (z, y, x), as in napari, and
        "xy" for (x, y) or (x, y, z), as in OpenCV, scikit-image, MATLAB, ImageJ and pystackreg.
        ITK's files and the tables of `Drift.save` state their own, and do not use it. Nor does a
        table whose header has its columns in an unusual order, such as ``shift,x,y``. A header in
        the opposite order to `order` gives a warning.

    Returns
    -------
    numpy.ndarray
        3 x 3 or 4 x 4, from input index to output index, for `Affine` or `Homography`. A stack of
        matrices gives (T, 3, 3) or (T, 4, 4), for `Drift`. ITK's transform is inverted to that
        direction and taken to be in pixels; for other units, use `read_transform`.

    Raises
    ------
    ValueError
        If the file cannot be opened, holds no matrix or is ambiguous. The message names the
        cause, and for a known format what to export instead.

    Examples
    --------
    >>> import pathlib, tempfile, napari_mixgraph as mg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shift.csv")
    ...     _ = path.write_text("x,y,shift\\n1,0,4.5\\n0,1,-2\\n")
    ...     mg.read_matrix(path, order="xy").tolist()
    [[1.0, 0.0, -2.0], [0.0, 1.0, 4.5], [0.0, 0.0, 1.0]]
    """
    file = open_matrix_file(path)
    with _naming(Path(path)):
        matrix = file.matrix(order)
    _warn_of_another_order(path, file, order)
    return matrix


def read_transform(
    path: str | os.PathLike[str],
    order: Order | None = None,
    *,
    shape: Sequence[int] | None = None,
    spacing: Numbers = None,
    origin: Numbers = None,
    reference_spacing: Numbers = None,
    reference_origin: Numbers = None,
) -> Affine | Homography | Drift:
    """Return the transform in a file that `read_matrix` reads, ready to apply.

    Parameters
    ----------
    path : str or path
        The file. Its content decides how it is read.
    order : {"yx", "xy"}, optional
        As for `read_matrix`. It may be left out for ITK's files, pystackreg's stacks, the
        tables of `Drift.save`, and a table whose header names the axes.
    shape : sequence of int, optional
        The result's spatial shape, such as that of the fixed image. None keeps the input's.
    spacing, origin : sequence of float, optional
        For ITK's files only: the pixel sizes of the moving image and the position of its first
        pixel, as the registration saw them, but in array order: ``image.GetSpacing()[::-1]``.
        `spacing` is required, and `origin` defaults to zeros. The image's direction matrix must
        be the identity, as it is for TIFF files and for arrays.
    reference_spacing, reference_origin : sequence of float, optional
        The same for the fixed image, whose grid the result takes. None takes the moving image's.

    Returns
    -------
    Affine, Homography or Drift
        A `Drift` for a stack of matrices, each from a position in the reference frame to that in
        its own frame, as pystackreg's ``register_stack`` returns them.

    Raises
    ------
    ValueError
        As `read_matrix` does, and if the file needs an `order` or a `spacing` that is not given.

    Warns
    -----
    UserWarning
        If the numbers are MATLAB's rounded display, or its transposed form.

    Examples
    --------
    >>> import tempfile, numpy as np, napari_mixgraph as mg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/stack.npy", [np.eye(3), [[1, 0, 4.5], [0, 1, -2], [0, 0, 1]]])
    ...     mg.read_transform(f"{folder}/stack.npy").shifts.tolist()
    [[0.0, 0.0], [-2.0, 4.5]]
    """
    file = open_matrix_file(path)
    geometry = {
        "origin": origin,
        "reference_spacing": reference_spacing,
        "reference_origin": reference_origin,
    }
    with _naming(Path(path)):
        if file.physical and spacing is None:
            raise ValueError(f"It needs spacing. {PHYSICAL_UNITS}")
        if not file.physical and any(part is not None for part in (spacing, *geometry.values())):
            raise ValueError("Its matrix acts on pixels. Only ITK's files take spacing and origin.")
        if (order := order or file.order) is None:
            raise ValueError(
                'It does not say which axis comes first. Give order="xy" for OpenCV, scikit-image, '
                'MATLAB or ImageJ, and order="yx" for napari or scipy.'
            )
        transform = file.transform(order, spacing, shape, **geometry)
    _warn_of_another_order(path, file, order)
    if file.notes and not file.physical:
        warnings.warn(f"{Path(path).name}: {' '.join(file.notes)}", stacklevel=2)
    return transform


def open_matrix_file(path: str | os.PathLike[str]) -> MatrixFile:
    """Return what a file holds, or raise a ValueError that names the file and the cause."""
    path = Path(path)
    with _naming(path), path.open("rb") as file:
        raw = file.read(_LARGEST_FILE + 1)
        if raw.startswith(np.lib.format.MAGIC_PREFIX):
            return _from_array(path)
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        # Numbers are ASCII in every code page, so what cannot be decoded is in a header.
        return matrix_file_of(raw.decode("utf-16" if wide else "utf-8-sig", errors="replace"), raw)


def matrix_file_of(text: str, raw: bytes = b"") -> MatrixFile:
    """Return what a text holds. `raw` is the bytes that it was decoded from, if it is a file's."""
    if itk := parse_itk(text, raw):
        return itk
    start = text[:_LONGEST_MATRIX]
    refused = [what for sign, what in _REFUSED_BINARY.items() if re.match(sign, raw)]
    refused += [what for sign, what in _REFUSED_TEXT.items() if re.search(sign, start)]
    if refused:
        raise ValueError(f"It is {refused[0]}.")
    if len(raw) <= _LARGEST_FILE and (drift := parse_drift_table(text)):
        return drift
    if len(text) > _LONGEST_MATRIX:
        raise ValueError("It is too large. Choose a text file with one row of the matrix a line.")
    if "\0" in text:
        raise ValueError("It is not plain text. Save it as UTF-8.")
    return parse_matrix_table(text)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name into any error, and make it a ValueError."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ValueError(f"Cannot read a matrix from {path.name}. {error}") from None


def _warn_of_another_order(path: str | os.PathLike[str], file: MatrixFile, order: Order) -> None:
    # The caller's order stands, since a script may pass the matrix on to `Affine.from_xy`.
    if file.has_header and not file.states_order and order != file.order:
        warnings.warn(
            f'{Path(path).name} is read with order="{order}", but its header names the axes as '
            f'order="{file.order}" does.',
            stacklevel=3,
        )


def _from_array(path: Path) -> MatrixFile:
    try:
        # Mapped, so that an image that was chosen by mistake is refused unread.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TokenError):
        raise ValueError(
            "It is cut short, or holds Python objects. Save an array of numbers with numpy.save."
        ) from None
    shapes = (2, 2), (2, 3), (3, 3), (3, 4), (4, 4)
    if array.dtype.kind not in "iuf" or array.ndim > 3 or array.shape[-2:] not in shapes:
        raise ValueError(
            f"It holds {array.dtype} of shape {array.shape}, not a matrix such as 3 x 3 or a stack "
            "of them. Give the input position of every pixel to CoordinateMap instead."
        )
    if array.ndim == 2:
        return MatrixFile(array).completed()
    if not len(array):
        raise ValueError("Its stack of matrices is empty.")
    stack = np.array([square(matrix) for matrix in array])
    if array.shape[1:] == (4, 4) and (stack[:, 2] == (0, 0, 1, 0)).all() and stack[:, :2, 2].any():
        raise ValueError(
            "It is pystackreg's BILINEAR model, which bends straight lines and so is not a drift. "
            "Register with AFFINE, RIGID_BODY or TRANSLATION."
        )
    return MatrixFile(stack, "xy" if array.shape[1:] == (3, 3) else None)
