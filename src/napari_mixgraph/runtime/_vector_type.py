"""The vector type that numba kernels use, and the pieces from which its instructions are built."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _features() -> str:
    """Return the instruction sets that numba compiles for."""
    chosen = config.CPU_FEATURES  # type: ignore[attr-defined]
    return str(codegen.get_host_cpu_features() if chosen is None else chosen)


LANES = 16
BLOCK = 8 if "+avx512f" in _features() else 4
"""Vectors in a block: as many sums as fit in half of the processor's registers.

That is enough to hide the latency of a multiply-add. A vector takes one of AVX-512's 32 registers,
two of AVX2's 16, and four of NEON's 32.
"""
SEGMENT = 8
"""The most numbers that `copy_segment` and `add_segment` move."""

INDEX = ir.IntType(64)
LANE = ir.IntType(32)
VECTOR = ir.VectorType(ir.FloatType(), LANES)
FUSE = ("contract",)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mixgraph_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


Vector = _VectorType()
Block = types.UniTuple(Vector, BLOCK)
Array = types.float32[::1]
Int = types.int64


def instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a numba intrinsic of ``emit(builder, *values)``; arrays arrive as pointers."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = []
            for kind, value in zip(signature.args, arguments, strict=True):
                if kind == Array:
                    value = context.make_array(kind)(context, builder, value).data
                elif kind == Block:
                    value = cgutils.unpack_tuple(builder, value)
                values.append(value)
            result = emit(builder, *values)
            if signature.return_type == Block:
                return context.make_tuple(builder, Block, result)
            return context.get_dummy_value() if result is None else result

        # numba reads the number of arguments from the typing function's own signature.
        typers: list[Any] = [
            lambda _: (signature, generate),
            lambda _, a: (signature, generate),
            lambda _, a, b: (signature, generate),
            lambda _, a, b, c: (signature, generate),
            lambda _, a, b, c, d: (signature, generate),
            lambda _, a, b, c, d, e: (signature, generate),
            lambda _, a, b, c, d, e, f: (signature, generate),
        ]
        typer = typers[len(signature.args)]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return define


def address(builder: Any, data: Any, at: Any, stride: Any = None, row: int = 0) -> Any:
    pointer = builder.gep(data, [at])
    return builder.gep(pointer, [builder.mul(stride, INDEX(row))]) if row else pointer


def read(builder: Any, pointer: Any, kind: Any = VECTOR) -> Any:
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=4)


def write(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(LANE, len(lanes))(lanes))


def sum_of_lanes(builder: Any, value: Any, add: Callable[..., Any]) -> Any:
    for shift in (8, 4, 2, 1):
        value = add(value, shuffle(builder, value, value, [lane ^ shift for lane in range(LANES)]))
    return builder.extract_element(value, LANE(0))


def spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(VECTOR(None), number, LANE(0))
    return shuffle(builder, first, first, [0] * LANES)


def entry(builder: Any, pointer: Any, column: int) -> Any:
    return spread(builder, builder.load(builder.gep(pointer, [INDEX(column)])))


def multiply_add(builder: Any, first: Any, second: Any, total: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=FUSE), total, flags=FUSE)


def _define_operator(function: Callable[..., Any], name: str) -> None:
    type_callable(function)(lambda _: lambda a, b: Vector if a == b == Vector else None)
    lower_builtin(function, _VectorType, _VectorType)(
        lambda _, builder, __, values: getattr(builder, name)(*values, flags=FUSE)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
