"""How often the default run leaves an image worse than it found it, and whether it says so.

    python benchmarks/harm.py DATA [--seed 0] [--runs 300] [--list]

Each run is a random recording of a real picture: a plane, a volume or a series. DATA holds
`tissue/`, `fmd/`, `pairs/`, `set12/` and `colour/`; docs/benchmarks.md says where they
come from. The noise network was trained on none of these pictures.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from _common import Image, heading, row
from numpy.random import Generator
from scipy import ndimage
from skimage import data as photographs
from skimage import io

import napari_mixgraph as mg

SIDE, BLOCK = 192, 16
BLURS = (0, 0.5, 0.7, 1, 1.4, 2, 2.8, 4)
KINDS = ("dense tissue", "fluorescence", "photographs")
SHAPES = {"planes": 0.8, "volumes": 0.1, "series": 0.1}
REPEATS = 40
"""Where clipping or a gamma bends the mean, the truth is the mean of this many more recordings."""


@dataclass(frozen=True)
class Recording:
    noisy: Image
    """Channels come first. A volume or a series has one channel."""
    truth: Image
    keywords: dict[str, Any]
    description: str


@cache
def pictures(data: Path, kind: str) -> dict[str, Image]:
    """Return the pictures of a kind by name, each as (channel, Y, X)."""
    patterns = {
        "dense tissue": ("tissue/*.jpg", "tissue/*.png"),
        "fluorescence": ("fmd/clean/*", "pairs/clean/*"),
        "photographs": ("set12/0[89]*", "set12/1*", "colour/*"),
    }[kind]
    found = {path.stem: io.imread(path) for part in patterns for path in sorted(data.glob(part))}
    if kind == "photographs":
        found |= {name: getattr(photographs, name)() for name in ("camera", "coffee", "moon")}
    return {name: np.moveaxis(np.atleast_3d(a)[..., :3], -1, 0) * 1.0 for name, a in found.items()}


def scene(picture: Image, shape: str, rng: Generator) -> Image:
    """Return a part of a picture, from 0 to about 1, made smaller to lose most of its own noise."""
    step = rng.integers(2, 4) if min(picture.shape[1:]) >= 3 * SIDE else 2
    picture = ndimage.gaussian_filter(picture, (0, step / 2, step / 2))[:, ::step, ::step]
    if len(picture) > 1 and (shape != "planes" or rng.random() < 0.5):
        picture = picture.mean(axis=0, keepdims=True)
    side = SIDE if shape == "planes" else SIDE // 2
    room = np.subtract(picture.shape[1:], side + 12 * (shape != "planes"))
    corner = rng.integers(0, room + 1)
    if shape == "planes":
        part = picture[:, corner[0] : corner[0] + side, corner[1] : corner[1] + side]
    else:
        # A series drifts. A volume is the picture at a slant, which changes from plane to plane.
        pace = rng.random(2) * (1 if shape == "volumes" else 0.5)
        places = np.indices((side, side)) + corner[:, None, None]
        views = (places + index * pace[:, None, None] for index in range(12))
        part = np.array([[ndimage.map_coordinates(picture[0], at) for at in views]]).clip(0)
    return part / np.quantile(part, 0.995)


def recording(data: Path, kind: str, shape: str, rng: Generator) -> Recording:
    """Return a picture under a random detector, with random steps that software took afterwards."""
    name = str(rng.choice(list(pictures(data, kind))))
    photons = 5 * 1000 ** rng.random()
    light = photons * scene(pictures(data, kind)[name], shape, rng)
    chances = {"shading": 0.2, "photomultiplier": 0.2, "shared noise": 0.3 * (len(light) > 1)}
    chances |= {"clipping": 0.2, "gamma": 0.15, "shift": 0.15, "turn": 0.1}
    chosen = [step for step, chance in chances.items() if rng.random() < chance]
    along = np.linspace(-1, 1, light.shape[-1]) ** 2
    shade = np.exp(-rng.uniform(0.2, 0.8) * np.add.outer(along, along) * ("shading" in chosen))
    read, top = rng.uniform(0.3, 3), np.quantile(light, rng.uniform(0.85, 0.99))
    move, angle, lag = rng.random(2), rng.uniform(-20, 20), rng.uniform(0.05, 0.4)
    shared = photons**0.5 * rng.uniform(0.5, 2) * ("shared noise" in chosen)

    def exposed() -> Image:
        counts = rng.poisson(light * shade)
        if "photomultiplier" in chosen:
            counts = rng.standard_gamma(3 * counts) / 3
        counts = counts + read * rng.standard_normal(light.shape)
        return counts / shade + shared * rng.standard_normal(light.shape[1:])

    def bent(image: Image) -> Image:
        if "photomultiplier" in chosen:
            image = ndimage.correlate1d(image, [lag, 1 - lag])
        image = image.clip(max=top) if "clipping" in chosen else image
        return photons * (image.clip(0) / photons) ** 0.5 if "gamma" in chosen else image

    def moved(image: Image) -> Image:
        if "shift" in chosen:
            image = ndimage.shift(image, (*[0] * (image.ndim - 2), *move), order=1, mode="mirror")
        if "turn" in chosen:
            image = ndimage.rotate(image, angle, (-1, -2), False, order=1, mode="mirror")
        return image

    is_bent = "clipping" in chosen or "gamma" in chosen
    truth = np.mean([bent(exposed()) for _ in range(REPEATS)], axis=0) if is_bent else bent(light)
    keywords = {"planes": {}, "volumes": {"spatial_ndim": 3}, "series": {"time_axis": 1}}[shape]
    description = ", ".join([name, f"{len(light)} channels", f"{photons:.0f} photons", *chosen])
    return Recording(moved(bent(exposed())), moved(truth), keywords, description)


def score(case: Recording, run: Callable[..., Image] = mg.denoise_interpolate) -> dict[str, float]:
    """Return the gain over the input and over the best blur in dB, and the run's verdicts.

    A run is harmed if it ends over 1 dB further from the truth than its input, or if a block has
    twice the input's error. A block with hardly any noise, such as a clipped one, is granted a
    quarter of the image's mean error, since the truth is not known better than that.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mg.NoiseWarning)
        result = run(case.noisy, channel_axis=0, **case.keywords)

    def block_errors(image: Image) -> Image:
        count = case.truth.shape[-1] // BLOCK
        return ((image - case.truth) ** 2).reshape(-1, count, BLOCK, count, BLOCK).mean((0, 2, 4))

    before, after = block_errors(case.noisy), block_errors(result)
    blurs = (ndimage.gaussian_filter(case.noisy, width, axes=(-2, -1)) for width in BLURS)
    gain = 10 * np.log10(before.mean() / after.mean())
    worst = np.sqrt(after / np.maximum(before, before.mean() / 16)).max()
    return {
        "gain": gain,
        "lead": 10 * np.log10(min(block_errors(blur).mean() for blur in blurs) / after.mean()),
        "worst block": worst,
        "harmed": gain < -1 or worst > 2,
        "doubt": any(warning.category is mg.NoiseWarning for warning in caught),
    }


def draw(data: Path, seed: int, index: int) -> tuple[str, str, Recording]:
    rng = np.random.default_rng([seed, index])
    kind, shape = KINDS[index % len(KINDS)], str(rng.choice(list(SHAPES), p=list(SHAPES.values())))
    return kind, shape, recording(data, kind, shape, rng)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--list", action="store_true", help="print each harmed or doubted run")
    arguments = parser.parse_args()
    groups = defaultdict(list)
    for index in range(arguments.runs):
        kind, shape, case = draw(arguments.data, arguments.seed, index)
        found = score(case)
        for group in (kind, shape, "all"):
            groups[group].append(found)
        if arguments.list and (found["harmed"] or found["doubt"]):
            print(index, shape, case.description, {key: f"{v:.3g}" for key, v in found.items()})
    columns = ["runs", "count", "harmed", "in silence", "least gain", "mean lead over the blur"]
    heading(f"Random recordings, seed {arguments.seed}", [*columns, "good runs in doubt"])
    for group in filter(groups.get, (*KINDS, *SHAPES, "all")):
        gain, lead, _, harmed, doubt = np.array([list(f.values()) for f in groups[group]]).T
        counts = len(gain), int(harmed.sum()), int(harmed @ (1 - doubt))
        row(group, *counts, gain.min(), lead.mean(), int((1 - harmed) @ doubt))


if __name__ == "__main__":
    main()
