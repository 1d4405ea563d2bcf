"""The blind estimate of the noise. Internal."""

from ._estimate import estimate_from_blocks
from ._sample import spread_windows
from ._unevenness import FACTOR_REACH, local_factor
from ._verify import verify

__all__ = ["FACTOR_REACH", "estimate_from_blocks", "local_factor", "spread_windows", "verify"]
