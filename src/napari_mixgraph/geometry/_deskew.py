"""The shear that straightens a stage-scanned light-sheet stack."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ._grid import Grid, Shape, homogeneous
from ._transform import Transform, cos_sin, number, per_axis, rounded_shape


@dataclass(frozen=True)
class Deskew(Transform):
    """Shift each plane of a light-sheet stack to where it lies in the sample.

    Plane k moves by ``k * step * cos(angle)`` along `axis`. The result's planes are
    ``step * |sin(angle)|`` apart, and its pixel sizes within a plane are the input's.

    Parameters
    ----------
    angle
        Degrees between the light sheet and the direction of the scan. A negative angle, or one
        above 90, is a scan in the other direction.
    spacing
        (step, y, x): the stage's travel between planes, and the pixel sizes, in one unit.
    axis
        The image axis along which the sample drifts from plane to plane: -1 for x, -2 for y.
    """

    angle: float
    spacing: tuple[float, ...]
    _: KW_ONLY
    axis: int = -1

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
        self._set(axis=int(self.axis) % 3 - 3)

    @property
    def ndim(self) -> int:
        return 3

    def output_spacing(self, spacing: Sequence[float], shape: Sequence[int]) -> tuple[float, ...]:
        """Return the result's pixel sizes. They follow from the transform's own `spacing`."""
        step, *plane = self.spacing
        return (step * abs(cos_sin(self.angle)[1]), *plane)

    def _grid(self, shape: Shape) -> Grid:
        drift = cos_sin(self.angle)[0] * self.spacing[0] / self.spacing[self.axis]
        drift *= np.sign(self.angle)
        travel = drift * (shape[0] - 1)
        backward, offset, sizes = np.eye(3), np.zeros(3), np.array(shape, float)
        backward[self.axis, 0] = -drift
        offset[self.axis] = min(travel, 0)
        sizes[self.axis] += abs(travel)
        return Grid(shape, rounded_shape(sizes), homogeneous(backward, offset))
