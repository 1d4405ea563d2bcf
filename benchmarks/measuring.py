"""What denoising does to measurements, on simulated cells whose truth is known.

    python benchmarks/measuring.py

Ours has every setting at its default. The blur is the Gaussian that is best for each measurement,
chosen against the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from _common import Image, heading, row
from numpy.typing import NDArray
from scipy import ndimage, spatial
from skimage import feature

import napari_mixgraph as mg

SIDE, CELL, SPOT_GAP = 768, 192, 24
PHOTONS = (2, 10, 50)
BLURS = (0.7, 1, 1.4, 2, 2.8, 4)
SPOT_WIDTH = 1.3
FALSE_SPOTS = 5
"""The detector's threshold is lowered until it has found this many that are not there."""
NEAR = 2.5
"""A spot counts as found if a peak lies within this many pixels."""


@dataclass(frozen=True)
class Scene:
    """Two channels in units of the first's mean level in a cell: spots, and unrelated filaments."""

    channels: Image
    cells: NDArray[np.integer]
    spots: Image
    """(n, 2) positions."""


def scene() -> Scene:
    random = np.random.default_rng(0)
    points = np.indices((SIDE, SIDE))

    def field(width: float) -> Image:
        values = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), width)
        return values / values.std()

    radii = np.hypot(*(points % CELL - CELL / 2)) + 6 * field(20)
    cells, count = ndimage.label(radii < 0.42 * CELL)
    brightness = np.r_[0.1, random.uniform(0.7, 1.3, count)]
    first = ndimage.gaussian_filter(brightness[cells], 2) * (1 + 0.1 * field(8))
    lattice = np.mgrid[SPOT_GAP:SIDE:SPOT_GAP, SPOT_GAP:SIDE:SPOT_GAP].reshape(2, -1).T
    spots = lattice + random.uniform(-5, 5, lattice.shape)
    spots = spots[ndimage.binary_erosion(cells, iterations=8)[tuple(spots.astype(int).T)]]
    for spot, height in zip(
        spots, np.geomspace(0.3, 3, len(spots))[random.permutation(len(spots))], strict=True
    ):
        along = np.exp(-np.square((np.arange(SIDE) - spot[:, None]) / SPOT_WIDTH) / 2)
        first += height * np.outer(*along)
    second = 0.1 + 2 * np.exp(-np.square(field(10) / 0.12))
    return Scene(np.array([first, second]), cells, spots)


def peaks_of(image: Image) -> Image:
    """Return the local maxima, to a fraction of a pixel, the most significant first."""
    ground = ndimage.grey_opening(image, 9)
    level = ndimage.gaussian_filter(image, 6).clip(0.05)
    score = (image - ndimage.uniform_filter(ground, 5)) / np.sqrt(level)
    found = feature.peak_local_max(score, 3, num_peaks=2000)
    shifts = []
    for step in np.eye(2, dtype=int):
        before, here, after = (score[tuple((found + k * step).T)] for k in (-1, 0, 1))
        shifts.append((after - before) / np.maximum(2 * (2 * here - before - after), 1e-12))
    return found + np.transpose(shifts)


def detected(image: Image, truth: Scene) -> Image:
    """Return each true spot's distance from its peak, or infinity if it was not found."""
    peaks = peaks_of(image)
    false = spatial.KDTree(truth.spots).query(peaks)[0] > NEAR
    kept = peaks[false.cumsum() <= FALSE_SPOTS]
    return spatial.KDTree(kept).query(truth.spots, distance_upper_bound=NEAR)[0]


def sums_of(image: Image, spots: Image) -> Image:
    """Return the sum over 9 x 9 pixels at each spot, above the mean of the frame out to 15 x 15."""
    at = tuple(np.rint(spots).astype(int).T)
    inner, outer = (ndimage.uniform_filter(image, side)[at] * side**2 for side in (9, 15))
    return inner - (outer - inner) * 9**2 / (15**2 - 9**2)


def measure(channels: Image, truth: Scene, bright: NDArray[np.bool_]) -> dict[str, float]:
    """Return every measurement of an image that is in the scene's units."""
    distances = detected(channels[0], truth)
    sums, true_sums = (sums_of(x[0], truth.spots) for x in (channels, truth.channels))
    labels = np.arange(1, truth.cells.max() + 1)
    means, true_means = (
        ndimage.mean(x[0], truth.cells, labels) for x in (channels, truth.channels)
    )
    pearson, true_pearson = (
        np.corrcoef(x.reshape(2, -1))[0, 1] for x in (channels, truth.channels)
    )
    return {
        "spots found": np.isfinite(distances).mean(),
        "position error, px": np.median(distances[bright]),
        "sum kept, bright spots": sums[bright].sum() / true_sums[bright].sum(),
        "sum kept, faint spots": sums[~bright].sum() / true_sums[~bright].sum(),
        "sum error of one bright spot": np.sqrt(np.mean(np.square(sums / true_sums - 1)[bright])),
        "error of a cell's mean": np.sqrt(np.mean(np.square(means / true_means - 1))),
        "error of Pearson's coefficient": pearson - true_pearson,
    }


# Each measurement's ideal value, and how it is printed.
IDEALS: dict[str, tuple[float, Callable[[float], str]]] = {
    "spots found": (1, "{:.0%}".format),
    "position error, px": (0, lambda value: f"{value:.2f}" if np.isfinite(value) else "not found"),
    "sum kept, bright spots": (1, "{:.0%}".format),
    "sum kept, faint spots": (1, "{:.0%}".format),
    "sum error of one bright spot": (0, "{:.0%}".format),
    "error of a cell's mean": (0, "{:.1%}".format),
    "error of Pearson's coefficient": (0, "{:+.3f}".format),
}


def main() -> None:
    truth = scene()
    true_sums = sums_of(truth.channels[0], truth.spots)
    bright = true_sums > np.quantile(true_sums, 2 / 3)
    cells: dict[str, list[str]] = {name: [] for name in IDEALS}
    for photons in PHOTONS:
        counts = np.random.default_rng(photons).poisson(photons * truth.channels)
        ours = measure(mg.denoise_interpolate(counts, channel_axis=0) / photons, truth, bright)
        image = counts / photons
        raw = measure(image, truth, bright)
        blurs = [measure(ndimage.gaussian_filter(image, (0, w, w)), truth, bright) for w in BLURS]
        for name, (ideal, text) in IDEALS.items():
            values = np.array([blur[name] for blur in blurs])
            best = values[np.argmin(abs(values - ideal))]
            cells[name].append(" / ".join(map(text, (raw[name], best, ours[name]))))
    title = f"{len(truth.spots)} spots in {truth.cells.max()} cells: raw / best blur / ours"
    heading(title, ["measurement", *(f"{photons} photons" for photons in PHOTONS)])
    for name, texts in cells.items():
        row(name, *texts)


if __name__ == "__main__":
    main()
