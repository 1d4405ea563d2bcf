"""Ordinary ways in which a noisy image differs from a raw camera frame, each with its truth.

Every kind takes a specimen that runs from 0 to about 1, and a random generator.
"""

import io
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import PIL.Image
from _common import Image
from numpy.random import Generator
from scipy import ndimage
from skimage import data

PHOTONS = 30


@dataclass(frozen=True)
class Case:
    noisy: Image
    truth: Image
    channel_axis: int | None = None


Kind = Callable[[Image, Generator], Case]


def exposed(light: Image, rng: Generator) -> Image:
    """Return counts with a read noise of one photon."""
    return rng.poisson(light) + rng.standard_normal(light.shape)


def processed(change: Callable[[Image], Image]) -> Kind:
    """Return the kind in which a raw frame went through a linear step."""
    return lambda x, rng: Case(change(exposed(PHOTONS * x, rng)), change(PHOTONS * x))


def corrected(efficiency: Callable[[int], Image], photons: float) -> Kind:
    """Return the kind in which a known loss of light was divided out."""

    def kind(x: Image, rng: Generator) -> Case:
        share = efficiency(len(x))
        return Case(exposed(photons * x * share, rng) / share, photons * x + 0 * share)

    return kind


def vignette(side: int) -> Image:
    along = np.exp(-0.5 * np.linspace(-1.5, 1.5, side) ** 2)
    return np.outer(along, along)


def quadrants(side: int) -> Image:
    return np.array([[1, 0.25], [0.5, 0.12]]).repeat(side // 2, 0).repeat(side // 2, 1)


def flat_fielded_and_shifted(x: Image, rng: Generator) -> Case:
    case = corrected(vignette, 40)(x, rng)
    pair = (case.noisy, case.truth)
    return Case(*(ndimage.shift(a, (0.5, 0.3), order=1, mode="nearest") for a in pair))


def scanner(x: Image, rng: Generator) -> Case:
    """A point scanner: no light beside the cell, uneven pulses, a slow amplifier and 8 bits."""
    rows, columns = np.indices(x.shape)
    light = 6 * x * np.clip((rows + columns - 0.85 * len(x)) / 10, 0, 1)
    shape = (200, *x.shape)
    signal = 7.5 * rng.standard_gamma(4 * rng.poisson(light, shape)) + rng.normal(3, 0.9, shape)
    frames = np.rint(0.8 * signal + 0.2 * np.roll(signal, 1, -1)).clip(0, 255)
    return Case(frames[0].astype(np.uint8), frames[1:].mean(axis=0))


def square_root(x: Image, rng: Generator) -> Case:
    frames = np.sqrt(rng.poisson(PHOTONS * x + 1, (200, *x.shape)))
    return Case(frames[0], frames[1:].mean(axis=0))


def unrelated(x: Image, rng: Generator) -> Case:
    truth = 100 * np.array([x, np.rot90(x), x[::-1]])
    noise = rng.standard_normal(truth.shape) * np.reshape([3, 0, 10], (3, 1, 1))
    noise[1] = 12 * rng.poisson(truth[1] / 12) - truth[1]
    return Case(truth + noise, truth)


def aligned(x: Image, rng: Generator) -> Case:
    moves = [
        processed(lambda a, by=by: ndimage.shift(a, by, order=1, mode="nearest"))(x, rng)
        for by in rng.uniform(-2, 2, (6, 2))
    ]
    return Case(np.array([m.noisy for m in moves]), np.array([m.truth for m in moves]))


def compressed(x: Image, rng: Generator) -> Case:
    truth, file = data.coffee()[60:316, 200:456].astype(float), io.BytesIO()
    noisy = np.rint(truth + 10 * rng.standard_normal(truth.shape)).clip(0, 255)
    PIL.Image.fromarray(noisy.astype(np.uint8)).save(file, "JPEG", quality=75)
    return Case(np.asarray(PIL.Image.open(file)), truth, channel_axis=-1)


def in_three_channels(x: Image, rng: Generator) -> Case:
    case = processed(lambda a: a[..., None].repeat(3, -1))(x, rng)
    return Case(case.noisy, case.truth, channel_axis=-1)


def striped(x: Image, rng: Generator) -> Case:
    offsets = np.add.outer(1.5 * rng.standard_normal(len(x)), rng.standard_normal(len(x)))
    return Case(exposed(PHOTONS * x, rng) + offsets, PHOTONS * x)


def spiked(x: Image, rng: Generator) -> Case:
    noisy = exposed(PHOTONS * x, rng)
    noisy.flat[rng.choice(x.size, x.size // 1000)] += rng.uniform(60, 3000, x.size // 1000)
    return Case(noisy, PHOTONS * x)


def beside_zeros(x: Image, rng: Generator) -> Case:
    rows, columns = np.indices(x.shape)
    measured = 4 * columns > 80 + rows
    return Case(measured * (100 + rng.poisson(PHOTONS * x)), measured * (100 + PHOTONS * x))


KINDS: dict[str, Kind] = {
    "photomultiplier": scanner,
    "inverted": processed(lambda a: 100 - a),
    "square root taken": square_root,
    "flat-fielded": corrected(vignette, 40),
    "flat-fielded, bright": corrected(vignette, 200),
    "flat-fielded and shifted": flat_fielded_and_shifted,
    "stitched": corrected(quadrants, 60),
    "bleach-corrected": corrected(lambda _: 0.6 ** np.arange(6).reshape(-1, 1, 1), 60),
    "unlike images as a stack": unrelated,
    "registered frames": aligned,
    "turned by 2°": processed(
        lambda a: ndimage.rotate(a, 2, (1, 0), False, order=1, mode="nearest")
    ),
    "pixels doubled": processed(lambda a: a[::2, ::2].repeat(2, 0).repeat(2, 1)),
    "smoothed by 0.7 pixels": processed(lambda a: ndimage.gaussian_filter(a, 0.7)),
    "JPEG": compressed,
    "grey stored as RGB": in_three_channels,
    "stripes": striped,
    "hot pixels": spiked,
    "padded": beside_zeros,
}
