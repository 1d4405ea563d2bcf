"""PSNR of the default denoiser beside its peers.

    python benchmarks/quality.py DATA [TABLE ...]

DATA holds `set12/`, `fmd/noisy/`, `fmd/clean/`, `colour/` and `stacks/`; docs/benchmarks.md says
where they come from. `estimate_sigma` needs PyWavelets. BM3D runs if `bm3d` is installed.
"""

import itertools
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from _common import (
    HAS_BM3D,
    TURN,
    Image,
    bm3d,
    centre_of,
    heading,
    images_in,
    non_local_means,
    psnr,
    rotated,
    rotation_score,
    row,
    run_tables,
    with_noise,
)
from scipy import ndimage
from skimage import restoration

import napari_mixgraph as mg

BLURS = np.geomspace(0.5, 8, 25)
OWN_NOISE = {"chromosomes": 0.03824, "golgi_bfa": 0.003707}
"""Each volume's own noise over its range. It is fixed, so that releases get the same input."""
ours = partial(mg.denoise_interpolate, transform=TURN)


def fmd(data: Path) -> None:
    heading("Real frames, blind", ["frame", "noisy", "ours", "BM3D", "NLM", "best blur"])
    scores = []
    pairs = zip(images_in(data / "fmd/noisy"), images_in(data / "fmd/clean"), strict=True)
    for (name, noisy), (_, clean) in pairs:
        # An average of many frames differs in brightness from a single one.
        clean = np.polyval(np.polyfit(clean.ravel(), noisy.ravel(), 1), clean)
        sigma, score = restoration.estimate_sigma(noisy), partial(rotation_score, clean=clean)
        scores.append(
            [
                score(rotated(noisy)),
                score(ours(noisy)),
                score(rotated(bm3d(noisy, sigma))) if HAS_BM3D else np.nan,
                score(rotated(non_local_means(noisy, sigma, 5, 6))),
                max(score(rotated(ndimage.gaussian_filter(noisy, width))) for width in BLURS),
            ]
        )
        row(name, *scores[-1])
    row("mean", *np.mean(scores, axis=0))


def set12(data: Path) -> None:
    images = [clean for _, clean in images_in(data / "set12")]

    def mean(run: Callable[[Image, float], Image], sigma: float) -> float:
        results = (run(with_noise(clean, sigma, i), sigma) for i, clean in enumerate(images))
        return float(np.mean(list(map(rotation_score, results, images))))

    def holed(noisy: Image, sigma: float) -> Image:
        return ours(noisy, noise=sigma, missing=np.random.default_rng(0).random(noisy.shape) < 0.1)

    runs = {
        "default": lambda y, s: ours(y, noise=s),
        "blind": lambda y, s: ours(y),
        "fast": lambda y, s: ours(y, denoiser=mg.PatchGraph("fast"), noise=s),
        "best": lambda y, s: ours(y, denoiser=mg.PatchGraph("best"), noise=s),
        "joint": lambda y, s: ours(y, noise=s, method="joint"),
        "sequential": lambda y, s: ours(y, noise=s, method="sequential"),
        "10% missing": holed,
        "NLM": lambda y, s: rotated(non_local_means(y, s, 5, 6)),
    }
    if HAS_BM3D:
        runs["BM3D"] = lambda y, s: rotated(bm3d(y, s))
    heading("Set12 with white noise", ["sigma", *runs])
    for sigma in (5, 15, 25, 50):
        row(sigma, *(mean(run, sigma) for run in runs.values()))


def intensity(data: Path) -> None:
    methods = ("separable", "joint", "sequential")
    heading("Error in a flat area's mean, blind", ["photons a pixel", *methods])
    for photons in (2, 10, 100):
        counts = np.random.default_rng(photons).poisson(photons, (512, 512))
        means = (np.nanmean(ours(counts, method=method, fill=np.nan)) for method in methods)
        row(photons, *(f"{mean / photons - 1:+.2%}" for mean in means))


def spots(data: Path) -> None:
    """Gaussian spots on a grid, so far apart that they do not touch, in noise of sigma 1."""
    runs = {"ours": lambda y: mg.denoise_interpolate(y, noise=1)}
    if HAS_BM3D:
        runs["BM3D"] = lambda y: bm3d(y, 1)
    columns = ["width, px", "peak, sigmas", *(f"{name}: peak, sum" for name in runs)]
    heading("What isolated spots keep", columns)
    points = np.zeros((320, 320))
    points[20::40, 20::40] = 1
    around = ndimage.maximum_filter(points, 11) > 0
    for width, peak in ((1, 4), (1, 10), (1.5, 3), (2.5, 2)):
        clean = ndimage.gaussian_filter(points, width)
        clean *= peak / clean.max()
        results = (run(with_noise(clean, 1)) for run in runs.values())
        kept = (
            f"{np.median(r[points > 0]) / peak:.0%}, {r[around].sum() / clean[around].sum():.0%}"
            for r in results
        )
        row(f"{width:g}", peak, *kept)


def colour(data: Path) -> None:
    heading("RGB, sigma 25, no transform", ["image", "together", "one by one"])
    scores = []
    for seed, (name, clean) in enumerate(images_in(data / "colour")):
        noisy = with_noise(clean, 25, seed)
        together = mg.denoise_interpolate(noisy, noise=25, channel_axis=-1)
        apart = mg.denoise_interpolate(noisy.transpose(2, 0, 1), noise=25).transpose(1, 2, 0)
        scores.append([psnr(together - clean), psnr(apart - clean)])
        row(name, *scores[-1])
    row("mean", *np.mean(scores, axis=0))


def demosaic(data: Path) -> None:
    heading("RGGB mosaic, sigma 15", ["image", "default", "blind", "sequential", "no denoising"])
    scores, bayer = [], mg.Demosaic("RGGB")
    for seed, (name, clean) in enumerate(images_in(data / "colour")):
        clean = centre_of(clean, 256)
        rows, columns = np.indices(clean.shape[:2])
        raw = with_noise(clean[rows, columns, rows % 2 + columns % 2], 15, seed)
        results = [
            mg.denoise_interpolate(raw, bayer, noise=15),
            mg.denoise_interpolate(raw, bayer),
            mg.denoise_interpolate(raw, bayer, noise=15, method="sequential"),
            mg.interpolate(raw, bayer),
        ]
        scores.append([psnr((result - clean)[8:-8, 8:-8]) for result in results])
        row(name, *scores[-1])
    row("mean", *np.mean(scores, axis=0))


def volumes(data: Path) -> None:
    """The truth is itself noisy. A result with no noise at all would score about `noise-free`."""
    columns = ["volume", "added / own noise", "noise-free", "3-D", "plane by plane", "3-D NLM"]
    heading("Volumes", [*columns, "our time over NLM's"])
    mg.denoise_interpolate(with_noise(np.zeros((8, 32, 32)), 1), noise=1, spatial_ndim=3)
    for path, factor in itertools.product(sorted((data / "stacks").glob("xyz_*")), (5, 10, 20)):
        clean = tifffile.imread(path).astype(float)
        own = OWN_NOISE[path.stem.split("__")[-1]] * np.ptp(clean)
        sigma = float(factor * own)
        noisy, clock = with_noise(clean, sigma), [time.perf_counter()]
        whole = mg.denoise_interpolate(noisy, noise=sigma, spatial_ndim=3)
        clock.append(time.perf_counter())
        peer = non_local_means(noisy, sigma, 5, 6)
        clock.append(time.perf_counter())
        results = clean + own, whole, mg.denoise_interpolate(noisy, noise=sigma), peer
        spent = np.diff(clock)
        scores = (psnr(result - clean, np.ptp(clean)) for result in results)
        row(path.stem.split("__")[-1], factor, *scores, spent[0] / spent[1])


if __name__ == "__main__":
    run_tables(__doc__, fmd, set12, intensity, spots, colour, demosaic, volumes)
