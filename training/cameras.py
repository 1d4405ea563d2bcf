"""Record a specimen with a random detector, and process it as users' data has been processed.

Each step acts on a stack whose first image is the noisy one. The others are the same scene with no
noise, so that the noise is known exactly whatever the steps did to it.
"""

import io

import numpy as np
import PIL.Image
from numpy.random import Generator
from scipy import fft, ndimage
from specimens import Image, between

PLANE = (1, 2)


def efficiency(rng: Generator, side: int) -> Image:
    """Return a loss of light that is divided out later: a vignette, a slope, tiles or bleaching."""
    rows, columns = np.indices((side, side)) / side - rng.random((2, 1, 1))
    kind, depth = rng.integers(4), between(rng, 0.5, 3)
    if kind == 0:
        loss = rows**2 + columns**2
    elif kind == 1:
        loss = rng.normal() * rows + rng.normal() * columns
    else:
        count = rng.integers(2, 6)
        tiles = (np.array([rows, columns]) % 1 * count).astype(int)
        loss = rng.random((count, count))[tiles[0], tiles[1] * (kind == 2)]
    return np.exp(-depth * (loss - loss.min()) / np.ptp(loss))


def exposed(scenes: Image, rng: Generator) -> tuple[Image, Image]:
    """Return a noisy frame of the first scene before all scenes, and the efficiency behind it."""
    shape = scenes.shape[1:]
    share = efficiency(rng, shape[0]) if rng.random() < 0.14 else np.ones(shape)
    normal = rng.standard_normal(shape, np.float32)
    if rng.random() < 0.17:
        noisy = scenes[0] + between(rng, 0.002, 0.3) * normal / np.sqrt(share)
        return np.array([noisy, *scenes]), share
    photons = between(rng, 1, 300) if rng.random() < 0.6 else between(rng, 200, 30_000)
    scenes = photons * (scenes + between(rng, 0.0005, 0.5))
    counts = rng.poisson(scenes[0] * share)
    if rng.random() < 0.3:  # The pulses of a photomultiplier or an EM-CCD differ in height.
        regularity = between(rng, 1, 10)
        counts = rng.standard_gamma(regularity * counts) / regularity
    read = between(rng, 0.02, 5) * (rng.random() < 0.9)
    if rng.random() < 0.1:  # The pixels of an sCMOS camera differ in their read noise.
        read = read * rng.lognormal(0, 0.4, shape)
    return np.array([(counts + read * normal) / share, *scenes]), share


def slow_amplifier(stack: Image, rng: Generator) -> Image:
    taps = np.array([1, between(rng, 0.03, 1), *rng.normal(0, [0.08, 0.04])])
    if rng.random() < 0.3:
        taps = rng.uniform(0.1, 0.7) ** np.arange(7)
    if rng.random() < 0.08:
        taps = np.array([1, -rng.uniform(0.05, 0.4)])
    return ndimage.convolve1d(stack, taps / taps.sum(), 2)


def smoothed(stack: Image, rng: Generator) -> Image:
    if rng.random() < 0.08:
        return ndimage.median_filter(stack, 3, axes=PLANE)
    if rng.random() < 0.15:
        return ndimage.uniform_filter(stack, rng.integers(2, 4), axes=PLANE)
    return ndimage.gaussian_filter(stack, between(rng, 0.35, 1.5), axes=PLANE)


def sharpened(stack: Image, rng: Generator) -> Image:
    blurred = ndimage.gaussian_filter(stack, between(rng, 0.7, 3), axes=PLANE)
    return stack + between(rng, 0.2, 1.5) * (stack - blurred)


def resampled(stack: Image, rng: Generator) -> Image:
    """A shift, a turn or an enlargement, by nearest, linear or cubic interpolation."""
    side, order = stack.shape[1], rng.choice([0, 1, 1, 1, 3])
    turn = np.exp(1j * rng.normal(0, between(rng, 0.005, 0.5)) * (rng.random() < 0.55))
    turn /= rng.choice([1, 1, 1, 1, 2, between(rng, 1, 3)]) if order else rng.choice([1.5, 2, 2, 3])
    along = np.arange(side) - side / 2
    places = turn * (along + 1j * along[:, None]) + (side / 2 + rng.random(2)) @ [1, 1j]
    at = np.array([places.imag, places.real])
    return np.array([ndimage.map_coordinates(a, at, order=order, mode="mirror") for a in stack])


def demosaiced(stack: Image, rng: Generator) -> Image:
    """A colour camera, whose colours are each interpolated from a part of the pixels."""
    side = stack.shape[1]
    rows, columns = np.indices((side, side)) % 2
    down, across = np.meshgrid(fft.fftfreq(side), fft.rfftfreq(side), indexing="ij")
    lattices = 4 * rows * columns, 2 * (rows != columns), 4 * (1 - rows) * (1 - columns)
    if rng.random() < 0.35:
        first, second = np.cos(2 * np.pi * down), np.cos(2 * np.pi * across)
        square, diamond = (1 + first) * (1 + second) / 4, (2 + first + second) / 4
        transfers = [square, diamond, square]
    else:
        norm, steepness = between(rng, 2, 6), between(rng, 4, 14)
        radius = (abs(down) ** norm + across**norm) ** (1 / norm) / between(rng, 0.19, 0.36)
        wide = between(rng, 0.01, 1) * np.exp(
            -(down**2 + across**2) / between(rng, 0.04, 0.15) ** 2
        )
        transfers = [(1 + wide) / (1 + radius**steepness)] * 3
        lattices = lattices if rng.random() < 0.6 else (1, 1, 1)
    shares, floor = rng.dirichlet([0.4] * 3), between(rng, 0.003, 0.25)

    def interpolated(image: Image, sites: tuple) -> Image:
        parts = zip(shares, sites, transfers, strict=True)
        waves = sum(share * fft.rfft2(image * at) * transfer for share, at, transfer in parts)
        return fft.irfft2(waves, image.shape) + floor * image

    clean = np.array([interpolated(image, (1, 1, 1)) for image in stack[1:]])
    return np.array([clean[0] + interpolated(stack[0] - stack[1], lattices), *clean])


def compressed(stack: Image, rng: Generator) -> Image:
    low, span = stack[0].min(), np.ptp(stack[0]) * between(rng, 1, 2.5) + 1e-20
    quality, images = int(100 - between(rng, 2, 45)), []
    for image in np.rint((stack - low) / span * 255).clip(0, 255).astype(np.uint8):
        PIL.Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=quality)
        images.append(np.asarray(PIL.Image.open(file), float))
    return np.array(images)


SMEARS = {slow_amplifier: 0.2, smoothed: 0.08, resampled: 0.14, demosaiced: 0.14, sharpened: 0.02}
"""Each step that correlates the noise, with its chance."""
NOISE_ALONE = 0.2


def record(scenes: Image, rng: Generator) -> tuple[Image, Image]:
    """Return a noisy recording of the first scene before all scenes, and the noise's factor."""
    stack, share = exposed(scenes, rng)
    steps, chances = [*SMEARS, None], np.array([*SMEARS.values(), 1 - sum(SMEARS.values())])
    for index in rng.choice(len(steps), 1 + (rng.random() < 0.12), p=chances):
        smeared = steps[index](stack, rng) if steps[index] else stack
        # A camera's own processing can smear the noise and leave the picture sharp.
        if steps[index] is not resampled and rng.random() < NOISE_ALONE:
            smeared = np.array([stack[1] + smeared[0] - smeared[1], *stack[1:]])
        stack = smeared
    noise, side = np.std(stack[0] - stack[1]), stack.shape[1]
    if rng.random() < 0.1:  # What is left of stripes, and noise that was added after the smear.
        shape = [(side, 1), (1, side), (side, side)][rng.integers(3)]
        stack[0] += between(rng, 0.03, 0.4) * noise * rng.standard_normal(shape)
    if rng.random() < 0.12:
        stack = (stack - min(stack[1].min(), 0) + between(rng, 0.1, 3) * noise).clip(0)
        stack **= rng.uniform(0.35, 0.8) if rng.random() < 0.85 else rng.uniform(1.2, 2)
        noise = np.std(stack[0] - stack[1])
    if rng.random() < 0.15:
        stack = stack.clip(max=np.quantile(stack[1, ::4, ::4], rng.uniform(0.6, 1)) + noise)
    if rng.random() < 0.08:
        stack = stack.clip(min=np.quantile(stack[1, ::4, ::4], rng.uniform(0, 0.4)) - noise / 2)
    if rng.random() < 0.1:
        stack = compressed(stack, rng)
    elif rng.random() < 0.4:
        step, start = between(rng, 0.03, 1.5) * noise + 1e-20, rng.random()
        stack[0] = (np.rint(stack[0] / step + start) - start) * step
    return (-stack if rng.random() < 0.06 else stack), 1 / share
