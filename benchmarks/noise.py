"""How well the noise is found with every setting at its default, and whether doubts are raised.

    python benchmarks/noise.py DATA [TABLE ...]

DATA holds `fmd/`, `fmd-test/`, `pairs/` and `set12/`; docs/benchmarks.md says where they come from.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from _common import Image, centre_of, heading, images_in, psnr, row, run_tables, with_noise
from _kinds import KINDS
from scipy import ndimage
from skimage import data as photographs
from skimage import io

import napari_mixgraph as mg

BLURS = (0.5, 0.7, 1, 1.4, 2, 2.8, 4)
SPECIMENS = ("Confocal_BPAE_G", "Confocal_FISH", "TwoPhoton_MICE")


def denoised(image: Image, **keywords: Any) -> tuple[Image, bool]:
    """Return the result, and whether the self-check spoke."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mg.NoiseWarning)
        result = mg.denoise_interpolate(image, **keywords)
    return result, any(warning.category is mg.NoiseWarning for warning in caught)


def best_blur(noisy: Image, score: Callable[[Image], float], axes: tuple[int, int]) -> float:
    blurs = (ndimage.gaussian_filter(noisy.astype(float), width, axes=axes) for width in BLURS)
    return max(score(noisy), *map(score, blurs))


def fmd_test(data: Path) -> None:
    clean = dict(images_in(data / "fmd-test/clean"))
    tuned = {path.stem for path in (data / "fmd/clean").iterdir()}
    groups = defaultdict(list)
    for name, noisy in images_in(data / "fmd-test/noisy"):
        field = name.rpartition("_")[0]
        scores = [psnr(image.clip(0, 255) - clean[field]) for image in (noisy, denoised(noisy)[0])]
        use = "fields tuned on" if field in tuned else "fields held out"
        for group in (field.partition("_")[0], use, "all"):
            groups[group].append(scores)
    heading("The public test of the FMD set", ["frames", "count", "raw", "ours"])
    for group in sorted(groups):
        row(group, len(groups[group]), *np.mean(groups[group], axis=0))


def pairs(data: Path) -> None:
    heading("Short exposures", ["image", "raw", "best blur", "ours", "over the blur"])
    scores = []
    for name, noisy in images_in(data / "pairs/noisy"):
        clean = io.imread(data / f"pairs/clean/{name}.png").astype(float)

        def score(image: Image, clean: Image = clean) -> float:
            line = np.polyfit(image.ravel(), clean.ravel(), 1)
            return psnr(np.polyval(line, image) - clean, np.ptp(clean))

        blur, ours = best_blur(noisy, score, (0, 1)), score(denoised(noisy)[0])
        scores.append([score(noisy), blur, ours, ours - blur])
        row(name, *scores[-1])
    row("mean", *np.mean(scores, axis=0))


def kinds(data: Path) -> None:
    heading("Processed images", ["kind", "input", "best blur", "ours", "least lead over the blur"])
    specimens = []
    for name in SPECIMENS:
        clean = centre_of(io.imread(data / f"fmd/clean/{name}.png").astype(float), 256)
        clean = ndimage.gaussian_filter(clean, 0.8)
        specimens.append(clean / np.quantile(clean, 0.995))
    for name, kind in KINDS.items():
        scores = []
        for seed, specimen in enumerate(specimens):
            case = kind(specimen, np.random.default_rng(100 + seed))

            def score(image: Image, truth: Image = case.truth) -> float:
                return psnr(image - truth, np.ptp(truth))

            blur = best_blur(case.noisy, score, (0, 1) if case.channel_axis else (-2, -1))
            ours = score(denoised(case.noisy, channel_axis=case.channel_axis)[0])
            scores.append([score(case.noisy), blur, ours])
        row(name, *np.mean(scores, axis=0), min(ours - blur for _, blur, ours in scores))


def noisy_images(data: Path) -> Iterator[Image]:
    for folder in ("pairs/noisy", "fmd-test/noisy"):
        for name, image in images_in(data / folder):
            if not name.endswith(("_2", "_3", "_4")):
                yield centre_of(image, 256)
    for seed, (_, clean) in enumerate(images_in(data / "set12")):
        yield with_noise(centre_of(clean, 256), (5, 15, 40)[seed % 3], seed)


def self_check(data: Path) -> None:
    spoke = defaultdict(list)
    for image in noisy_images(data):
        result, doubted = denoised(image)
        spoke["noisy images, blind"].append(doubted)
        model = replace(mg.estimate_noise(image), uneven=False).channel(0)
        for name, factor in (("3 times too low", 1 / 3), ("3 times too high", 3)):
            given = mg.NoiseModel.from_channels([model.scaled(factor)])
            spoke[f"a model that is {name}"].append(denoised(image, noise=given)[1])
            sigma = factor * float(model.variance(result).mean()) ** 0.5
            spoke[f"one sigma that is {name}"].append(denoised(image, noise=sigma)[1])
    clean = [getattr(photographs, name)() for name in ("camera", "coins", "moon", "brick", "text")]
    for folder in ("set12", "fmd-test/clean"):
        clean += [image for _, image in images_in(data / folder)]
    spoke["clean images, blind"] = [denoised(centre_of(image, 256))[1] for image in clean]
    heading("The self-check", ["runs", "count", "raise a doubt"])
    for name in sorted(spoke):
        row(name, len(spoke[name]), sum(spoke[name]))


if __name__ == "__main__":
    run_tables(__doc__, fmd_test, pairs, kinds, self_check)
