"""Peak memory of ``napari-mixgraph run`` on a Zarr image larger than the memory it may use.

python benchmarks/batch.py [--gigabytes 2] [--format zarr] [--folder SCRATCH]

The scratch folder needs room for about three times the input. Linux and macOS only.
"""

import argparse
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr
from numpy.typing import NDArray
from skimage import data

import napari_mixgraph as mg
from napari_mixgraph.evaluation import psnr

RECIPE = mg.Recipe(mg.Rotate(20, resize=False), mg.Gaussian())
CHUNK, SIGMA, OFFSET = 1024, 25, 200
COMMAND = "import sys; from napari_mixgraph.cli import main; sys.exit(main())"


def clean_chunk() -> NDArray[np.float32]:
    return np.tile(data.camera(), (CHUNK // 512,) * 2).astype(np.float32) + OFFSET


def write_input(path: Path, gigabytes: float) -> zarr.Array:
    """Write one 16-bit plane, like a slide scan: it cannot be processed plane by plane."""
    count = math.ceil(math.sqrt(gigabytes * 1e9 / 2) / CHUNK)
    array = zarr.create_array(path, shape=(count * CHUNK,) * 2, chunks=(CHUNK,) * 2, dtype="u2")
    generator, clean = np.random.default_rng(0), clean_chunk()
    for place in np.ndindex(count, count):
        array.blocks[place] = np.rint(clean + SIGMA * generator.standard_normal(clean.shape, "f4"))
    return array


def centre_psnr(result: zarr.Array) -> float:
    """Score the middle of the result, to show that the run did its work."""
    start, half = result.shape[0] // 2 - CHUNK // 2, CHUNK // 4
    clean = np.roll(clean_chunk(), (-start, -start), (0, 1))
    truth = mg.interpolate(clean, RECIPE.transform)[half:-half, half:-half]
    middle = slice(start + half, start + CHUNK - half)
    return psnr(truth, result[middle, middle], data_range=255)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=2, help="the input's size, decoded")
    parser.add_argument("--format", choices=("zarr", "tiff"), default="zarr", help="of the output")
    parser.add_argument("--folder", help="where to keep the files during the run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        folder = Path(scratch)
        source = write_input(folder / "slide.zarr", options.gigabytes)
        RECIPE.save(folder / "recipe.json")
        arguments = ["recipe.json", "slide.zarr", "--output", "out", "--format", options.format]
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", COMMAND, "run", *arguments], cwd=folder, check=True)
        seconds = time.perf_counter() - start
        # The kernel's own high-water mark, which no short peak escapes. Linux counts it in KiB.
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        peak *= 1 if sys.platform == "darwin" else 1024
        if options.format == "zarr":
            score = centre_psnr(zarr.open_array(folder / "out/slide.ome.zarr/0", mode="r"))
        else:
            with tifffile.imread(folder / "out/slide.ome.tif", aszarr=True) as store:
                score = centre_psnr(zarr.open_array(store, mode="r"))
    print(f"input        {source.shape}, {source.nbytes / 1e9:.2f} GB")
    print(f"peak memory  {peak / 1e9:.2f} GB")
    print(f"time         {seconds:.0f} s, {source.size / seconds / 1e6:.1f} megapixels a second")
    print(f"PSNR         {score:.2f} dB in the middle (input: {20 * math.log10(255 / SIGMA):.2f})")


if __name__ == "__main__":
    main()
