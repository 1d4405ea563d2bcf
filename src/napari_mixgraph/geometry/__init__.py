"""Transforms, the sampling grids that they give, and the interpolator Θ. Internal."""

from ._chain import Chain, as_transform, mosaic_of
from ._coordinate_map import CoordinateMap
from ._demosaic import BAYER_PATTERNS, Demosaic
from ._deskew import Deskew
from ._grid import (
    Grid,
    Shape,
    Window,
    corners_of,
    grow,
    homogeneous,
    relative,
    shape_of,
    split,
    translation,
    whole,
)
from ._interpolator import ORDERS, Interpolator
from ._matrix import Affine, Homography, Registration, reverse_axes, square
from ._points import transform_points
from ._rectify import Rectify
from ._rotate import Rotate
from ._transform import Transform, given_shape, numbers, per_axis, resolve
from ._zoom import Zoom

TRANSFORMS: tuple[type[Transform], ...] = (
    Rotate,
    Zoom,
    Affine,
    Homography,
    Registration,
    Rectify,
    Deskew,
    CoordinateMap,
    Demosaic,
)

__all__ = [
    "BAYER_PATTERNS",
    "ORDERS",
    "TRANSFORMS",
    "Affine",
    "Chain",
    "CoordinateMap",
    "Demosaic",
    "Deskew",
    "Grid",
    "Homography",
    "Interpolator",
    "Rectify",
    "Registration",
    "Rotate",
    "Shape",
    "Transform",
    "Window",
    "Zoom",
    "as_transform",
    "corners_of",
    "given_shape",
    "grow",
    "homogeneous",
    "mosaic_of",
    "numbers",
    "per_axis",
    "relative",
    "resolve",
    "reverse_axes",
    "shape_of",
    "split",
    "square",
    "transform_points",
    "translation",
    "whole",
]
