"""Explicit vectors of 16 float32 lanes for numba kernels.

The auto-vectoriser will not keep a block of sums in registers, which small matrix products need.
LLVM splits these vectors to fit any processor. Every function here works only inside a kernel,
takes flat C-contiguous float32 arrays, and checks no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
BLOCK = 8
"""Vectors in a block: enough independent sums to hide the latency of a multiply-add."""

_INDEX = ir.IntType(64)
_LANE = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FUSE = ("contract",)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mixgraph_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector = _VectorType()
_block = types.UniTuple(_vector, BLOCK)
_array = types.float32[::1]
_int = types.int64


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a numba intrinsic of ``emit(builder, *values)``; arrays arrive as pointers."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = []
            for kind, value in zip(signature.args, arguments, strict=True):
                if kind == _array:
                    value = context.make_array(kind)(context, builder, value).data
                elif kind == _block:
                    value = cgutils.unpack_tuple(builder, value)
                values.append(value)
            result = emit(builder, *values)
            if signature.return_type == _block:
                return context.make_tuple(builder, _block, result)
            return context.get_dummy_value() if result is None else result

        # numba reads the number of arguments from the typing function's own signature.
        typers: list[Any] = [
            lambda _: (signature, generate),
            lambda _, a: (signature, generate),
            lambda _, a, b: (signature, generate),
            lambda _, a, b, c: (signature, generate),
            lambda _, a, b, c, d: (signature, generate),
            lambda _, a, b, c, d, e: (signature, generate),
        ]
        typer = typers[len(signature.args)]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return define


def _address(builder: Any, data: Any, at: Any, stride: Any = None, row: int = 0) -> Any:
    pointer = builder.gep(data, [at])
    return builder.gep(pointer, [builder.mul(stride, _INDEX(row))]) if row else pointer


def _read(builder: Any, pointer: Any) -> Any:
    return builder.load(builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)


def _write(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_LANE, LANES)(lanes))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, _LANE(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _entry(builder: Any, pointer: Any, column: int) -> Any:
    return _spread(builder, builder.load(builder.gep(pointer, [_INDEX(column)])))


def _multiply_add(builder: Any, first: Any, second: Any, total: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=_FUSE), total, flags=_FUSE)


def _define_operator(function: Callable[..., Any], name: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _vector if a == b == _vector else None)
    lower_builtin(function, _VectorType, _VectorType)(
        lambda _, builder, __, values: getattr(builder, name)(*values, flags=_FUSE)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@_instruction(_vector(_array, _int))
def load(builder: Any, data: Any, at: Any) -> Any:
    """Return ``data[at : at + LANES]``."""
    return _read(builder, _address(builder, data, at))


@_instruction(types.void(_array, _int, _vector))
def store(builder: Any, data: Any, at: Any, value: Any) -> None:
    """Set ``data[at : at + LANES]``."""
    _write(builder, _address(builder, data, at), value)


@_instruction(_vector(types.float32))
def splat(builder: Any, number: Any) -> Any:
    """Return `number` in every lane."""
    return _spread(builder, number)


@_instruction(types.float32(_vector))
def total(builder: Any, value: Any) -> Any:
    """Return the sum of the lanes."""
    for shift in (8, 4, 2, 1):
        swapped = _shuffle(builder, value, value, [lane ^ shift for lane in range(LANES)])
        value = builder.fadd(value, swapped)
    return builder.extract_element(value, _LANE(0))


@_instruction(_int(_vector, _vector))
def lanes_below(builder: Any, first: Any, second: Any) -> Any:
    """Return an integer whose bit i is set if lane i of `first` is the smaller."""
    bits = builder.bitcast(builder.fcmp_ordered("<", first, second), ir.IntType(LANES))
    return builder.zext(bits, _INDEX)


@_instruction(_int(_int))
def count_bits(builder: Any, bits: Any) -> Any:
    """Return the number of set bits."""
    return builder.ctpop(bits)


@_instruction(_block(_array, _int, _int))
def load_block(builder: Any, data: Any, at: Any, stride: Any) -> Any:
    """Return the vectors that start at ``at + row * stride``."""
    return [_read(builder, _address(builder, data, at, stride, row)) for row in range(BLOCK)]


@_instruction(types.void(_array, _int, _int, _block))
def store_block(builder: Any, data: Any, at: Any, stride: Any, block: Any) -> None:
    """Undo `load_block`."""
    for row, value in enumerate(block):
        _write(builder, _address(builder, data, at, stride, row), value)


@_instruction(_block())
def zero_block(builder: Any) -> Any:
    """Return a block of zeros."""
    return [_VECTOR(None)] * BLOCK


@_instruction(_block(_block, _array, _int, _int, _vector))
def add_outer(builder: Any, block: Any, data: Any, at: Any, stride: Any, value: Any) -> Any:
    """Return ``block[row] + data[at + row * stride] * value`` for each row."""
    factors = [_entry(builder, _address(builder, data, at, stride, r), 0) for r in range(BLOCK)]
    return [_multiply_add(builder, f, value, old) for f, old in zip(factors, block, strict=True)]


@_instruction(_block(_block, _array, _int, _int, _vector))
def add_squared_gaps(builder: Any, block: Any, data: Any, at: Any, stride: Any, value: Any) -> Any:
    """Return ``block + (load_block(data, at, stride) - value) ** 2``."""
    gaps = [
        builder.fsub(_read(builder, _address(builder, data, at, stride, row)), value)
        for row in range(BLOCK)
    ]
    return [_multiply_add(builder, gap, gap, old) for gap, old in zip(gaps, block, strict=True)]


@_instruction(types.void(_array, _int, _int, _int))
def factorise_corner(builder: Any, data: Any, at: Any, to: Any, stride: Any) -> None:
    """Write the Cholesky factor of the BLOCK x BLOCK matrix at `at` to `to`, diagonal inverted."""
    root = builder.module.declare_intrinsic("llvm.sqrt", [ir.FloatType()])
    rows = [_read(builder, _address(builder, data, at, stride, row)) for row in range(BLOCK)]
    for row in range(BLOCK):
        pivot = builder.extract_element(rows[row], _LANE(row))
        inverse = builder.fdiv(ir.FloatType()(1), builder.call(root, [pivot]))
        scaled = builder.fmul(rows[row], _spread(builder, inverse))
        for later in range(row + 1, BLOCK):
            factor = _shuffle(builder, scaled, scaled, [later] * LANES)
            rows[later] = _multiply_add(builder, builder.fneg(factor), scaled, rows[later])
        stored = builder.insert_element(scaled, inverse, _LANE(row))
        _write(builder, _address(builder, data, to, stride, row), stored)


def _substitute(builder: Any, block: Any, data: Any, at: Any, stride: Any, order: range) -> Any:
    def factor(first: int, second: int) -> Any:
        row = _address(builder, data, at, stride, min(first, second))
        return _entry(builder, row, max(first, second))

    block = list(block)
    for step, row in enumerate(order):
        block[row] = builder.fmul(block[row], factor(row, row))
        for later in order[step + 1 :]:
            product = builder.fmul(factor(row, later), block[row], flags=_FUSE)
            block[later] = builder.fsub(block[later], product, flags=_FUSE)
    return block


@_instruction(_block(_block, _array, _int, _int))
def substitute_down(builder: Any, block: Any, data: Any, at: Any, stride: Any) -> Any:
    """Return U⁻ᵀ block, for the upper triangle U at `at`, stored with its diagonal inverted."""
    return _substitute(builder, block, data, at, stride, range(BLOCK))


@_instruction(_block(_block, _array, _int, _int))
def substitute_up(builder: Any, block: Any, data: Any, at: Any, stride: Any) -> Any:
    """Return U⁻¹ block, with U as in `substitute_down`."""
    return _substitute(builder, block, data, at, stride, range(BLOCK - 1, -1, -1))


@_instruction(types.void(_array, _int, _array, _int, _int))
def transpose_square(builder: Any, source: Any, at: Any, target: Any, to: Any, stride: Any) -> None:
    """Copy LANES x LANES numbers, transposed, between two matrices of one row stride."""
    rows = [_read(builder, _address(builder, source, at, stride, row)) for row in range(LANES)]
    half = LANES // 2
    # Interleaving the upper rows with the lower ones log2(LANES) times transposes them.
    for _ in range(LANES.bit_length() - 1):
        rows = [
            _shuffle(
                builder,
                rows[row],
                rows[row + half],
                [start + lane // 2 + lane % 2 * LANES for lane in range(LANES)],
            )
            for row in range(half)
            for start in (0, half)
        ]
    for row, value in enumerate(rows):
        _write(builder, _address(builder, target, to, stride, row), value)
