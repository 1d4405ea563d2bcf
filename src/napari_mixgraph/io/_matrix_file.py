"""Read a transform's matrix from a file: text, .npy or ITK's."""

import codecs
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any, Literal

import numpy as np

from ..geometry import Affine, Homography, homogeneous, numbers, per_axis, reverse_axes, square
from ..motion import Drift
from ..runtime import Doubles
from ._matrix_formats import refuse_known_format
from ._matrix_itk import is_itk, itk_matrix
from ._matrix_text import TRANSPOSED, drift_in, matrix_in, upright

MATRIX_SUFFIXES = (".csv", ".txt", ".tsv", ".json", ".npy", ".tfm", ".mat")
"""What a file dialog should offer. The content, not the suffix, decides how a file is read."""

Order = Literal["yx", "xy"]
Numbers = Sequence[float] | None

_LARGEST_FILE = 1 << 24
"""Bytes that are read: enough for the drift of a hundred thousand frames."""
_LONGEST_MATRIX = 1 << 16
"""Characters. A longer text is a table that was chosen by mistake."""
_PHYSICAL = (
    "ITK's numbers are in the physical units of the registration. Give the pixel sizes that it "
    "saw: 1 if it worked in pixels."
)


@dataclass(frozen=True, eq=False)
class MatrixFile:
    """What a file holds, before the user has said what the file leaves open."""

    values: Doubles
    """One homogeneous matrix, or one for each frame, in the file's own axis order."""
    order: Order | None = None
    """The axis order that is usual in this format, if it has one."""
    states_order: bool = False
    """Whether the format allows no other order, so that the user's choice is not used."""
    named: bool = False
    """Whether `order` is that of the names in a header."""
    physical: bool = False
    """Whether it is ITK's: from output to input, and in physical units."""
    failed: tuple[int, ...] = ()
    """The frames of a drift that were not registered."""
    notes: tuple[str, ...] = ()
    """Sentences for the user, on how the file was read."""

    @property
    def is_drift(self) -> bool:
        """Whether it holds a matrix for each frame of a time-lapse."""
        return self.values.ndim == 3

    def matrix(self, order: Order, spacing: Numbers = None, **geometry: Numbers) -> Doubles:
        """Return the matrix, or the drift's matrices, on pixel indices in array order."""
        _check_order(order)
        x_first = (self.order if self.states_order else order) == "xy"
        values = reverse_axes(self.values) if x_first else self.values
        return _in_pixels(values, spacing, **geometry) if self.physical else values

    def transform(
        self, order: Order, spacing: Numbers = None, shape: Any = None, **geometry: Numbers
    ) -> Affine | Homography | Drift:
        """Return the transform that suits the matrix."""
        matrix: Any = self.matrix(order, spacing, **geometry)
        if self.is_drift:
            if shape is not None:
                raise ValueError("A drift keeps the image's shape. Leave out shape.")
            return Drift(matrix, failed=self.failed)
        is_affine = np.allclose(matrix[-1], np.eye(len(matrix))[-1], rtol=0, atol=1e-12)
        return (Affine if is_affine else Homography)(matrix, shape=shape)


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
            raise ValueError(f"It needs spacing. {_PHYSICAL}")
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


def parse_matrix(text: str, order: Order = "yx") -> Doubles:
    """Do as `read_matrix`, given the text itself."""
    return matrix_file_of(text).matrix(order)


def matrix_file_of(text: str) -> MatrixFile:
    """Do as `open_matrix_file`, given the text itself."""
    return _from_text(b"", text)


def open_matrix_file(path: str | os.PathLike[str]) -> MatrixFile:
    """Return what a file holds, or raise a ValueError that names the file and the cause."""
    path = Path(path)
    with _naming(path), path.open("rb") as file:
        raw = file.read(_LARGEST_FILE + 1)
        if raw.startswith(np.lib.format.MAGIC_PREFIX):
            return _from_array(path)
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        # Numbers are ASCII in every code page, so what cannot be decoded is in a header.
        return _from_text(raw, raw.decode("utf-16" if wide else "utf-8-sig", errors="replace"))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ValueError(f"Cannot read a matrix from {path.name}. {error}") from None


def _warn_of_another_order(path: str | os.PathLike[str], file: MatrixFile, order: Order) -> None:
    # The caller's order stands, since a script may pass the matrix on to `Affine.from_xy`.
    if file.named and not file.states_order and order != file.order:
        warnings.warn(
            f'{Path(path).name} is read with order="{order}", but its header names the axes as '
            f'order="{file.order}" does.',
            stacklevel=3,
        )


def _check_order(order: str) -> None:
    if order not in ("yx", "xy"):
        raise ValueError(f'order must be "yx" or "xy", not {order!r}.')


def _from_text(raw: bytes, text: str) -> MatrixFile:
    if is_itk(raw, text):
        values = itk_matrix(raw, text)
        return MatrixFile(values, "xy", states_order=True, physical=True, notes=(_PHYSICAL,))
    refuse_known_format(raw, text[:_LONGEST_MATRIX])
    if len(raw) <= _LARGEST_FILE and (drift := drift_in(text)):
        return MatrixFile(drift[0], "yx", states_order=True, failed=drift[1])
    if len(text) > _LONGEST_MATRIX:
        raise ValueError("It is too large. Choose a text file with one row of the matrix a line.")
    if "\0" in text:
        raise ValueError("It is not plain text. Save it as UTF-8.")
    values, order, rearranged, named, notes = matrix_in(text)
    return MatrixFile(values, order, states_order=rearranged, named=named, notes=notes)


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
        values, transposed = upright(square(array))
        return MatrixFile(values, "xy", notes=(TRANSPOSED,)) if transposed else MatrixFile(values)
    if not len(array):
        raise ValueError("Its stack of matrices is empty.")
    stack = np.array([square(matrix) for matrix in array])
    if array.shape[1:] == (4, 4) and (stack[:, 2] == (0, 0, 1, 0)).all() and stack[:, :2, 2].any():
        raise ValueError(
            "It is pystackreg's BILINEAR model, which bends straight lines and so is not a drift. "
            "Register with AFFINE, RIGID_BODY or TRANSLATION."
        )
    return MatrixFile(stack, "xy" if array.shape[1:] == (3, 3) else None)


def _in_pixels(
    physical: Doubles,
    spacing: Numbers,
    origin: Numbers = None,
    reference_spacing: Numbers = None,
    reference_origin: Numbers = None,
) -> Doubles:
    """Return the matrix from the moving image's indices to the fixed image's, given ITK's."""
    ndim = len(physical) - 1

    def placed(sizes: Any, first: Any) -> Doubles:
        sizes, first = per_axis("spacing", sizes), numbers("origin", first)
        if len(sizes) != ndim or first.shape != (ndim,):
            raise ValueError(f"Its transform has {ndim} axes, so spacing and origin need {ndim}.")
        return homogeneous(np.diag(sizes), first)

    moving = placed(_given(spacing, np.ones(ndim)), _given(origin, np.zeros(ndim)))
    fixed = placed(
        _given(reference_spacing, moving.diagonal()[:-1]), _given(reference_origin, moving[:-1, -1])
    )
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        matrix = np.linalg.solve(physical @ fixed, moving).astype(np.float64)
        if np.isfinite(matrix).all():
            return matrix
    raise ValueError("Its matrix is singular, so it cannot be inverted.")


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value
