"""Compilation, threads, small files, and the kernels' vector and matrix routines. Internal."""

from ._arrays import Doubles, Flags, Floats, Singles
from ._bands import by_rows, pixel_kernel
from ._blas import serial_blas
from ._files import save_file
from ._filters import blur, correlate, gaussian, mirrored, ramp
from ._halving import double, halve, halved_axes
from ._jit import borrowing_kernel, kernel
from ._limits import free_memory
from ._matrices import (
    LARGEST,
    ROUNDING,
    STRIDE,
    clear,
    factorise,
    multiply,
    pack,
    pivot,
    ridge,
    scratch,
    solve,
    transpose,
    unpack,
)
from ._progress import Progress, is_exiting, part_of, silent, step_of
from ._simd import (
    add_segment,
    add_squared_gaps,
    copy_segment,
    count_below,
    count_bits,
    lanes_below,
    load,
    load_block,
    splat,
    store,
    store_block,
    total,
)
from ._threads import occupying_a_core, run_all, run_tasks, thread_count, thread_limit
from ._vector_type import BLOCK, LANES, SEGMENT
from ._version import software_version

__all__ = [
    "BLOCK",
    "LANES",
    "LARGEST",
    "ROUNDING",
    "SEGMENT",
    "STRIDE",
    "Doubles",
    "Flags",
    "Floats",
    "Progress",
    "Singles",
    "add_segment",
    "add_squared_gaps",
    "blur",
    "borrowing_kernel",
    "by_rows",
    "clear",
    "copy_segment",
    "correlate",
    "count_below",
    "count_bits",
    "double",
    "factorise",
    "free_memory",
    "gaussian",
    "halve",
    "halved_axes",
    "is_exiting",
    "kernel",
    "lanes_below",
    "load",
    "load_block",
    "mirrored",
    "multiply",
    "occupying_a_core",
    "pack",
    "part_of",
    "pivot",
    "pixel_kernel",
    "ramp",
    "ridge",
    "run_all",
    "run_tasks",
    "save_file",
    "scratch",
    "serial_blas",
    "silent",
    "software_version",
    "solve",
    "splat",
    "step_of",
    "store",
    "store_block",
    "thread_count",
    "thread_limit",
    "total",
    "transpose",
    "unpack",
]
