"""Denoise and resample an image in one step.

>>> import napari_mixgraph as mg
>>> result = mg.denoise_interpolate(image, mg.Rotate(20))  # doctest: +SKIP
"""

from .denoisers import Bilateral, Gaussian, LinearDenoiser, NonLocalMeans, PatchGraph, Weights
from .geometry import (
    Affine,
    CoordinateMap,
    Demosaic,
    Deskew,
    Homography,
    Rectify,
    Registration,
    Rotate,
    Zoom,
    transform_points,
)
from .io import read_matrix, read_transform
from .motion import AlignChannels, Alignment, ChannelOffsets, Drift, Stabilise
from .noise import NoiseModel
from .pipeline import (
    NoiseWarning,
    Recipe,
    denoise_interpolate,
    estimate_alignment,
    estimate_channel_alignment,
    estimate_drift,
    estimate_noise,
    interpolate,
)

__all__ = [
    "Affine",
    "AlignChannels",
    "Alignment",
    "Bilateral",
    "ChannelOffsets",
    "CoordinateMap",
    "Demosaic",
    "Deskew",
    "Drift",
    "Gaussian",
    "Homography",
    "LinearDenoiser",
    "NoiseModel",
    "NoiseWarning",
    "NonLocalMeans",
    "PatchGraph",
    "Recipe",
    "Rectify",
    "Registration",
    "Rotate",
    "Stabilise",
    "Weights",
    "Zoom",
    "denoise_interpolate",
    "estimate_alignment",
    "estimate_channel_alignment",
    "estimate_drift",
    "estimate_noise",
    "interpolate",
    "read_matrix",
    "read_transform",
    "transform_points",
]
