"""The ways to combine a denoiser with an interpolator."""

from enum import StrEnum


class Method(StrEnum):
    """The values of ``method=``. Each equals, and prints as, the string that users write."""

    AUTO = "auto"
    JOINT = "joint"
    SEQUENTIAL = "sequential"
    SEPARABLE = "separable"
    PUBLISHED = "published"

    __repr__ = str.__repr__
