"""Explicit SIMD for Numba: several consecutive entries of a row as one value.

The rows of MPC matrices have tens of entries. That is too short for a loop that the compiler
vectorizes by itself, which would spend its time in the scalar remainder. This module adds the type
`Lanes`, a SIMD vector, whose entries are called lanes. LLVM maps it onto as many registers as the
processor needs for it. There are two ways to write a loop without a remainder::

    # Any matrix, in float32 or float64. A mask switches off the lanes beyond column n.
    for j in range(0, n, LANES):
        store(Y, i, j, n - j, a * load(X, i, j, n - j))

    # The padded float64 rows of an arena, which need no mask. See `pcls._jit.views`.
    for j in range(0, n, VLEN):
        y[j] = a * vload(x, j)

The operators +, -, * and / work lane by lane, and their left operand may be a scalar. Arithmetic
between different precisions does not compile, so nothing is silently promoted to float64.

The functions marked ``@intrinsic`` can be called only from compiled code; `pcls._jit` explains how
to read them. The suite's flop counter replaces some of them by scalar versions, and finds them by
their names.
"""

import operator
from collections.abc import Callable, Iterator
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
"""The number of lanes in the masked `load` and `store`."""

VLEN = 8
"""The number of lanes in the vectors of an arena. Eight float64 numbers fill one cache line."""

TILE = 8
"""The number of rows and columns that `mirror_tile` transposes."""

_INT32 = ir.IntType(32)

_ALIGNMENT_OPERANDS = [_INT32(1)] if binding.llvm_version_info < (22,) else []
"""Before LLVM 22, masked loads and stores took the alignment as an operand."""


class Lanes(types.Type):
    """The Numba type of a SIMD vector of `width` floating-point numbers."""

    def __init__(self, dtype: Any, width: int = LANES) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    """A SIMD vector is represented by LLVM's own vector type."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        scalar_type = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(scalar_type, lanes.width))


# ---- Functions that emit IR. They run while a kernel is being compiled. ----


def emit_call(builder: Any, name: str, result_type: Any, arguments: list[Any]) -> Any:
    """Emit a call to a function of LLVM or of Python's C API, and declare it if necessary."""
    function_type = ir.FunctionType(result_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def _index_vector(indices: Any) -> Any:
    """Return a constant vector of lane indices."""
    indices = list(indices)
    return ir.Constant(ir.VectorType(_INT32, len(indices)), indices)


def _emit_broadcast(builder: Any, scalar: Any, width: int = LANES) -> Any:
    """Emit a vector with `scalar` in every lane."""
    undefined = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    in_first_lane = builder.insert_element(undefined, scalar, _INT32(0))
    return builder.shuffle_vector(in_first_lane, undefined, _index_vector([0] * width))


def _emit_lane_mask(builder: Any, comparison: str, index: Any) -> Any:
    """Emit a mask of the lanes whose number compares with `index` as given, such as by "<"."""
    indices = _emit_broadcast(builder, builder.trunc(index, _INT32))
    return builder.icmp_signed(comparison, _index_vector(range(LANES)), indices)


def _emit_address_and_mask(
    context: Any, builder: Any, matrix_type: Any, arguments: Any
) -> tuple[Any, Any]:
    """Emit the address of ``matrix[i, j]``, and a mask of the first `count` lanes."""
    matrix, i, j, count = arguments[:4]
    array = context.make_array(matrix_type)(context, builder, matrix)
    address = cgutils.get_item_pointer(context, builder, matrix_type, array, [i, j])
    vector_type = context.get_value_type(Lanes(matrix_type.dtype))
    mask = _emit_lane_mask(builder, "<", count)
    return builder.bitcast(address, vector_type.as_pointer()), mask


# ---- Creating, loading and storing vectors ----


@intrinsic
def load(typing_context: Any, matrix: Any, i: Any, j: Any, count: Any) -> Any:
    """Read ``matrix[i, j : j + min(count, LANES)]``. The other lanes are zero."""
    lanes = Lanes(matrix.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _emit_address_and_mask(context, builder, matrix, arguments)
        vector_type = context.get_value_type(lanes)
        zero = ir.Constant(vector_type, None)
        name = f"llvm.masked.load.v{LANES}f{matrix.dtype.bitwidth}.p0"
        return emit_call(builder, name, vector_type, [address, *_ALIGNMENT_OPERANDS, mask, zero])

    return lanes(matrix, types.intp, types.intp, types.intp), emit


@intrinsic
def store(typing_context: Any, matrix: Any, i: Any, j: Any, count: Any, value: Any) -> Any:
    """Write the first lanes of `value` to ``matrix[i, j : j + min(count, LANES)]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, mask = _emit_address_and_mask(context, builder, matrix, arguments)
        vector = arguments[4]
        name = f"llvm.masked.store.v{LANES}f{matrix.dtype.bitwidth}.p0"
        emit_call(builder, name, ir.VoidType(), [vector, address, *_ALIGNMENT_OPERANDS, mask])

    return types.void(matrix, types.intp, types.intp, types.intp, Lanes(matrix.dtype)), emit


@intrinsic
def zeros(typing_context: Any, like: Any) -> Any:
    """Return `LANES` zeros, in the precision of the array `like`."""
    lanes = Lanes(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(lanes), None)

    return lanes(like), emit


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    """Return `VLEN` lanes of float64, with `value` in each."""
    lanes = Lanes(types.float64, VLEN)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _emit_broadcast(builder, arguments[0], VLEN)

    return lanes(types.float64), emit


# ---- Arithmetic ----


def _define_operators(operators: list[Callable[..., Any]], instruction: str) -> None:
    """Define Python operators on vectors by an LLVM instruction."""

    def make_typer(typing_context: Any) -> Any:
        def result_type(left: Any, right: Any) -> Any:
            if isinstance(right, Lanes) and left in (right, right.dtype):
                return right
            return None  # This rule does not apply.

        return result_type

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left_type, right_type = signature.args
        left, right = arguments
        if left_type != right_type:
            left = _emit_broadcast(builder, left, right_type.width)
        # The flag allows LLVM to fuse a multiplication with an addition.
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for python_operator in operators:
        type_callable(python_operator)(make_typer)
        lower_builtin(python_operator, Lanes, Lanes)(emit)
        lower_builtin(python_operator, types.Float, Lanes)(emit)


_define_operators([operator.add, operator.iadd], "fadd")
_define_operators([operator.sub, operator.isub], "fsub")
_define_operators([operator.mul], "fmul")
_define_operators([operator.truediv], "fdiv")


@intrinsic
def negate(typing_context: Any, value: Any) -> Any:
    """Flip the sign of every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fneg(arguments[0])

    return value(value), emit


@intrinsic
def fma(typing_context: Any, scalar: Any, value: Any, addend: Any) -> Any:
    """Return ``scalar * value + addend`` by a fused multiply-add, for vectors of `LANES` lanes.

    Use it in a sum of two products, where it matters which of them is fused.
    """
    if scalar != value.dtype:
        return None  # Mixed precisions do not compile.

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor = _emit_broadcast(builder, arguments[0])
        name = f"llvm.fmuladd.v{LANES}f{value.dtype.bitwidth}"
        return emit_call(builder, name, factor.type, [factor, *arguments[1:]])

    return value(scalar, value, value), emit


def _elementwise(function: str, lanes: Lanes) -> Any:
    """Return the signature and the emitter that apply a function of LLVM to every lane."""
    name = f"llvm.{function}.v{lanes.width}f{lanes.dtype.bitwidth}"

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit_call(builder, name, arguments[0].type, arguments)

    return lanes(lanes), emit


@intrinsic
def vsqrt(typing_context: Any, value: Any) -> Any:
    """Return the square root of every lane."""
    return _elementwise("sqrt", value)


@intrinsic
def vabs(typing_context: Any, value: Any) -> Any:
    """Return the absolute value of every lane."""
    return _elementwise("fabs", value)


@intrinsic
def vmax(typing_context: Any, first: Any, second: Any) -> Any:
    """Return the larger value in every lane. Where either is NaN, return that of `second`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return first(first, second), emit


@intrinsic
def select_positive(typing_context: Any, test: Any, if_positive: Any, otherwise: Any) -> Any:
    """Return ``where(test > 0, if_positive, otherwise)``, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tested, a, b = arguments
        zero = ir.Constant(tested.type, None)
        return builder.select(builder.fcmp_ordered(">", tested, zero), a, b)

    return if_positive(test, if_positive, otherwise), emit


# ---- Operations across lanes ----


@intrinsic
def vsum(typing_context: Any, value: Any) -> Any:
    """Return the sum of the lanes, by adding the halves of the vector until one lane is left."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        half = value.width // 2
        while half > 0:
            low = builder.shuffle_vector(vector, vector, _index_vector(range(half)))
            high = builder.shuffle_vector(vector, vector, _index_vector(range(half, 2 * half)))
            vector = builder.fadd(low, high)
            half //= 2
        return builder.extract_element(vector, _INT32(0))

    return value.dtype(value), emit


@intrinsic
def with_lane(typing_context: Any, value: Any, lane: Any, scalar: Any) -> Any:
    """Return `value` with `scalar` in the lane numbered `lane`.

    The vector has `LANES` lanes, and is returned unchanged if `lane` is outside that range. Storing
    the scalar in memory instead would stall the next load of the vector.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index, replacement = arguments
        mask = _emit_lane_mask(builder, "==", index)
        return builder.select(mask, _emit_broadcast(builder, replacement), vector)

    return value(value, types.intp, value.dtype), emit


@intrinsic
def mirror_tile(typing_context: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Set ``matrix[j : j + TILE, i : i + TILE] = matrix[i : i + TILE, j : j + TILE].T``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        matrix_value, row, column = arguments
        array = context.make_array(matrix)(context, builder, matrix_value)
        pointer_type = context.get_value_type(Lanes(matrix.dtype, TILE)).as_pointer()

        def row_addresses(top: Any, left: Any) -> Iterator[Any]:
            for offset in range(TILE):
                index = [builder.add(top, top.type(offset)), left]
                address = cgutils.get_item_pointer(context, builder, matrix, array, index)
                yield builder.bitcast(address, pointer_type)

        # Transposing swaps the row index with the column index, which is done bit by bit.
        tile = [builder.load(address, align=1) for address in row_addresses(row, column)]
        for bit in (1, 2, 4):
            tile = [_emit_bit_swap(builder, tile, r, bit) for r in range(TILE)]
        for vector, address in zip(tile, row_addresses(column, row), strict=True):
            builder.store(vector, address, align=1)

    return types.void(matrix, types.intp, types.intp), emit


def _emit_bit_swap(builder: Any, tile: list[Any], row: int, bit: int) -> Any:
    """Emit one row of a tile in which a `bit` of the row index is swapped with that of the column.

    The entries come from the two rows whose indices differ only in that bit. A shuffle numbers the
    lanes of its second operand from `TILE` on.
    """
    sources = []
    for column in range(TILE):
        source_column = (column & ~bit) | (row & bit)
        sources.append(TILE + source_column if column & bit else source_column)
    return builder.shuffle_vector(tile[row & ~bit], tile[row | bit], _index_vector(sources))
