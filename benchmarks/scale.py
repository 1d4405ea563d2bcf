"""How time and memory grow with the image and the series, and what lazy results cost.

    python benchmarks/scale.py [TABLE ...] [--release CHECKOUT] [--repeats N] [--cpu]

CHECKOUT is a checkout of an earlier release, which the `lazy` table runs in turn with this one.
The `workers` table needs `dask[distributed]`.
"""

import argparse
import statistics
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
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
TILE = 1024
"""The side of the first release's lazy tiles, by which the windows are placed."""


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


def fresh_process(stack: ExitStack, checkout: Path | None = None) -> ProcessPoolExecutor:
    """Return a process of its own, which imports the package from `checkout` if that is given."""
    pool = stack.enter_context(ProcessPoolExecutor(1, get_context("spawn")))
    first = [] if checkout is None else [str(checkout.resolve() / "src")]
    with mock.patch.object(sys, "path", [*first, *sys.path]):
        found = pool.submit(package_file).result()
    if checkout is not None and not Path(found).is_relative_to(checkout.resolve()):
        raise SystemExit(f"{checkout} is not a checkout of napari-mixgraph.")
    return pool


def package_file() -> str:
    return mg.__file__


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
        with ExitStack() as stack:
            taken, megabytes = fresh_process(stack).submit(measure, amount, options.cpu).result()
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
        f"a {WINDOW}² window of it, in one tile": (window_cost, 40 * TILE + 100),
        f"a {WINDOW}² window across four tiles": (window_cost, 40 * TILE - WINDOW // 2),
        "320 × 96 × 64, deskewed": (deskew_cost,),
    }
    compared = ["the release's seconds", "ratio"] if options.release else []
    heading("Lazy results", ["", "chunks read", "seconds", *compared])
    with ExitStack() as stack:
        pools = [fresh_process(stack)]
        if options.release:
            pools.append(fresh_process(stack, options.release))
        for pool in pools:
            pool.submit(warm_up).result()
        for name, call in cases.items():
            runs = [
                [pool.submit(*call, options.cpu).result() for pool in pools]
                for _ in range(options.repeats)
            ]
            medians = [statistics.median(run[n][0] for run in runs) for n in range(len(pools))]
            row(name, runs[0][0][1], *medians, *(medians[0] / other for other in medians[1:]))


def workers(options: argparse.Namespace) -> None:
    """Time the call and the computation, on worker processes of one thread each."""
    from distributed import Client

    heading(
        f"A lazy series of {4 * FRAMES} frames", ["", "one worker, s", "two workers, s", "ratio"]
    )
    cases = {"frame by frame": None, "along time": 0}
    taken: dict[str, list[float]] = {name: [] for name in cases}
    for count in (1, 2):
        with Client(n_workers=count, threads_per_worker=1, dashboard_address=None) as client:
            client.run(warm_up_series)
            warm_up_series()
            for name, axis in cases.items():

                def run(axis: int | None = axis) -> None:
                    mg.denoise_interpolate(series(4 * FRAMES), time_axis=axis, threads=1).compute()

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


TABLES = {table.__name__: table for table in (size, lazy, workers, agreement)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; default: all")
    parser.add_argument("--release", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each timing")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table is called {', '.join(sorted(unknown))}")
    for name in options.tables or TABLES:
        TABLES[name](options)


if __name__ == "__main__":
    main()
