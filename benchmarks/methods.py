"""When does joint pay? PSNR by denoiser, transform and method.

    python benchmarks/methods.py DATA [--denoisers PatchGraph Gaussian Bilateral NonLocalMeans]

The images are a central square of each in DATA's `set12/`, with noise of sigma 25. The truth is the
interpolated clean image. Each method is tuned against the truth: it gets its best strength and, for
joint, its best ρ, one value for all the images. The defaults' score follows the slash.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from _common import Image, centre_of, heading, images_in, psnr, row, with_noise
from scipy import ndimage

import napari_mixgraph as mg

SIGMA = 25
METHODS = ("sequential", "joint", "separable")
DENOISERS = ("PatchGraph", "Gaussian", "Bilateral", "NonLocalMeans")
# Each with its order of interpolation, and the side of the square that it is given.
TRANSFORMS = {
    "rotate 20°": (mg.Rotate(20, resize=False), 3, 96),
    "rotate 20°, linear": (mg.Rotate(20, resize=False), 1, 96),
    "perspective": (mg.Homography([[1, 0.2, 0], [0.1, 1, 0], [0.001, 0.001, 1]]), 3, 96),
    "zoom 2": (mg.Zoom(2), 3, 64),
    "zoom 0.5": (mg.Zoom(0.5), 3, 128),
}
STRENGTH_STEP, RHO_STEP = 1.12, 1.6


def climb(score: Callable[[int], float]) -> int:
    """Return the whole number at which `score` peaks, walking uphill from 0."""
    at = 0
    for step in (1, -1):
        while abs(at) < 12 and score(at + step) > score(at) + 0.002:
            at += step
    return at


def tuned(images: list[Image], denoiser: object, name: str, method: str) -> tuple[float, float]:
    """Return a method's best score, and its score at the defaults."""
    transform, order, side = TRANSFORMS[name]
    images = [centre_of(clean, side) for clean in images]
    truths = [mg.interpolate(clean, transform, order=order, fill=np.nan) for clean in images]
    inside = ndimage.binary_erosion(np.isfinite(truths[0]), iterations=4)
    noisy = np.stack([with_noise(clean, SIGMA, seed) for seed, clean in enumerate(images)])

    @cache
    def score(stronger: int, heavier: int | None = None) -> float:
        # With these μ and γ, ρ equals κ.
        weights = None if heavier is None else mg.Weights(2, 1, kappa=RHO_STEP**heavier)
        results = mg.denoise_interpolate(
            noisy,
            transform,
            denoiser,
            method=method,
            noise=SIGMA,
            order=order,
            strength=STRENGTH_STEP**stronger,
            weights=weights,
        )
        return float(np.mean([psnr(error[inside]) for error in results - truths]))

    stronger = climb(score)
    best = score(stronger)
    if method == "joint":
        best = max(best, score(stronger, climb(partial(score, stronger))))
    return best, score(0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--denoisers", nargs="+", choices=DENOISERS, default=DENOISERS)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mg.NoiseWarning)  # Tuning tries wrong strengths on purpose.
    images = [clean for _, clean in images_in(given.data / "set12")]
    for denoiser in given.denoisers:
        heading("PSNR in dB: tuned/at the defaults", [denoiser, *METHODS])
        for name in TRANSFORMS:
            scores = [tuned(images, getattr(mg, denoiser)(), name, method) for method in METHODS]
            row(name, *(f"{best:.2f}/{default:.2f}" for best, default in scores))


if __name__ == "__main__":
    main()
