"""Simulated fluorescent cells, for the samples."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..runtime import Doubles

_CELLS = (
    (0.36, 0.34, 0.4, 0.5),
    (0.7, 0.76, 0.33, 2.2),
    (0.08, 0.88, 0.26, 1.2),
    (0.95, 0.16, 0.26, 0),
)
"""Each cell's centre (y, x) and radius as shares of the field, and the angle of its long axis."""
_NUCLEUS = 0.3
"""The radius of a nucleus, as a share of its cell's."""
_BLUR = 1.1
"""The microscope's point spread, as a Gaussian's width in pixels."""
_STEP = 0.5
"""Pixels between the points of a drawn line, which must be well under the blur."""


def stained_cells(size: int) -> tuple[Doubles, Doubles, Doubles]:
    """Return square images of nuclei, microtubules and mitochondria, each from 0 to about 1."""
    random = np.random.default_rng(3)
    nuclei, tubules, mitochondria = np.zeros((3, size, size))
    cytoplasm = np.zeros((size, size))
    chromatin = ndimage.gaussian_filter(random.normal(size=(size, size)), 2.5)
    for *centre, radius, angle in _CELLS:
        middle, reach = np.multiply(centre, size), radius * size
        offset = (np.indices((size, size)) - middle[:, None, None]).T @ (1, 1j)
        turned = offset.T * np.exp(-1j * angle)
        distance = np.hypot(turned.real / 1.2, turned.imag / 0.85) / (_NUCLEUS * reach)
        nuclei += (0.7 + 1.3 * chromatin) / (1 + distance**24)
        cytoplasm += 0.1 / (1 + (distance / 2.7) ** 8) * (1 - 1 / (1 + distance**12))
        for heading in random.uniform(0, 2 * np.pi, round(reach / 2.2)):
            length = reach * (0.85 + 0.25 * np.cos(2 * (heading - angle))) * random.uniform(0.7, 1)
            path = _wandering(random, complex(*middle), heading, length)
            outside = path[round(0.8 * _NUCLEUS * reach / _STEP) :]
            # They rise out of the focal plane towards the nucleus.
            in_focus = np.linspace(0, 2.5, len(outside)).clip(max=1)
            _draw(tubules, outside, random.uniform(0.5, 1) * in_focus)
            if random.random() < 0.7:  # Mitochondria travel along microtubules.
                start = random.integers(len(outside) // 6, 2 * len(outside) // 3)
                beside = outside[start : start + random.integers(8, 40)] + complex(2, 2)
                _draw(mitochondria, beside, random.uniform(0.7, 1))
    lines = _blurred(tubules, _BLUR), _blurred(mitochondria, 1.6 * _BLUR)
    return ndimage.gaussian_filter(nuclei, _BLUR), 0.7 * lines[0] + cytoplasm, lines[1]


def _wandering(
    random: np.random.Generator, start: complex, heading: float, length: float
) -> NDArray[np.complex128]:
    """Return the points, as y + ix, of a line that bends smoothly and at random."""
    count = round(length / _STEP)
    bends = ndimage.gaussian_filter1d(random.normal(0, 0.06, count), 16)
    return start + _STEP * np.cumsum(np.exp(1j * (heading + np.cumsum(bends))))


def _draw(image: Doubles, path: NDArray[np.complex128], brightness: Doubles | float) -> None:
    """Add a line, sharing each point's light between its four nearest pixels."""
    for row in (np.floor(path.real), np.floor(path.real) + 1):
        for column in (np.floor(path.imag), np.floor(path.imag) + 1):
            share = (1 - abs(path.real - row)) * (1 - abs(path.imag - column))
            on = (np.minimum(row, column) >= 0) & (np.maximum(row, column) < len(image))
            at = row[on].astype(int), column[on].astype(int)
            np.add.at(image, at, (brightness * _STEP * share)[on])


def _blurred(lines: Doubles, width: float) -> Doubles:
    """Blur drawn lines so that each peaks at its own brightness."""
    return ndimage.gaussian_filter(lines, width) * width * np.sqrt(2 * np.pi)
