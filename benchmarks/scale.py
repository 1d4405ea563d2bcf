"""How time and memory grow with the image: tiles in memory, and a lazy 100,000 x 100,000 image.

python benchmarks/scale.py [--repeats N] [--large SIDE]
"""

import argparse
import statistics
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any
from unittest import mock

import dask.array as da
import numpy as np
import psutil
from _common import TURN, heading, row, seconds
from numpy.typing import NDArray
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.pipeline import _tiling

SIGMA = 25
SMALL, HUGE, CHUNK, WINDOW = 1024, 100_000, 1000, 512


def clean(side: int) -> NDArray[np.float32]:
    """Return a photograph, mirrored until it fills a square."""
    return np.pad(data.camera(), (0, max(side - 512, 0)), "symmetric")[:side, :side].astype("f4")


def noisy(side: int, seed: Any = 0) -> NDArray[np.float32]:
    image = np.random.default_rng(seed).standard_normal((side, side), np.float32)
    image *= SIGMA
    image += clean(side)
    return image


def extra_megabytes(side: int) -> float:
    """Return a run's peak resident memory beyond its input and output. Needs a fresh process."""
    mg.denoise_interpolate(noisy(128), TURN)
    image, process, done = noisy(side), psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.002):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = mg.denoise_interpolate(image, TURN)
    finally:
        done.set()
        watcher.join()
    return (max(seen) - seen[0] - result.nbytes) / 1e6


def agreement(side: int) -> None:
    """Print how far tiled and lazy results lie from that of one whole tile."""
    image, truth = noisy(side), mg.interpolate(clean(side), TURN, fill=np.nan)
    with mock.patch.dict(_tiling.TILE_PIXELS, {2: side**2}):
        whole = mg.denoise_interpolate(image, TURN)
    others = {
        "tiled": mg.denoise_interpolate(image, TURN),
        "lazy": mg.denoise_interpolate(da.from_array(image, CHUNK), TURN).compute(),
    }
    for name, result in others.items():
        ratio = np.nanmean((whole - truth) ** 2) / np.nanmean((result - truth) ** 2)
        row(f"{side}², {name} minus whole, PSNR", f"{10 * np.log10(ratio):+.4f} dB", "within 0.02")


def in_memory(large: int, repeats: int) -> float:
    """Print the figures of a large image in memory, and return the time of a small one."""
    small_image, large_image = noisy(SMALL), noisy(large)
    mg.denoise_interpolate(small_image, TURN)
    pairs = [
        [seconds(lambda i=i: mg.denoise_interpolate(i, TURN)) for i in (small_image, large_image)]
        for _ in range(repeats)
    ]
    ratio = statistics.median(b / a for a, b in pairs) * (SMALL / large) ** 2
    small_time = statistics.median(a for a, _ in pairs)
    row(f"{SMALL}², time", f"{small_time:.2f} s", "")
    row(f"{large}², time a pixel over that of {SMALL}²", f"{ratio:.2f}", "1.2 or less")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        extra = pool.submit(extra_megabytes, large).result()
    row(f"{large}², memory beyond input and output", f"{extra:.0f} MB", "600 or less")
    return small_time


def lazy(small_time: float, repeats: int) -> None:
    """Print the figures of an image whose chunks are made, and counted, as they are read."""
    reads: list[tuple[int, ...]] = []

    def chunk(block_id: tuple[int, ...]) -> NDArray[np.float32]:
        reads.append(block_id)
        return noisy(CHUNK, block_id)

    count = HUGE // CHUNK
    image = da.map_blocks(chunk, chunks=((CHUNK,) * count,) * 2, meta=np.empty((0, 0), "f4"))
    call = statistics.median(
        seconds(lambda: mg.denoise_interpolate(image, TURN)) for _ in range(repeats)
    )
    row(f"lazy {HUGE}², the call over a {SMALL}² run", f"{call / small_time:.2f}", "about 1")
    row(f"lazy {HUGE}², chunks that the call reads", f"{len(reads) // repeats} of {count**2}", "")
    result = mg.denoise_interpolate(image, TURN)
    for place, tiles in ((100, "in one tile"), (-WINDOW // 2, "across four tiles")):
        reads.clear()
        start = 40 * result.chunksize[0] + place
        taken = seconds(result[start : start + WINDOW, start : start + WINDOW].compute)
        row(f"a {WINDOW}² window {tiles}", f"{len(reads)} chunks, {taken:.1f} s", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--large", type=int, default=4096, help="side of the large image")
    arguments = parser.parse_args()
    heading(f"Defaults, Rotate(20, resize=False), sigma {SIGMA}", ["", "measured", "target"])
    lazy(in_memory(arguments.large, arguments.repeats), arguments.repeats)
    agreement(arguments.large // 2)


if __name__ == "__main__":
    main()
