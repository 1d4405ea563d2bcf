"""How much to widen the interpolation kernel along each input axis, against aliasing."""

import numpy as np

from ..runtime import Doubles

_LEAST_STRETCH = 1.02
"""A milder shrink aliases nothing visible, and keeps the plain kernel's speed and sharpness."""


def stretch_of(jacobian: Doubles) -> Doubles:
    """Return the kernel's widening (ndim, ...) for Jacobians d input / d output (ndim, ndim, ...).

    An input axis is widened if a step along it covers less than one output pixel. That leaves a
    rotation or a shear, which lose no samples, as sharp as they can be. A shrink along a diagonal
    then widens further, until the kernel covers as many input pixels as an output pixel does.
    """
    if len(jacobian) == 2:
        cofactors = np.array([[jacobian[1, 1], -jacobian[1, 0]], [-jacobian[0, 1], jacobian[0, 0]]])
    else:
        cofactors = np.cross(np.roll(jacobian, -1, axis=0), np.roll(jacobian, -2, axis=0), axis=1)
    volume = np.abs((jacobian[0] * cofactors[0]).sum(axis=0))
    tiny = np.finfo(float).tiny
    least = np.maximum(volume / (np.sqrt((cofactors**2).sum(axis=1)) + tiny), 1)
    most = np.maximum(np.sqrt((jacobian**2).sum(axis=1)), least)
    lacking = np.log(np.maximum(volume / least.prod(axis=0), 1))
    room = np.log((most / least).prod(axis=0))
    stretch = least * (most / least) ** (np.minimum(lacking, room) / (room + tiny))
    return np.where(stretch < _LEAST_STRETCH, 1.0, stretch)
