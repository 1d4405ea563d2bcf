"""What the kernels compare: patches in units of the noise, helped by the other channels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..noise import ChannelNoise

# Colours with less than this many noise variances in a patch are left out of its guide. Larger
# gives a cleaner guide and misses fainter edges of colour.
_FAINT = 1.0


def guides_of(values: NDArray[np.float64], noise: Sequence[ChannelNoise]) -> NDArray[np.float64]:
    """Return the guides of patches (C, B, ...), each channel with its own noise.

    Several channels are shrunk, patch by patch, towards the colours in which they vary together.
    That is a regression of each channel on the others: it cleans the guide where they agree, and
    cannot bring in structure that a channel does not have.
    """
    guides = np.array([own.stabilise(v) for own, v in zip(noise, values, strict=True)])
    if len(guides) == 1:
        return guides
    centred = guides.reshape(*guides.shape[:2], -1).swapaxes(0, 1)
    centred = centred - centred.mean(axis=2, keepdims=True)
    variances, colours = np.linalg.eigh(centred @ centred.swapaxes(1, 2) / centred.shape[2])
    kept = 1 - _FAINT / np.maximum(variances, _FAINT)
    # The strongest colour stays whole, as a single channel does.
    kept[:, -1] = 1
    shrunk = (colours * kept[:, None]) @ colours.swapaxes(1, 2) @ centred
    return shrunk.swapaxes(0, 1).reshape(guides.shape)
