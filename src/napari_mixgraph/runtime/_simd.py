"""Explicit vectors of 16 float32 lanes for numba kernels.

The auto-vectoriser will not keep a block of sums in registers, which small matrix products need.
LLVM splits these vectors to fit any processor. Every function here works only inside a kernel,
takes flat C-contiguous float32 arrays, and checks no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ._vector_type import (
    BLOCK,
    FUSE,
    INDEX,
    LANE,
    LANES,
    SEGMENT,
    VECTOR,
    Array,
    Block,
    Int,
    Vector,
    address,
    entry,
    instruction,
    multiply_add,
    read,
    shuffle,
    spread,
    sum_of_lanes,
    write,
)


@instruction(Vector(Array, Int))
def load(builder: Any, data: Any, at: Any) -> Any:
    """Return ``data[at : at + LANES]``."""
    return read(builder, address(builder, data, at))


@instruction(types.void(Array, Int, Vector))
def store(builder: Any, data: Any, at: Any, value: Any) -> None:
    """Set ``data[at : at + LANES]``."""
    write(builder, address(builder, data, at), value)


@instruction(Vector(types.float32))
def splat(builder: Any, number: Any) -> Any:
    """Return `number` in every lane."""
    return spread(builder, number)


@instruction(types.float32(Vector))
def total(builder: Any, value: Any) -> Any:
    """Return the sum of the lanes."""
    return sum_of_lanes(builder, value, builder.fadd)


@instruction(Int(Vector, Vector))
def lanes_below(builder: Any, first: Any, second: Any) -> Any:
    """Return an integer whose bit i is set if lane i of `first` is the smaller."""
    bits = builder.bitcast(builder.fcmp_ordered("<", first, second), ir.IntType(LANES))
    return builder.zext(bits, INDEX)


@instruction(Int(Array, Int, types.float32))
def count_below(builder: Any, data: Any, size: Any, limit: Any) -> Any:
    """Return how many of ``data[:size]`` are below `limit`. `size` is a multiple of LANES."""
    kind = ir.VectorType(LANE, LANES)
    counts, limits = cgutils.alloca_once_value(builder, kind(None)), spread(builder, limit)
    with cgutils.for_range_slice(builder, INDEX(0), size, INDEX(LANES)) as (at, _):
        below = builder.fcmp_ordered("<", read(builder, address(builder, data, at)), limits)
        builder.store(builder.add(builder.load(counts), builder.zext(below, kind)), counts)
    return builder.zext(sum_of_lanes(builder, builder.load(counts), builder.add), INDEX)


def _for_segment(builder: Any, width: Any, emit: Callable[..., None]) -> None:
    """Call ``emit(kind)`` for a whole segment, and for half of one if `width` fits it."""
    with builder.if_else(builder.icmp_signed(">", width, INDEX(SEGMENT // 2))) as branches:
        for branch, lanes in zip(branches, (SEGMENT, SEGMENT // 2), strict=True):
            with branch:
                emit(ir.VectorType(ir.FloatType(), lanes))


@instruction(types.void(Array, Int, Array, Int, Int))
def copy_segment(builder: Any, target: Any, to: Any, source: Any, at: Any, width: Any) -> None:
    """Copy `width` numbers, and perhaps those after them, up to SEGMENT in all."""

    def emit(kind: Any) -> None:
        value = read(builder, address(builder, source, at), kind)
        write(builder, address(builder, target, to), value)

    _for_segment(builder, width, emit)


@instruction(types.void(Array, Int, Array, Int, Int, Vector))
def add_segment(
    builder: Any, target: Any, to: Any, source: Any, at: Any, width: Any, weights: Any
) -> None:
    """Add what `copy_segment` would copy, times the first lanes of `weights`."""

    def emit(kind: Any) -> None:
        pointer, first = address(builder, target, to), list(range(kind.count))
        value, old = (read(builder, p, kind) for p in (address(builder, source, at), pointer))
        shares = shuffle(builder, weights, weights, first)
        write(builder, pointer, multiply_add(builder, shares, value, old))

    _for_segment(builder, width, emit)


@instruction(Int(Int))
def count_bits(builder: Any, bits: Any) -> Any:
    """Return the number of set bits."""
    return builder.ctpop(bits)


@instruction(Block(Array, Int, Int))
def load_block(builder: Any, data: Any, at: Any, stride: Any) -> Any:
    """Return the vectors that start at ``at + row * stride``."""
    return [read(builder, address(builder, data, at, stride, row)) for row in range(BLOCK)]


@instruction(types.void(Array, Int, Int, Block))
def store_block(builder: Any, data: Any, at: Any, stride: Any, block: Any) -> None:
    """Undo `load_block`."""
    for row, value in enumerate(block):
        write(builder, address(builder, data, at, stride, row), value)


@instruction(Block())
def zero_block(builder: Any) -> Any:
    """Return a block of zeros."""
    return [VECTOR(None)] * BLOCK


@instruction(Block(Block, Array, Int, Int, Vector))
def add_outer(builder: Any, block: Any, data: Any, at: Any, stride: Any, value: Any) -> Any:
    """Return ``block[row] + data[at + row * stride] * value`` for each row."""
    factors = [entry(builder, address(builder, data, at, stride, r), 0) for r in range(BLOCK)]
    return [multiply_add(builder, f, value, old) for f, old in zip(factors, block, strict=True)]


@instruction(Block(Block, Array, Int, Int, Vector))
def subtract_outer(builder: Any, block: Any, data: Any, at: Any, stride: Any, value: Any) -> Any:
    """Return ``block[row] - data[at + row * stride] * value`` for each row."""
    factors = [entry(builder, address(builder, data, at, stride, r), 0) for r in range(BLOCK)]
    products = [builder.fmul(factor, value, flags=FUSE) for factor in factors]
    return [builder.fsub(old, p, flags=FUSE) for old, p in zip(block, products, strict=True)]


@instruction(Block(Block, Array, Int, types.float32))
def add_scaled(builder: Any, block: Any, data: Any, at: Any, number: Any) -> Any:
    """Return ``block + number * load_block(data, at, LANES)``."""
    rows = [read(builder, address(builder, data, at, INDEX(LANES), row)) for row in range(BLOCK)]
    scale = spread(builder, number)
    return [multiply_add(builder, scale, row, old) for row, old in zip(rows, block, strict=True)]


@instruction(Block(Block, Array, Int, Int, Vector))
def add_squared_gaps(builder: Any, block: Any, data: Any, at: Any, stride: Any, value: Any) -> Any:
    """Return ``block + (load_block(data, at, stride) - value) ** 2``."""
    gaps = [
        builder.fsub(read(builder, address(builder, data, at, stride, row)), value)
        for row in range(BLOCK)
    ]
    return [multiply_add(builder, gap, gap, old) for gap, old in zip(gaps, block, strict=True)]


@instruction(types.void(Array, Int, Int, Int))
def factorise_corner(builder: Any, data: Any, at: Any, to: Any, stride: Any) -> None:
    """Write the Cholesky factor of the BLOCK x BLOCK matrix at `at` to `to`, diagonal inverted."""
    root = builder.module.declare_intrinsic("llvm.sqrt", [ir.FloatType()])
    rows = [read(builder, address(builder, data, at, stride, row)) for row in range(BLOCK)]
    for row in range(BLOCK):
        pivot = builder.extract_element(rows[row], LANE(row))
        inverse = builder.fdiv(ir.FloatType()(1), builder.call(root, [pivot]))
        scaled = builder.fmul(rows[row], spread(builder, inverse))
        for later in range(row + 1, BLOCK):
            factor = shuffle(builder, scaled, scaled, [later] * LANES)
            rows[later] = multiply_add(builder, builder.fneg(factor), scaled, rows[later])
        stored = builder.insert_element(scaled, inverse, LANE(row))
        write(builder, address(builder, data, to, stride, row), stored)


def _substitute(builder: Any, block: Any, data: Any, at: Any, stride: Any, order: range) -> Any:
    def factor(first: int, second: int) -> Any:
        row = address(builder, data, at, stride, min(first, second))
        return entry(builder, row, max(first, second))

    block = list(block)
    for step, row in enumerate(order):
        block[row] = builder.fmul(block[row], factor(row, row))
        for later in order[step + 1 :]:
            product = builder.fmul(factor(row, later), block[row], flags=FUSE)
            block[later] = builder.fsub(block[later], product, flags=FUSE)
    return block


@instruction(Block(Block, Array, Int, Int))
def substitute_down(builder: Any, block: Any, data: Any, at: Any, stride: Any) -> Any:
    """Return U⁻ᵀ block, for the upper triangle U at `at`, stored with its diagonal inverted."""
    return _substitute(builder, block, data, at, stride, range(BLOCK))


@instruction(Block(Block, Array, Int, Int))
def substitute_up(builder: Any, block: Any, data: Any, at: Any, stride: Any) -> Any:
    """Return U⁻¹ block, with U as in `substitute_down`."""
    return _substitute(builder, block, data, at, stride, range(BLOCK - 1, -1, -1))


@instruction(types.void(Array, Int, Array, Int, Int))
def transpose_square(builder: Any, source: Any, at: Any, target: Any, to: Any, stride: Any) -> None:
    """Copy LANES x LANES numbers, transposed, between two matrices of one row stride."""
    # Shuffles are quick only within 128 bits. So each vector is read as pieces of four numbers
    # from four rows, and the 4 x 4 squares in four such vectors are transposed side by side.
    piece = ir.VectorType(ir.FloatType(), 4)
    interleavings = [
        [lane // 4 * 4 + start + lane % 4 // 2 + lane % 2 * LANES for lane in range(LANES)]
        for start in (0, 2)
    ]
    for column in range(0, LANES, 4):
        corner = builder.add(at, INDEX(column))
        parts = [
            read(builder, address(builder, source, corner, stride, r), piece) for r in range(LANES)
        ]
        for step in (4, 8):
            joined = list(range(2 * step))
            pairs = [(first, first + 4) for first in range(len(parts)) if first % 8 < 4]
            parts = [shuffle(builder, parts[a], parts[b], joined) for a, b in pairs]
        for _ in range(2):
            parts = [
                shuffle(builder, parts[row], parts[row + 2], lanes)
                for row in range(2)
                for lanes in interleavings
            ]
        for row, value in enumerate(parts):
            write(builder, address(builder, target, to, stride, column + row), value)
