"""The shear that straightens a stage-scanned light-sheet stack."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from ._grid import Grid, Shape, Skew
from ._transform import Transform, cos_sin, enclosing_grid, flag, number, per_axis


@dataclass(frozen=True)
class Deskew(Transform):
    """Shift each plane of a light-sheet stack to where it lies in the sample.

    Plane k moves by ``k * step * cos(angle)`` along `axis`. The result's planes are
    ``step * |sin(angle)|`` apart, and its pixel sizes within a plane are the input's.

    Parameters
    ----------
    angle : float
        Degrees between the light sheet and the direction of the scan. A negative angle, or one
        above 90, is a scan in the other direction.
    spacing : (float, float, float)
        (step, y, x): the stage's travel between planes, and the pixel sizes, in one unit.
    coverslip : bool, optional
        Also turn the volume, in the same interpolation, so that its planes are parallel to the
        coverslip. Then z is the height above the camera's last pixel along `axis`, the scan runs
        along `axis`, and the planes are one pixel of that axis apart.
    axis : {-1, -2}, optional
        The image axis along which the sample drifts from plane to plane: -1 for x, -2 for y.

    Raises
    ------
    TypeError
        If a parameter is not a number, or `coverslip` is not True or False.
    ValueError
        If the sheet lies along the scan, or `spacing` is not three positive numbers.

    Examples
    --------
    >>> import numpy as np, napari_mixgraph as mg
    >>> stack = np.ones((30, 41, 16))
    >>> mg.interpolate(stack, mg.Deskew(30, (0.3, 0.15, 0.15), axis=-2)).shape
    (30, 91, 16)
    >>> mg.interpolate(stack, mg.Deskew(30, (0.3, 0.15, 0.15), coverslip=True, axis=-2)).shape
    (21, 94, 16)
    """

    angle: float
    spacing: tuple[float, ...]
    _: KW_ONLY
    axis: int = -1
    coverslip: bool = field(default=False, kw_only=False)

    def __post_init__(self) -> None:
        self._set(angle=number("angle", self.angle), spacing=per_axis("spacing", self.spacing))
        if not 0 < abs(self.angle) < 180:
            raise ValueError(
                f"angle must be between 0 and 180 degrees, of either sign, not {self.angle:g}: "
                "a sheet that lies along the scan sweeps no volume."
            )
        if len(self.spacing) != 3:
            raise ValueError(f"spacing must be (step, y, x), not {self.spacing}.")
        if number("axis", self.axis) not in (-2, -1, 1, 2):
            raise ValueError(f"axis must be -1 for x or -2 for y, not {self.axis!r}.")
        self._set(axis=int(self.axis) % 3 - 3, coverslip=flag("coverslip", self.coverslip))

    @property
    def ndim(self) -> int:
        return 3

    def output_spacing(self, spacing: Sequence[float], shape: Sequence[int]) -> tuple[float, ...]:
        # The result's pixel sizes follow from the transform's own spacing, and not the image's.
        return self._spacing_after(spacing)

    def _spacing_after(self, spacing: Sequence[float] | None) -> tuple[float, ...]:
        step, *plane = self.spacing
        apart = self.spacing[self.axis] if self.coverslip else step * abs(cos_sin(self.angle)[1])
        return (apart, *plane)

    def _grid(self, shape: Shape) -> Grid:
        step, pixel = self.spacing[0], self.spacing[self.axis]
        forward, normal = np.eye(3), np.eye(3)[0]
        shift = cos_sin(self.angle)[0] * step / pixel * np.sign(self.angle)
        normal[self.axis] = -shift
        if self.coverslip:
            # The stage moves parallel to the glass, so only the place in a plane sets the height.
            # A scan in the other direction meets the same sample, with its planes in reverse.
            cos, sin = cos_sin(min(abs(self.angle), 180 - abs(self.angle)))
            direction = np.sign(self.angle) * (1 if abs(self.angle) <= 90 else -1)
            plane = np.ix_([0, self.axis], [0, self.axis])
            forward[plane] = [[0, -sin], [direction * step / pixel, cos]]
            backward = np.linalg.inv(forward)
        else:
            forward[self.axis, 0] = shift
            backward = 2 * np.eye(3) - forward  # The opposite shear, free of rounding errors.
        return replace(enclosing_grid(shape, forward, backward), skew=Skew(0, normal))
