"""Each rule of the variance's fit earns its place: without it, a recording here comes out worse.

The recordings were picked from random ones of each kind. A bound lies between the gain with
all rules and the best gain without one of those that the row names.
"""

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_mixgraph as mg

pytestmark = pytest.mark.filterwarnings("ignore::napari_mixgraph.NoiseWarning")
SIDE = 160
ROWS, COLUMNS = np.indices((SIDE, SIDE))


def picture(name, rng):
    """Return a random part of one of scikit-image's pictures."""
    image = getattr(data, name)()
    top, left = rng.integers(0, np.subtract(image.shape[:2], SIDE))
    return image[top : top + SIDE, left : left + SIDE].astype(float)


def spots(rng, count, height, background, width):
    places = rng.uniform(0, SIDE, (2, count, 1))
    down, across = np.exp(-((np.arange(SIDE) - places) ** 2) / 2 / width**2)
    return background + height * down.T @ across


def beads(rng, *layout):
    light = spots(rng, *layout)
    return rng.poisson(light) + rng.normal(0, 1, light.shape), light, None


def dark_beads(rng, *layout):
    noisy, light, _ = beads(rng, *layout)
    return -noisy, -light, None


def flat_fielded(rng, name, photons, smear):
    light = photons * (0.1 + np.atleast_3d(picture(name, rng))[..., 0] / 255)
    shade = np.kron([[1, 0.25], [0.5, 0.12]], np.ones((SIDE // 2,) * 2))
    pair = rng.poisson(light * shade) / shade, light
    return *(ndimage.gaussian_filter(image, smear) for image in pair), None


def textured_patch(rng, name, photons):
    """A flat-fielded frame that is smooth, but for one square of fine texture."""
    is_patch = (abs(ROWS - 70) < 30) & (abs(COLUMNS - 90) < 30)
    light = photons * np.where(is_patch, picture(name, rng) / 128, 1 + ROWS / SIDE)
    shade = np.exp(-((ROWS - 80) ** 2 + (COLUMNS - 80) ** 2) / 2 / 55**2)
    return rng.poisson(light * shade) / shade, light, None


def compressed(rng, name, sigma):
    clean = np.atleast_3d(picture(name, rng))[..., 0]
    noisy = rng.normal(clean, sigma).round().clip(0, 255).astype(np.uint8)
    return iio.imread(iio.imwrite("<bytes>", noisy, extension=".jpg")), clean, None


def turned(rng, name, photons, angle):
    light = photons * ndimage.gaussian_filter(np.atleast_3d(picture(name, rng))[..., 0] / 255, 1)
    pair = rng.poisson(light) * 1.0, light
    return *(ndimage.rotate(a, angle, reshape=False, order=1, mode="mirror") for a in pair), None


def mosaic(rng, name, sigma, gain, red):
    """A Bayer sensor's frame, whose red was multiplied by `red` to balance the white."""
    colours, balance = picture(name, rng), np.array([red, 1, 1])
    noisy = rng.normal(colours, np.sqrt(sigma**2 + gain * colours)) * balance
    return noisy[ROWS, COLUMNS, ROWS % 2 + COLUMNS % 2], colours * balance, mg.Demosaic("RGGB")


def gain_of(kind, seed, arguments):
    """Return the decibels by which a blind run comes nearer to the truth than its input."""
    noisy, truth, transform = kind(np.random.default_rng(seed), *arguments)
    before, after = (run(noisy, transform) for run in (mg.interpolate, mg.denoise_interpolate))
    return 10 * np.log10(np.mean((before - truth) ** 2) / np.mean((after - truth) ** 2))


# The rules that a recording needs; its kind, seed and arguments; and its least gain.
RECORDINGS = {
    "fine bins, the network's bound, a fall": (dark_beads, 4, (200, 1000, 8, 0.5), 1.0),
    "flat cells, their error, fine texture": (mosaic, 8, ("chelsea", 2, 0, 1.5), 1.52),
    "the top band, texture as doubt": (beads, 7, (200, 200, 100, 0.55), 9.02),
    "a cell's level, odd steps, the new line": (beads, 8, (200, 60, 4, 0.8), 5.89),
    "flat cells in uneven noise": (textured_patch, 8, ("grass", 700), 12.39),
    "the spectrum of uneven noise": (flat_fielded, 8, ("brick", 200, 0.7), 8.34),
    "a smooth curve through clear bins": (mosaic, 3, ("astronaut", 3, 0, 1.5), 0.98),
    "a white balance, more evidence": (mosaic, 3, ("hubble_deep_field", 5, 0, 2), 1.1),
    "the strength of smeared noise": (turned, 1, ("coffee", 10, 1), 12.84),
    "a robust fit": (beads, 4, (100, 70, 40, 0.5), 10.05),
    "no bumps": (mosaic, 3, ("coffee", 8, 0, 1.5), 2.15),
    "a curve beyond the bins": (dark_beads, 9, (30, 600, 3, 1.3), 4.3),
    "texture left in the top band": (textured_patch, 6, ("grass", 100), 13.51),
    "alike bins count as one": (beads, 1, (200, 10, 6, 0.8), 9.98),
    "a seam": (flat_fielded, 4, ("moon", 30, 0), 25.29),
    "bands that follow the spectrum": (compressed, 5, ("chelsea", 6), 1.56),
    "aliasing": (mosaic, 5, ("hubble_deep_field", 2, 1, 1.5), 0.76),
    "colours that agree with the sensor": (mosaic, 3, ("rocket", 2, 0, 1.5), 0.68),
}


@pytest.mark.parametrize(
    ("kind", "seed", "arguments", "least"), RECORDINGS.values(), ids=RECORDINGS
)
def test_a_recording_gains_what_it_does_with_every_rule(kind, seed, arguments, least):
    assert gain_of(kind, seed, arguments) > least
