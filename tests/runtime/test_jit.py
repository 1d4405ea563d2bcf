"""The cache of compiled kernels."""

import os
import subprocess
import sys

OUTER = """
from napari_mixgraph.runtime import kernel
from inner import first
from constants import SECOND

@kernel
def both():
    return first() + SECOND

print(both(), sum(both.stats.cache_hits.values()))
"""
INNER = "from napari_mixgraph.runtime import kernel\n@kernel\ndef first():\n    return {}\n"


def test_the_cache_follows_kernels_and_constants_from_other_files(tmp_path):
    def run(first, second):
        (tmp_path / "inner.py").write_text(INNER.format(first))
        (tmp_path / "constants.py").write_text(f"SECOND = {second}")
        command = [sys.executable, "-B", str(tmp_path / "outer.py")]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return tuple(map(int, subprocess.check_output(command, env=environment).split()))

    (tmp_path / "outer.py").write_text(OUTER)
    assert run(1, 10) == (11, 0)
    assert run(2, 10) == (12, 0)
    assert run(2, 20) == (22, 0)
    assert run(2, 20) == (22, 1)
