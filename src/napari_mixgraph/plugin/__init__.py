"""The napari plugin. These names work on any viewer, with or without a window, and need no Qt."""

from ._layer_transforms import FourCorners, Isotropic, OntoLayer
from ._run import run_on_layer

__all__ = ["FourCorners", "Isotropic", "OntoLayer", "run_on_layer"]
