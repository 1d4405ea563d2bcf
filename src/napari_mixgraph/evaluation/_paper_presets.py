"""The four set-ups of the paper's Figure 2, with the points that it plots."""

from dataclasses import dataclass

from ..denoisers import Bilateral, Denoiser, Gaussian, NonLocalMeans, Weights
from ..geometry import Homography, Rotate, Transform


@dataclass(frozen=True)
class Preset:
    """One panel of the paper's Figure 2.

    It is for images in [0, 1], with the noisy image clipped to that range, bilinear interpolation
    and patches of 10 x 10 that do not overlap.
    """

    panel: str
    title: str
    transform: Transform
    denoiser: Denoiser
    weights: Weights
    variances: tuple[float, ...]
    paper_joint: tuple[float, ...]
    """The PSNR that the paper plots at each variance, in dB."""
    paper_sequential: tuple[float, ...]


_ROTATION = Rotate(20, resize=False)
_WARP = Homography.from_xy([[1.0, 0.2, 0.0], [0.1, 1.0, 0.0], [0.0, 0.0, 1.0]], origin=214)
# The paper calls 0.3 a variance, but its curves come out only if that is a standard deviation.
_BILATERAL = Bilateral(0.3, 0.3)
# The weight is exp(−sum of the nine squared differences / 0.4).
_NON_LOCAL_MEANS = NonLocalMeans(3, 9, (0.4 / 9) ** 0.5)
_LOW = tuple(step / 200 for step in range(4, 21))
_HIGH = tuple(step / 40 for step in range(5, 19))

PRESETS = (
    Preset(
        "a", "Rotation, bilateral", _ROTATION, _BILATERAL, Weights(), _LOW,
        paper_joint=(
            21.587, 20.904, 20.319, 19.832, 19.427, 19.022, 18.712, 18.415, 18.148,
            17.896, 17.667, 17.439, 17.234, 17.079, 16.913, 16.756, 16.605,
        ),
        paper_sequential=(
            20.738, 19.929, 19.279, 18.729, 18.270, 17.828, 17.477, 17.158, 16.866,
            16.601, 16.359, 16.137, 15.912, 15.742, 15.568, 15.404, 15.251,
        ),
    ),
    Preset(
        "b", "Rotation, non-local means", _ROTATION, _NON_LOCAL_MEANS,
        Weights(gamma=0.6, kappa=0.2), _HIGH,
        paper_joint=(
            20.531, 19.957, 19.454, 19.015, 18.642, 18.275, 18.030, 17.781, 17.559,
            17.318, 17.138, 17.013, 16.819, 16.730,
        ),
        paper_sequential=(
            20.246, 19.532, 18.986, 18.475, 18.045, 17.666, 17.377, 17.103, 16.860,
            16.594, 16.419, 16.270, 16.055, 15.957,
        ),
    ),
    Preset(
        "c", "Warp, bilateral", _WARP, _BILATERAL, Weights(), _LOW,
        paper_joint=(
            22.854, 21.996, 21.324, 20.800, 20.316, 19.876, 19.503, 19.170, 18.879,
            18.579, 18.366, 18.139, 17.910, 17.712, 17.512, 17.372, 17.197,
        ),
        paper_sequential=(
            22.120, 21.187, 20.460, 19.896, 19.382, 18.921, 18.531, 18.173, 17.876,
            17.573, 17.355, 17.118, 16.871, 16.683, 16.479, 16.336, 16.149,
        ),
    ),
    Preset(
        "d", "Warp, Gaussian", _WARP, Gaussian(0.3), Weights(), _LOW,
        paper_joint=(
            22.889, 22.096, 21.446, 20.859, 20.398, 19.998, 19.621, 19.276, 19.023,
            18.705, 18.485, 18.232, 18.043, 17.818, 17.660, 17.476, 17.359,
        ),
        paper_sequential=(
            22.122, 21.227, 20.491, 19.871, 19.381, 18.973, 18.562, 18.197, 17.944,
            17.595, 17.384, 17.118, 16.918, 16.708, 16.520, 16.348, 16.222,
        ),
    ),
)  # fmt: skip
"""Panels (a) to (d)."""
