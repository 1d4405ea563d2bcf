"""Our time over each peer's, interleaved in one process. Run it on an otherwise idle machine.

    python benchmarks/speed.py [--repeats N]

The image is scikit-image's 512 x 512 camera with noise of sigma 25, rotated by 20°. A peer's time
includes its `rotate`. BM3D runs if `bm3d` is installed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np
from _common import (
    HAS_BM3D,
    TURN,
    Image,
    bm3d,
    heading,
    non_local_means,
    rotated,
    rotation_score,
    row,
    seconds,
    with_noise,
)
from skimage import data
from threadpoolctl import threadpool_limits

import napari_mixgraph as mg
from napari_mixgraph.solvers.patch_graph._noise import GridNoise
from napari_mixgraph.solvers.patch_graph._schedule import schedule_for
from napari_mixgraph.solvers.patch_graph._sweep import Region, Sweep
from napari_mixgraph.solvers.patch_graph._within import Within

SIGMA = 25
CLEAN = data.camera().astype(float)
NOISY = with_noise(CLEAN, SIGMA)
ours = partial(mg.denoise_interpolate, NOISY, TURN)
joint = partial(ours, method="joint", noise=SIGMA)

RUNS: dict[str, Callable[[], Image]] = {
    "default": ours,
    "one thread": partial(ours, threads=1),
    "two threads": partial(ours, threads=2),
    "fast": partial(ours, mg.PatchGraph("fast")),
    "best": partial(ours, mg.PatchGraph("best")),
    "joint Gaussian": partial(joint, mg.Gaussian()),
    "joint Bilateral": partial(joint, mg.Bilateral()),
    "joint NonLocalMeans": partial(joint, mg.NonLocalMeans()),
    "joint PatchGraph": joint,
    "separable PatchGraph": partial(ours, method="separable", noise=SIGMA),
    "interpolate": partial(mg.interpolate, NOISY, TURN),
    "rotate": partial(rotated, NOISY),
    "NLM": lambda: rotated(non_local_means(NOISY, SIGMA)),
    "NLM (5, 6)": lambda: rotated(non_local_means(NOISY, SIGMA, 5, 6)),
}
if HAS_BM3D:
    RUNS["BM3D"] = lambda: rotated(bm3d(NOISY, SIGMA))

PAIRS = [
    ("default", "BM3D"),
    ("default", "NLM"),
    ("fast", "NLM (5, 6)"),
    ("best", "BM3D"),
    ("joint Gaussian", "NLM"),
    ("joint Bilateral", "NLM"),
    ("joint NonLocalMeans", "NLM"),
    ("joint PatchGraph", "separable PatchGraph"),
    ("interpolate", "rotate"),
    ("two threads", "one thread"),
]

# Prints the time of the import, of a new process's first run, and of its second.
FRESH_PROCESS = """
import time
import numpy as np
image = np.random.default_rng(0).normal(size=(512, 512)).astype(np.float32)
clock = [time.perf_counter()]
import napari_mixgraph as mg
clock.append(time.perf_counter())
for _ in range(2):
    mg.denoise_interpolate(image, mg.Rotate(20, resize=False))
    clock.append(time.perf_counter())
print(*np.diff(clock))
"""


def warm(repeats: int) -> dict[str, float]:
    """Print the ratios of warm runs, and return each run's median time."""
    scores = {name: rotation_score(run(), CLEAN) for name, run in RUNS.items()}
    times = dict(
        zip(
            RUNS,
            np.transpose([list(map(seconds, RUNS.values())) for _ in range(repeats)]),
            strict=True,
        )
    )
    heading("Warm", ["ours", "peer", "our time over the peer's", "our time, s", "PSNR: ours, peer"])
    for name, peer in PAIRS:
        if peer in RUNS:
            ratio, both = np.median(times[name] / times[peer]), (scores[name], scores[peer])
            row(
                name,
                peer,
                f"{ratio:.3f}",
                f"{np.median(times[name]):.3f}",
                "{:.2f}, {:.2f}".format(*both),
            )
    return {name: float(np.median(values)) for name, values in times.items()}


def start_up(times: dict[str, float], repeats: int) -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", FRESH_PROCESS]
        outputs = [subprocess.check_output(command, env=environment) for _ in range(repeats + 1)]
    imports, first, second = np.array([output.split() for output in outputs], float).T
    compiling, loading = first[0] - second[0], np.median((first - second)[1:])
    heading("Start-up", ["step", "time, s", "over the peer's"])
    row("import", np.median(imports), "")
    row("first compilation", compiling, f"{compiling / times.get('BM3D', np.nan):.2f} BM3D runs")
    row("loading the cache", loading, f"{loading / times['default']:.2f} default runs")


def hottest_kernel(repeats: int) -> None:
    """The filter within patches, on one thread, with its gathering and blending."""
    image, stage = NOISY[None] / SIGMA, schedule_for("balanced", 2, 1).refine[0]
    sweep = Sweep(image, stage, Region((0, 0)))
    within = Within(sweep, image, image, None, GridNoise((mg.NoiseModel(1).channel(0),)))
    groups = sweep.groups(sweep.canvas.address(np.argwhere(np.ones((80, 80))) * stage.step))
    sums, weights = np.zeros((2, sweep.canvas.size), np.float32)
    pixels = stage.patch**2
    # Half a product for the covariance, Cholesky, and two triangular solves.
    operations = len(groups) * (3 * pixels**2 * stage.size + pixels**3 / 3)
    square = np.ones((1024, 1024), np.float32)
    runs = (lambda: within(sums, weights, 0, groups)), (lambda: square @ square)
    with threadpool_limits(1):
        spent = np.median([list(map(seconds, runs)) for _ in range(repeats)], axis=0)
    kernel, product = np.array([operations, 2 * 1024**3]) / spent / 1e9
    heading("One thread, GFLOP/s", ["filter within patches", "float32 matrix product", "share"])
    row(kernel, product, f"{kernel / product:.0%}")


def volume(repeats: int) -> None:
    stack = with_noise(np.stack([CLEAN[at : at + 256, :256] for at in range(32)]), SIGMA)
    run = partial(mg.denoise_interpolate, stack, mg.Rotate(20, resize=False))
    runs = partial(run, spatial_ndim=3), run
    spent = np.median([list(map(seconds, runs)) for _ in range(repeats)], axis=0)
    heading("32 x 256 x 256", ["million voxels a second in 3-D", "over the time plane by plane"])
    row(stack.size / spent[0] / 1e6, spent[0] / spent[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    start_up(warm(repeats), repeats)
    hottest_kernel(repeats)
    volume(repeats)


if __name__ == "__main__":
    main()
