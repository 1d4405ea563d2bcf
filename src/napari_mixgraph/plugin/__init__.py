"""The napari plugin. These names work on any viewer, with or without a window, and need no Qt."""

from .layers._run_on_layer import run_on_layer
from .layers._transforms import AlignTo, FourCorners, Isotropic, OntoLayer

__all__ = ["AlignTo", "FourCorners", "Isotropic", "OntoLayer", "run_on_layer"]
