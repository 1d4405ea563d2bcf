"""What further cores gain: measured on two, and simulated for sixteen. Run it on an idle machine.

    python benchmarks/threads.py [CASE ...] [--repeats N]

Every setting is at its default. Two independent processes show the most that two threads could
gain on this machine. `_simulation.py` says how the figure for sixteen cores is derived.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
from _common import Image, heading, row
from _simulation import Loop, record, replay, ticks_of
from skimage import data

import napari_mixgraph as mg

CORES = 16
CASES = {
    "plane": ("one 512² plane", (1, 512), {}),
    "large": ("one 2048² plane", (1, 2048), {}),
    "stack": ("16 planes of 256²", (16, 256), {}),
    "small": ("48 planes of 128²", (48, 128), {}),
    "time": ("16 frames of 256², along time", (16, 256), {"time_axis": 0}),
    "volume": ("a volume of 48 × 160 × 160", (48, 160), {"spatial_ndim": 3}),
}


def recording(count: int, side: int) -> Image:
    """Return views of a photograph that drift by a pixel, with shot noise and read noise."""
    start, random = (0 if count == 1 else 80), np.random.default_rng(0)
    scene = np.pad(data.camera(), (0, max(side - 512, 0)), "symmetric") / 5 + 2
    views = [scene[start + n :, start + n :][:side, :side] for n in range(count)]
    return random.normal(random.poisson(views)).astype(np.float32)


@cache
def run_of(case: str) -> Callable[..., object]:
    _, size, keywords = CASES[case]
    return partial(mg.denoise_interpolate, recording(*size), **keywords)


def seconds(case: str, threads: int) -> float:
    run, start = run_of(case), time.perf_counter()
    run(threads=threads)
    return time.perf_counter() - start


def measure(case: str, repeats: int, other: ProcessPoolExecutor) -> None:
    def beside_another() -> float:
        theirs = other.submit(seconds, case, 1)
        return (seconds(case, 1) + theirs.result()) / 4

    beside_another()
    times = [[seconds(case, 1), seconds(case, 2), beside_another()] for _ in range(repeats)]
    one, two, processes = np.median(times, axis=0)
    trace = record(run_of(case), CORES)
    ticks = list(ticks_of(trace))
    serial = sum(not isinstance(step, Loop) for step in trace) / len(ticks)
    row(
        *(CASES[case][0], one, two / one, processes / one),
        *(f"{serial:.0%}", f"{np.mean(ticks):.0%}", replay(trace, 2) / len(ticks)),
        f"{len(ticks) / replay(trace, CORES):.1f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default: all")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case is called {', '.join(sorted(unknown))}")
    measured = ["one thread, s", "two threads", "two processes"]
    simulated = ["two threads, simulated", f"speed on {CORES} cores, simulated"]
    heading("Times over one thread's", ["", *measured, "serial", "under the GIL", *simulated])
    with ProcessPoolExecutor(1, get_context("spawn")) as other:
        for case in options.cases or CASES:
            measure(case, options.repeats, other)


if __name__ == "__main__":
    main()
