"""Let the channels help each other to tell edges from noise."""

import numpy as np

from ...runtime import Doubles

# Colours with less than this many noise variances in a patch are left out of its guide. Larger
# gives a cleaner guide and misses fainter edges of colour.
_FAINT = 1.0


def shared_colours(guides: Doubles) -> Doubles:
    """Shrink patches (C, B, ...) of unit noise towards the colours in which each of them varies.

    That is a regression of each channel on the others: it cleans the guide where they agree, and
    cannot bring in structure that a channel does not have.
    """
    centred = guides.reshape(*guides.shape[:2], -1).swapaxes(0, 1)
    centred = centred - centred.mean(axis=2, keepdims=True)
    variances, colours = np.linalg.eigh(centred @ centred.swapaxes(1, 2) / centred.shape[2])
    kept = 1 - _FAINT / np.maximum(variances, _FAINT)
    # The strongest colour stays whole, as a single channel does.
    kept[:, -1] = 1
    shrunk = (colours * kept[:, None]) @ colours.swapaxes(1, 2) @ centred
    return shrunk.swapaxes(0, 1).reshape(guides.shape)
