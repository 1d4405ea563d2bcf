"""The denoisers Ψ. Internal: import them from `napari_mixgraph`."""

from ._base import Denoiser
from ._bilateral import Bilateral
from ._gaussian import Gaussian
from ._linear import LinearDenoiser
from ._method import Method
from ._non_local_means import NonLocalMeans
from ._patch_graph import PatchGraph
from ._patches import PatchDenoiser, Patches, batches
from ._weights import Weights

DENOISERS: tuple[type[Denoiser], ...] = (
    PatchGraph,
    Gaussian,
    Bilateral,
    NonLocalMeans,
    LinearDenoiser,
)
"""Every denoiser, the default first."""

__all__ = [
    "DENOISERS",
    "Bilateral",
    "Denoiser",
    "Gaussian",
    "LinearDenoiser",
    "Method",
    "NonLocalMeans",
    "PatchDenoiser",
    "PatchGraph",
    "Patches",
    "Weights",
    "batches",
]
