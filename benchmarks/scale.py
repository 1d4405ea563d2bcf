"""How time and memory grow with the image and the series, and what lazy results cost.

    python benchmarks/scale.py [TABLE ...] [--repeats N] [--cpu]

The `workers` and `overhead` tables need `dask[distributed]`.
"""

import argparse
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any
from unittest import mock

import dask.array as da
import numpy as np
import psutil
from _common import TURN, heading, row
from numpy.typing import NDArray
from skimage import data

import napari_mixgraph as mg

SIGMA = 25
SMALL, LARGE = 1024, 3240
HUGE, CHUNK, WINDOW = 100_000, 1000, 512
FRAMES, FRAME_SIDE = 24, 192
LONG = 20_000


def clean(side: int) -> NDArray[np.float32]:
    """Return a photograph, mirrored until it fills a square."""
    return np.pad(data.camera(), (0, max(side - 512, 0)), "symmetric")[:side, :side].astype("f4")


def noisy(side: int, seed: Any = 0) -> NDArray[np.float32]:
    image = np.random.default_rng(seed).standard_normal((side, side), np.float32)
    image *= SIGMA
    image += clean(side)
    return image


def series(count: int) -> da.Array:
    """Return a drifting time-lapse whose frames are made as they are read."""

    def frame(block_id: tuple[int, ...]) -> NDArray[np.float32]:
        top, left = (round(150 + 20 * np.sin(block_id[0] / period)) for period in (9, 14))
        view = photograph[top : top + FRAME_SIDE, left : left + FRAME_SIDE]
        return np.random.default_rng(block_id).normal(view, SIGMA).astype("f4")[None]

    photograph, chunks = clean(512), ((1,) * count, (FRAME_SIDE,), (FRAME_SIDE,))
    return da.map_blocks(frame, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))


def timed(run: Callable[[], Any], cpu: bool) -> float:
    clock = time.process_time if cpu else time.perf_counter
    start = clock()
    run()
    return clock() - start


def cost(run: Callable[[], Any], cpu: bool) -> tuple[float, float]:
    """Return a run's seconds, and its peak resident megabytes beyond its input and output."""
    process, done, results = psutil.Process(), threading.Event(), []
    seen = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        taken = timed(lambda: results.append(run()), cpu)
    finally:
        done.set()
        watcher.join()
    return taken, (max(seen) - seen[0] - results[0].nbytes) / 1e6


def plane_cost(side: int, cpu: bool) -> tuple[float, float]:
    mg.denoise_interpolate(noisy(256), TURN)
    image = noisy(side)
    taken, megabytes = cost(lambda: mg.denoise_interpolate(image, TURN), cpu)
    return taken / side**2, megabytes


def series_cost(count: int, cpu: bool) -> tuple[float, float]:
    def run(frames: int) -> Any:
        result = mg.denoise_interpolate(series(frames), mg.Stabilise(), time_axis=0)
        return result.mean(axis=(1, 2)).compute()

    run(3)
    taken, megabytes = cost(lambda: run(count), cpu)
    return taken / count / FRAME_SIDE**2, megabytes


def size(options: argparse.Namespace) -> None:
    heading("At ten times the size", ["", "seconds a megapixel", "working memory, MB"])
    cases = {f"a plane of {side}², rotated": (plane_cost, side) for side in (SMALL, LARGE)}
    for count in (FRAMES, 10 * FRAMES):
        cases[f"{count} lazy frames of {FRAME_SIDE}², stabilised"] = series_cost, count
    for name, (measure, amount) in cases.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            taken, megabytes = fresh.submit(measure, amount, options.cpu).result()
        row(name, 1e6 * taken, round(megabytes))


def window_cost(place: int | None, cpu: bool) -> tuple[float, int]:
    """Return the seconds, and the chunks read, for a window of a huge image or for the call."""
    reads: list[tuple[int, ...]] = []

    def chunk(block_id: tuple[int, ...]) -> NDArray[np.float32]:
        # One array serves for all, so that making the image is not what is timed.
        reads.append(block_id)
        return block

    block, chunks = noisy(CHUNK), ((CHUNK,) * (HUGE // CHUNK),) * 2
    image = da.map_blocks(chunk, chunks=chunks, meta=np.empty((0, 0), "f4"))
    if place is None:
        return timed(lambda: mg.denoise_interpolate(image, TURN), cpu), len(reads)
    result, span = mg.denoise_interpolate(image, TURN), slice(place, place + WINDOW)
    reads.clear()
    return timed(lambda: result[span, span].compute(), cpu), len(reads)


def deskew_cost(cpu: bool) -> tuple[float, str]:
    """Return the seconds for a long, thin light-sheet scan, whose deskewed box is mostly empty."""
    stack = np.stack([clean(512)[n : n + 96, 200:264] for n in range(320)])
    stack = np.random.default_rng(0).normal(stack, SIGMA).astype("f4")
    result = mg.denoise_interpolate(da.from_array(stack), mg.Deskew(30, (2, 1, 1), axis=-2))
    return timed(result.compute, cpu), ""


def warm_up() -> None:
    mg.denoise_interpolate(noisy(256), TURN)
    mg.denoise_interpolate(noisy(256).reshape(16, 64, 64), mg.Deskew(30, (2, 1, 1)))


def lazy(options: argparse.Namespace) -> None:
    cases: dict[str, tuple[Any, ...]] = {
        f"the call on {HUGE:,}², rotated": (window_cost, None),
        f"a {WINDOW}² window of it": (window_cost, 41_060),
        "320 × 96 × 64, deskewed": (deskew_cost,),
    }
    heading("Lazy results", ["", "chunks read", "seconds"])
    warm_up()
    for name, (measure, *arguments) in cases.items():
        runs = [measure(*arguments, options.cpu) for _ in range(options.repeats)]
        row(name, runs[0][1], statistics.median(seconds for seconds, _ in runs))


def local_client(workers: int) -> Any:
    """Return a client of worker processes on this machine, with one thread each."""
    from distributed import Client

    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return Client(n_workers=workers, threads_per_worker=1, **addresses)


def overhead(options: argparse.Namespace) -> None:
    """Time one plane of a long series on a cluster. It is tiny, so this is all overhead."""
    stack = da.ones((LONG, 32, 32), chunks=(1, 32, 32), dtype="f4")
    heading(f"One plane of {LONG:,}, on a cluster", ["ours, s", "plain dask, s", "ratio"])
    with local_client(1):
        arrays = mg.interpolate(stack, TURN), stack + 1
        times = [[timed(x[n].compute, False) for x in arrays] for n in range(5 * options.repeats)]
    ours, plain = np.median(times, axis=0)
    row(f"{ours:.3f}", f"{plain:.3f}", ours / plain)


def workers(options: argparse.Namespace) -> None:
    """Time the call and the computation, on worker processes of one thread each."""
    heading(
        f"A lazy series of {4 * FRAMES} frames", ["", "one worker, s", "two workers, s", "ratio"]
    )
    cases = {"frame by frame": None, "along time": 0}
    taken: dict[str, list[float]] = {name: [] for name in cases}
    for count in (1, 2):
        with local_client(count) as client:
            client.run(warm_up_series)
            warm_up_series()
            for name, axis in cases.items():

                def run(axis: int | None = axis) -> None:
                    mg.denoise_interpolate(series(4 * FRAMES), time_axis=axis).compute()

                taken[name].append(min(timed(run, False) for _ in range(options.repeats)))
    for name, (one, two) in taken.items():
        row(name, one, two, two / one)


def warm_up_series() -> None:
    mg.denoise_interpolate(series(3).compute(scheduler="sync"), time_axis=0, threads=1)


def agreement(options: argparse.Namespace) -> None:
    """Print how far tiled and lazy results lie from that of one whole tile."""
    from napari_mixgraph.pipeline import _tiling

    side = 2 * SMALL
    heading(f"{side}², rotated: PSNR less that of one whole tile", ["", "dB"])
    image, truth = noisy(side), mg.interpolate(clean(side), TURN, fill=np.nan)
    with mock.patch.dict(_tiling.TILE_PIXELS, {2: side**2}):
        whole = mg.denoise_interpolate(image, TURN)
    others = {
        "tiled": mg.denoise_interpolate(image, TURN),
        "lazy": mg.denoise_interpolate(da.from_array(image, CHUNK), TURN).compute(),
    }
    for name, result in others.items():
        ratio = np.nanmean((whole - truth) ** 2) / np.nanmean((result - truth) ** 2)
        row(name, f"{10 * np.log10(ratio):+.4f}")


TABLES = {table.__name__: table for table in (size, lazy, workers, overhead, agreement)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; default: all")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each timing")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table is called {', '.join(sorted(unknown))}")
    for name in options.tables or TABLES:
        TABLES[name](options)


if __name__ == "__main__":
    main()
