"""What the quality and speed benchmarks share: the test set-up, the score, and the peers."""

import argparse
import importlib.util
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import io, restoration, transform

import napari_mixgraph as mg

Image = NDArray[np.floating]

ANGLE = 20
TURN = mg.Rotate(ANGLE, resize=False)
HAS_BM3D = importlib.util.find_spec("bm3d") is not None
"""bm3d is licensed for non-commercial use only, so it runs only where it is installed."""


def images_in(folder: Path) -> Iterator[tuple[str, Image]]:
    for path in sorted(folder.iterdir()):
        yield path.stem, io.imread(path).astype(float)


def with_noise(clean: Image, sigma: float, seed: int = 0) -> Image:
    noise = np.random.default_rng(seed).standard_normal(clean.shape)
    return (clean + sigma * noise).astype(np.float32)


def centre_of(image: Image, side: int) -> Image:
    top, left = (max(size - side, 0) // 2 for size in image.shape[:2])
    return image[top : top + side, left : left + side]


def rotated(image: Image) -> Image:
    return transform.rotate(image, ANGLE, order=3, clip=False)


def psnr(error: Image, peak: float = 255) -> float:
    return float(10 * np.log10(peak**2 / np.mean(np.square(error, dtype=float))))


def rotation_score(result: Image, clean: Image) -> float:
    """Return the PSNR against scikit-image's rotation, four pixels clear of every edge."""
    inside = transform.rotate(np.ones(clean.shape), ANGLE, order=0) > 0
    return psnr((result - rotated(clean))[ndimage.binary_erosion(inside, iterations=4)])


def bm3d(noisy: Image, sigma: float) -> Image:
    import bm3d

    return bm3d.bm3d(noisy, sigma)


def non_local_means(noisy: Image, sigma: float, patch: int = 7, distance: int = 11) -> Image:
    """scikit-image's filter; the sizes default to its own."""
    return restoration.denoise_nl_means(noisy, patch, distance, h=0.6 * sigma, sigma=sigma)


def row(*cells: object) -> None:
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def heading(title: str, columns: Iterable[str]) -> None:
    names = list(columns)
    print(f"\n{title}\n")
    row(*names)
    print("|---" * len(names) + "|")


def run_tables(usage: str, *tables: Callable[[Path], None]) -> None:
    """Print the tables that the command line names, or all of them, for its folder of data."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=usage.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(by_name)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(by_name):
        parser.error(f"no table is called {', '.join(sorted(unknown))}")
    for name in arguments.tables or by_name:
        by_name[name](arguments.data)
