"""Write examples for the noise network: the features of simulated images, and their true noise.

python training/simulate.py FILE.npz [--specimens 4000] [--seed 0]
"""

import argparse
from dataclasses import replace

import numpy as np
from cameras import record
from numpy.random import Generator
from numpy.typing import NDArray
from specimens import SIDE, Image, between, even_grain, specimen

from napari_mixgraph.noise.estimate._cells import Cutter
from napari_mixgraph.noise.estimate._cosines import cosine_transform, measure_spectra
from napari_mixgraph.noise.estimate._features import CONTESTED, RANGES, WIDE, band_means, describe
from napari_mixgraph.noise.estimate._judge import LEAST_PIXELS

CELLS = 128
"""An example has at most this many cells. Those that it lacks have the range and region -1."""
GRAINY = 0.15
"""The share of the examples that have an even grain."""
ALIASED = 0.06
"""The share that skips pixels, as one colour of a mosaic does."""
RECORDINGS = 16
"""How often each specimen is recorded, since making one takes longer than recording it."""


def scenes_of(image: Image, rng: Generator) -> Image:
    """Return a random crop. If an even grain is added to it, the crop without it follows."""
    scenes = image[None]
    if rng.random() < GRAINY:
        base = image + between(rng, 0.01, 3)
        scenes = np.array([base * (1 + between(rng, 0.01, 0.35) * even_grain(rng)), base]).clip(0)
        scenes /= base.max()
    side = rng.choice([48, 64, 96, 128, 192, SIDE], p=[0.06, 0.1, 0.12, 0.3, 0.3, 0.12])
    if rng.random() < ALIASED:
        scenes, side = scenes[:, ::2, ::2], min(side, SIDE // 2)
    top, left = rng.integers(0, scenes.shape[1] - side + 1, 2)
    return np.rot90(scenes[:, top : top + side, left : left + side], rng.integers(4), (1, 2))


def example(image: Image, rng: Generator) -> dict[str, NDArray] | None:
    """Return one example, or None if too little of the recording can be used."""
    stack, factor = record(scenes_of(image, rng), rng)
    if rng.random() < 0.3:
        stack, factor = stack.swapaxes(1, 2), factor.T
    sample = stack[0][None, None].copy()
    if rng.random() < 0.03:
        sample[rng.random(sample.shape) < between(rng, 0.01, 0.5)] = np.nan
    cells = Cutter(sample).cut(sample, WIDE, LEAST_PIXELS)
    cells = replace(cells, pixels=cells.pixels[:CELLS], places=cells.places[:, :CELLS])
    if len(cells.pixels) < 2 * RANGES:
        return None
    features = describe(measure_spectra(cells))
    windows = np.lib.stride_tricks.sliding_window_view(stack[0] - stack[1:], (WIDE, WIDE), (1, 2))
    energy = cosine_transform(windows[:, cells.places[2], cells.places[3]]) ** 2
    # Noise that is this much weaker than the picture might as well be none.
    energy = energy / features.unit + 3e-4

    def true_power(energy: Image) -> tuple[Image, Image, Image]:
        """Return the logarithm of the power in each cell, in each range, and in each band."""
        by_cell = energy[:, CONTESTED].mean(axis=1)
        by_range = np.bincount(features.ranges, by_cell) / np.bincount(features.ranges)
        spectrum = np.mean(band_means(energy) / by_range[features.ranges, None], axis=0)
        return np.log(by_cell), np.log(by_range), np.log(spectrum) + np.log(by_range).mean()

    by_cell, by_range, by_band = true_power(energy[0])
    factors = np.log(factor[tuple(cells.places[2:] + WIDE // 2)])

    def padded(values: NDArray, dtype: type, fill: int = 0) -> NDArray:
        ends = [(0, CELLS - len(values))] + [(0, 0)] * (values.ndim - 1)
        return np.pad(values.astype(dtype), ends, constant_values=fill)

    return {
        "cells": padded(features.cells, np.float16),
        "ranges": padded(features.ranges, np.int8, -1),
        "regions": padded(features.regions, np.int8, -1),
        "cell": padded(by_cell, np.float16),
        "range": np.float32(by_range),
        "band": np.float32(by_band),
        "grain": np.float32(true_power(energy[-1])[2]),
        "uneven": np.float32(factors.std() > 0.18),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("--specimens", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, examples = np.random.default_rng(arguments.seed), []
    for _ in range(arguments.specimens):
        image = specimen(rng)
        examples += filter(None, (example(image, rng) for _ in range(RECORDINGS)))
    np.savez(arguments.file, **{key: np.array([e[key] for e in examples]) for key in examples[0]})
