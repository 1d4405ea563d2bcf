"""The one way in which this package compiles a function."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, to run without the GIL, and cache it on disk.

    Kernels are serial, and `run_all` spreads them over the cores: numba's own
    ``parallel=True`` aborts the process on the workqueue layer when napari uses it too.
    """
    return _compile(function, fastmath=_FAST_MATH)


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that makes no arrays, and so need not count references to those it borrows.

    Threads that count references to one shared array wait for each other. Its sums keep their
    order: else a kernel that it calls rounds differently once that is loaded from the cache.
    """
    return _compile(function, _nrt=False, fastmath=_FAST_MATH - {"reassoc", "arcp"})


def _compile(function: Function, **options: Any) -> Function:
    options |= {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    # numba checks only a kernel's own file before it uses the cache, but it names the cache's files
    # after the kernel. With this in the name, a change to anything else compiles the kernel anew.
    function.__qualname__ += f"_{_fingerprint(function)}"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder for the cache is writable.
        return cast(Function, numba.njit(**options)(function))


def _fingerprint(function: Callable[..., Any]) -> str:
    """Return a digest of all that a kernel can be built from.

    That is its own file, the files that define the vector instructions, and the constants and
    kernels that its module holds. An imported kernel's name already ends in its own digest.
    """
    digest = hashlib.sha256(_source(Path(inspect.getfile(function))))
    for name in ("_jit.py", "_simd.py", "_vector_type.py"):
        digest.update(_source(Path(__file__).with_name(name)))
    for name, value in function.__globals__.items():
        if name.startswith("__"):
            continue
        if hasattr(value, "py_func"):
            digest.update(value.py_func.__qualname__.encode())
        elif _is_constant(value):
            digest.update(
                f"{name}={value.tolist() if isinstance(value, np.ndarray) else value}".encode()
            )
    return digest.hexdigest()[:12]


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray)


@cache
def _source(path: Path) -> bytes:
    """Return a file's contents. A frozen application has no source files, and no cache either."""
    return path.read_bytes() if path.is_file() else b""
