"""Explicit SIMD for Numba: a short run of a matrix row as one value.

Rows in MPC are tens of entries long, too short for a loop that the compiler vectorizes by itself:
it would spend its time in the scalar remainder. Here the remainder is a mask::

    for j in range(0, n, LANES):
        store(Y, i, j, n - j, a * load(X, i, j, n - j))

LLVM maps a value onto as many registers as the processor needs for it. Arithmetic between
different precisions does not compile, so nothing is silently promoted to float64.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

_INT32 = ir.IntType(32)


class Lanes(types.Type):
    """The Numba type of `LANES` floating-point numbers."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        scalar = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(scalar, LANES))


def _broadcast(builder: Any, scalar: Any) -> Any:
    vector = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(vector, scalar, _INT32(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(_INT32, LANES), None))


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments)


def _locate(context: Any, builder: Any, matrix: Any, arguments: Any) -> tuple[Any, Any]:
    """Give the address of ``matrix[i, j]``, and a mask of the first `count` lanes."""
    array, i, j, count = arguments[:4]
    array = context.make_array(matrix)(context, builder, array)
    address = cgutils.get_item_pointer(context, builder, matrix, array, [i, j])
    vector = context.get_value_type(Lanes(matrix.dtype))
    index = ir.Constant(ir.VectorType(_INT32, LANES), list(range(LANES)))
    mask = builder.icmp_signed("<", index, _broadcast(builder, builder.trunc(count, _INT32)))
    return builder.bitcast(address, vector.as_pointer()), mask


@intrinsic
def load(_: Any, matrix: Any, i: Any, j: Any, count: Any) -> Any:
    """Read ``matrix[i, j : j + min(count, LANES)]``; the other lanes are zero."""
    lanes = Lanes(matrix.dtype)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address, mask = _locate(context, builder, matrix, arguments)
        vector = context.get_value_type(lanes)
        name = f"llvm.masked.load.v{LANES}f{matrix.dtype.bitwidth}.p0"
        return _call(builder, name, vector, [address, _INT32(1), mask, ir.Constant(vector, None)])

    return lanes(matrix, types.intp, types.intp, types.intp), emit


@intrinsic
def store(_: Any, matrix: Any, i: Any, j: Any, count: Any, value: Any) -> Any:
    """Write the first lanes of `value` to ``matrix[i, j : j + min(count, LANES)]``."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address, mask = _locate(context, builder, matrix, arguments)
        name = f"llvm.masked.store.v{LANES}f{matrix.dtype.bitwidth}.p0"
        _call(builder, name, ir.VoidType(), [arguments[4], address, _INT32(1), mask])

    return types.void(matrix, types.intp, types.intp, types.intp, Lanes(matrix.dtype)), emit


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Give lanes of zeros in the precision of the array `like`."""
    lanes = Lanes(like.dtype)
    return lanes(like), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


def _define(operations: list[Callable[..., Any]], instruction: str) -> None:
    """Define an operator on lanes; its left operand may be a scalar of the same precision."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            a, b = arguments
            a = a if left == right else _broadcast(builder, a)
            return getattr(builder, instruction)(a, b, flags=("contract",))

        return right(left, right), emit

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(right, Lanes) and left in (right, right.dtype) else None

    for operation in operations:
        overload(operation, jit_options={"forceinline": True})(choose)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul], "fmul")
_define([operator.truediv], "fdiv")


@intrinsic
def negate(_: Any, value: Any) -> Any:
    """Flip the sign of every lane."""
    return value(value), lambda context, builder, _, arguments: builder.fneg(arguments[0])


@intrinsic
def fma(_: Any, scalar: Any, value: Any, addend: Any) -> Any:
    """Give ``scalar * value + addend`` in one rounding, where it matters which product is fused."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        operands = [_broadcast(builder, arguments[0]), *arguments[1:]]
        name = f"llvm.fmuladd.v{LANES}f{value.dtype.bitwidth}"
        return _call(builder, name, operands[0].type, operands)

    return (value(scalar, value, value), emit) if scalar == value.dtype else None


@intrinsic
def root(_: Any, value: Any) -> Any:
    """Take the square root of every lane."""
    name = f"llvm.sqrt.v{LANES}f{value.dtype.bitwidth}"
    return value(value), lambda _, builder, __, lanes: _call(builder, name, lanes[0].type, lanes)
