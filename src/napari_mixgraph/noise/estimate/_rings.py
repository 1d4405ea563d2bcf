"""The frequencies of the cells in which a spectrum is measured, and the rings that they form."""

import numpy as np

from ...runtime import Doubles

WIDE = 16
"""The side of the cells whose spectrum is measured. Smaller ones blur its low frequencies."""

DOWN, ACROSS = np.indices((WIDE, WIDE))
RADIUS = np.hypot(DOWN, ACROSS)
# Frequencies are compared in rings between these radii. The first two are mostly the picture's.
RING = np.digitize(RADIUS, [1.2, 2.5, 4, 6, 8.5, 11, 14, 17]) - 1
INNER, MIDDLE = 1, slice(2, 5)


def by_ring(values: Doubles) -> Doubles:
    """Return the mean of a value for each frequency over each ring."""
    inside = RING >= 0
    return np.bincount(RING[inside], values[inside]) / np.bincount(RING[inside])
