"""Our time over each peer's, interleaved. Run it on an idle machine.

    python benchmarks/speed.py DATA [TABLE ...]

DATA holds `set12/`. BM3D and OpenCV run if `bm3d` and `opencv-python-headless` are installed. On a
busy machine, add `--one-thread`.
"""

import argparse
import importlib.util
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from _common import (
    HAS_BM3D,
    TURN,
    Image,
    bm3d,
    heading,
    images_in,
    non_local_means,
    psnr,
    rotated,
    rotation_score,
    row,
    with_noise,
)
from skimage import data
from threadpoolctl import threadpool_limits

import napari_mixgraph as mg
from napari_mixgraph.solvers.patch_graph._noise import GridNoise
from napari_mixgraph.solvers.patch_graph._pass import PatchPass, Region
from napari_mixgraph.solvers.patch_graph._schedule import schedule_for
from napari_mixgraph.solvers.patch_graph._within import WienerFilter

SIGMA = 25
CLEAN = data.camera().astype(float)
NOISY = with_noise(CLEAN, SIGMA)
Options = argparse.Namespace


def interleaved(options: Options, *runs: Callable[[], object]) -> Image:
    """Return the times of warm runs, (run, repeat)."""
    clock, times = getattr(time, options.clock), np.empty((len(runs), options.repeats + 1))
    for repeat, index in np.ndindex(times.shape[::-1]):
        start = clock()
        runs[index]()
        times[index, repeat] = clock() - start
    return times[:, 1:]


def peers(options: Options) -> None:
    """The 512 x 512 camera at sigma 25, rotated by 20°. A peer's time includes its `rotate`."""
    ours = partial(mg.denoise_interpolate, NOISY, TURN, threads=options.threads)
    joint = partial(ours, method="joint", noise=SIGMA)
    runs: dict[str, Callable[[], Image]] = {
        "default": ours,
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
    }
    pairs = [(name, "NLM") for name in ("default", "fast", *list(runs)[3:6])]
    pairs += [("joint PatchGraph", "separable PatchGraph"), ("interpolate", "rotate")]
    if HAS_BM3D:
        runs["BM3D"] = lambda: rotated(bm3d(NOISY, SIGMA))
        pairs += [("default", "BM3D"), ("best", "BM3D")]
    times = dict(zip(runs, interleaved(options, *runs.values()), strict=True))
    scores = {name: rotation_score(run(), CLEAN) for name, run in runs.items()}
    heading("Warm", ["ours", "peer", "our time over the peer's", "our time, s", "PSNR: ours, peer"])
    for name, peer in pairs:
        ratio, spent = np.median([times[name] / times[peer], times[name]], axis=1)
        row(name, peer, f"{ratio:.3f}", f"{spent:.3f}", f"{scores[name]:.2f}, {scores[peer]:.2f}")


def opencv(options: Options) -> None:
    """Set12's 512 x 512 images in 8 bits. OpenCV has its own sizes and its best h of three."""
    if not importlib.util.find_spec("cv2"):
        print("\nOpenCV is not installed.")
        return
    import cv2

    cv2.setNumThreads(options.threads or -1)
    results = []
    for seed, (_, clean) in enumerate(images_in(options.data / "set12")):
        if clean.shape != CLEAN.shape:
            continue
        noisy = with_noise(clean, SIGMA, seed).clip(0, 255).round().astype(np.uint8)
        fast = partial(
            mg.denoise_interpolate, noisy, None, mg.PatchGraph("fast"), threads=options.threads
        )
        peer = partial(cv2.fastNlMeansDenoising, noisy, None)
        blind, given, theirs = interleaved(
            options, fast, partial(fast, noise=SIGMA), partial(peer, SIGMA)
        )
        best = max(psnr(peer(share * SIGMA) - clean) for share in (0.7, 0.85, 1))
        results.append(
            [*np.median([blind / theirs, given / theirs], 1), psnr(fast() - clean) - best]
        )
    columns = ["time, blind", "time, sigma given as it is to OpenCV", "gain in dB, blind"]
    heading("`fast` over OpenCV's fastNlMeansDenoising", columns)
    row(*np.mean(results, axis=0))


# Prints the time of the import, of a new process's first run, and of its second.
FRESH_PROCESS = """
import time
import numpy as np
stripes = 10 * np.sin(np.arange(512) / 5)
image = np.random.default_rng(0).normal(stripes, size=(512, 512)).astype(np.float32)
clock = [time.perf_counter()]
import napari_mixgraph as mg
clock.append(time.perf_counter())
for _ in range(2):
    mg.denoise_interpolate(image, mg.Rotate(20, resize=False), noise=1)
    clock.append(time.perf_counter())
print(*np.diff(clock))
"""


def start_up(options: Options) -> None:
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.check_output, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        outputs = [run([sys.executable, "-c", FRESH_PROCESS]) for _ in range(options.repeats + 1)]
    imports, first, second = np.array([output.split() for output in outputs], float).T
    heading("Start-up, s", ["import", "first compilation", "loading the cache"])
    row(np.median(imports), first[0] - second[0], np.median((first - second)[1:]))


def kernel(options: Options) -> None:
    """The filter within patches, on one thread, with its gathering and blending."""
    image, stage = NOISY[None] / SIGMA, schedule_for("balanced", 2, 1).refine[0]
    patch_pass = PatchPass(image, stage, Region((0, 0)))
    # The pilot is noisy, so no group is uniform enough to skip its solve.
    within = WienerFilter(patch_pass, image, image, None, GridNoise((mg.NoiseModel(1).channel(0),)))
    groups = patch_pass.groups(
        patch_pass.canvas.address(np.argwhere(np.ones((70, 70))) * stage.step)
    )
    sums, corners = np.zeros((2, patch_pass.canvas.size), np.float32)
    pixels = stage.patch**2
    # Half a product for the covariance, Cholesky, and two triangular solves.
    operations = len(groups) * (3 * pixels**2 * stage.size + pixels**3 / 3)
    square = np.ones((1024, 1024), np.float32)
    with threadpool_limits(1):
        times = interleaved(
            options, lambda: within(sums, corners, 0, groups), lambda: square @ square
        )
    ours, product = np.array([operations, 2 * 1024**3]) / np.median(times, axis=1) / 1e9
    heading("One thread, GFLOP/s", ["filter within patches", "float32 matrix product", "share"])
    row(ours, product, f"{ours / product:.0%}")


# Compiles the kernels for a generic processor, and prints the ARM assembly that LLVM makes of each.
FOR_ARM = """
import llvmlite.binding as llvm
import numpy as np
import napari_mixgraph as mg
from napari_mixgraph.runtime import _filters
from napari_mixgraph.solvers.patch_graph import _across, _matching, _within
image = np.random.default_rng(0).normal(size=(32, 32)).cumsum(0)
mg.denoise_interpolate(image, noise=1, missing=np.eye(32, dtype=bool))
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(features="+neon")
for kernel in (_within._filter, _across._filter, _matching._match, _filters._correlate):
    module = llvm.parse_assembly(kernel.inspect_llvm(kernel.signatures[0]))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    print("KERNEL", kernel.py_func.__module__, machine.emit_assembly(module))
"""


def neon(options: Options) -> None:
    """Nothing runs on ARM: this shows only that the kernels compile to its vector instructions."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "NUMBA_CPU_NAME": "generic"}
        output = subprocess.check_output(
            [sys.executable, "-c", FOR_ARM], env=environment, text=True
        )
    heading("Compiled for NEON, untimed", ["kernel", "vector multiply-adds"])
    for assembly in output.split("KERNEL ")[1:]:
        row(assembly.split()[0], len(re.findall(r"fml[as]\s+v\d+\.4s", assembly)))


def main() -> None:
    tables = {t.__name__: t for t in (peers, opencv, start_up, kernel, neon)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; default: all")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--one-thread", action="store_true", help="compare processor time")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"no table is called {', '.join(sorted(unknown))}")
    options.threads = 1 if options.one_thread else None
    options.clock = "process_time" if options.one_thread else "perf_counter"
    for name in options.tables or tables:
        tables[name](options)


if __name__ == "__main__":
    main()
