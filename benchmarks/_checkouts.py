"""Time calls in a process of their own, which imports the package from a given checkout."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

Timer = Callable[[str, np.ndarray], float]
"""Takes an expression in `mg` and `image`, and that image. Returns the seconds that it took."""


@contextmanager
def timer_in(checkout: Path, clock: str) -> Iterator[Timer]:
    """Yield a timer for a checkout. It starts with no compiled kernels; `clock` is from `time`."""
    source = checkout.resolve() / "src"
    if not (source / "napari_mixgraph").is_dir():
        raise FileNotFoundError(f"{checkout} is not a checkout of napari-mixgraph.")
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache}
        command, pipe = [sys.executable, __file__, clock], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as process:

            def timer(expression: str, image: np.ndarray) -> float:
                pickle.dump((expression, image), process.stdin)
                process.stdin.flush()
                return float(process.stdout.readline())

            yield timer


def serve(clock: Callable[[], float]) -> None:
    import napari_mixgraph as mg

    while sys.stdin.buffer.peek(1):
        expression, image = pickle.load(sys.stdin.buffer)
        start = clock()
        eval(expression, {"mg": mg, "image": image})
        print(clock() - start, flush=True)


if __name__ == "__main__":
    serve(getattr(time, sys.argv[1]))
