"""Sample data, simulated or from inside scikit-image, with seeded noise. Nothing is downloaded."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import data

from ._cells import stained_cells

LayerData = tuple[NDArray[Any], dict[str, Any], str]

_CELL_PIXEL_UM = 0.107  # As scikit-image documents it.
_VOXEL_UM = (0.5, 0.2, 0.2)
_FIELD = 384
_BACKGROUND = 0.04
"""The side of the simulated cells' image in pixels, and the light between them."""


def cell() -> list[LayerData]:
    """Return a calibrated plane with the shot and read noise of a short exposure."""
    counts = _exposed(data.cell()[230:530, 250:550] / 255, photons=100)
    return [_calibrated("cell", counts, (_CELL_PIXEL_UM,) * 2)]


def volume() -> list[LayerData]:
    """Return hollow spheres, sampled more coarsely along z than along y and x."""
    shape = (24, 112, 112)
    points = np.moveaxis(np.indices(shape), 0, -1) * _VOXEL_UM
    brightness = np.full(shape, 0.05)
    for *centre, radius in [(6, 7, 7, 4), (5, 15, 15, 3.5), (7, 16, 6, 2.5), (5, 5, 17, 2)]:
        distance = np.linalg.norm(points - centre, axis=-1)
        brightness += np.exp(-(((distance - radius) / 0.45) ** 2))
    return [_calibrated("shells", _exposed(brightness, photons=12), _VOXEL_UM)]


def colour() -> list[LayerData]:
    """Return a stained tissue section in 8-bit RGB."""
    image = _grainy(data.immunohistochemistry()[:320, :320], sigma=20)
    return [(image, {"name": "tissue", "rgb": True}, "image")]


def mosaic() -> list[LayerData]:
    """Return what a colour camera's sensor records: one colour in each pixel, as RGGB."""
    image = data.chelsea()
    rows, columns = np.indices(image.shape[:2])
    sensor = _grainy(image[rows, columns, rows % 2 + columns % 2], sigma=10)
    return [(sensor, {"name": "RGGB mosaic"}, "image")]


def channels() -> list[LayerData]:
    """Return simulated cells in three layers: nuclei, microtubules and mitochondria."""
    nuclei, tubules, mitochondria = stained_cells(_FIELD)
    return [
        _stain("nuclei", nuclei, "bop blue", seed=0),
        _stain("microtubules", tubules, "green", seed=1),
        _stain("mitochondria", mitochondria, "magenta", seed=2),
    ]


def drift() -> list[LayerData]:
    """Return 16 dim frames of simulated cells, on a stage that creeps and shakes."""
    _, tubules, mitochondria = stained_cells(_FIELD)
    steps = np.random.default_rng(0).normal((0.5, 0.9), 0.6, (16, 2))
    path = np.cumsum(steps, axis=0) - steps[0]
    scene = 0.7 * tubules + mitochondria + _BACKGROUND
    frames = np.array([ndimage.shift(scene, shift)[64:256, 48:240] for shift in path])
    counts = _exposed(frames.clip(0), photons=8)
    scale, labels, units = (2.0, _CELL_PIXEL_UM, _CELL_PIXEL_UM), ("t", "y", "x"), ("s", "um", "um")
    return [_calibrated("drifting cells", counts, scale, axis_labels=labels, units=units)]


def rounds() -> list[LayerData]:
    """Return simulated cells twice: the slide was put back askew, and the pixels are larger."""
    nuclei, tubules, mitochondria = stained_cells(_FIELD)
    first = (0.6 * nuclei + tubules)[48:336, 48:336]
    askew = ndimage.rotate(0.6 * nuclei + 0.4 * tubules + mitochondria, 14, reshape=False)
    second = ndimage.zoom(askew[36:316, 66:346], 0.8, grid_mode=True, mode="reflect")
    return [
        _stain("round 1", first.clip(0), "green", seed=0),
        _stain("round 2", second.clip(0), "magenta", seed=1, pixel=1.25 * _CELL_PIXEL_UM),
    ]


def _stain(
    name: str, light: NDArray[np.float64], tint: str, seed: int, pixel: float = _CELL_PIXEL_UM
) -> LayerData:
    """Return a dim exposure of one stain, as a layer whose colour adds to those beneath it."""
    counts = _exposed(light + _BACKGROUND, photons=12, seed=seed)
    display = {"colormap": tint, "blending": "additive", "contrast_limits": (100, 160)}
    return _calibrated(name, counts, (pixel, pixel), **display)


def _exposed(brightness: NDArray[np.float64], photons: float, seed: int = 0) -> NDArray[np.uint16]:
    """Return a camera's counts: 4 for each photon, on an offset of 100, with read noise."""
    random = np.random.default_rng(seed)
    counts = 4 * random.poisson(photons * brightness) + random.normal(100, 6, brightness.shape)
    return counts.round().astype(np.uint16)


def _grainy(image: NDArray[np.uint8], sigma: float) -> NDArray[np.uint8]:
    noisy = np.random.default_rng(0).normal(image, sigma)
    return noisy.round().clip(0, 255).astype(np.uint8)


def _calibrated(name: str, counts: NDArray[Any], scale: tuple[float, ...], **own: Any) -> LayerData:
    keywords = {
        "name": name,
        "scale": scale,
        "units": ("um",) * len(scale),
        "axis_labels": ("z", "y", "x")[-len(scale) :],
        "contrast_limits": tuple(np.percentile(counts, (0.1, 99.9))),
    }
    return counts, keywords | own, "image"
