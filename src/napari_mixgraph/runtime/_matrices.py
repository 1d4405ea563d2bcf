"""Products and Cholesky solves of small float32 matrices, for use inside kernels.

A matrix is a flat array with rows `STRIDE` apart. Routines work on whole blocks, so they touch
rows up to the next multiple of `BLOCK` and columns up to the next multiple of `LANES`.
"""

import math
import threading

import numpy as np
from numpy.typing import NDArray

from ._arrays import Singles
from ._jit import borrowing_kernel
from ._simd import (
    add_outer,
    factorise_corner,
    load,
    load_block,
    store_block,
    substitute_down,
    substitute_up,
    subtract_outer,
    transpose_square,
    zero_block,
)
from ._vector_type import BLOCK, LANES

LARGEST = 128
"""The most rows or columns of a matrix."""
STRIDE = LARGEST + LANES
"""An odd number of cache lines, so that a column spreads over the whole cache."""
ROUNDING = np.float32(1e-6)
"""The share of its trace that `ridge` adds to a diagonal."""

_own = threading.local()


def workspace(count: int) -> Singles:
    """Return `count` zero matrices, one a row, aligned to cache lines."""
    size = count * STRIDE * STRIDE
    memory = np.zeros(size + LANES, np.float32)
    start = -memory.ctypes.data // 4 % LANES
    return memory[start : start + size].reshape(count, -1)


def scratch(count: int) -> Singles:
    """Return `count` matrices that belong to this thread. A kernel must `clear` them first."""
    if len(getattr(_own, "matrices", ())) < count:
        _own.matrices = workspace(count)
    return _own.matrices[:count]


@borrowing_kernel
def clear(matrices: Singles) -> None:
    """Set a stack of matrices to zero."""
    for index in range(len(matrices)):
        matrix = matrices[index]
        for at in range(len(matrix)):
            matrix[at] = 0


def pack(matrix: NDArray[np.floating]) -> Singles:
    """Return an ordinary matrix, or a stack of them, in this module's layout."""
    *stack, rows, columns = matrix.shape
    packed = workspace(math.prod(stack))
    packed.reshape(-1, STRIDE, STRIDE)[:, :rows, :columns] = matrix
    return packed.reshape(*stack, -1)


def unpack(packed: Singles, rows: int, columns: int) -> Singles:
    """Return a view of a packed matrix as an ordinary one."""
    return packed.reshape(-1, STRIDE)[:rows, :columns]


@borrowing_kernel
def multiply(
    out: Singles, left: Singles, right: Singles, rows: int, depth: int, columns: int, upper: bool
) -> None:
    """Set ``out = left.T @ right``; if `upper`, only the blocks that reach the upper triangle."""
    for row in range(0, rows, BLOCK):
        for column in range(row // LANES * LANES if upper else 0, columns, LANES):
            block = zero_block()
            for at in range(0, depth * STRIDE, STRIDE):
                block = add_outer(block, left, at + row, 1, load(right, at + column))
            store_block(out, row * STRIDE + column, STRIDE, block)


@borrowing_kernel
def transpose(out: Singles, matrix: Singles, rows: int, columns: int) -> None:
    """Set ``out = matrix.T``, in squares of `LANES`."""
    for row in range(0, rows, LANES):
        for column in range(0, columns, LANES):
            transpose_square(matrix, row * STRIDE + column, out, column * STRIDE + row, STRIDE)


@borrowing_kernel
def ridge(gram: Singles, size: int, amount: np.float32) -> np.float32:
    """Return the trace of a product XᵀX, and add `amount` to its diagonal.

    A little more is added, so that rounding cannot leave the matrix indefinite.
    """
    trace = np.float32(0)
    for at in range(0, size * (STRIDE + 1), STRIDE + 1):
        trace += gram[at]
    for at in range(0, size * (STRIDE + 1), STRIDE + 1):
        gram[at] += amount + ROUNDING * trace
    return trace


@borrowing_kernel
def factorise(matrix: Singles, size: int) -> None:
    """Replace the upper triangle of a positive definite matrix by its Cholesky factor.

    The rows and columns that pad `size` to a block must be zero. The factor's diagonal blocks go
    to the spare rows past `LARGEST`.
    """
    for row in range(size, (size + BLOCK - 1) // BLOCK * BLOCK):
        matrix[row * STRIDE + row] = 1.0
    for row in range(0, size, BLOCK):
        corner = LARGEST * STRIDE + row
        first = row // LANES * LANES
        for column in range(first, size, LANES):
            block = load_block(matrix, row * STRIDE + column, STRIDE)
            for at in range(0, row * STRIDE, STRIDE):
                block = subtract_outer(block, matrix, at + row, 1, load(matrix, at + column))
            if column == first:
                store_block(matrix, row * STRIDE + column, STRIDE, block)
                factorise_corner(matrix, row * STRIDE + row, corner, STRIDE)
            block = substitute_down(block, matrix, corner, STRIDE)
            store_block(matrix, row * STRIDE + column, STRIDE, block)


@borrowing_kernel
def pivot(factor: Singles, row: int) -> np.float32:
    """Return the square of a diagonal entry of the Cholesky factor from `factorise`."""
    return np.float32(1 / factor[(LARGEST + row % BLOCK) * STRIDE + row] ** 2)


@borrowing_kernel
def solve(factor: Singles, sides: Singles, size: int, columns: int) -> None:
    """Replace `sides` by ``inverse(matrix) @ sides``, given the matrix from `factorise`."""
    for row in range(0, size, BLOCK):
        for column in range(0, columns, LANES):
            block = load_block(sides, row * STRIDE + column, STRIDE)
            for at in range(0, row * STRIDE, STRIDE):
                block = subtract_outer(block, factor, at + row, 1, load(sides, at + column))
            block = substitute_down(block, factor, LARGEST * STRIDE + row, STRIDE)
            store_block(sides, row * STRIDE + column, STRIDE, block)
    for row in range((size - 1) // BLOCK * BLOCK, -1, -BLOCK):
        for column in range(0, columns, LANES):
            block = load_block(sides, row * STRIDE + column, STRIDE)
            for later in range(row + BLOCK, size):
                solved = load(sides, later * STRIDE + column)
                block = subtract_outer(block, factor, row * STRIDE + later, STRIDE, solved)
            block = substitute_up(block, factor, LARGEST * STRIDE + row, STRIDE)
            store_block(sides, row * STRIDE + column, STRIDE, block)
