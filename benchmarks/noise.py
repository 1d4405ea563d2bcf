"""How close the blind noise estimate comes to the truth, and what the difference costs.

    python benchmarks/noise.py [DATA]

Simulated cases use images that ship with scikit-image. DATA adds its `set12/` and its `fmd/`,
which holds `noisy/` and `clean/`. The peer, `estimate_sigma`, needs PyWavelets.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import data, io, restoration

import napari_mixgraph as mg

Image = NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    name: str
    noisy: Image
    clean: Image
    truth: mg.NoiseModel


def normal(shape: tuple[int, ...]) -> Image:
    return np.random.default_rng(0).standard_normal(shape)


def white(name: str, clean: Image, sigma: float) -> Case:
    return Case(name, clean + sigma * normal(clean.shape), clean, mg.NoiseModel(sigma))


def fluorescence(peak: float, background: float, read: float) -> Case:
    """Return spots on a dark background, from a camera with gain 2 and offset 100."""
    rng = np.random.default_rng(1)
    spots = ndimage.gaussian_filter((rng.random((512, 512)) < 0.002).astype(float), 2)
    photons = peak * spots / spots.max() + background
    counts = rng.poisson(photons) + read * normal(photons.shape)
    name = f"spots, {background:g} to {background + peak:g} photons, read noise {read:g}"
    return Case(name, 100 + 2 * counts, 100 + 2 * photons, mg.NoiseModel(2 * read, 2, 100))


def correlated(name: str, clean: Image, kernel: list[float], axes: tuple[int, ...]) -> Case:
    taps = np.array(kernel) / np.linalg.norm(kernel)
    noise = normal(clean.shape)
    for axis in axes:
        noise = ndimage.convolve1d(noise, taps, axis, mode="wrap")
    lags = tuple(np.correlate(taps, taps, "full")[len(taps) :])
    truth = mg.NoiseModel(15, correlation=tuple(lags if a in axes else () for a in (0, 1)))
    return Case(name, clean + 15 * noise, clean, truth)


def simulated() -> Iterator[Case]:
    camera = data.camera().astype(float)
    for name in ("camera", "grass"):
        for sigma in (5, 25):
            yield white(f"{name}, sigma {sigma}", getattr(data, name)().astype(float), sigma)
    plain = white("", camera, 25)
    gaps = np.random.default_rng(1).random(camera.shape) < 0.1
    for name, noisy, clean in (
        ("clipped to 8 bits", plain.noisy.clip(0, 255).round(), camera),
        ("padded with zeros", np.pad(plain.noisy, 100), np.pad(camera, 100)),
        ("10% NaN", np.where(gaps, np.nan, plain.noisy), camera),
    ):
        yield Case(f"camera, sigma 25, {name}", noisy, clean, plain.truth)
    yield fluorescence(5, 0.2, 0)
    yield fluorescence(50, 2, 2)
    yield fluorescence(5000, 100, 3)
    yield correlated("camera, noise smeared along both axes", camera, [1, 2, 1], (0, 1))
    yield correlated("camera, noise smeared along rows", camera, [8, 4, 2, 1], (1,))


def real_frames(folder: Path) -> Iterator[Case]:
    """Yield each frame with the model that fits its difference from the average of many."""
    for path in sorted((folder / "noisy").iterdir()):
        noisy = io.imread(path).astype(float)
        clean = io.imread(folder / "clean" / path.name).astype(float)
        clean = np.polyval(np.polyfit(clean.ravel(), noisy.ravel(), 1), clean)
        noise = noisy - clean
        bins = np.array_split(np.argsort(ndimage.gaussian_filter(clean, 1), axis=None), 30)
        level = np.array([clean.flat[members].mean() for members in bins])
        variance = np.array([noise.flat[members].var() for members in bins])
        gain, floor = np.polyfit(level - level[0], variance, 1, w=1 / variance)
        lags = np.array(
            [[np.mean(noise * np.roll(noise, d, axis)) for d in (1, 2, 3)] for axis in (0, 1)]
        )
        lags /= noise.var()
        # A slight, lasting correlation is the two frames' mismatch, not noise.
        correlation = tuple(map(tuple, lags)) if lags[:, 0].max() > 0.25 else ()
        truth = mg.NoiseModel(max(floor, 0) ** 0.5, max(gain, 0), level[0], correlation)
        yield Case(path.stem, noisy, clean, truth)


def measure(case: Case) -> tuple[mg.NoiseModel, tuple[float, float, float]]:
    """Return the estimate; our deviation and scikit-image's over the truth; and the PSNR gap."""
    model = mg.estimate_noise(case.noisy)
    ours, true = (m.channel(0).variance(case.clean).mean() ** 0.5 for m in (model, case.truth))
    has_gaps = np.isnan(case.noisy).any()
    peer = np.nan if has_gaps else restoration.estimate_sigma(case.noisy)
    blind, given = (
        np.mean((mg.denoise_interpolate(case.noisy, noise=m) - case.clean) ** 2)
        for m in (model, case.truth)
    )
    return model, (ours / true, peer / true, 10 * np.log10(given / blind))


def print_row(name: str, scores: tuple[float, ...], *models: mg.NoiseModel) -> None:
    ours, peer, gap = scores
    pairs = [model.channel(0) for model in models]
    gains = " / ".join(f"{noise.gain:.3g}" for noise in pairs)
    nearest = " / ".join(f"{noise.covariance((1, 2))[0, 1]:.2f}" for noise in pairs)
    peer_text = "" if np.isnan(peer) else f"{peer:.2f}"
    print(f"| {name} | {ours:.2f} | {peer_text} | {gains} | {nearest} | {gap:+.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, help="folder with set12/ and fmd/")
    folder = parser.parse_args().data
    if folder and not all((folder / name).is_dir() for name in ("set12", "fmd")):
        parser.error(f"{folder} must hold the folders set12 and fmd")
    print("| case | deviation | `estimate_sigma` | gain | correlation | PSNR, dB |")
    print("|---|---|---|---|---|---|")
    for case in (*simulated(), *(real_frames(folder / "fmd") if folder else ())):
        model, scores = measure(case)
        print_row(case.name, scores, model, case.truth)
    if folder:
        images = [io.imread(path).astype(float) for path in sorted((folder / "set12").iterdir())]
        for sigma in (5, 15, 25, 50):
            each = [measure(white("", image, sigma))[1] for image in images]
            print_row(f"Set12, sigma {sigma}", tuple(np.mean(each, axis=0)))


if __name__ == "__main__":
    main()
