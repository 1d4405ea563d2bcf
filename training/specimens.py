"""Random specimens free of noise: fluorescence, dense tissue, and scikit-image's photographs."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft, ndimage, special
from scipy.spatial import KDTree
from skimage import data

Image = NDArray[np.floating]

SIDE = 256
DOWN, ACROSS = np.meshgrid(fft.fftfreq(SIDE), fft.rfftfreq(SIDE), indexing="ij")
FREQUENCY = np.hypot(DOWN, ACROSS)
# scikit-image ships these with no known restriction on their use. benchmarks/harm.py takes others.
PHOTOGRAPHS = (
    *("astronaut", "brick", "cat", "coins", "grass", "gravel", "hubble_deep_field"),
    *("immunohistochemistry", "immunohistochemistry", "retina", "rocket", "text"),
)


def between(rng: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def filtered(image: Image, transfer: Image) -> Image:
    return fft.irfft2(fft.rfft2(image) * transfer, image.shape)


def gaussian(width: float) -> Image:
    return np.exp(-2 * (np.pi * width * FREQUENCY) ** 2)


def random_field(rng: Generator, transfer: Image) -> Image:
    """Return normal noise of this spectrum, with mean 0 and deviation 1."""
    waves = rng.standard_normal((SIDE, SIDE // 2 + 1, 2), np.float32).view(np.complex64)[..., 0]
    waves[0, 0] = 0
    field = fft.irfft2(waves * transfer.astype(np.float32))
    return field / (field.std() + 1e-30)


def smooth_field(rng: Generator, width: float, stretch: float = 1) -> Image:
    turned = (ACROSS + 1j * DOWN) * np.exp(1j * rng.uniform(0, np.pi))
    squares = (stretch * turned.real) ** 2 + turned.imag**2
    return random_field(rng, np.exp(-2 * (np.pi * width) ** 2 * squares))


def rough_field(rng: Generator, slope: float) -> Image:
    return random_field(rng, np.hypot(FREQUENCY, between(rng, 0.004, 0.12)) ** -slope)


def outline(rng: Generator, cover: float) -> Image:
    """Return a random area that covers about this share of the field, with a soft or sharp edge."""
    height = smooth_field(rng, between(rng, 6, 40)) + between(rng, 0.01, 0.3) * rough_field(
        rng, 1.7
    )
    return special.expit((height - np.quantile(height[::4, ::4], 1 - cover)) * between(rng, 3, 60))


def scatter(places: Image, light: Image) -> Image:
    """Return point sources at complex `places`, each shared among its four nearest pixels."""
    image = np.zeros(SIDE * SIDE)
    for corner in (0, 1, 1j, 1 + 1j):
        column, row = np.floor(places.real) + corner.real, np.floor(places.imag) + corner.imag
        share = (1 - abs(places.real - column)) * (1 - abs(places.imag - row))
        index = (row % SIDE * SIDE + column % SIDE).astype(int)
        image += np.bincount(index.ravel(), (share * light).ravel(), image.size)
    return image.reshape(SIDE, SIDE)


def anywhere(rng: Generator, count: int) -> Image:
    return rng.uniform(0, SIDE, count) + 1j * rng.uniform(0, SIDE, count)


def fibres(rng: Generator) -> Image:
    length = int(between(rng, 6, 400))
    count = int(between(rng, 800, 70_000) / length) + 1
    bends = rng.normal(0, between(rng, 0.002, 0.25), (count, length)).cumsum(axis=1)
    heading = rng.normal(rng.uniform(0, 7), between(rng, 0.05, 8), (count, 1)) + bends
    places = anywhere(rng, count)[:, None] + 0.7 * np.exp(1j * heading).cumsum(axis=1)
    along = rng.normal(0, between(rng, 0.01, 0.15), (count, length)).cumsum(axis=1)
    light = rng.lognormal(0, rng.uniform(0.1, 0.9), (count, 1)) * np.exp(np.tanh(along))
    return filtered(scatter(places, light), gaussian(between(rng, 0.1, 2))).clip(0)


def particles(rng: Generator) -> Image:
    """Points, discs or rings, from a few to a crowd."""
    radius = between(rng, 0.4, 9)
    count = int(between(rng, 6, 9000 / max(radius, 1) ** 1.5))
    points = scatter(anywhere(rng, count), rng.lognormal(0, rng.uniform(0, 1), count))
    phase = 2 * np.pi * radius * FREQUENCY + 1e-9
    shapes = 1, gaussian(radius / 2), 2 * special.j1(phase) / phase, special.j0(phase)
    return filtered(points, shapes[rng.integers(4)] * gaussian(0.4)).clip(0)


def bodies(rng: Generator) -> Image:
    """Cells or nuclei, with texture inside."""
    inside = outline(rng, rng.uniform(0.1, 0.8))
    texture = np.exp(between(rng, 0.02, 0.6) * rough_field(rng, rng.uniform(0.6, 2.2)))
    return inside * texture + (rng.random() < 0.3) * 4 * inside * (1 - inside)


def mosaic(rng: Generator) -> Image:
    """Packed cells, as walls, as filled shapes, or as rings such as the sheaths of nerves."""
    count = int(between(rng, 15, 5000))
    bent = np.indices((SIDE, SIDE)) + between(rng, 0.2, 3) * np.array(
        [smooth_field(rng, between(rng, 2, 9)) for _ in range(2)]
    )
    distance, nearest = KDTree(rng.uniform(0, SIDE, (count, 2))).query(np.moveaxis(bent, 0, -1), 2)
    depth = (distance[..., 1] - distance[..., 0]) / 2
    light = rng.lognormal(0, rng.uniform(0.03, 0.7), count)[nearest[..., 0]]
    size = SIDE / count**0.5
    if rng.random() < 0.4:
        depth = np.minimum(depth, size * rng.uniform(0.3, 0.8) * light - distance[..., 0])
    edge, thickness = rng.uniform(0, 0.2) * size, between(rng, 0.4, 1 + size / 10)
    if rng.random() < 0.4:
        return light * special.expit(3 * (depth - edge) / thickness)
    return light * (np.exp(-(((depth - edge) / thickness) ** 2)) + rng.uniform(0, 0.4))


def sponge(rng: Generator) -> Image:
    """The islands or the shores of a random landscape."""
    width = between(rng, 0.6, 8)
    height = smooth_field(rng, width, between(rng, 1, 3)) + rng.random() * rough_field(rng, 1.5)
    height = (height - rng.uniform(-1, 1.5)) * between(rng, 1, 10)
    return special.expit(height) if rng.random() < 0.6 else np.exp(-(height**2) / 2)


def cloud(rng: Generator) -> Image:
    """Structure at every scale, as tissue shows at low magnification."""
    contrast = np.exp(rng.uniform(0, 0.6) * smooth_field(rng, between(rng, 1.5, 20)))
    height = rough_field(rng, rng.uniform(0.5, 2.2)) * contrast
    return np.exp(2 * np.tanh(between(rng, 0.04, 0.5) * height))


def grating(rng: Generator) -> Image:
    """Striations, a lattice, or straight tracks such as a kymograph has."""
    rows, columns = np.indices((SIDE, SIDE))
    turn = np.exp(1j * (rng.uniform(0, 7) if rng.random() < 0.6 else rng.integers(2) * np.pi / 2))
    place = (columns + 1j * rows) * turn + between(rng, 0.02, 5) * smooth_field(rng, 20)
    if rng.random() < 0.4:
        tracks = rng.lognormal(0, 1, 4 * SIDE) * (rng.random(4 * SIDE) < between(rng, 0.02, 0.5))
        return np.interp(place.real, np.arange(-2 * SIDE, 2 * SIDE), tracks) + 0.01
    place *= 2 * np.pi / between(rng, 3, 25)
    return np.exp(
        between(rng, 0.2, 2) * (np.cos(place.real) + rng.integers(2) * np.cos(place.imag))
    )


def layers(rng: Generator, odds: dict[Callable[[Generator], Image], int], cover: float) -> Image:
    """Return the sum of up to three structures, of which each may fill only a part of the field."""
    image = np.zeros((SIDE, SIDE))
    kinds = [kind for kind, count in odds.items() for _ in range(count)]
    for index in range(rng.integers(1, 4)):
        layer = kinds[rng.integers(len(kinds))](rng)
        layer = layer / (np.quantile(layer[::2, ::2], 0.99) + 0.1 * layer.max() + 1e-20)
        layer *= np.exp(rng.uniform(0, 0.5) * smooth_field(rng, between(rng, 2, 40)))
        if rng.random() < 0.45:
            layer *= outline(rng, rng.uniform(cover, 1)) + between(rng, 0.002, 0.3)
        image += layer * (between(rng, 0.1, 1) if index else 1)
    return image


def fluorescence(rng: Generator) -> Image:
    odds = {fibres: 7, particles: 5, bodies: 4, mosaic: 1, sponge: 1, cloud: 2, grating: 1}
    width, haze = between(rng, 0.5, 3), rng.uniform(0, 0.9) * (rng.random() < 0.7)
    focus = gaussian(width) if rng.random() < 0.6 else (1 - 3 * width * FREQUENCY).clip(0) ** 1.4
    blurred = gaussian(width * between(rng, 2, 6)) + gaussian(width * between(rng, 5, 20))
    return filtered(layers(rng, odds, 0.2), (1 - haze) * focus + haze * blurred / 2)


def tissue(rng: Generator) -> Image:
    """A dense, sharp specimen that absorbs light or scatters electrons."""
    odds = {fibres: 3, particles: 3, mosaic: 4, sponge: 5, cloud: 5, grating: 1}
    density = layers(rng, odds, 0.5) + between(rng, 0.01, 0.5)
    if rng.random() < 0.3:
        density *= outline(rng, rng.uniform(0.4, 0.98))
    image = np.exp(-between(rng, 0.2, 2.5) * density) if rng.random() < 0.6 else density
    return filtered(image, gaussian(between(rng, 0.25, 1.3)))


def stars(rng: Generator) -> Image:
    """Beads or molecules as sharp as optics can make them, on an even background."""
    count, width = int(between(rng, 20, 5000)), between(rng, 0.45, 1.3)
    offsets = np.arange(SIDE) - rng.uniform(0, SIDE, (2, count, 1))
    down, across = np.exp(-np.minimum((offsets / width) ** 2 / 2, 50))
    image = (down.T * rng.lognormal(0, between(rng, 0.05, 1.2), count)) @ across
    return image + between(rng, 0.001, 0.3) * (1 + rng.uniform(0, 0.2) * smooth_field(rng, 30))


@cache
def _colours(name: str) -> Image:
    return np.atleast_3d(getattr(data, name)() / 255)


def photograph(rng: Generator) -> Image:
    """A picture made smaller, which leaves little of the noise that it has itself."""
    colours = _colours(PHOTOGRAPHS[rng.integers(len(PHOTOGRAPHS))])
    picture, step = colours @ rng.dirichlet(np.ones(colours.shape[2])), between(rng, 1, 3.5)
    picture = ndimage.gaussian_filter(picture, step * rng.uniform(0.15, 0.6))
    turn = step * np.exp(1j * rng.uniform(0, 7) * (rng.random() < 0.5))
    places = turn * (np.arange(SIDE) + 1j * np.arange(SIDE)[:, None]) + anywhere(rng, 1) * 2
    picture = ndimage.map_coordinates(picture, [places.imag, places.real], order=1, mode="mirror")
    return (1 - picture if rng.random() < 0.2 else picture).clip(0) ** between(rng, 0.7, 2)


def specimen(rng: Generator) -> Image:
    """Return a random specimen, from 0 to about 1."""
    kind = rng.choice(4, p=[0.43, 0.34, 0.17, 0.06])
    image = [fluorescence, tissue, photograph, stars][kind](rng).clip(0)
    return image / (np.quantile(image, 0.995) + 0.1 * image.max() + 1e-20)


def even_grain(rng: Generator) -> Image:
    """Return a texture that is as even as noise, such as speckle or a crowd of molecules."""
    width = between(rng, 0.6, 2.5)
    if rng.random() < 0.3:
        count = int(between(rng, 0.1, 2) * (SIDE / width) ** 2 / 4)
        crowd = filtered(scatter(anywhere(rng, count), np.ones(count)), gaussian(width))
        return (crowd - crowd.mean()) / crowd.std()
    # The transfer of optics falls from the lowest frequencies on. It has no flat top.
    return random_field(rng, np.exp(-((4.4 * width * FREQUENCY) ** between(rng, 1, 2.2))))
