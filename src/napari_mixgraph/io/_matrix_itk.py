"""ITK's linear transforms, as SimpleITK, ANTs and 3D Slicer save them in .tfm and .mat files.

Each maps a physical point (x, y, z) of the fixed image to one of the moving image, by
``linear @ (point - centre) + centre + shift``.
"""

import re
import struct
from collections.abc import Iterator
from functools import reduce

import numpy as np

from ..geometry import homogeneous
from ..runtime import Doubles
from ._matrix import MatrixFile

PHYSICAL_UNITS = (
    "ITK's numbers are in the physical units of the registration. Give the pixel sizes that it "
    "saw: 1 if it worked in pixels."
)

Entry = tuple[str, Doubles, Doubles]
"""A transform's class name, its parameters and its fixed parameters."""

_NAME = re.compile(r"(\w+?)_(?:double|float)_(\d)_\2")
_MAT_HEADER = struct.Struct("<5i")
"""Of a variable in version 4 of MATLAB's format: type, rows, columns, complex, length of name."""
_MAT_TYPES = {0: "<f8", 10: "<f4"}


def parse_itk(text: str, raw: bytes) -> MatrixFile | None:
    """Return the transform in a file, given as text and as bytes, or None if it is not ITK's."""
    first_variable = raw[_MAT_HEADER.size :].partition(b"\0")[0].decode("latin-1")
    if "#Insight Transform File" in text[:200]:
        entries = list(_text_entries(text))
    elif _NAME.fullmatch(first_variable):
        entries = _binary_entries(raw)
    else:
        return None
    if entries and entries[0][0].startswith("CompositeTransform"):
        del entries[0]
    elif len(entries) > 1:
        raise ValueError(
            f"It holds {len(entries)} separate ITK transforms. Save one, or join them in a "
            "CompositeTransform."
        )
    matrices = [_matrix(*entry) for entry in entries]
    if len({len(matrix) for matrix in matrices}) != 1:
        raise ValueError("This ITK file holds no whole transform. Save it again, as .tfm.")
    # ITK applies the last of a composite's transforms first.
    matrix = reduce(np.matmul, matrices)
    return MatrixFile(matrix, "xy", states_order=True, physical=True, notes=(PHYSICAL_UNITS,))


def _text_entries(text: str) -> Iterator[Entry]:
    for block in re.split(r"(?m)^[ \t]*Transform:", text.replace("\r", "\n"))[1:]:
        found = (re.search(rf"(?m)^[ \t]*{key}Parameters:(.*)", block) for key in ("", "Fixed"))
        name = block.strip().partition("\n")[0].strip()
        try:
            values, fixed = (np.array(line[1].split() if line else [], float) for line in found)
        except ValueError:
            raise ValueError(f"The parameters of its {name} are not all numbers.") from None
        yield name, values, fixed


def _binary_entries(raw: bytes) -> list[Entry]:
    """Return the entries of a .mat file. scipy's reader would lose those whose names repeat."""
    variables, at = [], 0
    try:
        while at < len(raw):
            kind, rows, columns, _, length = _MAT_HEADER.unpack_from(raw, at)
            start, dtype = at + _MAT_HEADER.size + max(length, 0), _MAT_TYPES[kind]
            values = np.frombuffer(raw, dtype, abs(rows * columns), start)
            variables.append((raw[start - length : start - 1].decode(), values.astype(float)))
            at = start + values.nbytes
        pairs = zip(variables[::2], variables[1::2], strict=True)
        return [(name, values, fixed) for (name, values), (_, fixed) in pairs]
    except (struct.error, KeyError, ValueError):
        raise ValueError("This ITK file is damaged or cut short. Save it again.") from None


def _matrix(name: str, values: Doubles, fixed: Doubles) -> Doubles:
    from scipy.spatial.transform import Rotation

    named = _NAME.fullmatch(name)
    if not named or named[2] not in "23":
        raise ValueError(f"ITK's {name[:60]} does not act on a plane or a volume.")
    kind, ndim = named[1].replace("Transform", ""), int(named[2])
    if not (np.isfinite(values).all() and np.isfinite(fixed).all()):
        raise ValueError(f"The parameters of its {named[1]} must be finite.")
    if re.search("Spline|Field|Kernel", kind):
        raise ValueError(
            f"ITK's {named[1]} is not linear, so it has no matrix. Turn it into the input position "
            "of each pixel, as with TransformToDisplacementField, and give those to CoordinateMap."
        )
    centre = fixed[:ndim] if len(fixed) >= ndim else np.zeros(ndim)
    linear, shift = np.eye(ndim), np.zeros(ndim)
    match kind, len(values), ndim:
        case "Identity", 0, _:
            pass
        case "Translation", count, _ if count == ndim:
            shift = values
        case "Scale", count, _ if count == ndim:
            linear = np.diag(values)
        case "Affine" | "MatrixOffsetBase" | "Rigid3D", count, _ if count == ndim * (ndim + 1):
            linear, shift = values[:-ndim].reshape(ndim, ndim), values[-ndim:]
        case "Euler2D" | "Rigid2D", 3, 2:
            linear, shift = Rotation.from_euler("z", values[0]).as_matrix()[:2, :2], values[1:]
        case "Similarity2D", 4, 2:
            turn = Rotation.from_euler("z", values[1]).as_matrix()[:2, :2]
            linear, shift = values[0] * turn, values[2:]
        case "Euler3D", 6, 3:
            # A fourth fixed parameter of 1 is ITK's ComputeZYX.
            axes = "ZYX" if fixed[3:].any() else "ZXY"
            angles = [values["XYZ".index(axis)] for axis in axes]
            linear, shift = Rotation.from_euler(axes, angles).as_matrix(), values[3:]
        case ("Versor", 3, 3) | ("VersorRigid3D", 6, 3) | ("Similarity3D", 7, 3):
            real = np.sqrt(max(1 - float(values[:3] @ values[:3]), 0))
            linear = Rotation.from_quat([*values[:3], real]).as_matrix() * values[6:].prod()
            shift = values[3:6] if len(values) > 3 else shift
        case _:
            raise ValueError(
                f"ITK's {named[1]} with {len(values)} parameters is not supported. Copy its "
                "matrix, translation and centre into an AffineTransform, and save that."
            )
    if len(fixed) < ndim and kind not in ("Identity", "Translation"):
        raise ValueError(f"Its {named[1]} lacks the FixedParameters, which hold its centre.")
    return homogeneous(linear, shift + centre - linear @ centre)
