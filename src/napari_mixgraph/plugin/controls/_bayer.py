"""Recognise the raw frame of a colour camera, to suggest demosaicing it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_REACH = 256
"""Pixels around the middle that are looked at. More would read more of a lazy image."""
_BLOCK = 16
"""Pixels a side. Larger blocks average more noise away, but blur patches of opposite colour."""
_LEAST_BLOCKS = 4
_LEAST_RATIO = 4
"""How much more the colours must differ than the two greens. Noise alone gives about 1."""
_LEAST_SHARE = 0.05
"""The least difference of the colours, as a share of the image's standard deviation. Many grey
sensors have a faint 2 x 2 pattern too."""


def bayer_patterns(plane: NDArray[np.floating]) -> tuple[str, ...]:
    """Return the two patterns that a plane may have, or none if it looks like no mosaic.

    In a mosaic, the two pixels on one diagonal of each 2 x 2 cell are green and agree, while the
    other two differ from them. Red cannot be told from blue. The plane must start at an even pixel.
    """
    rows, columns = (size // _BLOCK for size in plane.shape)
    if rows * columns < _LEAST_BLOCKS or not np.isfinite(plane).all():
        return ()
    blocks = plane[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
    # The window keeps slopes and edges from passing for a pattern.
    window = np.hanning(_BLOCK + 2)[1:-1]
    even = window / window.sum()
    alternating = even * (-1) ** np.arange(_BLOCK)
    across, down, chequered = (
        np.einsum("aybx,y,x->ab", blocks, *weights)
        for weights in ((even, alternating), (alternating, even), (alternating, alternating))
    )
    for sign, patterns in ((1, ("RGGB", "BGGR")), (-1, ("GRBG", "GBRG"))):
        greens, red_and_blue = _rms(across - sign * down), _rms(across + sign * down)
        least = max(_LEAST_RATIO * greens, _LEAST_SHARE * plane.std())
        if max(red_and_blue, 2 * _rms(chequered)) > least and greens <= red_and_blue:
            return patterns
    return ()


def _rms(values: NDArray[np.floating]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def looks_like_mosaic(data: Any) -> bool:
    """Return whether the middle of an array looks like a mosaic. A lazy array is not read."""
    if not isinstance(data, np.ndarray):
        return False
    plane = data[tuple(size // 2 for size in data.shape[:-2])]
    return bool(bayer_patterns(plane[tuple(map(middle_of, plane.shape))].astype(float)))


def middle_of(size: int) -> slice:
    """Return the middle of an axis. It starts at an even pixel, to keep a mosaic's phase."""
    start = max(size // 2 - _REACH, 0) // 2 * 2
    return slice(start, start + 2 * _REACH)
