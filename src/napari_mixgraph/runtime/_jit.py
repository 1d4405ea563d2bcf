"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, to run without the GIL, and cache it on disk.

    Kernels are serial, and `threads.run_all` spreads them over the cores: numba's own
    ``parallel=True`` aborts the process on the workqueue layer when napari uses it too.
    """
    return _compile(function)


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that makes no arrays, and so need not count references to those it borrows.

    Threads that count references to one shared array wait for each other.
    """
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    options |= {
        "nogil": True,
        "fastmath": _FAST_MATH,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder for the cache is writable.
        return cast(Function, numba.njit(**options)(function))
