"""Explicit SIMD for Numba: a short run of a matrix row as one value.

Rows in MPC are tens of entries long, too short for a loop that the compiler vectorizes by itself:
it would spend its time in the scalar remainder. There are two ways to be rid of that::

    for j in range(0, n, LANES):  # any array, in either precision: the remainder is a mask
        store(Y, i, j, n - j, a * load(X, i, j, n - j))

    for j in range(0, n, RUN):  # the solver's own arrays, which are padded; see `staged.grids`
        y[j] = a * run(x, j)

Both give the values that this module defines. LLVM maps one onto as many registers as the processor
needs for it. Arithmetic between different precisions does not compile, so nothing is silently
promoted to float64.
"""

import operator
from collections.abc import Callable
from typing import Any

from pcls._jit.numba_internals import (
    binding,
    cgutils,
    intrinsic,
    ir,
    lower_builtin,
    models,
    register_model,
    type_callable,
    types,
)

LANES = 16
VLEN = 8
TILE = 8

_INT32 = ir.IntType(32)
_TILE_INDICES = ir.VectorType(_INT32, TILE)
_ALIGNMENT = [_INT32(1)] if binding.llvm_version_info < (22,) else []
"""The operand that masked loads and stores had before LLVM 22."""


class Lanes(types.Type):
    """The Numba type of `width` floating-point numbers."""

    def __init__(self, dtype: Any, width: int = LANES) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        scalar = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(scalar, lanes.width))


def broadcast(builder: Any, scalar: Any, width: int = LANES) -> Any:
    """Emit code that fills every lane with `scalar`."""
    vector = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    first = builder.insert_element(vector, scalar, _INT32(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(_INT32, width), None))


def emit_call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    """Emit a call to one of LLVM's own functions."""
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
    mask = builder.icmp_signed("<", index, broadcast(builder, builder.trunc(count, _INT32)))
    return builder.bitcast(address, vector.as_pointer()), mask


@intrinsic
def load(_: Any, matrix: Any, i: Any, j: Any, count: Any) -> Any:
    """Read ``matrix[i, j : j + min(count, LANES)]``; the other lanes are zero."""
    lanes = Lanes(matrix.dtype)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address, mask = _locate(context, builder, matrix, arguments)
        vector = context.get_value_type(lanes)
        name = f"llvm.masked.load.v{LANES}f{matrix.dtype.bitwidth}.p0"
        return emit_call(
            builder, name, vector, [address, *_ALIGNMENT, mask, ir.Constant(vector, None)]
        )

    return lanes(matrix, types.intp, types.intp, types.intp), emit


@intrinsic
def store(_: Any, matrix: Any, i: Any, j: Any, count: Any, value: Any) -> Any:
    """Write the first lanes of `value` to ``matrix[i, j : j + min(count, LANES)]``."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address, mask = _locate(context, builder, matrix, arguments)
        name = f"llvm.masked.store.v{LANES}f{matrix.dtype.bitwidth}.p0"
        emit_call(builder, name, ir.VoidType(), [arguments[4], address, *_ALIGNMENT, mask])

    return types.void(matrix, types.intp, types.intp, types.intp, Lanes(matrix.dtype)), emit


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Give lanes of zeros in the precision of the array `like`."""
    lanes = Lanes(like.dtype)
    return lanes(like), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


def _define(operations: list[Callable[..., Any]], instruction: str) -> None:
    """Define an operator on lanes; its left operand may be a scalar of the same precision."""

    def typing(_: Any) -> Any:
        return lambda left, right: (
            right if isinstance(right, Lanes) and left in (right, right.dtype) else None
        )

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (left, right) = signature.args
        (a, b) = arguments
        a = a if left == right else broadcast(builder, a, right.width)
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for operation in operations:
        type_callable(operation)(typing)
        lower_builtin(operation, Lanes, Lanes)(emit)
        lower_builtin(operation, types.Float, Lanes)(emit)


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
        operands = [broadcast(builder, arguments[0]), *arguments[1:]]
        name = f"llvm.fmuladd.v{LANES}f{value.dtype.bitwidth}"
        return emit_call(builder, name, operands[0].type, operands)

    return (value(scalar, value, value), emit) if scalar == value.dtype else None


def _lane_by_lane(function: str, value: Any) -> Any:
    name = f"llvm.{function}.v{value.width}f{value.dtype.bitwidth}"
    return value(value), lambda _, builder, __, lanes: emit_call(
        builder, name, lanes[0].type, lanes
    )


@intrinsic
def vsqrt(_: Any, value: Any) -> Any:
    """Take the square root of every lane."""
    return _lane_by_lane("sqrt", value)


@intrinsic
def vabs(_: Any, value: Any) -> Any:
    """Take the absolute value of every lane."""
    return _lane_by_lane("fabs", value)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Give `VLEN` lanes of float64, with `value` in each."""
    signature = Lanes(types.float64, VLEN)(types.float64)
    return signature, lambda _, builder, __, given: broadcast(builder, given[0], VLEN)


@intrinsic
def vmax(_: Any, one: Any, other: Any) -> Any:
    """Take the larger in every lane."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *given), *given)

    return one(one, other), emit


@intrinsic
def select_positive(_: Any, test: Any, one: Any, other: Any) -> Any:
    """Take `one` in the lanes where `test` is above zero, and the `other` elsewhere."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        zero = ir.Constant(given[0].type, None)
        return builder.select(builder.fcmp_ordered(">", given[0], zero), *given[1:])

    return one(test, one, other), emit


@intrinsic
def vsum(_: Any, value: Any) -> Any:
    """Sum the lanes, by halves."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        lanes = given[0]
        half = value.width
        while half := half // 2:
            indices = ir.VectorType(_INT32, half)
            low, high = (
                builder.shuffle_vector(lanes, lanes, indices(list(range(start, start + half))))
                for start in (0, half)
            )
            lanes = builder.fadd(low, high)
        return builder.extract_element(lanes, _INT32(0))

    return value.dtype(value), emit


@intrinsic
def with_lane(_: Any, value: Any, lane: Any, scalar: Any) -> Any:
    """Put `scalar` into one lane, if there is such a lane. Storing it would stall the next load."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        index = ir.Constant(ir.VectorType(_INT32, LANES), list(range(LANES)))
        chosen = builder.icmp_signed(
            "==", index, broadcast(builder, builder.trunc(arguments[1], _INT32))
        )
        return builder.select(chosen, broadcast(builder, arguments[2]), arguments[0])

    return value(value, types.intp, value.dtype), emit


@intrinsic
def mirror_tile(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Transpose the `TILE` rows and columns at ``matrix[i, j]`` into those at ``matrix[j, i]``."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        array = context.make_array(matrix)(context, builder, arguments[0])
        pointer = context.get_value_type(Lanes(matrix.dtype, TILE)).as_pointer()

        def rows(row: Any, column: Any) -> Any:
            for t in range(TILE):
                index = [builder.add(row, row.type(t)), column]
                address = cgutils.get_item_pointer(context, builder, matrix, array, index)
                yield builder.bitcast(address, pointer)

        tile = [builder.load(address, align=1) for address in rows(*arguments[1:])]
        for bit in (1, 2, 4):  # swap this bit of the row's index with that of the column's
            picks = [
                [(c & ~bit | r & bit) + TILE * bool(c & bit) for c in range(TILE)]
                for r in range(TILE)
            ]
            tile = [
                builder.shuffle_vector(tile[r & ~bit], tile[r | bit], _TILE_INDICES(picks[r]))
                for r in range(TILE)
            ]
        for value, address in zip(tile, rows(*arguments[:0:-1]), strict=True):
            builder.store(value, address, align=1)

    return types.void(matrix, types.intp, types.intp), emit
