"""How far the drift is off, and how far it says that it is, on ordinary and on difficult films.

    python benchmarks/drift.py DATA [TABLE ...]

DATA holds `fmd/clean/`; docs/benchmarks.md says where it comes from.
"""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from _common import Image, heading, row, run_tables
from scipy import ndimage
from time_lapse import FRAMES, SIDE, expose, film, specimens

import napari_mixgraph as mg

Y, X = np.indices((SIDE, SIDE))
RADIUS = np.hypot(Y - SIDE / 2, X - SIDE / 2) / SIDE


def measured(frames: Image, shifts: Image) -> tuple[Image, mg.Drift]:
    """Return each frame's distance from the truth, and the drift."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.NoiseWarning)
        drift = mg.estimate_drift(frames, 0)
    return np.linalg.norm(drift.shifts - shifts, axis=1), drift


def rms(values: object) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def errors(data: Path) -> None:
    columns = ["specimen", "photons", "true error", "stated", "ratio", "films in doubt, of 6"]
    heading("Drift error, RMS, in pixels", columns)
    for name, blur, levels in (("sharp", 0, (50, 12, 2)), ("smooth", 4, (50, 12))):
        fields = [ndimage.gaussian_filter(each, blur) for each in specimens(data)]
        for photons in levels:
            films = [film(fields[n % 3], 2, 0, photons, 100 + n) for n in range(6)]
            runs = [measured(each.noisy, each.shifts) for each in films]
            true, stated = rms([miss for miss, _ in runs]), rms([d.errors for _, d in runs])
            row(name, photons, true, stated, true / stated, sum(bool(d.doubts) for _, d in runs))


def spots(places: Image, width: float) -> Image:
    down, across = (
        np.exp(-(((np.arange(SIDE) - at[:, None]) / width) ** 2) / 2) for at in places.T
    )
    return down.T @ across


def kinds(rng: np.random.Generator) -> dict[str, Callable[[Image, Image], Image]]:
    """Return how each kind of film is recorded, from the moving specimen and its shifts."""
    dust = 1 - 0.2 * spots(rng.uniform(8, SIDE - 8, (10, 2)), 2)
    stop = ndimage.gaussian_filter(1.0 * (RADIUS < 0.42), 1.5)
    label = np.zeros((SIDE, SIDE), bool)
    label[8:20, 8:68] = np.kron(rng.random((6, 30)) < 0.4, np.ones((2, 2)))
    fading = np.geomspace(1, 0.5, FRAMES)[:, None, None]
    pattern = rng.normal(0, 3, (SIDE, SIDE)) + rng.normal(0, 3, SIDE)

    def lattice(_: Image, shifts: Image) -> Image:
        waves = np.cos((np.array([Y, X]) - shifts[..., None, None]) * 2 * np.pi / 9).sum(axis=1)
        return expose(2 + 20 * np.exp(2 * waves - 4), rng)

    return {
        "dust, in bright field": lambda s, _: expose(4000 * (1 - 0.1 * s) * dust, rng),
        "a field stop, bleaching": lambda s, _: expose(50 * (1 + s) * stop * fading, rng),
        "a strong vignette": lambda s, _: expose(
            4000 * (1 - 0.1 * s) * np.exp(-8 * RADIUS**2), rng
        ),
        "a burned-in label": lambda s, _: np.where(label, 255, expose(20 * s, rng)),
        "fixed grain and stripes": lambda s, _: expose(20 * s, rng) + pattern,
        "a mask": lambda s, _: ndimage.gaussian_filter(s, 2, axes=(1, 2)) > 0.4,
        "an upright lattice": lattice,
    }


def cameras(data: Path) -> None:
    heading("Three slow films of each kind", ["", "worst error", "worst stated", "in doubt"])
    runs: dict[str, list[tuple[Image, mg.Drift]]] = {}
    for seed, specimen in enumerate(specimens(data)):
        each = film(specimen, 0.8, 0, 1, 200 + seed)
        for name, record in kinds(np.random.default_rng(seed)).items():
            runs.setdefault(name, []).append(measured(record(each.truth, each.shifts), each.shifts))
    for name, found in runs.items():
        worst = np.max([(miss, drift.errors) for miss, drift in found], axis=(0, 2))
        row(name, *worst, sum(bool(drift.doubts) for _, drift in found))


if __name__ == "__main__":
    run_tables(__doc__, errors, cameras)
