"""The blind estimate of the noise. Internal."""

from ._estimate import estimate_from_blocks

__all__ = ["estimate_from_blocks"]
