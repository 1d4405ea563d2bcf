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
    Rotate,
    Zoom,
)
from .io import read_matrix
from .noise import NoiseModel
from .pipeline import Recipe, denoise_interpolate, estimate_noise, interpolate

__all__ = [
    "Affine",
    "Bilateral",
    "CoordinateMap",
    "Demosaic",
    "Deskew",
    "Gaussian",
    "Homography",
    "LinearDenoiser",
    "NoiseModel",
    "NonLocalMeans",
    "PatchGraph",
    "Recipe",
    "Rectify",
    "Rotate",
    "Weights",
    "Zoom",
    "denoise_interpolate",
    "estimate_noise",
    "interpolate",
    "read_matrix",
]
