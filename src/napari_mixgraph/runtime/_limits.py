"""The cores and the memory that this process may use, also inside a container or a cluster job."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numba

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# For cgroup versions 2 and 1: the files of the limit and of the use, and the prefix in memory.stat.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


@cache
def usable_cores() -> int:
    """Return ``NUMBA_NUM_THREADS`` if it is set, or else the cores within any cgroup's quota."""
    cores = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if "NUMBA_NUM_THREADS" in os.environ:
        return cores
    for folder in _cgroups("cpu"):
        match _words(folder, "cpu.max") or _words(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period] if quota.isdigit():  # No quota is written as "max" or "-1".
                cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def free_memory(limit: int | None = None) -> int:
    """Return the bytes that are free, both on the machine and within any cgroup's limit.

    `limit` is a further one on this process alone, such as a dask worker has.
    """
    import psutil

    free = int(psutil.virtual_memory().available)
    if limit:
        free = min(free, limit - psutil.Process().memory_info().rss)
    for folder, (limit_file, use_file, prefix) in _memory_cgroups():
        match _words(folder, limit_file, use_file, "memory.stat"):
            case [most, used, *words] if most.isdigit():
                # Cached files count as used, but the system drops them when it needs the room.
                counts = dict(zip(words[::2], words[1::2], strict=False))
                names = (f"{prefix}active_file", f"{prefix}inactive_file")
                cached = sum(int(counts.get(name, 0)) for name in names)
                free = min(free, int(most) - int(used) + cached)
    return max(free, 0)


@cache
def _memory_cgroups() -> list[tuple[Path, tuple[str, str, str]]]:
    """Return the cgroups that allow less memory than the machine has, each with its files."""
    import psutil

    total = psutil.virtual_memory().total
    return [
        (folder, files)
        for folder in _cgroups("memory")
        for files in _MEMORY_FILES
        if any(word.isdigit() and int(word) < total for word in _words(folder, files[0]))
    ]


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's cgroup and those above it, since all their limits apply.

    Inside a container only the top folder may exist. Other systems than Linux have none.
    """
    try:
        lines = _MEMBERSHIPS.read_text("utf-8", errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top, own = _CGROUPS / controller if controllers else _CGROUPS, Path(path.lstrip("/"))
            yield from (top / part for part in (own, *own.parents))


def _words(folder: Path, *names: str) -> list[str]:
    """Return the words of these files, or none if one of them cannot be read."""
    try:
        return [word for name in names for word in (folder / name).read_text("ascii").split()]
    except OSError:
        return []
